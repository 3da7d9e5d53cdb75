"""The stress and the motion of a state, as DOLFINx functions.

The solver keeps neither in DOLFINx's form. It has the stress as the *modes* (coefficients) of each
of a material's Maxwell *arms*. It has a `Motion` as a *local* vector, with each cell's own copy of
its unknowns, and as a *trace* vector of the unknowns on the facets.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.calculus.faulted import FaultedFunction
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.state import Instant


@dataclass(frozen=True, eq=False)
class _KeptStress:
    """The arms' stress in a state, and its total by owned cell, node and component."""

    arms: Floats
    components: Floats


class Fields:
    """Makes the functions of a state, anew at each call, in spaces that it keeps.

    For the stress, take `stress_values`, and give them or a quantity made from them to
    `at_stress_nodes`. For a motion, call `cell_part` or `trace_part`. Every method that returns a
    function is collective.
    """

    def __init__(self, loads: LoadCase) -> None:
        self._loads = loads
        self._body = loads.body
        self._model = loads.body.model
        self._spaces_by_shape: dict[tuple[int, ...], fem.FunctionSpace] = {}
        self._kept_stress: _KeptStress | None = None

    def stress_values(self, now: Instant, size: int = 3) -> Floats:
        """The leading size × size block of the stress, by owned cell, node, row and column."""
        components = self._stress_components(now.unknowns.arms)
        return np.tensordot(components, self._component_tensors[:, :size, :size], axes=1)

    def _stress_components(self, arm_stress: Floats) -> Floats:
        """The stress by owned cell, node and component. It is kept until the state changes."""
        if self._kept_stress is None or self._kept_stress.arms is not arm_stress:
            arms = self._body.arms
            # Add up the arms, and split that flat vector by *batch*, a group of like cells.
            modes_by_batch = arms.modes.layout.unpack(arms.stress(arm_stress))
            self._kept_stress = _KeptStress(arm_stress, arms.to_nodes(modes_by_batch))
        return self._kept_stress.components

    @cached_property
    def _component_tensors(self) -> Floats:
        """The 3 × 3 tensor that each component of the stress stands for."""
        geometry = self._model.geometry
        num_components, size, _ = geometry.basis.shape
        tensors = np.zeros((num_components, 3, 3))
        tensors[:, :size, :size] = geometry.basis

        # Only plane stress has a component for a free strain across the plate's thickness.
        is_plane_stress = len(geometry.thickness) > 0
        if is_plane_stress:
            tensors[:, 2, 2] = 0  # The solve gives σzz = 0 only up to round-off.
        return tensors

    def at_stress_nodes(self, values: Floats, name: str) -> fem.Function:
        """A function of the stress's degree, from scalars or tensors by owned cell and node."""
        shape = values.shape[2:]
        if shape not in self._spaces_by_shape:
            self._spaces_by_shape[shape] = self._model.space.cell_space(self._model.degree, shape)
        space = self._spaces_by_shape[shape]

        function = fem.Function(space, name=name)
        by_node = function.x.array.reshape(-1, *shape)
        nodes = space.dofmap.list[: len(values)].ravel()
        by_node[_slice_if_in_order(nodes)] = values.reshape(-1, *shape)
        function.x.scatter_forward()
        return function

    def cell_part(self, motion: Motion, name: str) -> fem.Function:
        """A displacement or a velocity in the cells. The function knows where faults cut it."""
        function = FaultedFunction(self._model.space.cell, self._fault_facets, name)
        # `to_cell_dofs` is the matrix from a local vector to the function's values.
        function.x.array[:] = self._body.cells.to_cell_dofs @ motion.local
        function.x.scatter_forward()
        return function

    @cached_property
    def _fault_facets(self) -> Indices:
        """The facets that slip, by their numbers in the mesh."""
        # The *skeleton* is the mesh of the facets. An *action* is a support or a load, and its
        # `where` is a mask of the skeleton's facets.
        numbers_in_mesh = self._model.skeleton.parent_facets
        slips = np.zeros(len(numbers_in_mesh), dtype=bool)
        for action in self._loads.actions:
            if action.role == "slip":
                slips |= action.where
        return numbers_in_mesh[slips]

    def trace_part(self, motion: Motion, name: str) -> fem.Function:
        """A displacement or a velocity on the facets."""
        function = fem.Function(self._model.space.trace, name=name)
        function.x.array[self._model.trace_dofs.ravel()] = motion.trace
        function.x.scatter_forward()
        return function

    def material_index(self) -> fem.Function:
        """The position of each cell's material in the list of materials."""
        indices = self._model.material_of_cell.astype(float)
        function = self._model.skeleton.piecewise_constant(indices)
        function.name = "material"
        return function


def _slice_if_in_order(indices: Indices) -> Indices | slice:
    """A slice in place of the indices 0, 1, 2, ..., since that is faster to write through."""
    if not len(indices):
        return indices
    are_rising = (indices[:-1] < indices[1:]).all()
    have_no_gaps = indices[-1] < len(indices)
    return slice(len(indices)) if are_rising and have_no_gaps else indices
