"""A rational Krylov space of viscous strains, which grows in rounds, and the errors of sums in it.

With the loads given, the viscous strain e fixes the state, through one elastic solve, and obeys

    H de/dt + A e = Σ g_j(t) b_j.

H holds the viscosities, and A is the Hessian of the stored energy. Both are symmetric, so a
Galerkin projection on a few fields e, the *patterns*, keeps real rates and the balance of energy.

A backward Euler step of size γ applies (H + γ A)⁻¹ H. Repeated steps of a few sizes, the *rungs*,
span a space that converges geometrically at all time scales between them (Ruhe, 1984; Druskin,
Knizhnerman and Zaslavsky, 2009). Each rung's chains of steps start from the *seeds*: the elastic
states whose relaxation is to be followed. A *round* makes every chain a little longer.

Sizes and errors are arrays by *group* of cells, as `ErrorNorm` measures them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.reduced.basis import Basis
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.patterns import Pattern
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm, Scales
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.steps import Steps

# The share of the tolerance that an estimated error must be within. The estimate is of the coarse
# system's error, and the result is the fine one's, which is smaller.
SAFETY = 1 / 4
# No space has more states than this.
MOST_STATES = 400

# The ratio of one rung's step to the next one's.
_RUNG_RATIO = 25.0
# A rung serves times down to its own step over this.
_REACH_BELOW_RUNG = 2
# How many steps each chain takes in one round.
_STEPS_PER_ROUND = 2
# The round-off in a sum of states, relative to the sum of their sizes.
_ROUND_OFF = 4e-16
# A strain counts towards the scale of the stress only up to so many times the largest stress.
_MOST_STRAIN = 1e4


def count_rungs(scale: float, shortest: float, fastest_rate: float) -> int:
    """How many rungs reach from the time `scale` down to `shortest`, or to the fastest rate."""
    if not fastest_rate:
        return 0
    ratio = scale / max(shortest, 1 / fastest_rate) / _REACH_BELOW_RUNG
    return 1 + max(math.ceil(math.log(ratio, _RUNG_RATIO)), 0)


class StateSizes(NamedTuple):
    """The sizes of a state's stress, its strain, and any given strain such as a fault's slip."""

    stress: Floats
    strain: Floats
    given: Floats


class _FirstStep(NamedTuple):
    """What one backward Euler step adds to a seed."""

    stress: Floats
    displacement: Floats


@dataclass
class _Rung:
    """The chains of steps of one size.

    Attributes:
        dt: The size.
        tips: The index of the last pattern of each chain that goes on. It is `None` at first.
        first_steps: The first step from each seed, which is kept for `Space.defect`.
    """

    dt: float
    tips: list[int] | None = None
    first_steps: list[_FirstStep] = field(default_factory=list)


class Space:
    """Elastic states, and patterns that are added in rounds. Every method is collective.

    Args:
        steps: The body with its factored matrices.
        norm: What errors are measured in.
        elastic: States in equilibrium, which the loads are sums of.
        num_seeds: How many of the first of them are seeds.
        scale: The step of the longest rung.
        most_states: The most states to keep.

    Attributes:
        states: The elastic states, and then those of the patterns.
        fine: The small system of all patterns.
        coarse: The system without the last round. The difference of the two estimates its error.
    """

    def __init__(
        self,
        steps: Steps,
        norm: ErrorNorm,
        elastic: list[Response],
        num_seeds: int,
        scale: float,
        most_states: int,
    ) -> None:
        self._body = steps.body
        self._norm = norm
        self._num_seeds = num_seeds
        self._scale = scale
        self._most_states = most_states
        self._rungs: list[_Rung] = []
        self._basis = Basis(steps, norm, elastic, scale)

        self.states = self._basis.states
        self.fine = self._basis.small_system()
        self.coarse = self.fine

    @property
    def is_complete(self) -> bool:
        """Whether more rounds would change nothing."""
        return self.fine is self.coarse

    def reach(self, shortest: float) -> None:
        """Add the rungs that so short a time needs, and a round if there are any."""
        needed = count_rungs(self._scale, shortest, self._body.fastest_rate)
        new_levels = range(len(self._rungs), needed)
        if new_levels:
            self._rungs += [_Rung(self._scale / _RUNG_RATIO**level) for level in new_levels]
            self.enrich()

    def enrich(self) -> None:
        """Add a round of patterns.

        Raises:
            SolveError: If there is no room for it, a solve fails, or the body is unstable.
        """
        before = len(self.states)
        if before + _STEPS_PER_ROUND * len(self._rungs) * self._num_seeds > self._most_states:
            raise SolveError(f"The reduced response has not converged with {before} states.")

        # Going back and forth uses the factored matrices that are still at hand.
        self._rungs.reverse()
        for rung in self._rungs:
            for _ in range(_STEPS_PER_ROUND):
                self._lengthen_chains(rung)

        self.coarse = self.fine
        if len(self.states) > before:
            self.fine = self._basis.small_system()

    def _lengthen_chains(self, rung: _Rung) -> None:
        """Take one more step in each chain. A chain ends once its step adds nothing new."""
        basis = self._basis
        if rung.tips is None:
            steps = (self._step_from_seed(rung, seed) for seed in range(self._num_seeds))
        else:
            steps = (self._step_from_pattern(rung, tip) for tip in rung.tips)

        tips = []
        for pattern in steps:
            if basis.add(pattern, rung.dt):
                tips.append(len(basis.viscous_strains) - 1)
        rung.tips = tips

    def _step_from_seed(self, rung: _Rung, seed: int) -> Pattern:
        pattern = self._basis.patterns.stepped(rung.dt, stress=-self.states.arms[seed])
        rung.first_steps.append(_FirstStep(pattern.state.arms, pattern.state.increment.local))
        return pattern

    def _step_from_pattern(self, rung: _Rung, index: int) -> Pattern:
        viscous = self._basis.viscous_strains.matrix[index]
        return self._basis.patterns.stepped(rung.dt, viscous=viscous)

    def factors(self, system: Modal, elastic: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """The factor of each state in a sum. The factors may be real or complex.

        Args:
            system: The `fine` or the `coarse` system.
            elastic: The factors of the elastic states.
            modes: The amplitudes of that system's modes.
        """
        num_later_patterns = len(self.states) - self._basis.num_elastic - len(modes)
        return np.concatenate([elastic, system.shapes @ modes, np.zeros(num_later_patterns)])

    # Errors.

    def scales(
        self, peaks: Floats, sizes: StateSizes, change: Floats | None, tolerance: float
    ) -> Scales:
        """What the errors of a state are relative to. The rest is as for `ErrorNorm.scales`."""
        # A fluid's strain grows without limit, and must not excuse an error of its stress.
        largest_stress = max(sizes.stress.max(), peaks.max())
        capped_strain = np.minimum(sizes.strain, _MOST_STRAIN * largest_stress + sizes.given)
        scales = self._norm.scales(peaks, sizes.stress, capped_strain, change, tolerance)
        return Scales(scales.stress, np.maximum(scales.strain, sizes.strain))

    def relative_error(
        self, factors: np.ndarray, stress_error: Floats, strain_error: Floats, scales: Scales
    ) -> float:
        """The largest relative error of a sum of the states, with the sum's round-off added."""
        magnitudes = np.abs(factors)
        stress_error = stress_error + _ROUND_OFF * (magnitudes @ self._basis.stress_sizes)
        strain_error = strain_error + _ROUND_OFF * (magnitudes @ self._basis.strain_sizes)
        return float(scales.relative_error(stress_error, strain_error))

    def defect(self, tolerance: float, background: Floats) -> float:
        """The largest relative error with which `fine` repeats the first step of each chain.

        In exact arithmetic there is none. So this measures what round-off, an iterative solver
        and the eigensolver have done, at each time scale.

        Args:
            tolerance: The error that is allowed.
            background: By elastic state and group, the size of any stress that the state is only
                a part of. Errors are relative to that too.
        """
        worst = 0.0
        for rung in self._rungs:
            for seed, step in enumerate(rung.first_steps):
                error = self._defect_of(step, seed, rung.dt, tolerance, background[seed])
                worst = max(worst, error)
        return worst

    def _defect_of(
        self, step: _FirstStep, seed: int, dt: float, tolerance: float, background: Floats
    ) -> float:
        # A backward Euler step from rest is the response to a load that goes as exp(t / dt).
        num_elastic = self._basis.num_elastic
        modes = self.fine.transfer(np.eye(num_elastic)[seed], 1 / dt)
        factors = self.factors(self.fine, np.zeros(num_elastic), modes)

        # A state's `increment` is its displacement, and its `growth` is its given strain.
        start = self.states[seed]
        strains = self._body.arms.modes
        sizes = self._norm.measure(
            stresses={
                "stress error": self.states.stress(factors) - step.stress,
                "stress": start.arms + step.stress,
            },
            strains={
                "strain error": strains.of(factors @ self.states.local - step.displacement),
                "strain": strains.of(start.increment.local + step.displacement),
                "given": np.zeros(strains.layout.size) if start.growth is None else start.growth,
            },
        )
        after_step = StateSizes(sizes["stress"] + background, sizes["strain"], sizes["given"])
        scales = self.scales(self._basis.stress_sizes[seed], after_step, None, tolerance)
        return scales.relative_error(sizes["stress error"], sizes["strain error"])
