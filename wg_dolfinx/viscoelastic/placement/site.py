"""Put conditions on the mesh: on whole facets, on parts of cells or facets, or at points.

A condition names its *place* by a `Region` or a `Point`, and asks a `MeshSite` what that means on
the mesh. A support or a material gets whole facets or cells, with a warning if these fit its place
badly. A load gets the true extent of its place, as a `Cover`.

*Entities* are cells or facets. A region from mesh tags is made of whole ones. Two other kinds may
end within entities, which is what `may_end_within_entities` tests:

- A `Zone` lists the entities that it surely covers, and has formulas for any within which it ends.
- A *locator* is a function of position. `find_zone` samples it into a `Zone`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, on_any_rank, warn
from wg_dolfinx.viscoelastic.conditions.actions import Contact, Cover, PointMean
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.discretisation.model import Model, whole_cells
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.placement.coverage import cover_of, covered_shares, sampled_volume
from wg_dolfinx.viscoelastic.placement.curves import Curves
from wg_dolfinx.viscoelastic.placement.entities import CellsOrFacets, Facets, OwnedCells
from wg_dolfinx.viscoelastic.placement.locators import find_zone
from wg_dolfinx.viscoelastic.placement.point_fields import cover_of_points, prescribing_fields
from wg_dolfinx.viscoelastic.placement.point_means import point_means
from wg_dolfinx.viscoelastic.placement.points import reach
from wg_dolfinx.viscoelastic.placement.surfaces import facets_of_surface
from wg_dolfinx.viscoelastic.placement.zone import FEW_PERCENT, Zone, may_end_within_entities


class MeshSite:
    """The mesh, as conditions see it. It implements `Site`. Its methods are collective.

    Each body makes one, as its `site`. A mask of cells has an entry for each owned cell. A mask of
    facets has one for each of this rank's facets in `model.skeleton`: those that carry unknowns.

    Args:
        model: The mesh, its spaces and its geometry.
        time: The constant that stands for the elapsed time in UFL.
        timeline: The clock on which the user's values are stated.
        curves: How far the facets miss the true shape of the boundary.
        faults: Where the faults are. A point on one stands for the mean of its two sides.
    """

    def __init__(
        self,
        model: Model,
        time: fem.Constant,
        timeline: Timeline,
        curves: Curves,
        faults: Sequence[Region] = (),
    ) -> None:
        self._faults = faults
        self.model = model
        self.time = time
        self.timeline = timeline
        self.curves = curves
        self.dim = model.dim
        self._comm = model.comm
        self._cells = OwnedCells(model)
        self._facets = Facets(model)

    def expression(self, value: Value, *shape: int) -> Expr:
        """A user's value as UFL of this shape."""
        t = self.timeline.expression(self.time)
        return as_expression(self.model.mesh, value, [shape], "Its value", t)

    def normal(self, facets: Mask) -> Expr:
        """The outward normal. Raises `InputError` if some of these facets have none."""
        # `num_sides` counts the cells at each facet: 1 on the boundary, and 2 inside.
        is_inner = self.model.skeleton.num_sides[facets] > 1
        if on_any_rank(self._comm, is_inner.any()):
            raise InputError("Inner facets have no outward normal. Give a vector instead.")
        return ufl.FacetNormal(self.model.mesh)

    def facets(self, on: Region, name: str, symmetric: bool = False) -> Mask:
        """The whole facets of a support or a spring, without those on the axis.

        The axis is that of a body of revolution. Facets on it have no area.

        Args:
            on: Its place.
            name: What a warning calls it, if the place covers facets only partly.
            symmetric: Whether it says no more than that there is no radial motion. The axis obeys
                that by itself, so such a support is harmless there.

        Raises:
            InputError: If it has no facets, or has only those on the axis and is not `symmetric`.
        """
        if isinstance(on, Point):
            raise InputError("A point has no area. Give facets instead.")

        # `facets_in` refuses a place with no facets. The `weightless` ones are those on the axis.
        chosen = self.model.skeleton.facets_in(on) & ~self.model.weightless
        is_only_on_axis = not on_any_rank(self._comm, chosen.any())
        if is_only_on_axis and not symmetric:
            raise InputError(
                "It lies on the axis, which has no area, so it would have no effect. The axis "
                "needs no condition: remove it, move it to a side with x > 0, or put it at a point."
            )

        # Compare the area of the whole facets with that of the true place.
        if not is_only_on_axis and may_end_within_entities(on):
            zone = find_zone(self._facets, on, self.curves).zone
            # The share of each facet that the place covers, from 0 to 1.
            shares = covered_shares(self._facets, zone, name, self.time)
            true_size = self._facets.total_size(shares)  # Σ share × area, over all ranks.
            _warn_of_poor_fit(self._facets, name, chosen, true_size)
        return chosen

    def check_region(self, region: Region, name: str) -> None:
        """Warn if whole cells are a poor stand-in for the region of the material `name`."""
        if may_end_within_entities(region):
            chosen = self._cells.in_region(region)
            true_size = sampled_volume(self._cells, region)
            _warn_of_poor_fit(self._cells, name, chosen, true_size)

    def cover(self, on: Region | Point, name: str, on_cells: bool = False) -> Cover:
        """The true extent of a load.

        The `Cover` has masks of the entities that the place touches (`where`) and that it fills
        (`whole`). Its `density` is a factor on the load that is 0 beyond the place, or `None` for
        1 everywhere. Its `size` is the place's length, area or volume, over all ranks.

        If a locator or a `Zone` is found to cover nothing, the load gets whole entities instead, as
        a support would. A `Zone` lists these as its `chosen`.

        Args:
            on: Its place.
            name: What messages call it.
            on_cells: Whether the place is one of cells.

        Raises:
            InputError: If it covers nothing.
        """
        if isinstance(on, Point):
            return cover_of_points(self._cells, self._point_means(on))

        entities = self._entities(on_cells)
        if may_end_within_entities(on):
            found = find_zone(entities, on, self.curves)
            cover = cover_of(entities, found, name, self.time)  # `None` if it covers nothing.
            if cover is not None:
                return cover

            # Only whole entities are left to try. A `Zone` with none has its own message, `empty`.
            if isinstance(on, Zone) and not on_any_rank(self._comm, len(on.chosen)):
                raise InputError(on.empty)

        # Whole cells or facets. These calls also raise the error for a place that has none.
        chosen = whole_cells(self.model.skeleton, on) if on_cells else self.facets(on, name)
        return Cover(where=chosen, whole=chosen, density=None, size=entities.total_size(chosen))

    def contacts(self, on: Point, value: Expr) -> list[tuple[Contact, Expr]]:
        """A support's points in `Contact`s, each with the field that carries `value` for them.

        Raises:
            InputError: If a point is outside the body, or the value holds a function.
        """
        return prescribing_fields(self._facets, self._point_means(on), value)

    def _point_means(self, on: Point) -> list[PointMean]:
        skeleton = self.model.skeleton
        on_faults = np.zeros(len(skeleton.num_sides), dtype=bool)
        for place in self._faults:
            on_faults |= facets_of_surface(skeleton, place, "The fault")
        return point_means(self.model, self.curves, on, on_faults)

    def check_point_vector(self, on: Point, value: Expr) -> None:
        """Raise `InputError` for a vector that the geometry does not let these points take.

        A point on the axis takes no radial motion or force. `reach` is the distance within which
        it counts as on the axis.
        """
        self.model.geometry.check_point_vector(on.coordinates, value, reach(self.model))

    def domain(self, where: Mask, on_cells: bool = False, width: int = 1) -> Domain:
        """Some facets or cells, ready to integrate a field with `width` components."""
        return self._entities(on_cells).domain(where, width)

    def _entities(self, on_cells: bool) -> CellsOrFacets:
        return self._cells if on_cells else self._facets


def _warn_of_poor_fit(entities: CellsOrFacets, name: str, chosen: Mask, true_size: float) -> None:
    """Warn if the chosen cells or facets differ much in size from the place that they stand for.

    Both sizes are over all ranks, so all ranks decide alike. `FEW_PERCENT` is the relative change
    that is allowed. A `true_size` of 0 has no relative change, and gives no warning.
    """
    size = entities.total_size(chosen)
    if true_size and abs(size - true_size) > FEW_PERCENT * true_size:
        warn(
            entities.comm,
            f"The place of {name} covers some {entities.noun} only partly. It gets whole "
            f"{entities.noun}, which changes its size from about {true_size:.3g} to {size:.3g}. "
            "Let the mesh follow its edge, or refine the mesh there.",
        )
