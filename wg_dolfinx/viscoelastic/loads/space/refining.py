"""Halve the pieces of cells or facets until a quadrature rule follows a smooth load on each.

A *piece* is a small simplex within a cell or facet. Interval arithmetic estimates the error of a
rule on each. It gets the *usual* rule if that is enough, or else a *high* rule, or else is halved.

The error allowed is a fraction of the load's *magnitude*, the integral of its absolute value. Only
a lower bound on that is known. It rises from round to round, as the halving closes in on a peak.
In each round, a rule is enough for a piece if its error there is at most

    tolerance × max(magnitude, least_magnitude) / max(number of cells or facets, `_LEAST_SHARES`).

The halvings on each rank have a *budget*. The error that is left where it runs out is reported.

All errors here are absolute, in the units of the integral.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.expressions.bounds import LeafBounds
from wg_dolfinx.expressions.doubts import largest_in_outputs, roughness_by_step, total_doubts
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, joined

# By dimension: the least degree of the high rule.
_HIGH_DEGREE = {1: 19, 2: 14, 3: 10}
# A rank's budget is `_MOST_HALVES` + `_HALVES_PER_PIECE` × its number of pieces at the start.
_MOST_HALVES = 40_000
_HALVES_PER_PIECE = 2
# A round may spend only the budget that is left divided by this, so that a narrow peak, which takes
# many rounds, is still reached.
_BUDGET_PARTS = 4
# A piece may have an equal share of the allowed error, as if there were one piece for each cell or
# facet. A coarse mesh will have more pieces than that, so there are at least so many shares.
_LEAST_SHARES = 100
# An error below this is always allowed, so that the halving ends for a load that underflows.
_NEGLIGIBLE = 1e-290
# In `_Estimates.errors`, the least roughness, so that an unbounded range is never multiplied by 0.
_LEAST_ROUGHNESS = 1e-9
# Errors from interval arithmetic are far too large. Before that of a piece that is given up is
# reported, it is divided by this.
_PESSIMISM_OF_BOUNDS = 1e4
# A plan `is_out_of_pieces` if the error due to budgets exceeds the whole error divided by this.
_NOTABLE_PART = 10


class Quadrature(NamedTuple):
    """Some pieces, and the degree of the rule to use on them."""

    pieces: Pieces
    degree: int


class Plan(NamedTuple):
    """Where to integrate a load, and with which rules. The numbers are sums over all ranks.

    Attributes:
        quadratures: This rank's pieces, with their rules.
        magnitude: A lower bound on the load's magnitude.
        error: An estimate of the integral's error, beyond the tolerance that was asked for.
        is_out_of_pieces: Whether a notable part of `error` is there because a budget ran out.
    """

    quadratures: list[Quadrature]
    magnitude: float = 0.0
    error: float = 0.0
    is_out_of_pieces: bool = False


def refined(
    division: Division,
    usual_degree: int,
    tolerance: float,
    least_magnitude: float,
    undivided_bounds: LeafBounds,
) -> Plan:
    """The plan for a load. Collective. Call it with NumPy's warnings off.

    Args:
        division: The load, and pieces within which it neither jumps nor bends. It also has the
            errors that were made in cutting those pieces.
        usual_degree: The degree of the usual rule.
        tolerance: The error allowed, as a fraction of the load's magnitude.
        least_magnitude: A smaller magnitude counts as this one.
        undivided_bounds: Gives the range of the load's inputs, such as x, on each undivided cell or
            facet. The caller keeps it from one time to the next, to save work.
    """
    domain = division.domain
    share_count = max(domain.global_count, _LEAST_SHARES)
    sorter = _Sorter(division, usual_degree)

    pieces = division.pieces
    magnitude_of_done = 0.0  # Of this rank's pieces that have their rule already.
    while True:
        # `domain.whole` has each cell or facet as one piece. The kept bounds hold only for those.
        known_bounds = undivided_bounds if pieces is domain.whole else None
        estimates = _Estimates(division, pieces, known_bounds)
        magnitudes = estimates.least_magnitudes()
        magnitude = domain.comm.allreduce(magnitude_of_done + magnitudes.sum())
        allowed = tolerance * max(magnitude, least_magnitude) / share_count + _NEGLIGIBLE

        to_halve = sorter.sort(pieces, estimates, allowed)
        magnitude_of_done += magnitudes[~to_halve].sum()
        if domain.comm.allreduce(int(to_halve.sum())) == 0:
            break
        pieces = domain.halved(pieces[to_halve])

    # The division came with two errors, from cutting along the load's jumps and bends: one for cuts
    # that its own budget left unfinished, and one for curved cuts that it made flat.
    local_from_budgets = sorter.error_of_given_up + division.unfinished_error
    local_error = division.flattening_error + local_from_budgets
    error, from_budgets = domain.comm.allreduce(np.array([local_error, local_from_budgets]))
    is_out_of_pieces = from_budgets > error / _NOTABLE_PART
    return Plan(sorter.quadratures(), magnitude, error, is_out_of_pieces)


class _Sorter:
    """Sorts this rank's pieces into those for the usual rule, for the high rule, and to be halved.

    Call `sort` once in each round, and `quadratures` at the end.

    A piece that needs halving is *given up* if it is too tiny, or if this round's part of the
    budget goes to worse pieces. It gets the high rule, and no later round comes back to it.

    Attributes:
        error_of_given_up: The error on those pieces, over all rounds so far.
    """

    def __init__(self, division: Division, usual_degree: int) -> None:
        self._division = division
        self._usual_degree = usual_degree
        self._high_degree = max(_HIGH_DEGREE[division.domain.dim], usual_degree + 2)
        self._budget = _MOST_HALVES + _HALVES_PER_PIECE * len(division.pieces)
        self.error_of_given_up = 0.0

        # Each list starts with an empty group, so that there is always something to join.
        self._for_usual_rule = [division.pieces[:0]]
        self._for_high_rule = [division.pieces[:0]]

    def sort(self, pieces: Pieces, estimates: _Estimates, allowed: float) -> Mask:
        """Keep the pieces that are done, and return a mask of those to halve.

        Args:
            pieces: The pieces of one round.
            estimates: The errors of rules on them.
            allowed: The error allowed on one piece.
        """
        is_hard = estimates.errors(self._usual_degree) > allowed  # The usual rule is not enough.
        if not is_hard.any():
            self._for_usual_rule.append(pieces)
            return np.zeros(len(pieces), dtype=bool)

        errors = estimates.errors(self._high_degree)
        needs_halving = is_hard & (errors > allowed)  # The high rule is not enough either.
        # `can_halve` leaves out the pieces so tiny that their halves would be lost in round-off.
        candidates = needs_halving & self._division.can_halve(pieces)
        to_halve = _worst(candidates, errors, count=self._budget // _BUDGET_PARTS)
        self._budget -= int(to_halve.sum())

        given_up = needs_halving & ~to_halve
        self.error_of_given_up += _likely_error(
            self._division, pieces[given_up], errors[given_up], self._high_degree
        )
        self._for_high_rule.append(pieces[is_hard & ~to_halve])
        self._for_usual_rule.append(pieces[~is_hard])
        return to_halve

    def quadratures(self) -> list[Quadrature]:
        """All the pieces that were kept, with their rules."""
        dim = self._division.domain.dim
        return [
            Quadrature(joined(self._for_usual_rule, dim), self._usual_degree),
            Quadrature(joined(self._for_high_rule, dim), self._high_degree),
        ]


class _Estimates:
    """What interval arithmetic tells about a load's integral over each of some pieces.

    The load is a *program*: a list of scalar *steps*, each computed from earlier ones. Its
    `outputs` are the indices of the steps that are the load's components. On a piece, each step has
    a range, and a *roughness*, which is below 1 if a polynomial can follow the step there.

    `leaves` gives the ranges of the load's inputs on the pieces. With `None`, they are found anew.
    """

    def __init__(self, division: Division, pieces: Pieces, leaves: LeafBounds | None) -> None:
        self._program = division.program
        self._sizes = division.domain.sizes(pieces)
        self._ranges: list[Interval] = division.bounds_of_steps(pieces, leaves=leaves)
        self._roughness = roughness_by_step(self._program, self._ranges)

    def least_magnitudes(self) -> Floats:
        """For each piece, a lower bound on the magnitude of the load's largest component."""
        # `smallest` is the least absolute value within a range.
        smallest = [self._ranges[i].smallest for i in self._program.outputs]
        integrals = reduce(np.fmax, smallest) * self._sizes
        return np.where(np.isfinite(integrals), integrals, 0.0)

    def errors(self, degree: int) -> Floats:
        """For each piece, the error of a rule of this degree.

        The rule errs on each step by about the width of its range × its roughness ** degree. These
        errors are carried on through the later steps to the outputs.
        """
        own_errors = {}
        for step, roughness in self._roughness.items():
            if self._program.in_space[step]:  # Any rule is exact for a step that is uniform.
                # A step that is too rough, or undefined, may be off by its whole range.
                ratio = np.clip(np.nan_to_num(roughness, nan=1.0), _LEAST_ROUGHNESS, 1.0)
                own_errors[step] = self._ranges[step].width * ratio**degree

        # A step's total error is its own + Σ (an operand's total × the step's slope in that
        # operand), but at most the width of its range. expressions/doubts.py calls it a doubt.
        total_errors = total_doubts(self._program, self._ranges, own_errors)
        return largest_in_outputs(self._program, total_errors) * self._sizes


