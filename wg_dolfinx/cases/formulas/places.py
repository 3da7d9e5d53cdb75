"""Regions and boundaries of a case, chosen by name, by tag or by a condition on x, y, z."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from mpi4py import MPI

import dolfinx.la
import dolfinx.mesh
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.formulas.expressions import Expression, parse_condition
from wg_dolfinx.cases.formulas.operations import Operation, to_ufl
from wg_dolfinx.cases.formulas.zones import (
    comparisons,
    coordinates,
    crossings,
    follows,
    holds,
    simplified,
)
from wg_dolfinx.errors import InputError, collective, on_any_rank, warn
from wg_dolfinx.meshes import Group, NamedMesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.text import find_name, nearest
from wg_dolfinx.viscoelastic.placement.zone import Zone
from wg_dolfinx.viscoelastic.terms.fault.ends import warn_of_ends

# Relative to the mesh's size. It allows for coordinates stored in single precision.
TOLERANCE = 1e-7

_NOTHING = {
    "region": "the centre of no cell",
    "boundary": "no whole boundary facet",
    "surface": "no whole facet inside the body, so the mesh does not follow it",
}


class Places:
    """Finds the local cells or facets that a case file means. Its methods are collective.

    Args:
        named: The mesh and its groups.
        data: The fields that a condition may name.

    Attributes:
        dim: The mesh's dimension.
        low: The lowest corner of its bounding box.
        high: The highest.
    """

    def __init__(self, named: NamedMesh, data: Mapping[str, GriddedData] | None = None) -> None:
        self._named, self._data = named, data or {}
        self._mesh = mesh = simplices_of(named.mesh)
        self.dim: int = mesh.topology.dim
        points = mesh.geometry.x[:, : self.dim]
        self.low, self.high = points.min(0, initial=np.inf), points.max(0, initial=-np.inf)
        mesh.comm.Allreduce(MPI.IN_PLACE, self.low, MPI.MIN)
        mesh.comm.Allreduce(MPI.IN_PLACE, self.high, MPI.MAX)
        round_off = 8 * np.spacing(np.abs([self.low, self.high]).max())
        self._tolerance = TOLERANCE * (self.high - self.low).max() + round_off

    def facets(self, places: Sequence[str | int]) -> NDArray[np.int32]:
        """The boundary facets of the places together. Raises `InputError` if one has none."""
        return np.unique(np.concatenate([self._find(place, "boundary") for place in places]))

    def zone(self, places: Sequence[str | int], kind: str, whole: bool) -> Zone:
        """Some places together, with what is needed to find their true extent.

        Args:
            places: Names, tags or conditions.
            kind: "region" or "boundary".
            whole: Whether each must have a whole cell or facet, as that of a load need not.

        Raises:
            InputError: If a place is not on the mesh.
        """
        zones = [self._zone(place, kind, whole) for place in places]
        chosen = np.unique(np.concatenate([zone.chosen for zone in zones]))
        sure = np.unique(np.concatenate([zone.sure for zone in zones]))
        return Zone(chosen, sure, [part for zone in zones for part in zone.parts], zones[0].empty)

    def _zone(self, place: str | int, kind: str, whole: bool) -> Zone:
        groups = self._named.regions if kind == "region" else self._named.boundaries
        if _group(place, groups) or not _is_condition(place):
            found = self._find(place, kind)
            return Zone(found, found, [], "")
        condition = parse_condition(str(place), self._data)
        entities, points, fields = self._sites(condition, kind)
        tree, tolerance, comm = condition.tree, self._tolerance, self._mesh.comm
        chosen = holds(tree, points, tolerance, fields)
        # The answer of each comparison for a whole facet: 0 is no, 1 is yes, and 2 is open.
        tests = list(dict.fromkeys(comparisons(tree)))
        answers = np.column_stack([holds(test, points, tolerance, fields) for test in tests]) + 0
        for test, answer in zip(tests, answers.T, strict=True):
            if test.name not in ("==", "!="):
                answer[kind == "region" or ~follows(test, points, tolerance, fields)] = 2
        sure, parts = np.zeros_like(chosen), []
        for row in np.unique(np.concatenate(comm.allgather(np.unique(answers, axis=0))), axis=0):
            rest = simplified(tree, {t: bool(a) for t, a in zip(tests, row, strict=True) if a < 2})
            alike = (answers == row).all(axis=1)
            sure |= alike & (rest is True)
            if not isinstance(rest, bool):
                parts.append((entities[alike], partial(self._indicator, rest, condition)))
        empty = self._nothing(condition, kind)
        if (whole or not parts) and not on_any_rank(comm, chosen.any()):
            raise InputError(empty)
        return Zone(entities[chosen], entities[sure], parts, empty)

    def _indicator(self, tree: Operation, condition: Expression, x: Any) -> Any:
        fields = {name: self._data[name].grid(x, None) for name in sorted(condition.fields)}
        variables = dict(zip("xyz", x, strict=False)) | fields
        return to_ufl(tree, variables, partial(fem.Constant, self._mesh))

    def inner_facets(self, places: Sequence[str | int]) -> NDArray[np.int32]:
        """The facets of places inside the body, on every rank that has them.

        Raises:
            InputError: A condition holds at no such facet, or a group reaches onto the boundary.
        """
        return np.unique(np.concatenate([self._find(place, "surface") for place in places]))

    def points(self, name: str) -> NDArray[np.float64]:
        """The coordinates of a group of points. Raises `InputError` if there is no such group."""
        return self._named.points[name]

    def check_variables(self, expression: Expression) -> None:
        """Raise `InputError` if the expression, or data in it, has a z that the mesh lacks."""
        axes = expression.variables.union(*(self._data[name].axes for name in expression.fields))
        if self.dim == 2 and "z" in axes:
            raise InputError(f"{expression.text!r} uses z, but a 2D mesh has only x and y")

    def _find(self, place: str | int, kind: str) -> NDArray[np.int32]:
        groups, others = self._named.regions, self._named.boundaries
        if kind != "region":
            groups, others = others, groups
        if group := _group(place, groups):
            if kind == "surface":
                outer = np.setdiff1d(group.entities, self._inner)
                if on_any_rank(self._mesh.comm, outer.size):
                    raise InputError(
                        f"{group.name!r} has facets on the boundary, but must lie inside the body, "
                        "between cells that share their nodes"
                    )
            elif group.interior:
                raise InputError(
                    f"{group.name!r} has facets inside the body, which take no support or load"
                )
            return group.entities
        if _is_condition(place):
            return self._where(parse_condition(str(place), self._data), kind)
        if isinstance(place, str) and find_name(place, [*others, *self._named.other_groups]):
            problem = f"{place!r} is a group of the mesh, but not a {kind}"
        else:
            problem = f"the mesh has no {kind} {place!r}"
        if not groups:
            advice = f"It names no {kind}: choose one by a condition such as 'x <= 0'"
        elif isinstance(place, int):
            tags = [f"{g.tag} ({name})" for name, g in groups.items() if g.tag is not None]
            advice = f"Valid: {', '.join(tags or groups)}"
        else:
            advice = nearest(place, groups)
        raise InputError(f"{problem}. {advice}")

    def _where(self, condition: Expression, kind: str) -> NDArray[np.int32]:
        entities, points, fields = self._sites(condition, kind)
        chosen = holds(condition.tree, points, self._tolerance, fields)
        if not on_any_rank(self._mesh.comm, chosen.any()):
            raise InputError(self._nothing(condition, kind))
        if kind == "surface":
            self._warn_of_gaps(condition)
            owned = entities < self._mesh.topology.index_map(self.dim - 1).size_local
            name, inside = f"the fault {condition.text!r}", partial(self._holds_at, condition)
            warn_of_ends(self._mesh.comm, name, points[owned], chosen[owned], inside)
        return entities[chosen]

    def _holds_at(self, condition: Expression, x: NDArray[np.float64]) -> NDArray[np.bool_]:
        alone = x.T[:, None]
        return holds(condition.tree, alone, self._tolerance, self._fields(condition, alone))

    def _warn_of_gaps(self, condition: Expression) -> None:
        """A graded mesh often follows a dipping plane only part of the way."""
        geometry, fields = self._mesh.geometry, partial(self._fields, condition)
        with collective(self._mesh.comm):
            cuts = crossings(
                condition.tree, geometry.x, geometry.dofmaps[0], self._tolerance, fields
            )
        message = None
        if len(cuts):
            point = np.where(abs(cuts[0]) > self._tolerance, cuts[0], 0)[: self.dim]
            message = (
                f"The mesh follows only a part of {condition.text!r}. The rest cuts through cells, "
                f"as at ({', '.join(f'{x:g}' for x in point)}), and does not slip. Put facets "
                "along all of the fault, or end it sooner."
            )
        warn(self._mesh.comm, message)

    def _nothing(self, condition: Expression, kind: str) -> str:
        return f"{condition.text!r} holds at {_NOTHING[kind]}. The mesh spans {self.extent}"

    def _sites(self, condition: Expression, kind: str) -> tuple[Any, Any, dict[str, Any]]:
        """The entities that a condition is asked about, their points, and its data there."""
        self.check_variables(condition)
        entities, points = self._cell_centres() if kind == "region" else self._facet_vertices(kind)
        for name in sorted(condition.fields):
            if "t" in self._data[name].axes:
                raise InputError(f"a place cannot depend on t, but the data {name!r} does")
        with collective(self._mesh.comm):
            fields = self._fields(condition, points)
        return entities, points, fields

    def _fields(self, condition: Expression, points: NDArray[np.float64]) -> dict[str, Any]:
        at = coordinates(points)
        return {name: self._data[name].grid.at(**at) for name in sorted(condition.fields)}

    @property
    def extent(self) -> str:
        """The mesh's bounding box, as text."""
        spans = zip("xyz", self.low, self.high, strict=False)
        return ", ".join(f"{low:g} <= {axis} <= {high:g}" for axis, low, high in spans)

    def _cell_centres(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        index_map = self._mesh.topology.index_map(self.dim)
        cells = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        centres = self._mesh.geometry.x[self._mesh.geometry.dofmaps[0]].mean(axis=1)
        if isinstance(self._named.mesh, PolytopalMesh):
            polytope = self._named.mesh.polytope
            sums = np.column_stack([np.bincount(polytope, axis) for axis in centres.T])
            centres = sums[polytope] / np.bincount(polytope)[polytope, None]
        return cells, centres[:, None]

    @cached_property
    def _outer(self) -> NDArray[np.int32]:
        self._mesh.topology.create_connectivity(self.dim - 1, self.dim)
        return dolfinx.mesh.exterior_facet_indices(self._mesh.topology)

    @cached_property
    def _inner(self) -> NDArray[np.int32]:
        outer = self._outer
        # Only a facet's owner knows whether it is on the boundary.
        marks = dolfinx.la.vector(self._mesh.topology.index_map(self.dim - 1))
        marks.array[outer] = 1
        marks.scatter_forward()
        facets = np.flatnonzero(marks.array == 0)
        if isinstance(self._named.mesh, PolytopalMesh):
            facets = np.intersect1d(facets, self._named.mesh.skeleton)
        return facets.astype(np.int32)

    def _facet_vertices(self, kind: str) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        facets = self._inner if kind == "surface" else self._outer
        nodes = dolfinx.mesh.entities_to_geometry(self._mesh, self.dim - 1, facets)
        return facets, self._mesh.geometry.x[nodes].reshape(-1, self.dim, 3)


def _is_condition(place: str | int) -> bool:
    return isinstance(place, str) and bool(re.search("[<>=≤≥]", place))


def _group(place: str | int, groups: Mapping[str, Group]) -> Group | None:
    if isinstance(place, str) and (name := find_name(place, groups)) is not None:
        return groups[name]
    return next(
        (g for g in groups.values() if g.tag is not None and str(g.tag) == str(place)), None
    )
