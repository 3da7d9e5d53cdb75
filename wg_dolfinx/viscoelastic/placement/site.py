"""Puts the conditions on the mesh: on whole facets, on parts of them, or at points."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.values import as_expression, varies_within_cells
from wg_dolfinx.errors import InputError, on_any_rank, warn
from wg_dolfinx.viscoelastic.conditions.actions import Contact, Cover
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.model import Model, whole_cells
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.placement import points
from wg_dolfinx.viscoelastic.placement.coverage import Coverage, is_formula, sampled_volume
from wg_dolfinx.viscoelastic.placement.zone import FEW_PERCENT, Zone
from wg_dolfinx.viscoelastic.supports.faceted.curves import Curves

# This share of a load's place may be left out without a word.
_SLIVER = 1e-3
_ON_THE_AXIS = (
    "It lies on the axis, which has no area, so it would have no effect. The axis needs no "
    "condition: remove it, move it to a side with x > 0, or put it at a point."
)


class MeshSite:
    """The `Site` of a model. Its methods are collective.

    Args:
        model: The mesh, its spaces and its geometry.
        time: The constant that stands for the time in UFL.
    """

    def __init__(self, model: Model, time: fem.Constant) -> None:
        self.model, self.time, self.dim = model, time, model.dim
        self._skeleton, self._comm = model.skeleton, model.comm
        self._sizes: dict[bool, Floats] = {}

    @cached_property
    def curves(self) -> Curves:
        """Which facets of the boundary stand for a curve."""
        return Curves(self._skeleton)

    def expression(self, value: Any, *shape: int) -> Expr:
        """A user's value as UFL of this shape."""
        return as_expression(self.model.mesh, value, [shape], "Its value", self.time)

    def normal(self, facets: Mask) -> Expr:
        """The outward normal. Raises `InputError` if some of these facets have none."""
        if on_any_rank(self._comm, (self._skeleton.num_sides[facets] > 1).any()):
            raise InputError("Inner facets have no outward normal. Give a vector instead.")
        return ufl.FacetNormal(self.model.mesh)

    def facets(self, on: Region, name: str, symmetric: bool = False) -> Mask:
        """The whole facets of a support or a spring, without those on the axis.

        Args:
            on: Its place.
            name: What a warning calls it, if the place covers facets only partly.
            symmetric: Whether it only says that the axis stays where it is.

        Raises:
            InputError: If it has no facets, or has only those on the axis and is not `symmetric`.
        """
        if isinstance(on, Point):
            raise InputError("A point has no area. Give facets instead.")
        facets = self._skeleton.facets_in(on) & ~self.model.weightless
        if not on_any_rank(self._comm, facets.any()):
            if not symmetric:
                raise InputError(_ON_THE_AXIS)
        elif is_formula(on):
            found = Coverage(self, on, False, name)
            self._compare(name, facets, found.total(found.whole | found.partial), on_cells=False)
        return facets

    def check_region(self, region: Region, name: str) -> None:
        """Warn if whole cells are a poor stand-in for a material's region."""
        if is_formula(region):
            cells = self._skeleton.cells_in(region)
            self._compare(name, cells, sampled_volume(self, region), on_cells=True)

    def _compare(self, name: str, chosen: Mask, true: float, on_cells: bool) -> None:
        size, kind = self._size(chosen, on_cells), "cells" if on_cells else "facets"
        if true and abs(size - true) > FEW_PERCENT * true:
            warn(
                self._comm,
                f"The place of {name} covers some {kind} only partly. It gets whole {kind}, which "
                f"changes its size from about {true:.3g} to {size:.3g}. Let the mesh follow its "
                "edge, or refine the mesh there.",
            )

    def cover(self, on: Region | Point, name: str, on_cells: bool = False) -> Cover:
        """The true extent of a load.

        Args:
            on: Its place.
            name: What messages call it.
            on_cells: Whether the place is one of cells.

        Raises:
            InputError: If it covers nothing.
        """
        if isinstance(on, Point):
            return self._cover_points(on)
        if is_formula(on):
            found = Coverage(self, on, on_cells, name)
            if not on_cells and on_any_rank(self._comm, found.partial.any()):
                self._trim(found, name)
            self._check_ends(found, name, on_cells)
            if size := found.total(where := found.whole | found.partial):
                return Cover(where, found.whole, found.density(), size)
            if isinstance(on, Zone) and not on_any_rank(self._comm, len(on.chosen)):
                raise InputError(on.empty)
        where = whole_cells(self._skeleton, on) if on_cells else self.facets(on, name)
        return Cover(where, where, None, self._size(where, on_cells))

    def _check_ends(self, found: Coverage, name: str, on_cells: bool) -> None:
        size = found.total(found.whole | found.partial)
        if size and self._size(found.unknown, on_cells) > FEW_PERCENT * size:
            warn(
                self._comm,
                f"The place of {name} covers some facets of a curve only partly, and its locator "
                "is too tight to tell how far. Loosen its test of the curve, as in r > 0.9 R.",
            )

    def _trim(self, found: Coverage, name: str) -> None:
        """Leave out what only a tolerance adds to a side of the body."""
        beyond = found.round_a_corner()
        share = found.total(beyond) / found.total(found.whole | found.partial)
        if share <= FEW_PERCENT:
            found.partial &= ~beyond
        if share > _SLIVER:
            outcome = "is left out" if share <= FEW_PERCENT else "is loaded too"
            warn(
                self._comm,
                f"The place of {name} reaches round a corner, and covers facets there partly. That "
                f"is {share:.1%} of it, and {outcome}. To load one side alone, name it exactly.",
            )

    def _cover_points(self, on: Point) -> Cover:
        """The density is the polynomial on each facet whose moments are those of its points."""
        moments = np.zeros(self.model.space.trace.dofmap.list.shape)
        where = np.zeros(len(moments), dtype=bool)
        for contact, shares in points.locate(self.model, on):
            moments[contact.where] += shares * contact.weights
            where |= contact.where
        place, values = self.place(where), np.zeros_like(moments)
        own = place.entities
        values[own] = np.linalg.solve(place.masses, moments[own, :, None])[..., 0]
        return Cover(where, where, self._on_facets(values), 0.0)

    def contacts(self, on: Point, value: Expr) -> list[tuple[Contact, Expr]]:
        """Some points on their facets, each set with the field that prescribes a value there.

        The field is P u, in the words of `Supports`, for a trace u with that value at the point.

        Raises:
            InputError: If a point is on no facet, or the value holds a function.
        """
        if extract_coefficients(value):
            raise InputError("At a point, give numbers or an expression in x and t, no Function.")
        x, found = ufl.SpatialCoordinate(self.model.mesh), []
        for contact, _ in points.locate(self.model, on):
            weights, at_points = contact.weights, value
            shape = np.zeros((len(contact.where), weights.shape[1]))
            shape[contact.where] = weights / np.square(weights).sum(axis=1, keepdims=True)
            if varies_within_cells(value):
                at = np.zeros((self.dim, len(shape), 1))
                at[:, contact.where, 0] = contact.points.T
                at_points = ufl.replace(value, {x: ufl.as_vector([*map(self._on_facets, at)])})
            found.append((contact, self._on_facets(shape) * at_points))
        return found

    def check_point_vector(self, on: Point, value: Expr) -> None:
        """Raise `InputError` for a vector that the geometry does not let these points take."""
        self.model.geometry.check_point_vector(on.coordinates, value, points.reach(self.model))

    def place(self, where: Mask, on_cells: bool = False, width: int = 1) -> Domain:
        """Some facets or cells, ready to integrate a field with `width` components."""
        return Domain(self.model.space, self.model.mapping, where, on_cells, width)

    def sizes(self, on_cells: bool) -> Floats:
        """The weighted size of each owned cell, or of each facet. That of a ghost is 0."""
        if on_cells not in self._sizes:
            skeleton = self._skeleton
            vertices = cell_vertices(skeleton.mesh if on_cells else skeleton.submesh)
            sizes = simplex_measures(vertices) * self.model.geometry.weight.at(
                vertices.mean(axis=1).T
            )
            owned = len(skeleton.facets) if on_cells else skeleton.index_map.size_local
            sizes[owned:] = 0
            self._sizes[on_cells] = sizes[:owned] if on_cells else sizes
        return self._sizes[on_cells]

    def _size(self, chosen: Mask, on_cells: bool) -> float:
        return self._comm.allreduce(float(self.sizes(on_cells)[chosen].sum()))

    def flags(self, chosen: Mask, on_cells: bool) -> Expr:
        """The function that is 1 on some cells or facets, and 0 on the others."""
        values = chosen.astype(float)
        if on_cells:
            return self._skeleton.piecewise_constant(values)
        return self._on_facets(values[:, None])

    def _on_facets(self, values: Floats) -> fem.Function:
        """The scalar with one value on each facet, or with one at each node of its trace."""
        function = fem.Function(self._scalars if values.shape[1] > 1 else self._constants)
        function.x.array[function.function_space.dofmap.list] = values
        return function

    @cached_property
    def _scalars(self) -> fem.FunctionSpace:
        element = self.model.space.trace.ufl_element().sub_elements[0]
        return fem.functionspace(self._skeleton.submesh, element)

    @cached_property
    def _constants(self) -> fem.FunctionSpace:
        return fem.functionspace(self._skeleton.submesh, ("DG", 0))
