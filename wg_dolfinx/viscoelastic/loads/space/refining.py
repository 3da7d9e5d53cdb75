"""Halve pieces until a quadrature rule follows a load on each, as its bounds show."""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.expressions.bounds import of_outputs, spans, spread
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.viscoelastic.loads.space.cutting import SHORTEST, Division
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, joined

# By dimension: the degree of the rule for pieces on which the usual one is not enough.
_HIGH_DEGREE = {1: 19, 2: 14, 3: 10}
_MOST_HALVES = 40_000


class Plan(NamedTuple):
    """Where to integrate, and with which rule. The sums are over all ranks.

    Attributes:
        batches: Pieces, with the degree of their rule.
        total: A lower bound of the integral of the load's magnitude.
        error: An estimate of the error beyond the accuracy that was asked for.
        lost: The part of it that is there because pieces ran out.
    """

    batches: list[tuple[Pieces, int]]
    total: float = 0.0
    error: float = 0.0
    lost: float = 0.0


def refined(
    division: Division, degree: int, accuracy: float, floor: float, whole_ranges: Any
) -> Plan:
    """The plan for a division that has no fronts left inside its pieces. Collective.

    A rule of degree n errs on a step by about its range times its span to the power n. The errors
    are held to a fraction of a lower bound of the integral, which rises as a peak is found.

    Args:
        division: The pieces to start from.
        degree: The degree of the usual rule.
        accuracy: The fraction.
        floor: An integral to use instead, if that is smaller.
        whole_ranges: The leaves' bounds on the place's whole simplices.
    """
    place, pieces = division.place, division.pieces
    high = max(_HIGH_DEGREE[place.dim], degree + 2)
    count = max(place.count, 100)
    budget = _MOST_HALVES + 2 * len(pieces)
    usual, harder, settled, lost = [pieces[:0]], [pieces[:0]], 0.0, 0.0
    while True:
        ranges = division.enclose(pieces, leaves=whole_ranges if pieces is place.whole else None)
        sizes, found = place.sizes(pieces), spans(division.program, ranges)
        least = reduce(np.fmax, [ranges[i].smallest for i in division.program.outputs]) * sizes
        least = np.where(np.isfinite(least), least, 0.0)
        total = place.comm.allreduce(settled + least.sum())
        allowed = accuracy * max(total, floor) / count + 1e-290
        hard = _errors(division, ranges, found, degree) * sizes > allowed
        usual.append(pieces[~hard] if hard.any() else pieces)
        halve = hard
        if hard.any():
            errors = _errors(division, ranges, found, high) * sizes
            wanted = hard & (errors > allowed)
            halve = wanted & (pieces.shares > SHORTEST**place.dim)
            # When pieces run short, the worst get them, so a narrow peak is still reached.
            worst = np.flatnonzero(halve)[np.argsort(-errors[halve], kind="stable")]
            halve[worst[budget // 4 :]] = False
            budget -= int(halve.sum())
            lost += _left(division, pieces[wanted & ~halve], errors[wanted & ~halve], high)
            harder.append(pieces[hard & ~halve])
        settled += least[~halve].sum()
        if not place.comm.allreduce(int(halve.sum())):
            break
        pieces = place.halved(pieces[halve])
    lost += division.lost
    error, lost = place.comm.allreduce(np.array([division.error + lost, lost]))
    batches = [(joined(usual, place.dim + 1), degree), (joined(harder, place.dim + 1), high)]
    return Plan(batches, total, error, lost)


def _errors(division: Division, ranges: list[Interval], found: dict[int, Any], degree: int) -> Any:
    """The mean error of a rule on each piece."""
    doubts = {
        i: ranges[i].width * np.clip(np.nan_to_num(span, nan=1.0), 1e-9, 1.0) ** degree
        for i, span in found.items()
        if division.program.in_space[i]
    }
    return of_outputs(division.program, spread(division.program, ranges, doubts))


def _left(division: Division, pieces: Pieces, errors: Floats, degree: int) -> float:
    """The likely error on pieces that are left too large: what another rule makes of them.

    Their bounds count a little too, for a ridge so thin that both rules miss it.
    """
    place, lost = division.place, float(errors[np.isfinite(errors)].sum()) / 1e4
    rules = rule(place.dim, degree), rule(place.dim, degree - 2)
    nodes, weights = np.vstack([rules[0][0], rules[1][0]]), np.hstack([rules[0][1], -rules[1][1]])
    for some in pieces.chunks(CHUNK // len(nodes)):
        values = division.run(some, nodes)
        fields = [
            np.broadcast_to(values[i], (len(nodes), len(some))) for i in division.program.outputs
        ]
        lost += np.nansum(np.abs(weights @ fields).max(axis=0) * place.sizes(some))
    return lost
