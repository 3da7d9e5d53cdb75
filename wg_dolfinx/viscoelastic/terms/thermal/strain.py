"""Thermal expansion: the strain α (T - T_initial) I, which causes no stress.

The change of temperature is sampled in time and integrated in space as a load is. That gives its
*moments*, the integrals against the Lagrange basis of each simplex. One sparse matrix takes those
to the strain. A *sample* is the few numbers that fix all the loads at one time.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Patches of one
material and size form a *batch*. A patch's strain is stored as *modes*, the coefficients of each
component in an orthonormal basis of polynomials. Expansion has only *bulk* modes, those of the last
component, which is the change of volume.
"""

from __future__ import annotations

import math
from functools import cached_property

import basix
import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import named, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.temperature import Temperature
from wg_dolfinx.viscoelastic.constitutive.mixing import apply_blocks
from wg_dolfinx.viscoelastic.discretisation.model import Part
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.materials.parameters import Parameter, material_degree
from wg_dolfinx.viscoelastic.terms.term import GivenStrain, Host, given_strain_of
from wg_dolfinx.viscoelastic.terms.thermal.temperature import TemperatureField

# Loads are integrated to a relative accuracy. But at first the change is the difference of two
# equal values, and so is mere round-off. The accuracy is therefore relative to a change of at least
# this share of the initial temperature. That least size is the action's `floor`.
_SMALL_CHANGE = 0.01


class ThermalStrain(GivenStrain):
    """The strain of every material that has an expansion. Creation is collective.

    Args:
        temperature: What the user gave.
        body: The body. It has already put `temperature` on the mesh, as its `ambient`.
        name: What to call it in messages.

    Attributes:
        actions: What the load case is to sample as loads: the change of temperature, unless it is
            zero or nothing feels it. It counts as a load even where it only changes a material's
            rates, so that no step passes over a pulse or a jump in it.
    """

    def __init__(self, temperature: Temperature, body: Host, name: str) -> None:
        self._body = body
        model = body.model
        field = body.ambient
        assert isinstance(field, TemperatureField)

        self._expansions: dict[Part, Parameter] = {}
        for part in model.parts:
            # A part is one material. Its `sample` checks and evaluates fields on its cells.
            if part.material.expansion is not None:
                with named(part.name):
                    expansion = part.material.expansion
                    alpha = part.sample.parameter(expansion, "expansion", low=-math.inf)
                self._expansions[part] = alpha

        affected = [part.index for part in model.parts if _feels_temperature(part)]
        if not affected:
            warn(model.comm, f"{name} does nothing: no material has an expansion or a shift.")

        self.actions: list[Action] = []
        if affected and not is_zero(field.change):
            change = Action(
                name,
                role="temperature",
                where=np.isin(model.material_of_cell, affected),
                value=field.change,
                amplitude=field.amplitude,
                axes=(),  # A temperature acts along no axis.
                on_cells=True,
                floor=_SMALL_CHANGE * field.largest_initial,
            )
            self.actions.append(change)

    def strain(self, loading: Loading, sample: Floats) -> Floats:
        """The thermal strain in a sample of the loads, as a vector of modes. Collective."""
        cells = self._body.cells
        arms = self._body.arms  # The materials' term, which lays out the modes.
        moments = loading.vector("temperature", sample, size=self._to_bulk_modes.shape[1])
        if moments is None:  # `actions` is empty.
            return np.zeros(arms.modes.layout.size)

        # These are by patch and polynomial. `arms.bulk` is their slice among all a patch's modes.
        bulk_modes = (self._to_bulk_modes @ moments).reshape(-1, cells.stress_basis.size)
        by_batch = []
        for number, batch in enumerate(cells.batches):
            modes = np.zeros((len(batch.patches), arms.modes.sizes[number]))
            modes[:, arms.bulk] = bulk_modes[batch.patches]
            # A material that is anisotropic or varies within cells keeps its strain in a basis of
            # its own. `mixing` is the change to that basis, as the diagonal blocks of a matrix.
            by_batch.append(apply_blocks(arms.moduli[number].mixing, modes))
        return arms.modes.layout.pack(by_batch)  # All the batches, as one flat vector.

    @cached_property
    def _to_bulk_modes(self) -> sparse.csr_array:
        """The matrix from the moments of the change of temperature to each patch's bulk modes."""
        model = self._body.model
        num_modes = self._body.cells.stress_basis.size
        space = model.space.cell_space(model.space.degree)
        entries = self._simplex_matrices(space.element.basix_element)  # (simplex, node, mode)

        # The simplices of a patch add to the same rows.
        rows = model.patches.of_cell[:, None, None] * num_modes + np.arange(num_modes)
        columns = space.dofmap.list[: len(entries), :, None]
        rows, columns = np.broadcast_arrays(rows, columns)
        shape = (len(model.patches) * num_modes, space.dofmap.list.size)
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def _simplex_matrices(self, element: basix.finite_element.FiniteElement) -> Floats:
        """What each moment adds to each bulk mode, by simplex, node of `element` and mode.

        The inverse of the mass matrix turns the moments into the L2 projection of the change. That
        is multiplied by α at the quadrature points, and integrated against the modes' basis.
        """
        model = self._body.model
        basis = self._body.cells.stress_basis  # The modes' polynomials, with quadrature weights.
        points, _ = basix.make_quadrature(element.cell_type, material_degree(model.degree))
        lagrange = element.tabulate(0, points)[0, :, :, 0]  # (point, node)

        alpha = np.zeros_like(basis.weights)  # (simplex, point)
        for part, expansion in self._expansions.items():
            alpha[part.sample.cells] = part.sample(expansion)

        weighted_lagrange = basis.weights[:, :, None] * lagrange  # (simplex, point, node)
        # `at_points @ nodal` is the modes' basis at the quadrature points.
        alpha_basis = alpha[:, :, None] * (basis.at_points @ basis.nodal)  # (simplex, point, mode)
        masses = lagrange.T @ weighted_lagrange
        matrices = np.linalg.solve(masses, transposed(weighted_lagrange) @ alpha_basis)

        # The bulk component belongs to a unit tensor B along I, and I = trace(B) B.
        matrices *= np.trace(model.geometry.basis[-1])
        return matrices


given_strain_of.register(Temperature, ThermalStrain)


def _feels_temperature(part: Part) -> bool:
    """Whether a material expands, or relaxes or creeps at a rate that the temperature sets."""
    if part.material.expansion is not None or part.material.thermal_shift is not None:
        return True
    return part.creep is not None and part.creep.law._needs_temperature
