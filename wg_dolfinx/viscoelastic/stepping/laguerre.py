"""A time step of any order from backward Euler solves with one matrix.

The solution of the linear system M y' + N y = f is the series y(t0 + γ x) = Σ L_n(x) d_n in
Laguerre polynomials. With f_n the coefficients of the load, the Laplace transform gives

    (M + γ N) d_n = M w_n + γ f_n,      w_0 = y(t0),      w_(n+1) = w_n - d_n.

So d_n is a backward Euler step of size γ from w_n. Cut after N terms, the series is Nørsett's
restricted rational approximation of order N - 1. It damps infinitely stiff modes completely, is
stable for every real negative eigenvalue when x ≤ 4, and meets the algebraic equations exactly.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import laguerre, legendre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.stepping.evolution import Evolution
from wg_dolfinx.viscoelastic.stepping.step import Response

# The longest step, in units of γ.
REACH = 4.0


class Series:
    """The series from the present state to the time `end`.

    Args:
        loads: The Laguerre coefficients of the loads' samples.

    Attributes:
        state: The sum so far of the modes z, at `end`.
        strain: The same for W times the change of the displacement.
    """

    def __init__(self, evolution: Evolution, end: float, gamma: float, loads: Floats) -> None:
        self._evolution, self._end, self._loads = evolution, end, loads
        self._step = evolution.step_of(gamma)
        self._x = (end - evolution.time) / self._step.dt
        self._remainder = evolution.state.copy()
        self._history = self._step.history(evolution.state)
        self._terms: list[Response] = []
        self.state = np.zeros_like(evolution.state)
        self.strain = np.zeros(evolution.cells.strains.size)

    def __len__(self) -> int:
        return len(self._terms)

    def extend(self) -> tuple[Floats, Floats]:
        """Add a term, and return its coefficients of `state` and of `strain`."""
        n, loads = len(self._terms), self._loads
        sample = loads[n] if n < len(loads) else np.zeros(loads.shape[1])
        # A solve gives the increment δ_n of u over w_n = -δ_(n-1), so it sums the positions.
        term = self._evolution.solve(
            self._step, self._remainder, self._history.copy(), sample, loads[: n + 1].sum(axis=0)
        )
        strain = term.strain - self._terms[-1].strain if n else term.strain
        self._terms.append(term)
        self._remainder -= term.state
        self._history -= term.history
        term.history = np.zeros(0)  # Large runs need the memory.
        weight = laguerre.lagvander(self._x, n)[0, n]
        self.state += weight * term.state
        self.strain += weight * strain
        return term.state, strain

    def _weights(self, x: Floats | float, derivative: int = 0) -> tuple[Floats, Floats]:
        """At each x, the weights of the terms d_n, and those of the increments δ_n."""
        basis = laguerre.lagder(np.eye(len(self)), derivative)
        weights = laguerre.lagvander(x, len(basis) - 1) @ basis
        return weights, -np.diff(weights, axis=1, append=0)

    def _sum(self, weights: Floats, name: str) -> Floats:
        total = weights[0] * getattr(self._terms[0], name)
        for weight, term in zip(weights[1:], self._terms[1:], strict=True):
            total += weight * getattr(term, name)
        return total

    def accept(self, final_sample: Floats) -> None:
        """Move the evolution to the end of the step."""
        evolution, step = self._evolution, self._step
        if evolution.tracks_energy:
            self._add_energy()
        (values,), (moves,) = self._weights(self._x)
        (speeds,) = self._weights(self._x, 1)[1]
        evolution.displacement.add(step, self._sum(moves, "local"), self._sum(moves, "trace"))
        evolution.set_velocity(
            (step, self._sum(speeds, "local"), self._sum(speeds, "trace"), 1 / step.dt)
        )
        reaction = self._sum(values, "reaction")
        evolution.reaction = lambda: reaction
        evolution.state, evolution.applied = self.state, final_sample
        evolution.time, evolution.unsettled = self._end, True
        evolution.steps += 1

    def _add_energy(self) -> None:
        evolution, terms, gamma = self._evolution, self._terms, self._step.dt
        cells = evolution.cells
        points, weights = legendre.leggauss(len(self))
        points, weights = (points + 1) * self._x / 2, weights * self._x / 2
        values, speeds = self._weights(points)[0], self._weights(points, 1)[1]

        def integral(basis: Floats, name: str, factor: Floats) -> float:
            if not factor.any():
                return 0.0
            vectors = np.array([getattr(term, name) for term in terms])
            vectors *= np.sqrt(factor)
            return float(np.vdot(basis.T * weights @ basis, vectors @ vectors.T))

        dissipated = gamma * integral(values, "state", cells.weights * cells.rates)
        dissipated += integral(speeds, "strain", cells.dashpots) / gamma
        # The series starts at y(t0) - w_N: it skips what relaxes much faster than γ.
        evolution.sums["dissipated"] += dissipated + evolution.stored(self._remainder)
        start = self._weights(0.0)
        products = start[0].T @ start[1] + values.T * weights @ speeds
        works = [[force.work_along(motion) for motion in terms] for force in terms]
        evolution.sums["work"] += float(np.vdot(products, works))
