"""A rational Krylov space of viscous strains, and the body's equations projected on it.

With the loads given, the viscous strain e fixes the state, through one elastic solve, and obeys

    H de/dt + A e = Σ g_j(t) b_j.

H holds the viscosities, and A is the Hessian of the stored energy. Both are symmetric, so a
Galerkin projection keeps real rates and the balance of energy. A backward Euler step of size γ
applies (H + γ A)⁻¹ H. Repeated steps of a few sizes, the *rungs*, span a space that converges
geometrically at all time scales between them (Ruhe, 1984; Druskin, Knizhnerman and Zaslavsky,
2009).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.patterns import Pattern, Patterns
from wg_dolfinx.viscoelastic.integrators.reduced.states import Rows, States
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.steps import Steps

# The ratio of one rung to the next, and how many steps each takes from each seed in one round.
RATIO, DEPTH = 25.0, 2
# The estimate is of the coarse system's error, and the result is the fine one's, which is smaller.
SAFETY = 1 / 4
MOST_STATES = 400
# A pattern with less than this fraction outside the space adds nothing.
_NEW = 1e-13
# The round-off in a sum of states, relative to the sum of their sizes.
_ROUND_OFF = 4e-16


def count_rungs(scale: float, shortest: float, fastest: float) -> int:
    """How many rungs reach from `scale` down to a time, or to the fastest relaxation."""
    if not fastest:
        return 0
    return 1 + max(math.ceil(math.log(scale / max(shortest, 1 / fastest) / 2, RATIO)), 0)


@dataclass
class _Rung:
    """A size of step, the patterns that its next steps start from, and its first steps."""

    dt: float
    tips: list[int] | None = None
    firsts: list[tuple[Floats, Floats]] = field(default_factory=list)


class Space:
    """Elastic responses, and patterns that are added in rounds. Every method is collective.

    Args:
        steps: The body's solver.
        norm: What errors are measured in.
        elastic: States in equilibrium, which the loads are sums of.
        seeds: Those of them whose relaxation the patterns are to follow.
        scale: The longest rung.
        most: The most states to keep.

    Attributes:
        states: The elastic ones, and then those of the patterns.
        fine: The small system.
        coarse: That without the last round. The difference of the two estimates its error.
    """

    def __init__(
        self,
        steps: Steps,
        norm: ErrorNorm,
        elastic: list[Response],
        seeds: list[int],
        scale: float,
        most: int,
    ) -> None:
        self._steps, self._body, self._norm = steps, steps.body, norm
        self._seeds, self._scale, self._most = seeds, scale, most
        self._patterns, self._viscous = Patterns(steps), Rows(steps.body.arms.layout.size)
        self._rungs: list[_Rung] = []
        self._energy, self._viscosity = np.zeros((2, 0, 0))
        self._sizes = np.zeros((0, 2, norm.count))
        self.states, self._elastic = States(steps.body), len(elastic)
        for state in elastic:
            self._keep(replace(state, arms=self._patterns.levelled(state.arms)))
        self.fine = self.coarse = self._modal()

    def reach(self, shortest: float) -> bool:
        """Add the rungs that a time scale needs, and a round if there are any. Says if so."""
        count, had = count_rungs(self._scale, shortest, self._body.fastest_rate), len(self._rungs)
        self._rungs += [_Rung(self._scale / RATIO**i) for i in range(had, count)]
        if count > had:
            self.enrich()
        return count > had

    @property
    def is_complete(self) -> bool:
        """Whether more rounds would change nothing."""
        return self.fine is self.coarse

    def enrich(self) -> None:
        """Add a round of patterns.

        Raises:
            SolveError: If there is no room for it, a solve fails, or the body is unstable.
        """
        before = len(self.states)
        if before + DEPTH * len(self._rungs) * len(self._seeds) > self._most:
            raise SolveError(f"The reduced response has not converged with {before} states.")
        # Going back and forth uses the factors that are still at hand.
        self._rungs.reverse()
        for rung in self._rungs:
            for _ in range(DEPTH):
                self._climb(rung)
        self.coarse = self.fine
        if len(self.states) > before:
            self.fine = self._modal()

    def _climb(self, rung: _Rung) -> None:
        tips, stepped = [], self._patterns.stepped
        for i in self._seeds if rung.tips is None else rung.tips:
            if rung.tips is None:
                pattern = stepped(rung.dt, -self.states.arms[i], None)
                rung.firsts.append((pattern.state.arms, pattern.state.increment.local))
            else:
                pattern = stepped(rung.dt, None, self._viscous.matrix[i])
            if self._add(rung.dt, pattern):
                tips.append(len(self._viscous.matrix) - 1)
        rung.tips = tips

    def _orthogonal(self, stress: Floats, viscous: Floats) -> tuple[Floats, Floats, Floats, float]:
        """One pass of Gram-Schmidt: what is left, the factors taken out, and the norm before."""
        stresses, strains = self.states.arms[self._elastic :], self._viscous.matrix
        stored, lost = self._patterns.storing * stress, self._patterns.viscosity * viscous
        own = np.append(stresses @ stored, stress @ stored)
        own += np.append(strains @ lost, viscous @ lost) / self._scale
        products = self._body.comm.allreduce(own)
        factors, size = products[:-1], math.sqrt(products[-1])
        return stress - factors @ stresses, viscous - factors @ strains, factors, size

    def _add(self, dt: float, pattern: Pattern) -> bool:
        stress, viscous, _, whole = self._orthogonal(pattern.state.arms, pattern.viscous)
        stress, viscous, _, new = self._orthogonal(stress, viscous)
        if not new > _NEW * whole:
            return False
        # What is left has magnified round-off, which is not in equilibrium. A step mends that.
        viscous, state = self._patterns.stepped(dt, stress / new, viscous / new)
        stress, viscous, factors, size = self._orthogonal(state.arms, viscous)
        if not (left := size**2 - factors @ factors) > max(0.5 * size**2, 1e-4):
            return False
        factors, unit = np.append(np.zeros(self._elastic), -factors), float(left) ** -0.5
        motion = (state.increment + self.states.motion(factors)) * unit
        reaction = (state.reaction + self.states.reaction(factors)) * unit
        self._keep(Response(arms=unit * stress, increment=motion, reaction=reaction))
        self._viscous.append(unit * viscous)
        row = self._viscous.matrix @ (self._patterns.viscosity * unit * viscous)
        self._viscosity = _bordered(self._viscosity, self._body.comm.allreduce(row))
        return True

    def _keep(self, state: Response) -> None:
        body, local = self._body, state.increment.local
        self.states.append(state)
        row = self.states.arms @ (self._patterns.storing * state.arms)
        if (force := body.force(local)) is not None:
            row -= self.states.local @ force
        self._energy = _bordered(self._energy, body.comm.allreduce(row))
        sizes = self._norm.sizes([state.arms], [body.arms.modes.of(local)])
        self._sizes = np.append(self._sizes, [sizes], axis=0)

    def _modal(self) -> Modal:
        states = [self.states[i] for i in range(len(self.states))]
        works = self._body.comm.allreduce(work(self._body, states))
        try:
            return Modal(self._energy, self._viscosity, works, self._scale, self._body.fastest_rate)
        except np.linalg.LinAlgError:
            raise SolveError(
                f"The body is unstable: a motion of it grows in less than {self._scale:.3g}. "
                "Look for a dense layer that rests on a lighter one."
            ) from None

    def factors(self, system: Modal, elastic: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """The factors of all states, from those of the elastic ones and a system's modes."""
        missing = np.zeros(len(self.states) - self._elastic - len(modes))
        return np.concatenate([elastic, system.shapes @ modes, missing])

    def round_off(self, factors: np.ndarray) -> Floats:
        """The round-off in the stress and in the strain of a sum of the states, by group."""
        return _ROUND_OFF * np.tensordot(np.abs(factors), self._sizes, 1)

    def scales(self, peaks: Floats, sizes: Floats, change: Floats | None, tol: float) -> Floats:
        """`ErrorNorm.scales` for the `sizes` of a stress, a strain, and the given strain.

        A fluid's strain grows without limit, and must not excuse an error of its stress.
        """
        stress, strain, given = sizes
        modest = np.minimum(strain, 1e4 * max(stress.max(), peaks.max()) + given)
        scales = self._norm.scales(peaks, stress, modest, change, tol)
        return np.array([scales[0], np.maximum(scales[1], strain)])

    def defect(self, tolerance: float, beside: Floats) -> float:
        """The largest relative error with which `fine` repeats the first step of each rung.

        In exact arithmetic there is none. So this measures what round-off, an iterative solver
        and the eigensolver have done, at each time scale.

        Args:
            tolerance: The error that is allowed.
            beside: For each elastic state and group, the size of a stress that is added to it.
        """
        modes, worst = self._body.arms.modes, 0.0
        for rung in self._rungs:
            for seed, (stress, local) in zip(self._seeds, rung.firsts, strict=True):
                unit, start = np.eye(self._elastic)[seed], self.states[seed]
                factors = self.factors(self.fine, 0 * unit, self.fine.transfer(unit, 1 / rung.dt))
                given = np.zeros(modes.layout.size) if start.growth is None else start.growth
                motions = factors @ self.states.local - local, start.increment.local + local
                sizes = self._norm.sizes(
                    [self.states.stress(factors) - stress, start.arms + stress],
                    [*map(modes.of, motions), given],
                )
                sizes[1] += beside[seed]
                scales = self.scales(self._sizes[seed, 0], sizes[[1, 3, 4]], None, tolerance)
                worst = max(worst, (sizes[[0, 2]] / scales).max())
        return worst


def _bordered(matrix: Floats, row: Floats) -> Floats:
    """A symmetric matrix with one more row and column."""
    matrix = np.pad(matrix, (0, 1))
    matrix[-1] = matrix[:, -1] = row
    return matrix
