"""The cells and facets that a case file means by a place.

A *place* is the name or the tag of a group that the mesh's file defines, or a condition such as
"y == 0 and x < 2". Its *kind* is a "region" of cells, a "boundary" of facets on the outside, or a
"surface" of facets inside the body. *Entities* are cells or facets, by their local indices.

A material, a support or a fault (a surface that slips) takes whole entities: the cells whose
centres meet the condition, or the facets whose vertices all do. A load acts on the true extent of
its place, which may end within an entity. `Places.zone` describes a place in both ways at once.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.cases.formulas.candidates import Kind, MeshEntities
from wg_dolfinx.cases.formulas.conditions import FieldValues, coordinates, holds
from wg_dolfinx.cases.formulas.expressions import Expression, PlaceCondition, parse_condition
from wg_dolfinx.cases.formulas.fault_warnings import warn_of_cut_cells, warn_of_ends_within_facets
from wg_dolfinx.cases.formulas.groups import find_group, missing_group_error
from wg_dolfinx.cases.formulas.operations import Operation, to_ufl
from wg_dolfinx.cases.formulas.zones import divide
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.meshes import Group, NamedMesh
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.viscoelastic.placement.zone import Zone

type Place = str | int

# A point meets a condition to within this share of the mesh's size. It allows for coordinates
# that were stored in single precision.
_RELATIVE_TOLERANCE = 1e-7
# This many units in the last place of the largest coordinate are added, for a small mesh that
# lies far from the origin.
_ROUND_OFF_UNITS = 8
# The significant digits with which a message gives the mesh's size.
_DIGITS = 6

# Completes the message "... holds at", for a condition that chooses nothing.
_NOTHING = {
    "region": "the centre of no cell",
    "boundary": "no whole boundary facet",
    "surface": "no whole facet inside the body, so the mesh does not follow it",
}


class _Trial(NamedTuple):
    """A condition, tried on all the entities of one kind.

    Attributes:
        entities: The entities.
        points: Each cell's centre or each facet's vertices, by entity, point and axis.
        fields: The values of the condition's fields there, by entity and point.
        is_chosen: Whether the condition holds at all the points of each entity.
    """

    entities: Indices
    points: Floats
    fields: FieldValues
    is_chosen: Mask


class Places:
    """Finds the entities of places on one mesh. Its methods are collective.

    `facets` and `inner_facets` give whole facets, and `zone` gives a place that may end within
    entities. Each tries a place as a group first, and as a condition only if no group matches.

    Args:
        named_mesh: The mesh and its groups.
        data: The case's data from files, by name. Those that a condition names are its `fields`.

    Attributes:
        dim: The mesh's dimension.
        low: The lowest corner of the whole mesh's bounding box.
        high: The highest corner.
    """

    def __init__(
        self, named_mesh: NamedMesh, data: Mapping[str, GriddedData] | None = None
    ) -> None:
        self._named_mesh = named_mesh
        self._data = data or {}
        self._entities = MeshEntities(named_mesh)
        self._mesh = simplices_of(named_mesh.mesh)  # Polygons and polyhedra are split into these.
        self._comm = self._mesh.comm
        self.dim: int = self._mesh.topology.dim

        nodes = self._mesh.geometry.x[:, : self.dim]
        self.low = nodes.min(axis=0, initial=np.inf)  # A rank may have no nodes.
        self.high = nodes.max(axis=0, initial=-np.inf)
        self._comm.Allreduce(MPI.IN_PLACE, self.low, MPI.MIN)
        self._comm.Allreduce(MPI.IN_PLACE, self.high, MPI.MAX)

        size = (self.high - self.low).max()
        largest_coordinate = np.abs([self.low, self.high]).max()
        round_off = _ROUND_OFF_UNITS * np.spacing(largest_coordinate)
        self._tolerance = _RELATIVE_TOLERANCE * size + round_off

    @property
    def extent(self) -> str:
        """The mesh's bounding box, as text."""
        # Far from the origin, the leading digits are the same all over the mesh, so more are shown.
        remoteness = np.abs([self.low, self.high]).max() / (self.high - self.low).max()
        style = f".{_DIGITS + max(0, int(np.log10(remoteness)))}g"
        spans = zip("xyz", self.low, self.high, strict=False)
        return ", ".join(f"{low:{style}} <= {axis} <= {high:{style}}" for axis, low, high in spans)

    def facets(self, places: Sequence[Place]) -> Indices:
        """The whole boundary facets of some places. Raises `InputError` if one has none."""
        return _union(self._whole_entities(place, "boundary") for place in places)

    def inner_facets(self, places: Sequence[Place]) -> Indices:
        """The whole facets of some places inside the body, on every rank that has them.

        Raises:
            InputError: A condition holds at no such facet, or a group reaches onto the boundary.
        """
        return _union(self._whole_entities(place, "surface") for place in places)

    def zone(self, places: Sequence[Place], kind: Kind, needs_whole: bool) -> Zone:
        """The union of some places, in a form that lets a load end within cells or facets.

        Args:
            places: Names, tags or conditions.
            kind: "region" or "boundary".
            needs_whole: Whether each place must hold a whole entity. A load's place need not.

        Returns:
            A zone with these attributes:

            - `chosen`: the entities to take where only whole ones will do.
            - `sure`: the entities that the places are known to cover entirely.
            - `parts`: sets of entities that they may cover in part, each with a function of x
              that is 1 inside the places and 0 outside.
            - `empty`: the message to raise if the zone turns out to cover nothing.

        Raises:
            InputError: If a place is not on the mesh.
        """
        zones = [self._zone_of(place, kind, needs_whole) for place in places]
        chosen = _union(zone.chosen for zone in zones)
        sure = _union(zone.sure for zone in zones)
        parts = [part for zone in zones for part in zone.parts]
        return Zone(chosen, sure, parts, empty=zones[0].empty)

    def points(self, name: str) -> Floats:
        """The coordinates of a group of points. Raises `InputError` if there is no such group."""
        return self._named_mesh.points[name]

    def check_variables(self, expression: Expression) -> None:
        """Raise `InputError` if the mesh is 2D and the expression, or a field in it, uses z."""
        axes = set(expression.variables)
        for name in expression.fields:
            field = self._data[name]
            if field.coordinates is None:  # One in degrees has been fitted to the mesh already.
                axes.update(field.axes)
        if self.dim == 2 and "z" in axes:
            raise InputError(f"{expression.text!r} uses z, but a 2D mesh has only x and y")

    # Whole cells and facets

    def _whole_entities(self, place: Place, kind: Kind) -> Indices:
        """The entities of the group with this name or tag, or those that meet this condition."""
        group = find_group(self._named_mesh, place, kind)
        if group is not None:
            self._check_inside_or_outside(group, kind)
            return group.entities
        if not _looks_like_condition(place):
            raise missing_group_error(self._named_mesh, place, kind)

        condition = parse_condition(str(place), self._data)
        trial = self._try(condition, kind)
        if not on_any_rank(self._comm, trial.is_chosen.any()):
            raise InputError(self._message_for_no_match(condition, kind))
        if kind == "surface":
            self._warn_if_partly_followed(condition, trial)
        return trial.entities[trial.is_chosen]

    def _warn_if_partly_followed(self, fault: PlaceCondition, trial: _Trial) -> None:
        """Warn if a fault cuts through cells, or ends within facets. It cannot slip there."""
        fields_at = partial(self._fields_at, fault)
        warn_of_cut_cells(self._mesh, fault, self._tolerance, fields_at)

        # The sizes of the facets are summed over the ranks, so each must count only once.
        is_owned = trial.entities < self._mesh.topology.index_map(self.dim - 1).size_local
        warn_of_ends_within_facets(
            self._mesh,
            fault,
            self._tolerance,
            fields_at,
            vertices=trial.points[is_owned],
            slips=trial.is_chosen[is_owned],
        )

    def _check_inside_or_outside(self, group: Group, kind: Kind) -> None:
        """A surface must have only inner facets, and a boundary none."""
        if kind == "surface":
            outer_facets = np.setdiff1d(group.entities, self._entities.inner_facets)
            if on_any_rank(self._comm, outer_facets.size):
                raise InputError(
                    f"{group.name!r} has facets on the boundary, but must lie inside the body, "
                    "between cells that share their nodes"
                )
        elif group.interior:  # Whether it has facets inside the body.
            raise InputError(
                f"{group.name!r} has facets inside the body, which take no support or load"
            )

    # Places that may end within cells or facets

    def _zone_of(self, place: Place, kind: Kind, needs_whole: bool) -> Zone:
        """The zone of one place. A group has only whole entities."""
        is_group = find_group(self._named_mesh, place, kind) is not None
        if is_group or not _looks_like_condition(place):
            entities = self._whole_entities(place, kind)  # This raises for an unknown name.
            return Zone(chosen=entities, sure=entities, parts=[], empty="")
        return self._zone_of_condition(parse_condition(str(place), self._data), kind, needs_whole)

    def _zone_of_condition(self, condition: PlaceCondition, kind: Kind, needs_whole: bool) -> Zone:
        trial = self._try(condition, kind)

        # Sort the entities into those that are surely covered, and "open parts": sets of entities
        # that may be covered in part, each with the condition that is left to test within them.
        division = divide(
            self._comm,
            condition.tree,
            trial.points,
            self._tolerance,
            trial.fields,
            are_facets=kind != "region",
        )

        # A load with open parts may cover something although no whole entity is chosen. That shows
        # only when the load is integrated, so the zone carries the message along.
        message = self._message_for_no_match(condition, kind)
        must_choose_some = needs_whole or not division.open_parts
        if must_choose_some and not on_any_rank(self._comm, trial.is_chosen.any()):
            raise InputError(message)

        parts = []
        for part in division.open_parts:
            indicator = partial(self._indicator, part.condition, condition.fields)
            parts.append((trial.entities[part.is_member], indicator))
        return Zone(
            chosen=trial.entities[trial.is_chosen],
            sure=trial.entities[division.is_sure],
            parts=parts,
            empty=message,
        )

    def _indicator(self, condition: Operation, field_names: set[str], x: Expr) -> Expr:
        """UFL that is 1 where a condition holds, and 0 elsewhere."""
        variables = dict(zip("xyz", x, strict=False))
        for name in sorted(field_names):
            variables[name] = self._data[name].grid(x, t=None)  # `_try` has refused data in time.
        return to_ufl(condition, variables, constant=partial(fem.Constant, self._mesh))

    # Trying a condition

    def _try(self, condition: PlaceCondition, kind: Kind) -> _Trial:
        """Test a condition at the centres of all cells, or the vertices of all facets of a kind."""
        self.check_variables(condition)
        entities, points = self._entities.candidates(kind)
        for name in sorted(condition.fields):
            if "t" in self._data[name].axes:
                raise InputError(f"a place cannot depend on t, but the data {name!r} does")

        with collective(self._comm):  # A field may fail to cover the points of one rank alone.
            fields = self._fields_at(condition, points)
        # A condition's `tree` is its parsed form.
        is_chosen = holds(condition.tree, points, self._tolerance, fields)
        return _Trial(entities, points, fields, is_chosen)

    def _fields_at(self, condition: PlaceCondition, points: Floats) -> FieldValues:
        """The values of the condition's fields at some points, by the fields' names."""
        positions = coordinates(points)  # An array for each axis, by the axis's name.
        return {name: self._data[name].grid.at(**positions) for name in sorted(condition.fields)}

    def _message_for_no_match(self, condition: PlaceCondition, kind: Kind) -> str:
        return f"{condition.text!r} holds at {_NOTHING[kind]}. The mesh spans {self.extent}"


def _looks_like_condition(place: Place) -> bool:
    return isinstance(place, str) and re.search("[<>=≤≥]", place) is not None


def _union(index_arrays: Iterable[Indices]) -> Indices:
    return np.unique(np.concatenate(list(index_arrays)))