def _worst(candidates: Mask, errors: Floats, count: int) -> Mask:
    """The candidates with the largest errors, and at most `count` of them."""
    worst_first = np.flatnonzero(candidates)[np.argsort(-errors[candidates], kind="stable")]
    chosen = candidates.copy()
    chosen[worst_first[count:]] = False
    return chosen


def _likely_error(
    division: Division, pieces: Pieces, interval_errors: Floats, degree: int
) -> float:
    """The error on the pieces that are given up. With Q_n the rule of degree n, it is

        Σ over the pieces of |Q_degree - Q_(degree - 2)| + interval error / `_PESSIMISM_OF_BOUNDS`.

    The difference is that of the load's component for which it is largest.

    Args:
        division: The load.
        pieces: The pieces.
        interval_errors: The error on each by interval arithmetic. It counts a little too, for a
            ridge so thin that both rules miss it.
        degree: The degree of the rule that the pieces get.
    """
    error = float(interval_errors[np.isfinite(interval_errors)].sum()) / _PESSIMISM_OF_BOUNDS

    # One rule with the points of both, and one set of weights negated, gives the difference.
    fine_nodes, fine_weights = rule(division.domain.dim, degree)
    coarse_nodes, coarse_weights = rule(division.domain.dim, degree - 2)
    nodes = np.vstack([fine_nodes, coarse_nodes])
    weights = np.hstack([fine_weights, -coarse_weights])

    # `CHUNK` points at a time stay in the processor's cache.
    for chunk in pieces.chunks(CHUNK // len(nodes)):
        values = division.run(chunk, nodes)  # For each step, its values by node and piece.
        shape = (len(nodes), len(chunk))
        components = [np.broadcast_to(values[i], shape) for i in division.program.outputs]
        by_component = weights @ components  # (node,) @ (component, node, piece)
        differences = np.abs(by_component).max(axis=0)  # (piece,), for a piece of size 1.
        error += np.nansum(differences * division.domain.sizes(chunk))
    return error
