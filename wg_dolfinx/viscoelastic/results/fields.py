"""The stress and the motion of a state, as DOLFINx functions.

The results in time and in frequency both make their functions here. The solver keeps a stress as
one flat vector, with a part for each *arm*: a branch of the material's springs and dashpots.
It becomes a function in four stages:

1. Take the weighted sum over the arms. This gives polynomial coefficients in each cell.
2. Evaluate the polynomials at the cell's Lagrange *nodes*. This gives a few *components* c[i] at
   each. They are not entries such as σxx, but factors of the orthonormal tensors B[i].
3. Form the tensor Σ c[i] B[i], where B is the model's `geometry.basis`.
4. Copy those values into a function.

A `Motion`, which is a displacement or a velocity, gives one function in the cells and another on
the facets.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.calculus.faulted import FaultedFunction
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.tensors import von_mises

type FieldName = Literal[
    "stress",
    "full_stress",
    "von_mises",
    "displacement",
    "trace_displacement",
    "velocity",
    "trace_velocity",
]


@dataclass(frozen=True, eq=False)
class _KeptStress:
    """The last stress that was evaluated.

    Attributes:
        arms: The state's flat vector of the stress in each arm. It is the key of the cache.
        components: The total stress, by owned cell, node and component.
    """

    arms: Floats
    components: Floats


class Fields:
    """Makes the functions of a state, anew at each call, in spaces that it keeps.

    `named` gives each field that users know. Every method that returns a function is collective.
    """

    def __init__(self, loads: LoadCase) -> None:
        self._loads = loads
        self._body = loads.body
        self._model = loads.body.model
        self._spaces_by_shape: dict[tuple[int, ...], fem.FunctionSpace] = {}
        self._kept_stress: _KeptStress | None = None

    def named(self, name: FieldName, now: Instant) -> fem.Function:
        """The field that a problem has under this name."""
        match name:
            case "stress":
                return self._at_stress_nodes(self.stress_values(now, self._model.dim), name)
            case "full_stress":
                return self._at_stress_nodes(self.stress_values(now), "stress")
            case "von_mises":
                return self._at_stress_nodes(von_mises(self.stress_values(now)), name)
            case "displacement":
                return self.cell_part(now.unknowns.displacement, name)
            case "trace_displacement":
                return self.trace_part(now.unknowns.displacement, name)
            case "velocity":
                return self.cell_part(now.velocity, name)
            case "trace_velocity":
                return self.trace_part(now.velocity, name)

    def stress_values(self, now: Instant, size: int = 3) -> Floats:
        """The leading size × size block of the stress, by owned cell, node, row and column."""
        components = self._stress_components(now.unknowns.arms)
        tensors = self._component_tensors[:, :size, :size]  # (component, row, column)
        return np.tensordot(components, tensors, axes=1)  # The sum is over the components.

    def _stress_components(self, arm_stress: Floats) -> Floats:
        """The stress by owned cell, node and component. It is kept until the state changes.

        A state is known by the identity of its array, so that array must not change in place.
        """
        if self._kept_stress is None or self._kept_stress.arms is not arm_stress:
            arms = self._body.arms  # The object that operates on vectors such as `arm_stress`.
            total = arms.stress(arm_stress)  # The weighted sum over the arms, as a flat vector.
            # A *mode* is one polynomial coefficient of one component, and a *batch* is a group of
            # like cells. This gives an array (cell, mode) for each batch.
            modes_by_batch = arms.modes.layout.unpack(total)
            self._kept_stress = _KeptStress(arm_stress, arms.to_nodes(modes_by_batch))
        return self._kept_stress.components

    @cached_property
    def _component_tensors(self) -> Floats:
        """The 3 × 3 tensor that each component stands for, by component, row and column."""
        geometry = self._model.geometry
        # The basis tensors are 3 × 3, or 2 × 2 in a purely 2D model, and then padded with zeros.
        num_components, size, _ = geometry.basis.shape
        tensors = np.zeros((num_components, 3, 3))
        tensors[:, :size, :size] = geometry.basis

        # `thickness` has the components of a unit εzz in plane stress, and is otherwise empty.
        is_plane_stress = len(geometry.thickness) > 0
        if is_plane_stress:
            tensors[:, 2, 2] = 0  # The solve gives σzz = 0 only up to round-off.
        return tensors

    def _at_stress_nodes(self, values: Floats, name: str) -> fem.Function:
        """A function of the stress's degree, from scalars or tensors by owned cell and node."""
        shape = values.shape[2:]  # Of the value at one node, so () for a scalar.
        if shape not in self._spaces_by_shape:
            self._spaces_by_shape[shape] = self._model.space.cell_space(self._model.degree, shape)
        space = self._spaces_by_shape[shape]

        function = fem.Function(space, name=name)
        by_node = function.x.array.reshape(-1, *shape)  # A view of the function's values.
        # The dofmap is by cell and node. The owned cells come first, and the scatter fills ghosts.
        num_owned_cells = len(values)
        nodes = space.dofmap.list[:num_owned_cells].ravel()
        by_node[_slice_if_in_order(nodes)] = values.reshape(-1, *shape)
        function.x.scatter_forward()
        return function

    def cell_part(self, motion: Motion, name: str) -> fem.Function:
        """A displacement or a velocity in the cells. The function knows where faults cut it."""
        function = FaultedFunction(self._model.space.cell, self._fault_facets, name)
        # `motion.local` has each cell's own copy of its unknowns. `to_cell_dofs` is the matrix from
        # those to the function's values.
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
        # `trace_dofs` has DOLFINx's dofs by facet and unknown, the order of `motion.trace`.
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
    # If n indices rise strictly, none is negative and the last is below n, they are 0, ..., n - 1.
    are_rising = (indices[:-1] < indices[1:]).all()
    have_no_gaps = indices[-1] < len(indices)
    return slice(len(indices)) if are_rising and have_no_gaps else indices
