"""The polynomial in time through some states."""

from __future__ import annotations

from typing import Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns


def extrapolation(states: list[Instant], time: float) -> Floats:
    """The weight of each state in the polynomial's value at a time."""
    gaps = time - np.array([state.time for state in states])
    others = (np.delete(gaps, j) for j in range(len(gaps)))
    return np.array([np.prod(rest / (rest - gap)) for rest, gap in zip(others, gaps, strict=True)])


def backward_step(states: list[Instant], time: float) -> tuple[float, Floats]:
    """Δt and weights: with one more state y at `time`, the slope is (y - Σ weight state) / Δt."""
    gaps = time - np.array([state.time for state in states])
    dt = 1 / (1 / gaps).sum()
    return dt, dt * extrapolation(states, time) / gaps


def weighted(weights: Floats, values: list[Any], total: float = 1) -> Any:
    """Σ weight value, for weights that sum to `total`. Differences keep more digits."""
    first, *others = values
    terms = (weight * (value - first) for weight, value in zip(weights[1:], others, strict=True))
    return sum(terms, total * first)


def combined(weights: Floats, states: list[Instant], total: float = 1) -> Unknowns:
    """The same for the unknowns of some states."""
    own = [state.unknowns for state in states]
    motion = Motion(
        weighted(weights, [u.displacement.local for u in own], total),
        weighted(weights, [u.displacement.trace for u in own], total),
    )
    given = [0.0 if u.given is None else u.given for u in own]
    strain = None if own[0].given is None else weighted(weights, given, total)
    return Unknowns(weighted(weights, [u.arms for u in own], total), motion, strain)
