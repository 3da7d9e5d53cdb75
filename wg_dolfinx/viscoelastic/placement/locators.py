"""Turn a locator into a `Zone`, by finding the cells or facets within which its place ends.

A *locator* is a user's function that says which positions lie in a place. Materials and supports
take whole *entities*, which are cells or facets. They get the *chosen* ones: the cells at whose
midpoint the locator holds, or the boundary facets at all of whose vertices it does. But a load acts
on the place's true extent, so the locator must be integrated over the *doubtful* entities, which it
may cover in part. To find those, it is sampled on a lattice in each entity:

    samples inside the place    a chosen entity    any other
    all                         covered whole      doubtful
    some                        doubtful           doubtful
    none                        covered whole      outside

A chosen entity with no sample inside is covered whole because its locator was written to choose
whole entities: `isclose(r, R)` holds only at the vertices of a chord.

The table does not apply to a flat facet whose samples mislead because it *strays* from the curve
that it meshes. On a circle of radius R, `r < 0.99 R` may hold along a chord, but nowhere on the
circle. Such a facet is never doubtful: it is covered whole if chosen, and else outside.

A facet of a curve may also be *undecided*: the place ends within it, but samples cannot tell where.
Take `isclose(r, R) & (y > 0)`, and a chord that crosses y = 0. The locator holds next to the upper
vertex, but fails further along, where the chord leaves the circle. So it never shows the end at
y = 0. Being undecided only serves a warning. The rules above still decide what is covered.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.lookup import Indicator, indicator
from wg_dolfinx.viscoelastic.placement.curves import Curves
from wg_dolfinx.viscoelastic.placement.entities import CellsOrFacets
from wg_dolfinx.viscoelastic.placement.zone import Zone

# The lattice's steps along an edge, by the entity's dimension. A narrower place may be missed.
_LATTICE_STEPS = {1: 256, 2: 16, 3: 6}
# The lattice is shrunk by this factor, to keep clear of the entity's own edges. A locator's
# tolerance reaches past them from the neighbours.
_LATTICE_SCALE = 0.997


class FoundZone(NamedTuple):
    """A place as a `Zone`, with what sampling could not tell.

    Each mask in this file has an entry for each of this rank's entities. The facets include those
    between cells, but not those inside a cell that joins several simplices. A `Zone` lists the
    mesh's own indices instead.

    Attributes:
        zone: The place.
        undecided: The facets of a curve within which samples cannot tell where the place ends.
            None is chosen, so the zone has no part of one unless it is also doubtful.
            `coverage.py` warns if they add up to much.
    """

    zone: Zone
    undecided: Mask


class _Samples(NamedTuple):
    """What sampling a locator shows.

    Attributes:
        contradicted: The chosen entities with a sample outside the place, and the others with a
            sample inside it.
        touched: The entities in which some sample is inside the place.
    """

    contradicted: Mask
    touched: Mask


def find_zone(entities: CellsOrFacets, region: Region, curves: Curves) -> FoundZone:
    """The `Zone` of a region. Collective.

    Args:
        entities: The model's cells, or its facets.
        region: A locator, or a `Zone`, which is returned as it is.
        curves: Knows where flat facets stand for a curved boundary. Cells do not need it.
    """
    nowhere = np.zeros(len(entities.sizes), dtype=bool)
    if isinstance(region, Zone):
        return FoundZone(region, undecided=nowhere)

    assert callable(region)
    inside = Indicator(region)  # The locator, as 1 inside the place and 0 outside.
    chosen = entities.in_region(region)
    samples = _sample(entities, inside, chosen)

    # An entity is doubtful if a sample disagrees with `chosen`, unless no sample is inside.
    doubtful = samples.contradicted & samples.touched

    # The samples of `strayed` facets mislead. They are ignored, so that the vertices decide.
    # `straying` needs all of `contradicted`, not just `doubtful`. A chosen facet with no sample
    # inside is not doubtful, but it shows that the locator holds only on the curve itself. Only
    # for such a locator does `straying` look for undecided facets.
    # `straying` is collective, so all ranks call it if any rank has a contradicted facet.
    undecided = nowhere
    if not entities.are_cells and on_any_rank(entities.comm, samples.contradicted.any()):
        straying = curves.straying(inside, chosen, samples.contradicted)
        doubtful &= ~straying.strayed
        undecided = straying.undecided

    return FoundZone(_zone(entities, region, chosen, doubtful), undecided)


def _zone(
    entities: CellsOrFacets, locator: Callable[[Floats], Mask], chosen: Mask, doubtful: Mask
) -> Zone:
    """The zone that has the chosen entities, and asks the locator within the doubtful ones."""
    formula = indicator(locator, entities.model.mesh)
    return Zone(
        chosen=entities.mesh_indices(chosen),
        sure=entities.mesh_indices(chosen & ~doubtful),
        # A part pairs some entities with a function that takes UFL's x, and gives 1 inside the
        # place. `formula` is written in the mesh's own x already, so the argument is not needed.
        parts=[(entities.mesh_indices(doubtful), lambda x: formula)],
        # `empty` is the error message for a place that covers nothing. It is not read here:
        # `site.py` reads it only from a place that was given as a `Zone`, not as a locator.
        empty="",
    )


def _sample(entities: CellsOrFacets, inside: Indicator, chosen: Mask) -> _Samples:
    """Sample a locator in every cell, or in every boundary facet that has an area. Collective.

    Both masks of the result are false on the facets that are not sampled.
    """
    model = entities.model
    if entities.are_cells:
        candidates = np.arange(len(chosen))
    else:
        on_boundary = model.skeleton.num_sides == 1  # Only one cell touches such a facet.
        has_area = ~model.weightless  # A facet on the axis of a body of revolution has none.
        candidates = np.flatnonzero(on_boundary & has_area)

    points = sample_points(entities.mapping.dim)
    num_chunks = 1 + len(candidates) * len(points) // CHUNK  # About `CHUNK` samples at a time.
    contradicted = np.zeros_like(chosen)
    touched = np.zeros_like(chosen)
    with collective(entities.comm):  # If the locator fails on one rank, all ranks raise.
        for chunk in np.array_split(candidates, num_chunks):
            positions = entities.mapping.positions(points, chunk)  # (entity, point, axis)
            holds = is_inside(inside, positions)  # (entity, point)
            expected = chosen[chunk, None]  # (entity, 1)
            contradicted[chunk] = (holds != expected).any(axis=1)
            touched[chunk] = holds.any(axis=1)
    return _Samples(contradicted, touched)


def sample_points(dim: int) -> Floats:
    """Where a locator is sampled in the reference simplex, by point and reference axis."""
    barycentric_points = lattice(dim, _LATTICE_STEPS[dim], _LATTICE_SCALE)  # (point, vertex)
    # The reference coordinates are the barycentric ones without the first.
    return np.ascontiguousarray(barycentric_points[:, 1:])


@np.errstate(all="ignore")
def is_inside(inside: Indicator, positions: Floats) -> Mask:
    """Whether a locator holds at some positions, whose last axis is the coordinate's.

    The result has the other axes of `positions`.
    """
    by_axis = np.moveaxis(positions, -1, 0)
    return inside.numpy(*by_axis) > 0  # `numpy` evaluates it at arrays of x, y and maybe z.
