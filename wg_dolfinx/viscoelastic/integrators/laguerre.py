"""A time step of any order from backward Euler solves with one matrix.

The solution of the linear system M y' + N y = f is the series y(t0 + γ x) = Σ L_n(x) d_n in
Laguerre polynomials. With f_n the coefficients of the load, the Laplace transform gives

    (M + γ N) d_n = M w_n + γ f_n,      w_0 = y(t0),      w_(n+1) = w_n - d_n.

So d_n is a backward Euler step of size γ from w_n. Cut after N terms, the series is Nørsett's
restricted rational approximation of order N - 1. It damps infinitely stiff modes completely, is
stable for every real negative eigenvalue when x ≤ 4, and meets the algebraic equations exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_laguerre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.kernels import add_scaled
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# The longest step, in units of γ.
REACH = 4.0
_gauss = cache(legendre.leggauss)


class Series:
    """The series from a state to the time `end`.

    A solve gives the increment δ_n of u over w_n, which is -δ_(n-1). So u has d_n = δ_n - δ_(n-1).

    Args:
        loads: The Laguerre coefficients of the loads' samples.

    Attributes:
        arms: The sum so far of the arms' stress, at `end`.
        strain: The same for W times the change of the displacement.
    """

    def __init__(
        self, steps: Steps, case: LoadCase, now: Instant, end: float, gamma: float, loads: Floats
    ) -> None:
        self._steps, self._now, self._end, self._loads = steps, now, end, loads
        self._case = case
        self._step = steps.of(gamma)
        x = self._x = (end - now.time) / self._step.dt
        self._at_end = eval_laguerre(np.arange(64), x)
        self._remainder = replace(now.unknowns, arms=now.unknowns.arms.copy())
        self._history = self._step.history(now.unknowns.arms)
        self._terms: list[Response] = []
        self.arms = np.zeros_like(now.unknowns.arms)
        self.strain, self._last_strain = np.zeros((2, steps.body.arms.modes.layout.size))

    def __len__(self) -> int:
        return len(self._terms)

    def extend(self) -> tuple[Floats, Floats]:
        """Add a term, and return its coefficients of `arms` and of `strain`."""
        n, loads, remainder = len(self._terms), self._loads, self._remainder.arms
        sample = loads[n] if n < len(loads) else np.zeros(loads.shape[1])
        term = self._step.solve(self._remainder, self._case.forcing(sample), self._history.copy())
        strain, self._last_strain = term.strain - self._last_strain, term.strain
        remainder -= term.arms
        given = None if term.growth is None else -term.growth
        self._remainder = Unknowns(remainder, term.increment * -1, given)
        self._history -= term.history
        term.history = term.strain = np.zeros(0)  # Large runs need the memory.
        self._terms.append(term)
        add_scaled(self._at_end[n], term.arms, self.arms)
        add_scaled(self._at_end[n], strain, self.strain)
        return term.arms, strain

    def _weights(self, x: Floats | float, derivative: bool = False) -> tuple[Floats, Floats]:
        """At each x, the weights of the terms d_n, and those of the increments δ_n."""
        weights = eval_laguerre(np.arange(len(self)), np.reshape(x, (-1, 1)))
        if derivative:  # The slope of each polynomial is minus the sum of those before it.
            weights -= weights.cumsum(axis=1)
        return weights, -np.diff(weights, axis=1, append=0)

    def _motion(self, weights: Floats) -> Motion:
        moves = [term.increment for term in self._terms]
        return Motion(
            *(_sum(weights, [vars(m)[part] for m in moves]) for part in ("local", "trace"))
        )

    def result(self, final_sample: Floats, peaks: Floats) -> Instant:
        """The state at the end of the step."""
        (values,), (moves,) = self._weights(self._x)
        (speeds,) = self._weights(self._x, True)[1]
        displacement = self._now.unknowns.displacement + self._motion(moves)
        given = self._case.given(values[: len(self._loads)] @ self._loads[: len(self)])
        return self._now.after_step(
            self._energies() if self._steps.energy else {},
            time=self._end,
            unknowns=Unknowns(self.arms, displacement, given),
            velocity=self._motion(speeds / self._step.dt),
            reaction=_sum(values, [term.reaction for term in self._terms]),
            sample=final_sample,
            peaks=peaks,
        )

    def _energies(self) -> dict[str, float]:
        body, terms, gamma = self._steps.body, self._terms, self._step.dt
        points, weights = _gauss(len(self))
        points, weights = (points + 1) * self._x / 2, weights * self._x / 2
        values, speeds = self._weights(points)[0], self._weights(points, True)[1]
        powers = body.arms.power_products([term.arms for term in terms])
        dissipated = gamma * np.vdot(values.T * weights @ values, powers)
        for flows in map(
            np.array, zip(*(body.flows(t.increment.local) for t in terms), strict=True)
        ):
            dissipated += np.vdot(speeds.T * weights @ speeds, flows @ flows.T) / gamma
        # The series starts at y(t0) - w_N: it skips what relaxes much faster than γ.
        dissipated += body.stored(self._remainder.arms, self._remainder.displacement.local)
        start = self._weights(0.0)
        products = start[0].T @ start[1] + values.T * weights @ speeds
        done = np.vdot(products, work(body, terms))
        return {"dissipated": float(dissipated), "work": float(done)}


def _sum(weights: Floats, vectors: Sequence[Floats]) -> Floats:
    total = np.zeros(len(vectors[0]))
    for weight, vector in zip(weights, vectors, strict=True):
        add_scaled(weight, vector, total)
    return total
