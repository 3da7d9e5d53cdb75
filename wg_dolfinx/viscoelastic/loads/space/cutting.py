"""Cut cells or facets along the fronts at which a load jumps or bends.

A flat front is cut exactly. At a curved one, pieces are halved until the front is nearly flat in
each. The cut then follows the linear function that is nearest to the front's gap in L2, so it is
as often on one side as on the other, and most of its error cancels.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import exponents, lattice, rule
from wg_dolfinx.expressions.bounds import Front, enclose, spread, unresolved
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, cut, halved, joined

# By dimension: how far a jump may stray from flat, as a fraction of the piece.
_FLAT = {1: 1e-4, 2: 2e-3, 3: 2e-2}
# By dimension: the samples of a locator along an edge, and the share at which halving stops.
_LOCATOR = {1: (256, 2.0**-8), 2: (16, 2.0**-14), 3: (6, 2.0**-12)}
# Pieces that a front may add by halving, and that the lines of a grid may add by cutting.
_MOST_HALVES, _MOST_CUTS = 60_000, 400_000
# A piece this much shorter than its owner is lost in round-off.
SHORTEST = 2.0**-36


@dataclass(frozen=True)
class Division:
    """A program on pieces of a place, at one time.

    Attributes:
        fineness: What scales how far a front may stray from flat.
        settled: The comparisons and locators that have one answer on each piece.
        error: An estimate of what cutting curved fronts flat changes in the integral.
        lost: An estimate of the error on pieces where a front was not followed.
    """

    place: Domain
    program: Program
    pieces: Pieces
    time: float = 0.0
    fineness: float = 1.0
    settled: list[int] = field(default_factory=list)
    error: float = 0.0
    lost: float = 0.0

    def run(self, pieces: Pieces, weights: Floats, last: int | None = None) -> list[Any]:
        """The values of the steps at barycentric points of some pieces."""
        return self.program.run(self.place.points(pieces, weights), self.time, last=last)

    def enclose(
        self, pieces: Pieces, last: int | None = None, leaves: Any = None
    ) -> list[Interval]:
        """The bounds of the steps on some pieces."""
        given = {}
        if self.settled:
            centres = self.run(pieces, lattice(self.place.dim, 0), max(self.settled))
            given = {i: centres[i][0] for i in self.settled}
        now = Interval(np.float64(self.time), np.float64(self.time))
        return enclose(self.program, leaves or self.place.ranges(pieces), now, given, last)

    def variation(self, pieces: Pieces, fractions: Any) -> float:
        """The error in the integral if fractions of some pieces are on the wrong side."""
        if not len(pieces):
            return 0.0
        ranges = self.enclose(pieces)
        widths = reduce(np.fmax, [ranges[i].width for i in self.program.outputs])
        changes = widths * fractions * self.place.sizes(pieces)
        return float(changes[np.isfinite(changes)].sum())


@cache
def _linear_fit(dim: int) -> tuple[Floats, Floats]:
    """Points, and what takes the values there to the corner values of their L2 projection."""
    nodes, (points, weights) = lattice(dim, 3), rule(dim, 4)
    powers = exponents(dim, 0, 3)
    at_nodes, at_points = (np.prod(p[:, None, 1:] ** powers, axis=2) for p in (nodes, points))
    moments = points.T * weights
    return nodes, np.linalg.solve(moments @ points, moments @ at_points @ np.linalg.inv(at_nodes))


def along_front(division: Division, front: Front) -> Division:
    """Divide further, so that no piece has this front inside. Those before it must be done."""
    place, count = division.place, division.place.dim + 1
    flat = _FLAT[place.dim] if front.jumps else min(_FLAT[place.dim] ** 0.5, 0.05)
    flat *= division.fineness
    pieces, done, budget = division.pieces, [], _MOST_HALVES + 2 * len(division.pieces)
    error, lost, lines, flats = division.error, division.lost, [], []
    while True:
        ranges = division.enclose(pieces, front.step)
        near = np.broadcast_to(front.crosses(front.range(ranges)), len(pieces))
        done.append(pieces[~near])
        if not near.any():
            break
        linear, misfit = _linearised(division, front, pieces, ranges, near)
        pieces, low, high = pieces[near], linear.min(axis=1), linear.max(axis=1)
        near = front.crosses(Interval(low - 2 * misfit, high + 2 * misfit)) | np.isinf(misfit)
        bent = np.fmin(misfit / (high - low), 1.0) * (misfit > 0)
        halve = near & (bent > flat) & (pieces.shares > SHORTEST**place.dim)
        if (budget := budget - int(halve.sum())) < 0:
            lost += division.variation(pieces[halve], bent[halve] ** (2 - front.jumps)) / 10
            halve[:] = False
        ready = near & ~halve
        curved = ready & (bent > 0)
        error += division.variation(pieces[curved], bent[curved] ** (2 - front.jumps)) / 10
        done.append(pieces[~near])
        flats.append(pieces[ready])
        lines.append(linear[ready])
        if not halve.any():
            break
        pieces = _halved_across(division, front, pieces[halve], misfit[halve])
    if flats:
        whole, rest = _at_levels(front, joined(flats, count), np.concatenate(lines))
        # The quadrature points of so many pieces sample what is left as at random.
        lost += division.variation(rest, 0.1) / max(len(rest), 1) ** 0.5
        done += [*whole, rest]
    settled = [*division.settled, front.step] if front.compares else division.settled
    return replace(division, pieces=joined(done, count), settled=settled, error=error, lost=lost)


def _halved_across(division: Division, front: Front, pieces: Pieces, misfit: Floats) -> Pieces:
    """Split the edge along which the gap bends most, so a long straight front takes few pieces."""
    corners = np.eye(division.place.dim + 1) * (1 - 1e-9) + 1e-9 / (division.place.dim + 1)
    first, second = (corners[ends] for ends in np.triu_indices(len(corners), 1))
    nodes = np.vstack([first, second, (first + second) / 2])
    gap = front.gap(division.run(pieces, nodes, front.step))
    start, end, middle = np.split(np.broadcast_to(gap, (len(nodes), len(pieces))), 3)
    urges = np.nan_to_num(30 * np.abs(middle - (start + end) / 2) / misfit, posinf=0)
    return halved(pieces, division.place.vertices(pieces), urges)


def _linearised(
    division: Division, front: Front, pieces: Pieces, ranges: list[Interval], chosen: Mask
) -> tuple[Floats, Floats]:
    """On the chosen pieces, the corner values of the gap's linear part, and what that misses."""
    program, (nodes, fit) = division.program, _linear_fit(division.place.dim)
    values = division.run(pieces[chosen], nodes, front.step)
    gap = np.broadcast_to(front.gap(values), (len(nodes), int(chosen.sum())))
    linear = fit @ gap
    misfit = np.abs(nodes @ linear - gap).max(axis=0)
    size = sum(np.abs(np.atleast_2d(values[i])).max(axis=0) for i in front.operands)
    misfit[misfit <= 1e-13 * size + 1e-9 * np.ptp(gap, axis=0)] = 0
    unseen = spread(program, ranges, unresolved(program, ranges, [], longest=0.4))
    misfit += np.broadcast_to(sum(unseen.get(i, 0.0) for i in front.operands), len(pieces))[chosen]
    # Where the gap is undefined in part of a piece, its other part is sought by halving.
    partly = np.isfinite(gap).any(axis=0) & ~np.isfinite(misfit)
    misfit = np.where(partly, np.inf, np.nan_to_num(misfit, posinf=0))
    return np.nan_to_num(linear.T, posinf=0, neginf=0), misfit


