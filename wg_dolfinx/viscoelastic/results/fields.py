"""A state as DOLFINx functions, and its reactions."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy  # It imports its slow parts when they are first used.
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.calculus.faulted import FaultedFunction
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.placement.points import coordinates, reach
from wg_dolfinx.viscoelastic.step.state import Instant


class Fields:
    """Makes a new function each time, in spaces that it keeps."""

    def __init__(self, loads: LoadCase) -> None:
        self._loads, self._body, self._model = loads, loads.body, loads.body.model
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}
        self._last: tuple[Floats, Floats] | None = None

    @cached_property
    def _tensors(self) -> Floats:
        """The 3 × 3 tensor of each component of the stress."""
        geometry = self._model.geometry
        padding = (0, 3 - geometry.basis.shape[1])
        tensors = np.pad(geometry.basis, ((0, 0), padding, padding))
        if len(geometry.thickness):
            tensors[:, 2, 2] = 0  # The free strain makes it so, but for round-off.
        return tensors

    def stress_values(self, now: Instant, size: int = 3) -> Floats:
        """Tensors by owned cell and node. Their components are kept until the state changes."""
        if self._last is None or self._last[0] is not now.unknowns.arms:
            arms = self._body.arms
            values = arms.to_nodes(arms.modes.layout.unpack(arms.stress(now.unknowns.arms)))
            self._last = now.unknowns.arms, values
        return np.tensordot(self._last[1], self._tensors[:, :size, :size], 1)

    def at_stress_nodes(self, values: Floats, name: str) -> fem.Function:
        """The function with these values by owned cell and node."""
        shape = values.shape[2:]
        if shape not in self._spaces:
            self._spaces[shape] = self._model.space.cell_space(self._model.degree, shape)
        function = fem.Function(self._spaces[shape], name=name)
        nodes = function.function_space.dofmap.list[: len(values)].ravel()
        in_order = (nodes[:-1] < nodes[1:]).all() and (nodes[-1:] < len(nodes)).all()
        places = slice(len(nodes)) if in_order else nodes
        function.x.array.reshape(-1, *shape)[places] = values.reshape(-1, *shape)
        function.x.scatter_forward()
        return function

    @cached_property
    def _fault_facets(self) -> Indices:
        """The facets of the mesh that slip."""
        skeleton = self._model.skeleton
        slips = np.zeros(len(skeleton.parent_facets), dtype=bool)
        for action in self._loads.actions:
            if action.role == "slip":
                slips |= action.where
        return skeleton.parent_facets[slips]

    def cell_part(self, motion: Motion, name: str) -> fem.Function:
        """The cell part of a displacement or a velocity."""
        function = FaultedFunction(self._model.space.cell, self._fault_facets, name)
        function.x.array[:] = self._body.cells.to_cell_dofs @ motion.local
        function.x.scatter_forward()
        return function

    def trace_part(self, motion: Motion, name: str) -> fem.Function:
        """The trace part of a displacement or a velocity."""
        function = fem.Function(self._model.space.trace, name=name)
        function.x.array[self._model.trace_dofs.ravel()] = motion.trace
        function.x.scatter_forward()
        return function

    def reaction(self, now: Instant, on: Region | Point) -> Floats:
        """The total force of the supports and springs on a place. Collective.

        Args:
            now: The state.
            on: Some points, or some facets. These include the points that are held on them.

        Raises:
            InputError: If there are no such facets, or no support at one of the points.
        """
        model, comm = self._model, self._model.comm
        on_facets, facets, points, at_points = self._body.supports.split(now.reaction)
        if isinstance(on, Point):
            wanted, total = coordinates(model, on), np.zeros(model.dim)
            held = scipy.spatial.KDTree(np.concatenate(comm.allgather(points)))
            if (missed := held.query(wanted)[0] > reach(model)).any():
                raise InputError(f"No support holds the point {wanted[missed][0].tolist()}.")
        else:
            chosen = model.skeleton.facets_in(on)
            wanted = np.concatenate(comm.allgather(points[chosen[facets]]))
            total = on_facets[chosen].sum(axis=0)
            for term in self._body.terms:
                if (own := term.reaction(now.unknowns.displacement.trace, chosen)) is not None:
                    total += own
        if len(wanted):
            total += at_points[scipy.spatial.KDTree(wanted).query(points)[0] <= reach(model)].sum(
                axis=0
            )
        return comm.allreduce(total)
