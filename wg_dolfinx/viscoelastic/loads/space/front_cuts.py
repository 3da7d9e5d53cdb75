"""Cut cells or facets into small simplices along a *front*: a surface where a load jumps or bends.

A front lies where a function of the position, its *gap*, has one of certain *levels*. For
`max(a, b)` the gap is a - b, with the one level 0. For gridded data, the gap is a coordinate and
the levels are the grid's lines.

The small simplices are called *pieces*. On each, the gap is replaced by the nearest linear
function, its *linear part*. There are two stages, and each has a budget of pieces:

1. The pieces that the front may cross are halved until it is nearly flat in each.
2. They are then cut where the gap's linear part has a level. So a flat front is cut exactly.

A `Division` (division.py) holds a load, its pieces on this rank, and estimates of the errors that
cutting causes in the load's integral. Nothing here communicates.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.fronts import Front
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.linearising import linearise
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, cut, halved, joined

# A front's *straying* is how far it is from flat in a piece, as a fraction of the piece's width.
# By dimension: the straying allowed at a jump. A finer cut costs far more pieces in a volume.
_JUMP_STRAYING = {1: 1e-4, 2: 2e-3, 3: 2e-2}
# At a bend the error goes as the straying squared, so the square root is allowed, up to this.
_MOST_BEND_STRAYING = 0.05
# Meridians never look straighter at a pole, so halving for them ends at this fraction of a cell.
_LEAST_SHARE_AT_POLE = 1e-4
# The errors on the two sides of a flattened front mostly cancel. One part in so many is counted.
_CANCELLATION = 10

# The budgets bound the time and the memory that one front takes. They grow with the mesh.
# The first stage may halve so many pieces, and so many more for each that it starts with.
_MOST_HALVES = 60_000
_HALVES_PER_PIECE = 2
# The second stage may make so many pieces, and so many more for each that it starts with.
_MOST_CUTS = 400_000
_CUTS_PER_PIECE = 8
# The fraction of a piece that counts as on the wrong side if the budget leaves the piece uncut.
_MISPLACED_IF_UNCUT = 0.1

# In the choice of the edge to halve, the gap's curvature along an edge counts so many times as much
# as the edge's length. So length decides only between edges that are about equally curved.
_SAG_WEIGHT = 30
# Corners are sampled this far inside their piece, and so off any front that it only touches.
_INSET = 1e-9
# A corner counts as on a level, so that round-off cuts off no sliver, if it is within this fraction
# of the gap's range on the piece,
_SLACK_OF_RANGE = 1e-10
# plus this fraction of the gap's magnitude.
_SLACK_OF_MAGNITUDE = 1e-14


@dataclass
class _Flattened:
    """The pieces after the first stage, in groups.

    Attributes:
        flattening_error: The error from cutting curved fronts flat, with this front's added.
        unfinished_error: The error from work that the budgets left undone, with this stage's added.
        clear: The pieces that the front does not cross.
        crossed: The pieces that it may cross.
        corner_gaps: For each group of `crossed`, the gap's linear part by piece and corner.
    """

    flattening_error: float
    unfinished_error: float
    clear: list[Pieces] = field(default_factory=list)
    crossed: list[Pieces] = field(default_factory=list)
    corner_gaps: list[Floats] = field(default_factory=list)


class _CutPieces(NamedTuple):
    """The pieces after the second stage: groups that are done, and any that still hold a level."""

    done: list[Pieces]
    uncut: Pieces


def along_front(division: Division, front: Front) -> Division:
    """A finer division, in which no piece has this front inside.

    The gap must be smooth on each piece, so any fronts within its own formula must have been cut
    already. Call this with NumPy's warnings off, since a gap may be infinite or undefined.

    The load's formula is a list of *steps*, each computed from earlier ones. `front.step` is the
    index of the one that jumps or bends, so the gap needs the steps only as far as that.
    """
    dim = division.domain.dim
    flattened = _halve_until_flat(division, front)
    groups = flattened.clear
    unfinished_error = flattened.unfinished_error

    if flattened.crossed:
        crossed = joined(flattened.crossed, dim)
        done, uncut = _cut_at_levels(front, crossed, np.concatenate(flattened.corner_gaps))
        groups = [*groups, *done, uncut]

        # A piece's error is (the load's range) × (its size) × (the fraction on the wrong side).
        # The errors of the uncut pieces have random signs, so n of them cancel to 1 / √n.
        worst_case = division.error_if_misplaced(uncut, _MISPLACED_IF_UNCUT)
        unfinished_error += worst_case / max(len(uncut), 1) ** 0.5

    cut_conditions = division.cut_conditions
    if front.compares:
        # The front belongs to a comparison, such as x < 1, which now has one answer on each piece.
        # Listing its step makes later bounds take that answer from the piece's centre.
        cut_conditions = [*cut_conditions, front.step]

    return replace(
        division,
        pieces=joined(groups, dim),
        cut_conditions=cut_conditions,
        flattening_error=flattened.flattening_error,
        unfinished_error=unfinished_error,
    )


def _halve_until_flat(division: Division, front: Front) -> _Flattened:
    """The first stage. Each round sets aside the pieces that are done, and halves the others."""
    result = _Flattened(division.flattening_error, division.unfinished_error)
    allowed_straying = _allowed_straying(division, front)
    pieces = division.pieces
    budget = _MOST_HALVES + _HALVES_PER_PIECE * len(pieces)

    while True:
        # Interval arithmetic on the load, as far as the gap, rules out most pieces cheaply.
        step_bounds = division.bounds_of_steps(pieces, last=front.step)
        # Whether a level lies strictly within the gap's bounds: by piece, or one answer for all.
        has_level = front.crosses(front.gap_range(step_bounds))
        in_reach = np.broadcast_to(has_level, len(pieces))
        result.clear.append(pieces[~in_reach])
        if not in_reach.any():
            return result

        # The gap's linear part, widened by its *misfit* (how far it is from the gap), rules out
        # more. From here on, `linear`, `pieces` and the masks cover only the pieces in reach.
        linear = linearise(division, front, pieces, step_bounds, chosen=in_reach)
        pieces = pieces[in_reach]
        may_cross = linear.may_cross(front)
        result.clear.append(pieces[~may_cross])

        # `can_halve` refuses a piece so small that its halves would be lost in round-off.
        straying = linear.straying()  # misfit / (the linear part's range), and at most 1.
        to_halve = may_cross & (straying > allowed_straying) & division.can_halve(pieces)
        if front.is_angle:
            to_halve &= pieces.shares > _LEAST_SHARE_AT_POLE
        budget -= int(to_halve.sum())
        if budget < 0:
            # The pieces that are still too curved will be cut as they are. Their error counts as
            # unfinished here, and again as flattening below, like that of any piece that is cut.
            result.unfinished_error += _error_if_flat(
                division, front, pieces[to_halve], straying[to_halve]
            )
            to_halve[:] = False

        to_cut = may_cross & ~to_halve
        curved = to_cut & (straying > 0)
        result.flattening_error += _error_if_flat(division, front, pieces[curved], straying[curved])
        result.crossed.append(pieces[to_cut])
        result.corner_gaps.append(linear.at_corners[to_cut])  # (piece, corner)

        if not to_halve.any():
            return result
        pieces = _halved_where_curved(division, front, pieces[to_halve], linear.misfit[to_halve])


def _allowed_straying(division: Division, front: Front) -> float:
    """The straying at which a piece needs no more halving."""
    allowed = _JUMP_STRAYING[division.domain.dim]
    if not front.jumps:
        allowed = min(allowed**0.5, _MOST_BEND_STRAYING)
    return allowed * division.straying_factor  # A smaller factor asks for finer cuts.


def _error_if_flat(division: Division, front: Front, pieces: Pieces, straying: Floats) -> float:
    """The likely error in the integral if the front is cut flat in some pieces."""
    # The straying is the fraction of a piece that lands on the wrong side. At a jump, the load is
    # off there by its whole range. At a bend, it is off by only that same fraction of its range.
    order = 1 if front.jumps else 2
    return division.error_if_misplaced(pieces, straying**order) / _CANCELLATION


def _halved_where_curved(
    division: Division, front: Front, pieces: Pieces, misfit: Floats
) -> Pieces:
    """Halve each piece, and prefer the edge along which the gap is furthest from linear.

    A front that is straight in one direction, as a cylinder is, then takes few pieces.
    `misfit` has the gap's misfit on each piece.
    """
    # The barycentric coordinates of the start, the end and the middle of each edge.
    corner_count = division.domain.dim + 1
    corners = np.eye(corner_count) * (1 - _INSET) + _INSET / corner_count
    starts, ends = np.triu_indices(corner_count, 1)
    middles = (corners[starts] + corners[ends]) / 2
    nodes = np.vstack([corners[starts], corners[ends], middles])  # (3 × edge, corner)

    # This evaluates the load's steps at these nodes in every piece. A constant is one number.
    gap = front.gap(division.run_to_front(pieces, nodes, front))
    at_nodes = np.broadcast_to(gap, (len(nodes), len(pieces)))
    at_start, at_end, at_middle = np.split(at_nodes, 3)
    sag = np.abs(at_middle - (at_start + at_end) / 2)  # (edge, piece)

    # `halved` (pieces.py) splits the edge with the largest (length / longest length)² + preference.
    # Where the ratio is not finite, the preference is 0, and so length alone decides.
    preferences = np.nan_to_num(_SAG_WEIGHT * sag / misfit, posinf=0)
    return halved(pieces, division.domain.corner_positions(pieces), preferences)


def _cut_at_levels(front: Front, pieces: Pieces, gaps: Floats) -> _CutPieces:
    """The second stage. Each round cuts every piece at the middle one of the levels inside it.

    Args:
        front: The front.
        pieces: The pieces.
        gaps: The gap's linear part, by piece and corner.
    """
    corner_count = gaps.shape[1]
    budget = _MOST_CUTS + _CUTS_PER_PIECE * len(pieces)
    done = []

    while True:
        # By piece: a corner whose gap is this near to a level counts as on it.
        slack = _SLACK_OF_RANGE * np.ptp(gaps, axis=1)
        slack += _SLACK_OF_MAGNITUDE * np.abs(gaps).max(axis=1)
        # The levels inside a piece are levels[first:stop], since the levels are sorted.
        first = front.levels.searchsorted(gaps.min(axis=1) + slack, "right")
        stop = front.levels.searchsorted(gaps.max(axis=1) - slack)
        has_level = first < stop
        done.append(pieces[~has_level])
        pieces = pieces[has_level]

        # A cut makes about as many pieces as a piece has corners.
        expected_count = sum(map(len, done)) + corner_count * len(pieces)
        if not len(pieces) or expected_count > budget:
            return _CutPieces(done, uncut=pieces)

        middle_index = (first + stop)[has_level] // 2
        middle_level = front.levels[middle_index, None]  # (piece, 1)
        above_level = gaps[has_level] - middle_level  # (piece, corner)
        is_on_level = np.abs(above_level) <= slack[has_level, None]
        above_level[is_on_level] = 0

        # `cut` (pieces.py) splits where its function is zero. It returns that function on the new
        # pieces, and the index of each one's old piece. Adding the level back restores the gap.
        pieces, above_level, parents = cut(pieces, above_level)
        gaps = above_level + middle_level[parents]
