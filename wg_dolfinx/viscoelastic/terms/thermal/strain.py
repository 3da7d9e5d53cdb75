"""Thermal expansion: the strain α ΔT I, with ΔT = T - T_initial, which causes no stress.

`ThermalStrain.actions` hands ΔT to the load case, which treats it as one more load. At any time,
`ThermalStrain.strain` gets back its *moments*, the integrals of ΔT against the Lagrange basis of
each simplex. One sparse matrix takes those to the strain.

The strain on a *patch* (a simplex, or the simplices of one polytope) is stored as *modes*: the
coefficients of unit tensors times orthonormal polynomials φ. Expansion has only the *bulk* modes,
whose unit tensor B lies along I, so that I = trace(B) B. With ΔT projected on each simplex,

    bulk mode of φ = trace(B) ∫ α ΔT φ   over the patch.

A material that is anisotropic or varies within cells then changes these modes to its own basis.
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
        field = body.ambient  # T - T_initial is its `change` times its `amplitude`, if any.
        assert isinstance(field, TemperatureField)

        self._expansions: dict[Part, Parameter] = {}
        for part in model.parts:
            # A part is one material, and `part.sample` evaluates fields at the quadrature points
            # of its cells. α is allowed to be negative.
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
        """The thermal strain at one time, as a flat vector of modes. Collective.

        Args:
            loading: All the actions of the load case, `actions` among them.
            sample: The numbers that fix those actions at that time.
        """
        cells = self._body.cells
        arms = self._body.arms  # The materials' term, which lays out the modes.
        _, num_moments = self._to_bulk_modes.shape  # One for each node of each simplex.
        moments = loading.vector("temperature", sample, size=num_moments)
        if moments is None:  # `actions` is empty.
            return np.zeros(arms.modes.layout.size)

        flat_bulk_modes = self._to_bulk_modes @ moments
        bulk_modes = flat_bulk_modes.reshape(-1, cells.stress_basis.size)  # (patch, polynomial)
        by_batch = []
        for number, batch in enumerate(cells.batches):  # Patches of one material and size.
            modes = np.zeros((len(batch.patches), arms.modes.sizes[number]))  # (patch, mode)
            # `arms.bulk` is the slice of the bulk modes among all of a patch's. The rest stay 0.
            modes[:, arms.bulk] = bulk_modes[batch.patches]
            # `mixing` is the change to the material's own basis, as the diagonal blocks of a
            # matrix. Without such a basis there are no blocks, and the modes stay as they are.
            by_batch.append(apply_blocks(arms.moduli[number].mixing, modes))

        return arms.modes.layout.pack(by_batch)

    @cached_property
    def _to_bulk_modes(self) -> sparse.csr_array:
        """The matrix from the moments of the change of temperature to each patch's bulk modes."""
        model = self._body.model
        num_modes = self._body.cells.stress_basis.size  # The bulk modes of one patch.
        space = model.space.cell_space(model.space.degree)  # Scalar and discontinuous, for ΔT.
        entries = self._simplex_matrices(space.element.basix_element)  # (simplex, node, mode)

        # Mode m of patch p is row p × num_modes + m. So the simplices of a patch add to the same
        # rows. A column is the dof of one node of one simplex.
        first_rows = model.patches.of_cell * num_modes  # (simplex,)
        owned_dofs = space.dofmap.list[: len(entries)]  # (simplex, node), without the ghost cells
        rows = first_rows[:, None, None] + np.arange(num_modes)  # (simplex, 1, mode)
        columns = owned_dofs[:, :, None]  # (simplex, node, 1)
        rows, columns = np.broadcast_arrays(rows, columns)  # Both are now shaped like `entries`.
        shape = (len(model.patches) * num_modes, space.dofmap.list.size)
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def _simplex_matrices(self, element: basix.finite_element.FiniteElement) -> Floats:
        """What each moment adds to each bulk mode, by simplex, node of `element` and mode.

        The inverse of the mass matrix turns the moments into the L2 projection of the change. That
        is multiplied by α at the quadrature points, and integrated against the modes' basis.
        """
        model = self._body.model
        basis = self._body.cells.stress_basis  # The modes' polynomials, with quadrature weights.
        # This is the rule of `basis.weights` and of `part.sample`, so all share their points.
        points, _ = basix.make_quadrature(element.cell_type, material_degree(model.degree))
        # The table is (derivative, point, node, component). Take the values of the one scalar.
        lagrange = element.tabulate(0, points)[0, :, :, 0]  # (point, node)

        alpha = np.zeros_like(basis.weights)  # (simplex, point). It stays 0 without an expansion.
        for part, expansion in self._expansions.items():
            alpha[part.sample.cells] = part.sample(expansion)

        weighted_lagrange = basis.weights[:, :, None] * lagrange  # (simplex, point, node)
        # `nodal` has φ at each simplex's nodes, and `at_points` interpolates from those.
        phi = basis.at_points @ basis.nodal  # (simplex, point, mode)
        alpha_phi = alpha[:, :, None] * phi

        # With the Lagrange functions L, these are ∫ L L and ∫ L α φ on each simplex.
        masses = lagrange.T @ weighted_lagrange  # (simplex, node, node)
        couplings = transposed(weighted_lagrange) @ alpha_phi  # (simplex, node, mode)
        matrices = np.linalg.solve(masses, couplings)

        bulk_tensor = model.geometry.basis[-1]  # B, the last of the components' unit tensors.
        matrices *= np.trace(bulk_tensor)
        return matrices


given_strain_of.register(Temperature, ThermalStrain)


def _feels_temperature(part: Part) -> bool:
    """Whether a material expands, or relaxes or creeps at a rate that the temperature sets."""
    if part.material.expansion is not None or part.material.thermal_shift is not None:
        return True
    return part.creep is not None and part.creep.law._needs_temperature
