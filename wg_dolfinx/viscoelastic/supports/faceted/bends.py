"""Which flat facets of the boundary stand for a curve, judged by the angles between them.

A mesh does not record its true boundary. `FacetedCurves` (`curves.py`) estimates from these angles
how far the facets miss it, so that supports, and checks of the input, can allow for that.

Two facets meet at a *ridge*: a vertex in 2D, an edge in 3D. By the angle through which the boundary
turns there, a ridge is *straight* (about 0), *bent* (below `CORNER_ANGLE`, 40°), or a corner.

A facet is on a curve if it has a bent ridge, with two corrections:

- Two *flat sides* may meet at a small angle, like the halves of a low roof. They are no curve. A
  facet is on a flat side if one of its vertices touches only straight ridges.
- A quadrilateral of a cylinder's wall is cut into triangles in one plane, and some of these may
  have no bent ridge. So a facet also takes the bend of its *level* neighbours, those in its plane.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.viscoelastic.discretisation.surface import Ridges, Surface
from wg_dolfinx.viscoelastic.placement.curves import CORNER_ANGLE

# Up to this angle, in radians, a ridge is straight. It allows for rounded coordinates.
_STRAIGHT_ANGLE = 1e-4
# A corner below this angle is *blunt*: it might belong to a very coarse curve, such as a hexagon
# for a circle. The right angles of a box do not.
_BLUNT_ANGLE = np.radians(80)
# A bend is passed on across this many straight ridges. So it reaches the other triangles of a
# quadrilateral, but does not spread far.
_LEVEL_STEPS = 2


@dataclass(frozen=True, eq=False)
class Bends:
    """The shape of the boundary. The arrays have an entry for each local facet, inner ones too.

    Attributes:
        angles: The largest angle at a bent ridge for a facet on a curve, and 0 for any other.
        rounded: The facets that are on a curve, or would be if corners below 80° counted as bent.
            A user's test for the true curve, such as r = R, may fail between their vertices.
        kinked: The facets of a flat side that meet another flat side at a bent ridge.
            Such kinks can brake a sliding support, which `support_friction.py` warns of.
    """

    angles: Floats
    rounded: Mask
    kinked: Mask


def find_bends(skeleton: Skeleton) -> Bends:
    """Judge the whole boundary. The skeleton is the mesh of the facets. Collective."""
    # Every rank gathers all the facets that have only one cell. `to_local` goes back from those.
    boundary = Surface(skeleton, skeleton.num_sides == 1)
    # By facet and ridge, these have the `angles` of turning, and the `neighbours` beyond.
    ridges = boundary.ridges()
    turns = ridges.angles > _STRAIGHT_ANGLE  # (facet, ridge)
    is_bent = turns & (ridges.angles < CORNER_ANGLE)

    # A vertex is within a flat side if it is on no ridge that turns. Both arrays have the vertices'
    # numbers: `ridge_vertices` by facet, ridge and vertex, `vertex_numbers` by facet and vertex.
    vertices_at_turns = boundary.ridge_vertices()[turns]
    is_within_flat_side = ~np.isin(boundary.vertex_numbers, vertices_at_turns)  # (facet, vertex)
    on_flat_side = is_within_flat_side.any(axis=1)
    bends_to_flat_side = is_bent & on_flat_side[ridges.neighbours]  # (facet, ridge)
    is_kinked = on_flat_side & bends_to_flat_side.any(axis=1)

    bends = _largest_angles(ridges, is_bent, on_flat_side)
    blunt_bends = _largest_angles(ridges, ridges.angles < _BLUNT_ANGLE, on_flat_side)
    return Bends(  # `to_local` gives floats, even for a mask, and 0 on inner facets.
        angles=boundary.to_local(bends),
        rounded=boundary.to_local(blunt_bends) > _STRAIGHT_ANGLE,
        kinked=boundary.to_local(is_kinked) > 0,
    )


def _largest_angles(ridges: Ridges, counted: Mask, on_flat_side: Mask) -> Floats:
    """The largest angle at each facet, or at its level neighbours. It is 0 on a flat side.

    Args:
        ridges: How the facets meet.
        counted: The ridges whose angles count, by facet and ridge.
        on_flat_side: The facets that belong to a flat side.
    """
    largest = np.where(counted, ridges.angles, 0).max(axis=1)

    has_level_neighbour = (ridges.angles <= _STRAIGHT_ANGLE) & ~on_flat_side[ridges.neighbours]
    for _ in range(_LEVEL_STEPS):
        of_neighbours = np.where(has_level_neighbour, largest[ridges.neighbours], 0)
        largest = np.maximum(largest, of_neighbours.max(axis=1))
    return np.where(on_flat_side, 0, largest)