def _at_levels(front: Front, pieces: Pieces, values: Floats) -> tuple[list[Pieces], Pieces]:
    """Cut at the middle level in each piece, again and again. Returns those done, and the rest."""
    done, budget = [], _MOST_CUTS + 8 * len(pieces)
    while True:
        slack = 1e-10 * np.ptp(values, axis=1) + 1e-14 * np.abs(values).max(axis=1)
        first = front.levels.searchsorted(values.min(axis=1) + slack, "right")
        after = front.levels.searchsorted(values.max(axis=1) - slack)
        crossed = first < after
        done.append(pieces[~crossed])
        pieces, slack = pieces[crossed], slack[crossed, None]
        if not len(pieces) or sum(map(len, done)) + values.shape[1] * len(pieces) > budget:
            return done, pieces
        levels = front.levels[(first + after)[crossed] // 2, None]
        gaps = values[crossed] - levels
        pieces, gaps, parents = cut(pieces, gaps * (np.abs(gaps) > slack))
        values = gaps + levels[parents]


def along_locator(division: Division, step: int) -> Division:
    """Divide further, along the edge of an indicator. Only samples can find that."""
    place, count = division.place, division.place.dim + 1
    samples, smallest = _LOCATOR[place.dim]
    locator, operands = division.program.steps[step][:2]

    def inside(owners: Any, weights: Floats) -> Mask:
        """At barycentric points of the owners, by piece and point. They are kept off its edges."""
        weights = np.maximum(weights, 1e-9)
        corners = weights / weights.sum(axis=2, keepdims=True)
        x = place.vertices(Pieces(owners, np.ones(len(owners)), corners))
        return locator.numpy(*x[: len(operands)]).T > 0

    def is_mixed(some: Pieces) -> Mask:
        # Samples beyond the piece find a corner whose tip reaches in between the others.
        found = inside(some.owners, lattice(place.dim, samples, 1.3) @ some.corners_of(count))
        return found.any(axis=1) & ~found.all(axis=1)

    def locate(some: Pieces, first: int, second: int) -> Floats:
        start, end = np.moveaxis(some.corners_of(count)[:, [first, second], None], 1, 0)
        near, fraction = inside(some.owners, start), np.full((len(some), 1), 0.5)
        for halving in range(2, 36 // place.dim):
            same = inside(some.owners, start + fraction[:, None] * (end - start)) == near
            fraction += np.where(same, 1, -1) * 2.0**-halving
        return fraction[:, 0]

    pieces, done, edge, budget = division.pieces, [division.pieces[:0]], [], _MOST_HALVES // 2
    while len(pieces):
        size = 8 * CHUNK // len(lattice(place.dim, samples, 1.3))
        mixed = np.concatenate([is_mixed(some) for some in pieces.chunks(size)])
        halve = mixed & (pieces.shares > smallest)
        halve &= (budget := budget - int(halve.sum())) >= 0
        done.append(pieces[~mixed])
        edge.append(pieces[mixed & ~halve])
        pieces = place.halved(pieces[halve])
    for some in edge:
        signs = np.where(inside(some.owners, some.corners_of(count)), 1.0, -1.0)
        done.append(cut(some, signs, locate)[0])
    return replace(division, pieces=joined(done, count), settled=[*division.settled, step])
