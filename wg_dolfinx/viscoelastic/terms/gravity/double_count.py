"""Warn of a load or an initial stress that counts gravity a second time.

Buoyancy starts from hydrostatic equilibrium, in which a stress already carries the body's weight.
A user who adds that weight as a load makes the body sink under it. One who adds the lithostatic
stress alone makes it rise. Both together cancel, and do no harm.

So two forces per volume are compared with the weight ρ g: the loads f, and the force div σ of the
initial stress. The *ratio* of either is its part along gravity, over the weight:

    the weight as a load       1
    a lithostatic stress      -1
    a density anomaly Δρ       Δρ / ρ, which is far smaller
    a tectonic stress          0, as it is in balance by itself

Parts of the body are measured by their weight.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.errors import InputError, collective, warn
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.terms.gravity.fields import GravityFields, basis_values
from wg_dolfinx.viscoelastic.terms.term import Loads

# Two forces cancel in a simplex if their sum is below this share of the larger one. It is generous,
# since a simplex that a layer's edge cuts sees the two differently.
_CANCELLED = 0.5
# A smaller ratio than this can be a real anomaly: salt in sediments has about -0.2.
_LARGEST_ANOMALY = 0.25
# On a part of the body, a force is taken for the weight if its ratio is in this range.
_CLOSE_RATIOS = (0.75, 1.25)
# That must hold on this share of the part where the ratio is beyond an anomaly's. The rest allows
# for the cells that the part's edge cuts. A smooth bump whose peak is the weight has about 0.2.
_CLOSE_SHARE = 1 / 3
# And a large force the other way may act on only this share of as much weight.
_MOST_OPPOSED = 0.25
# On most of the body this range will do. It takes in one density for all layers, and the weight of
# rock under water.
_ROUGH_RATIOS = (0.55, 2.5)
# The loads are looked at again once they have grown by this factor, and not at every step.
_GROWTH = 1.1


class DoubleCount:
    """The check of one load case. It warns at most once. Its methods are collective.

    Args:
        cells: This rank's cells.
        fields: Their density and gravity.
        loads: The load case.
        name: What messages call the buoyancy.
    """

    def __init__(self, cells: Cells, fields: GravityFields, loads: Loads, name: str) -> None:
        self._cells = cells
        self._model = cells.model
        self._fields = fields
        self._loads = loads
        self._name = name
        self._simplices = np.arange(len(cells.model.material_of_cell))  # The owned ones.
        self._body_forces = [part for part in loads.loading.parts if part.action.role == "body"]
        self._largest_seen: float | None = None  # The norm of the largest body force so far.
        self._is_done = not self._body_forces and loads.initial_stress is None

    def check(self, end: float) -> None:
        """Look at the loads at the start of a run, and at its `end`."""
        is_first_look = self._largest_seen is None
        for time in (0.0, end) if is_first_look else (end,):
            if not self._is_done:
                # A load that fails at some time is reported when the run gets there.
                with suppress(InputError):
                    self._look(time)

    def _look(self, time: float) -> None:
        """Warn if gravity is counted twice just after a time."""
        comm = self._model.comm
        moments = self._moments(self._loads.loading.breaks.beside(time, +1))
        size = math.sqrt(comm.allreduce(float(moments @ moments)))
        if self._largest_seen is not None and size <= _GROWTH * self._largest_seen:
            return
        self._largest_seen = size

        message = self._verdict(moments)
        self._is_done = message is not None
        warn(comm, message)

    def _moments(self, time: float) -> Floats:
        """The integrals of all body forces against the basis of the displacement, by its dofs."""
        model = self._model
        moments = np.zeros(model.space.cell.dofmap.list.size * model.dim)
        for part in self._body_forces:
            (columns,) = part.values(np.array([time]))  # Its columns of the sample at that time.
            moments[part.domain.entries] += part.vector(columns)
        return moments

    def _verdict(self, moments: Floats) -> str | None:
        """The warning for a body force, together with the initial stress, if one is due."""
        basis = self._cells.stress_basis
        with collective(self._model.comm):
            specific_weight = self._fields.specific_weight(self._simplices, basis.points)
        # These arrays are all by simplex and quadrature point.
        weights = basis.weights * np.linalg.norm(specific_weight, axis=2)
        load_ratios = _ratios(self._projected(moments), specific_weight)
        stress_ratios = _ratios(self._force_of_stress(), specific_weight)

        of_load = np.vecdot(weights, load_ratios)  # (simplex,)
        of_stress = np.vecdot(weights, stress_ratios)
        larger = np.maximum(np.abs(of_load), np.abs(of_stress))
        cancel = np.abs(of_load + of_stress) < _CANCELLED * larger
        load_ratios[cancel] = 0
        stress_ratios[cancel] = 0

        start = f"{self._name} starts from hydrostatic equilibrium"
        if self._is_weight(load_ratios, weights):
            names = dict.fromkeys(part.action.name for part in self._body_forces)
            return (
                f"{start}, in which the body already carries its weight. But the load of "
                f"{' and '.join(names)} is about that weight, so gravity counts twice, and the "
                "body sinks. Leave the weight out, and give only a density anomaly as a load."
            )
        # A lithostatic stress is just as wrong if compression was taken to be positive.
        if self._is_weight(-stress_ratios, weights) or self._is_weight(stress_ratios, weights):
            return (
                f"{start}, which has the lithostatic stress in it already. But the initial stress "
                "changes with depth as that stress does, so gravity counts twice, and moves the "
                "body. Give only the part of the stress beyond the lithostatic one."
            )
        return None

    def _is_weight(self, ratios: Floats, weights: Floats) -> bool:
        """Whether a force is close to the weight where it is large, or roughly so in the body."""

        def weight_within(low: float, high: float) -> float:
            is_within = (ratios >= low) & (ratios <= high)
            return float(self._model.comm.allreduce(weights[is_within].sum()))

        upward = weight_within(-np.inf, -_LARGEST_ANOMALY)
        downward = weight_within(_LARGEST_ANOMALY, np.inf)
        is_close = weight_within(*_CLOSE_RATIOS) > _CLOSE_SHARE * downward
        # A stress that jumps within cells gives forces both ways there, which are no weight.
        is_one_way = upward < _MOST_OPPOSED * downward
        is_rough = weight_within(*_ROUGH_RATIOS) > weight_within(-np.inf, np.inf) / 2
        return (is_close and is_one_way) or is_rough

    def _projected(self, moments: Floats) -> Floats:
        """The polynomial body force that has these moments, by simplex, point and axis."""
        model = self._model
        basis = self._cells.stress_basis
        dofs = model.space.cell.dofmap.list  # (simplex, node)
        by_simplex = moments.reshape(-1, model.dim)[dofs[self._simplices]]  # (simplex, node, axis)

        lagrange = basis_values(model.space.cell.element.basix_element, basis.points)
        products = lagrange[:, :, None] * lagrange[:, None, :]  # (point, node, node)
        masses = np.tensordot(basis.weights, products, 1)  # (simplex, node, node)
        return lagrange @ np.linalg.solve(masses, by_simplex)

    def _force_of_stress(self) -> Floats:
        """div σ of the initial stress at the simplices' middles, by simplex, one point and axis."""
        model = self._model
        nodal = self._loads.initial_stress  # (simplex, node, component)
        if nodal is None:
            return np.zeros((len(self._simplices), 1, model.dim))

        middle = np.full((1, model.dim), 1 / (model.dim + 1))
        element = self._cells.stress_basis.space.element.basix_element
        table = element.tabulate(1, middle)[:, 0, :, 0]  # (the value and each derivative, node)
        stress = table[0] @ nodal  # (simplex, component)
        slopes = transposed(table[1:] @ nodal)  # (simplex, component, reference axis)

        # `gradients` takes a scalar at several points. The components stand in for those.
        mapping = model.mapping.cells
        gradients = mapping.gradients(slopes, middle, self._simplices)
        positions = mapping.positions(middle, self._simplices)[:, 0]
        return model.geometry.divergence(stress, gradients, positions)[:, None]


def _ratios(force: Floats, specific_weight: Floats) -> Floats:
    """A force's part along the weight, over the weight, by simplex and point. 0 with no weight."""
    squares = np.vecdot(specific_weight, specific_weight)
    return np.vecdot(force, specific_weight) / np.where(squares > 0, squares, np.inf)
