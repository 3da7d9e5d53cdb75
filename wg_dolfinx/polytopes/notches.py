"""Tell a narrow notch or slit, which must stay open, from facets that touch but for rounding.

Facets count as touching within a generous distance, since a file may have rounded its coordinates.
The two sides of a thin gap, its *lips*, may be nearer than that. But rounding makes overlaps as
well as gaps, and none larger than the last digit of a coordinate. So a gap that is clearly wider
than both is meant.

A *seam* is a connected set of facets that seem to touch others. It is judged as a whole, so that a
wedge stays open all the way to its tip. Two kinds of contact are never part of a seam:

- That of a *spanned* facet, all of whose vertices belong to the facets on it. Those are the small
  facets at hanging nodes.
- That between two bodies. A *body* is a set of cells connected by shared or spanned facets.

`joining.py` calls `find_lips`, and `nearness.py` then lets the lips touch less readily.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.polytopes.arrays import component_labels
from wg_dolfinx.polytopes.cells import ROUND_OFF, Cells, Lips
from wg_dolfinx.polytopes.contacts import Gaps, body_of_facet, gaps_between_facets
from wg_dolfinx.polytopes.keys import pair_keys, scramble
from wg_dolfinx.polytopes.nearness import SAME_POINT
from wg_dolfinx.polytopes.rings import Rings

# A gap is meant if it is this many times as wide as errors in the coordinates could make it.
CLEARLY_WIDER = 3
# A facet is square to an axis if its normal is within about half a degree of it. Its vertices and
# those that touch it are then all rounded alike, which opens no gap.
SQUARE_TO_AXIS = 0.99995  # The cosine of that angle.
# A mesh that was turned or scaled after it was rounded has all its digits, and a short seam may
# lack overlaps by chance. So an oblique gap must also exceed this share of its cells' thickness.
NARROWEST_OBLIQUE = 5e-5
# Coordinates with more significant digits than this have only the errors of floating point.
MOST_DIGITS = 13


def find_lips(cells: Cells) -> Lips | None:
    """The points on the two sides of every narrow notch or slit, or None if there is none."""
    # The arrays of `gaps`, and the masks below, have an entry for each point of contact.
    gaps = gaps_between_facets(cells)
    facets = cells.facets.rings
    is_hanging = _is_at_spanned_facet(facets, gaps)
    in_seam = ~is_hanging & _is_within_one_body(cells, gaps, joins=is_hanging)
    if not in_seam.any():
        return None

    is_oblique = np.abs(gaps.normals).max(axis=1) < SQUARE_TO_AXIS
    errors = _errors(cells, gaps, is_oblique)
    thicknesses = cells.thicknesses[cells.facets.cell[gaps.first]]
    narrowest = np.where(is_oblique, NARROWEST_OBLIQUE, SAME_POINT) * thicknesses
    is_wide = in_seam & (gaps.widths > np.maximum(CLEARLY_WIDER * errors, narrowest))
    if not is_wide.any():
        return None

    seam_of_point = _seams(cells, gaps.first[in_seam], gaps.second[in_seam])
    seam_of_contact = seam_of_point[_a_vertex(facets, gaps.first)]
    is_lip = np.isin(seam_of_point, seam_of_contact[is_wide])
    # A notch may end at hanging nodes, which must still be found.
    is_lip[facets[gaps.first[is_hanging]].vertices] = False

    error_of_seam = np.zeros(len(cells.points))
    np.maximum.at(error_of_seam, seam_of_contact[in_seam], errors[in_seam])
    return Lips(np.flatnonzero(is_lip), error_of_seam[seam_of_point[is_lip]])


def _is_at_spanned_facet(facets: Rings, gaps: Gaps) -> Mask:
    """For each contact, whether one of its two facets is spanned."""
    hosts = np.concatenate([gaps.first, gaps.second])
    guests = facets[np.concatenate([gaps.second, gaps.first])]

    # Hashes of (facet, vertex): for the vertices of the facets on each facet, and for its own.
    of_guests = pair_keys(hosts[guests.ring_of_corner], scramble(guests.vertices))
    in_contact = np.unique(hosts)
    rings = facets[in_contact]
    of_hosts = pair_keys(in_contact[rings.ring_of_corner], scramble(rings.vertices))

    spanned = in_contact[rings.count_corners(~np.isin(of_hosts, of_guests)) == 0]
    return np.isin(gaps.first, spanned) | np.isin(gaps.second, spanned)


def _is_within_one_body(cells: Cells, gaps: Gaps, joins: Mask) -> Mask:
    """For each contact, whether its two facets are in one body, once some contacts are joined."""
    part = body_of_facet(cells)  # This counts only the shared facets.
    first_parts = part[gaps.first]
    second_parts = part[gaps.second]
    body_of_part = component_labels(cells.count, first_parts[joins], second_parts[joins])
    return body_of_part[first_parts] == body_of_part[second_parts]


def _seams(cells: Cells, first: Indices, second: Indices) -> Indices:
    """The seam of each point, given the pairs of facets in seams. Any other point has its own."""
    facets = cells.facets.rings
    # Link every vertex of both facets of a pair to one vertex of the first.
    rings = facets[np.concatenate([first, second])]
    anchors = np.tile(_a_vertex(facets, first), 2)
    return component_labels(len(cells.points), rings.vertices, anchors[rings.ring_of_corner])


def _a_vertex(facets: Rings, chosen: Indices) -> Indices:
    """One vertex of each chosen facet."""
    return facets.vertices[facets.starts[chosen]]


def _errors(cells: Cells, gaps: Gaps, is_oblique: Mask) -> Floats:
    """For each contact, how wide a gap the errors in the coordinates could open."""
    # The overlaps show the errors even if the mesh was scaled or turned after it was rounded.
    deepest_overlap = -gaps.widths.min(initial=0)
    points = cells.points[np.unique(cells.rings.vertices)]
    in_any_mesh = max(deepest_overlap, ROUND_OFF * np.abs(points).max())
    return np.maximum(in_any_mesh, np.where(is_oblique, _last_digit(points), 0))


def _last_digit(points: Floats) -> float:
    """The unit in the last place to which the largest coordinate seems to be rounded."""
    sizes = np.abs(points[points != 0])
    leading_places = 10 ** np.floor(np.log10(sizes))

    last_digit = 0.0
    for digits in range(1, MOST_DIGITS + 1):
        # With so many significant digits, each size is a whole number of its last places.
        last_places = leading_places / 10 ** (digits - 1)
        multiples = sizes / last_places
        if np.allclose(multiples, multiples.round(), rtol=ROUND_OFF, atol=0):
            last_digit = last_places.max()
            break

    in_single_precision = sizes.astype(np.float32)
    if (in_single_precision == sizes).all():
        last_digit = max(last_digit, np.spacing(in_single_precision.max()))
    return float(last_digit)
