"""Halve the pieces of cells or facets until a quadrature rule follows a smooth load on each.

The load is a list of scalar steps. Their bounds on a piece give each step a range, and a
*roughness*, which is below 1 if a polynomial can follow it. A rule of degree n errs on a step by
about its range times its roughness to the power n. That error is carried on to the load's value.

Each piece gets the usual rule if that is enough, or else a rule of a high degree, or else it is
halved. The error allowed is a fraction of a lower bound on the integral of the load's magnitude.
That bound rises from round to round, as the halving closes in on a peak.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.expressions.bounds import LeafBounds
from wg_dolfinx.expressions.doubts import largest_in_outputs, propagate, roughness_by_step
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, joined

# By dimension: the least degree of the high rule.
_HIGH_DEGREE = {1: 19, 2: 14, 3: 10}
# The pieces that may be halved, beyond two for each that there is at the start.
_MOST_HALVES = 40_000
# The allowed error is shared out among the cells or facets, but among no fewer pieces than this.
_LEAST_SHARES = 100
# An error below this is always allowed, so that the halving ends for a load that underflows.
_NEGLIGIBLE = 1e-290
# A smaller roughness counts as this one.
_LEAST_ROUGHNESS = 1e-9
# On a piece that stays too large, one part in so many of the error from its bounds is counted.
_PESSIMISM_OF_BOUNDS = 1e4


class Quadrature(NamedTuple):
    """Some pieces, and the degree of the rule to use on them."""

    pieces: Pieces
    degree: int


class Plan(NamedTuple):
    """Where to integrate a load, and with which rules. The numbers are sums over all ranks.

    Attributes:
        quadratures: The pieces, with their rules.
        magnitude: A lower bound on the integral of the load's magnitude.
        error: An estimate of the integral's error, beyond the accuracy that was asked for.
        unfinished_error: The part of `error` that is there because the pieces ran out.
    """

    quadratures: list[Quadrature]
    magnitude: float = 0.0
    error: float = 0.0
    unfinished_error: float = 0.0


def refined(
    division: Division, degree: int, accuracy: float, floor: float, whole_bounds: LeafBounds
) -> Plan:
    """The plan for a load. Collective. Call it with NumPy's warnings off.

    Args:
        division: The load, and pieces within which it neither jumps nor bends.
        degree: The degree of the usual rule.
        accuracy: The error allowed, as a fraction of the integral of the load's magnitude.
        floor: The least value that this integral counts with.
        whole_bounds: `Domain.leaf_bounds` of the undivided cells or facets, which the caller keeps.
    """
    domain = division.domain
    high_degree = max(_HIGH_DEGREE[domain.dim], degree + 2)
    share_count = max(domain.global_count, _LEAST_SHARES)

    pieces = division.pieces
    budget = _MOST_HALVES + 2 * len(pieces)
    for_usual_rule = [pieces[:0]]
    for_high_rule = [pieces[:0]]
    magnitude_of_done = 0.0
    unfinished = 0.0

    while True:
        estimates = _Estimates(division, pieces, whole_bounds if pieces is domain.whole else None)
        magnitudes = estimates.least_magnitudes()
        magnitude = domain.comm.allreduce(magnitude_of_done + magnitudes.sum())
        allowed = accuracy * max(magnitude, floor) / share_count + _NEGLIGIBLE

        is_hard = estimates.errors(degree) > allowed
        to_halve = np.zeros(len(pieces), dtype=bool)
        if is_hard.any():
            errors = estimates.errors(high_degree)
            too_large = is_hard & (errors > allowed)
            # A round may spend only a part of the budget, so that a narrow peak is still reached.
            to_halve = _worst(too_large & division.can_halve(pieces), errors, count=budget // 4)
            budget -= int(to_halve.sum())

            given_up = too_large & ~to_halve
            unfinished += _likely_error(division, pieces[given_up], errors[given_up], high_degree)
            for_high_rule.append(pieces[is_hard & ~to_halve])
            for_usual_rule.append(pieces[~is_hard])
        else:
            for_usual_rule.append(pieces)

        magnitude_of_done += magnitudes[~to_halve].sum()
        if domain.comm.allreduce(int(to_halve.sum())) == 0:
            break
        pieces = domain.halved(pieces[to_halve])

    unfinished += division.unfinished_error
    local_errors = np.array([division.flattening_error + unfinished, unfinished])
    error, unfinished = domain.comm.allreduce(local_errors)
    usual = Quadrature(joined(for_usual_rule, domain.dim), degree)
    high = Quadrature(joined(for_high_rule, domain.dim), high_degree)
    return Plan([usual, high], magnitude, error, unfinished)


class _Estimates:
    """What the bounds of a load tell about its integral over each of some pieces."""

    def __init__(self, division: Division, pieces: Pieces, leaves: LeafBounds | None) -> None:
        self._program = division.program
        self._sizes = division.domain.sizes(pieces)
        self._ranges: list[Interval] = division.enclose(pieces, leaves=leaves)
        self._roughness = roughness_by_step(self._program, self._ranges)

    def least_magnitudes(self) -> Floats:
        """A lower bound on the integral of the magnitude of the load's largest component."""
        smallest = [self._ranges[i].smallest for i in self._program.outputs]
        integrals = reduce(np.fmax, smallest) * self._sizes
        return np.where(np.isfinite(integrals), integrals, 0.0)

    def errors(self, degree: int) -> Floats:
        """The error of a rule of this degree."""
        of_steps = {}
        for step, roughness in self._roughness.items():
            if self._program.in_space[step]:
                ratio = np.clip(np.nan_to_num(roughness, nan=1.0), _LEAST_ROUGHNESS, 1.0)
                of_steps[step] = self._ranges[step].width * ratio**degree

        carried_on = propagate(self._program, self._ranges, of_steps)
        return largest_in_outputs(self._program, carried_on) * self._sizes


def _worst(candidates: Mask, errors: Floats, count: int) -> Mask:
    """The candidates with the largest errors, and at most `count` of them."""
    worst_first = np.flatnonzero(candidates)[np.argsort(-errors[candidates], kind="stable")]
    chosen = candidates.copy()
    chosen[worst_first[count:]] = False
    return chosen


def _likely_error(division: Division, pieces: Pieces, bounds: Floats, degree: int) -> float:
    """The error on pieces that stay too large: the difference between two rules on them.

    Args:
        division: The load.
        pieces: The pieces.
        bounds: The error on each, as the load's bounds give it. It counts a little too, for a
            ridge so thin that both rules miss it.
        degree: The degree of the rule that the pieces get.
    """
    error = float(bounds[np.isfinite(bounds)].sum()) / _PESSIMISM_OF_BOUNDS

    # One rule with the points of both, and one set of weights negated, gives the difference.
    fine_nodes, fine_weights = rule(division.domain.dim, degree)
    coarse_nodes, coarse_weights = rule(division.domain.dim, degree - 2)
    nodes = np.vstack([fine_nodes, coarse_nodes])
    weights = np.hstack([fine_weights, -coarse_weights])

    for chunk in pieces.chunks(CHUNK // len(nodes)):
        values = division.run(chunk, nodes)
        shape = (len(nodes), len(chunk))
        components = [np.broadcast_to(values[i], shape) for i in division.program.outputs]
        differences = np.abs(weights @ components).max(axis=0)
        error += np.nansum(differences * division.domain.sizes(chunk))
    return error
