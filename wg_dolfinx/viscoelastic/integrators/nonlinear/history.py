"""The polynomial in time through some states, as weights with which to sum those states.

`bdf.py` takes each step as a backward Euler step that starts from a sum of past states:
`backward_formula` gives the weights, and `combined` forms the sum. `extrapolation` predicts the new
state, for a first guess in `bdf.py` and for the error estimate in `step_error.py`.

The states must have distinct times. The weights of either function add up to 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns


class BackwardFormula(NamedTuple):
    """A slope in the form of a backward Euler step: (new state - Σ weight × past state) / dt."""

    dt: float
    weights: Floats


def extrapolation(states: list[Instant], time: float) -> Floats:
    """The weight of each state in the polynomial's value at a time, by Lagrange's formula."""
    gaps = _gaps(states, time)
    weights = []
    for index, gap in enumerate(gaps):
        other_gaps = np.delete(gaps, index)
        weights.append(np.prod(other_gaps / (other_gaps - gap)))
    return np.array(weights)


def backward_formula(states: list[Instant], time: float) -> BackwardFormula:
    """The slope at `time` of the polynomial through these states and a new one at that time."""
    gaps = _gaps(states, time)
    # At `time`, the new state's Lagrange polynomial has the slope Σ 1 / gap, which is 1 / dt. That
    # of a past state has the slope -(its weight in the extrapolation) / (its gap).
    dt = 1 / (1 / gaps).sum()
    return BackwardFormula(dt, weights=dt * extrapolation(states, time) / gaps)


def _gaps(states: list[Instant], time: float) -> Floats:
    """How long before `time` each state is."""
    return time - np.array([state.time for state in states])


def weighted_sum(weights: Floats, vectors: list[Floats], total_weight: float = 1) -> Floats:
    """Σ weight × vector, for weights that add up to `total_weight`.

    It is summed from the differences to the first vector, which keeps more digits. So the first
    weight is not read: it follows from the others and their total.
    """
    first = vectors[0]
    total = total_weight * first
    for weight, vector in zip(weights[1:], vectors[1:], strict=True):
        total += weight * (vector - first)
    return total


def combined(weights: Floats, states: list[Instant], total_weight: float = 1) -> Unknowns:
    """The `weighted_sum` of the unknowns of some states.

    Those are the stresses of the material's arms, the displacement (as a vector by cell, `local`,
    and one by facet, `trace`), and any given strain, such as a fault's slip.

    The latest state must come first: if it has no given strain, the others are taken to have none.
    """
    unknowns = [state.unknowns for state in states]
    arms = weighted_sum(weights, [each.arms for each in unknowns], total_weight)
    local = weighted_sum(weights, [each.displacement.local for each in unknowns], total_weight)
    trace = weighted_sum(weights, [each.displacement.trace for each in unknowns], total_weight)

    # A given strain of `None` is zero. The array `zero` stands for it, by broadcasting.
    given = None
    if unknowns[0].given is not None:
        zero = np.zeros(1)
        strains = [zero if each.given is None else each.given for each in unknowns]
        given = weighted_sum(weights, strains, total_weight)
    return Unknowns(arms, Motion(local, trace), given)
