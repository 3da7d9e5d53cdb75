"""Cut cells or facets into pieces along a front: a surface on which a load jumps or bends.

A front lies where a function of the position, its *gap*, has one of certain *levels*. For
`max(a, b)` the gap is a - b, with the one level 0. For a grid, the levels are the grid's lines.

1. The pieces that the front may cross are halved until the gap is nearly linear in each.
2. They are then cut where the gap's linear part has a level. So a flat front is cut exactly.

Both stages have a budget of pieces. What they leave undone is noted as an error.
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

# By dimension: how far a jump may stray from flat, as a fraction of the piece.
_JUMP_STRAYING = {1: 1e-4, 2: 2e-3, 3: 2e-2}
# At a bend the error is of second order, so it may stray by the square root, but by at most this.
_MOST_BEND_STRAYING = 0.05
# The errors on the two sides of a flattened front mostly cancel. One part in so many is counted.
_CANCELLATION = 10

# The pieces that one front may add by halving, beyond two for each that there is at the start.
_MOST_HALVES = 60_000
# The pieces that cutting at its levels may make, beyond eight for each that is to be cut.
_MOST_CUTS = 400_000
# The fraction of a piece that counts as misplaced if the budget leaves the piece uncut.
_MISPLACED_IF_UNCUT = 0.1

# In the choice of the edge to halve, the weight of the gap's sag along it, against 1 for length.
_SAG_WEIGHT = 30
# Corners are sampled this far inside their piece, and so off any front that it only touches.
_INSET = 1e-9
# A corner is on a level if it is within these fractions of the gap's range and of its magnitude.
_SLACK_OF_RANGE = 1e-10
_SLACK_OF_MAGNITUDE = 1e-14


@dataclass
class _Flattened:
    """The pieces after the first stage, in groups, and the errors as in `Division`.

    Attributes:
        clear: The pieces that the front does not cross.
        crossed: The pieces that it may cross.
        gaps: For each group of `crossed`, the gap's linear part by piece and corner.
    """

    flattening_error: float
    unfinished_error: float
    clear: list[Pieces] = field(default_factory=list)
    crossed: list[Pieces] = field(default_factory=list)
    gaps: list[Floats] = field(default_factory=list)


class _CutPieces(NamedTuple):
    """The pieces after the second stage: groups that are done, and any that still hold a level."""

    done: list[Pieces]
    uncut: Pieces


def along_front(division: Division, front: Front) -> Division:
    """A finer division, in which no piece has this front inside.

    The fronts that its gap depends on must have been cut already. Call it with NumPy's warnings
    off.
    """
    dim = division.domain.dim
    flattened = _halve_until_flat(division, front)
    groups = flattened.clear
    unfinished_error = flattened.unfinished_error

    if flattened.crossed:
        crossed = joined(flattened.crossed, dim)
        done, uncut = _cut_at_levels(front, crossed, np.concatenate(flattened.gaps))
        groups = [*groups, *done, uncut]
        # The quadrature points of so many pieces sample what is left as if at random.
        worst_case = division.error_if_misplaced(uncut, _MISPLACED_IF_UNCUT)
        unfinished_error += worst_case / max(len(uncut), 1) ** 0.5

    return replace(
        division,
        pieces=joined(groups, dim),
        settled=[*division.settled, front.step] if front.compares else division.settled,
        flattening_error=flattened.flattening_error,
        unfinished_error=unfinished_error,
    )


def _halve_until_flat(division: Division, front: Front) -> _Flattened:
    """The first stage. Each round sets aside the pieces that are done, and halves the others."""
    result = _Flattened(division.flattening_error, division.unfinished_error)
    allowed_straying = _allowed_straying(division, front)
    pieces = division.pieces
    budget = _MOST_HALVES + 2 * len(pieces)

    while True:
        # The gap's bounds rule out most pieces cheaply, and its linear part rules out more.
        ranges = division.enclose(pieces, last=front.step)
        in_reach = np.broadcast_to(front.crosses(front.gap_range(ranges)), len(pieces))
        result.clear.append(pieces[~in_reach])
        if not in_reach.any():
            return result

        gap = linearise(division, front, pieces, ranges, in_reach)
        pieces = pieces[in_reach]
        crossed = gap.may_cross(front)
        result.clear.append(pieces[~crossed])

        straying = gap.straying()
        to_halve = crossed & (straying > allowed_straying) & division.can_halve(pieces)
        budget -= int(to_halve.sum())
        if budget < 0:
            result.unfinished_error += _error(division, front, pieces[to_halve], straying[to_halve])
            to_halve[:] = False

        to_cut = crossed & ~to_halve
        curved = to_cut & (straying > 0)
        result.flattening_error += _error(division, front, pieces[curved], straying[curved])
        result.crossed.append(pieces[to_cut])
        result.gaps.append(gap.at_corners[to_cut])

        if not to_halve.any():
            return result
        pieces = _halved_where_curved(division, front, pieces[to_halve], gap.misfit[to_halve])


def _allowed_straying(division: Division, front: Front) -> float:
    """How far the front may stray from flat within a piece, as a fraction of the piece."""
    allowed = _JUMP_STRAYING[division.domain.dim]
    if not front.jumps:
        allowed = min(allowed**0.5, _MOST_BEND_STRAYING)
    return allowed * division.fineness


def _error(division: Division, front: Front, pieces: Pieces, straying: Floats) -> float:
    """The likely error in the integral if the front is cut flat in some pieces."""
    order = 1 if front.jumps else 2
    return division.error_if_misplaced(pieces, straying**order) / _CANCELLATION


def _halved_where_curved(
    division: Division, front: Front, pieces: Pieces, misfit: Floats
) -> Pieces:
    """Halve each piece, and prefer the edge along which the gap is furthest from linear.

    A long, straight front then takes few pieces. `misfit` is how far the gap is from linear on
    each whole piece.
    """
    corner_count = division.domain.dim + 1
    corners = np.eye(corner_count) * (1 - _INSET) + _INSET / corner_count
    starts, ends = np.triu_indices(corner_count, 1)
    middles = (corners[starts] + corners[ends]) / 2
    nodes = np.vstack([corners[starts], corners[ends], middles])

    gap = front.gap(division.run(pieces, nodes, last=front.step))
    at_start, at_end, at_middle = np.split(np.broadcast_to(gap, (len(nodes), len(pieces))), 3)
    sag = np.abs(at_middle - (at_start + at_end) / 2)  # (edge, piece)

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
    budget = _MOST_CUTS + 8 * len(pieces)
    done = []

    while True:
        slack = _SLACK_OF_RANGE * np.ptp(gaps, axis=1)
        slack += _SLACK_OF_MAGNITUDE * np.abs(gaps).max(axis=1)
        # The levels inside a piece are levels[first:stop].
        first = front.levels.searchsorted(gaps.min(axis=1) + slack, "right")
        stop = front.levels.searchsorted(gaps.max(axis=1) - slack)
        has_level = first < stop
        done.append(pieces[~has_level])
        pieces = pieces[has_level]

        expected_count = sum(map(len, done)) + corner_count * len(pieces)
        if not len(pieces) or expected_count > budget:
            return _CutPieces(done, uncut=pieces)

        middle_level = front.levels[(first + stop)[has_level] // 2, None]
        above_level = gaps[has_level] - middle_level
        above_level[np.abs(above_level) <= slack[has_level, None]] = 0
        pieces, above_level, parents = cut(pieces, above_level)
        gaps = above_level + middle_level[parents]
