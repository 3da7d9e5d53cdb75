"""A rational Krylov space of viscous strains, which grows in rounds.

With the loads given, the viscous strain e fixes the state, through one elastic solve, and obeys

    H de/dt + A e = Σ g_j(t) b_j.

The loads are a sum of fixed ones with the factors g_j(t), and b_j is the force of load j on e.
H holds the viscosities, and A is the Hessian of the stored energy. Both are symmetric, so a
Galerkin projection on a few fields e, the *patterns*, keeps real rates and the balance of energy.

A backward Euler step of size γ applies (H + γ A)⁻¹ H. Repeated steps of a few sizes span a space
that converges geometrically at all time scales between those sizes (Ruhe, 1984; Druskin,
Knizhnerman and Zaslavsky, 2009).

So the space is made of *chains*: repeated steps of one size, each of which adds a pattern. There is
a chain for each *seed*, an elastic state whose relaxation is to be followed, and each *rung* of a
ladder of step sizes. A round makes every chain a little longer.

The response is a sum of *states*, each a stress and a displacement. The elastic states come first.
Then each pattern has one, which its viscous strain causes in the unloaded body.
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
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.steps import Steps

# The most that a caller may allow as the `most_states` of a space.
MOST_STATES = 400

# The ratio of one rung's step to the next one's. Each rung needs a factorisation, so they are few.
_RUNG_RATIO = 25.0
# A rung also serves times that are shorter than its step by up to this factor.
_REACH_BELOW_RUNG = 2
# How many steps each chain takes in one round.
_STEPS_PER_ROUND = 2


def count_rungs(scale: float, shortest: float, fastest_rate: float) -> int:
    """How many rungs reach from the time `scale` down to `shortest`, or to the fastest rate.

    Nothing happens sooner than 1 / `fastest_rate`, so no rung is needed below that time. A body
    whose fastest rate is 0 does not relax, and needs no rungs at all.

    Rung k = 0, 1, ... has the step `scale` / `_RUNG_RATIO`^k. The last rung is the first whose step
    is at most `_REACH_BELOW_RUNG` times the shortest time to serve.
    """
    if not fastest_rate:
        return 0
    shortest_to_serve = max(shortest, 1 / fastest_rate)
    first_over_last_step = scale / shortest_to_serve / _REACH_BELOW_RUNG
    last_rung = max(math.ceil(math.log(first_over_last_step, _RUNG_RATIO)), 0)
    return last_rung + 1


class FirstStep(NamedTuple):
    """What the first step of a chain adds to its seed. It is kept to test the projection with.

    Attributes:
        seed: The index of the seed among the states.
        dt: The size of the step.
        stress: The change of the stress.
        displacement: The change of the cells' displacement.
    """

    seed: int
    dt: float
    stress: Floats
    displacement: Floats


@dataclass
class _Rung:
    """The chains of steps of one size.

    Attributes:
        dt: The size.
        has_begun: Whether the chains have taken their first steps.
        tips: The last pattern of each chain that has not ended, as an index among the patterns.
    """

    dt: float
    has_begun: bool = False
    tips: list[int] = field(default_factory=list)


class Space:
    """Elastic states, and patterns that are added in rounds. Every method is collective.

    A new space has no patterns. Call `reach` to give it rungs, and then `enrich` until `fine` and
    `coarse` agree well enough or the space `is_complete`. Those two are the projected equations,
    split into eigenvectors. `factors` turns a solution of either into a sum of the `states`.

    Args:
        steps: The body with its factored matrices.
        norm: What errors are measured in.
        elastic: States in equilibrium, which the loads are sums of.
        num_seeds: How many of the elastic states are seeds. The seeds come first.
        scale: The step of the longest rung.
        most_states: The most states to keep.

    Attributes:
        basis: Keeps the patterns orthonormal.
        states: The elastic states, and then those of the patterns. It is the basis's own list, so
            it grows with each `basis.add`. Its length is the same on all ranks.
        first_steps: The first step of each chain.
        fine: The equations projected on all the patterns.
        coarse: The same without the last round. The difference of the two estimates its error.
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
        self._num_seeds = num_seeds
        self._scale = scale
        self._most_states = most_states
        self._rungs: list[_Rung] = []  # Not sorted by size: `enrich` reverses them.

        self.basis = Basis(steps, norm, elastic, scale)
        self.first_steps: list[FirstStep] = []
        self.states = self.basis.states
        self.fine = self.basis.small_system()
        self.coarse = self.fine

    @property
    def is_complete(self) -> bool:
        """Whether the last round added no pattern, so that no further round would."""
        return self.fine is self.coarse

    def reach(self, shortest: float) -> None:
        """Make the space serve times as short as this. If that adds rungs, it adds a round too."""
        needed = count_rungs(self._scale, shortest, self._body.fastest_rate)
        missing = range(len(self._rungs), needed)
        if missing:
            self._rungs += [_Rung(self._scale / _RUNG_RATIO**k) for k in missing]
            self.enrich()

    def enrich(self) -> None:
        """Add a round of patterns.

        Raises:
            SolveError: If there is no room for it, a solve fails, or the body is unstable.
        """
        num_states = len(self.states)
        most_chains = len(self._rungs) * self._num_seeds  # Those that have ended are counted too.
        if num_states + _STEPS_PER_ROUND * most_chains > self._most_states:
            raise SolveError(f"The reduced response has not converged with {num_states} states.")

        # Only the matrices that were used last stay factored. So each round takes the rungs in the
        # opposite order, and begins with those that the last round ended with.
        self._rungs.reverse()
        for rung in self._rungs:
            for _ in range(_STEPS_PER_ROUND):
                self._lengthen_chains(rung)

        # If the round added nothing, the two stay one object, which is what `is_complete` tests.
        self.coarse = self.fine
        if len(self.states) > num_states:
            self.fine = self.basis.small_system()

    def _lengthen_chains(self, rung: _Rung) -> None:
        """Take one more step in each chain. A chain ends once its step adds nothing new."""
        # These are generators, so that only one step's large arrays exist at a time.
        if rung.has_begun:
            patterns = (self._step_from_pattern(tip, rung.dt) for tip in rung.tips)
        else:
            patterns = (self._step_from_seed(seed, rung.dt) for seed in range(self._num_seeds))

        tips = []
        for pattern in patterns:
            # `add` appends the part that is orthogonal to the basis, if any, scaled to the norm 1.
            # That costs a solve, for which it reuses the factored matrix of this rung's step.
            was_new = self.basis.add(pattern, rung.dt)
            if was_new:
                tips.append(len(self.basis.viscous_strains) - 1)
        rung.tips = tips
        rung.has_begun = True

    def _step_from_seed(self, seed: int, dt: float) -> Pattern:
        """The first pattern of a chain. The step is also recorded in `first_steps`."""
        seed_stress = self.states.arms[seed]  # `arms` is the stress in the materials' Maxwell arms.
        # The pattern is only what one step adds to the seed, while its loads stay as they are.
        pattern = self.basis.patterns.first_step(dt, stress=seed_stress)
        stress = pattern.state.arms
        displacement = pattern.state.increment.local
        self.first_steps.append(FirstStep(seed, dt, stress, displacement))
        return pattern

    def _step_from_pattern(self, tip: int, dt: float) -> Pattern:
        """The pattern that follows a chain's tip."""
        viscous = self.basis.viscous_strains.matrix[tip]  # `matrix` is (pattern, entry of e).
        return self.basis.patterns.next_step(dt, viscous)  # Its e is (H + dt A)⁻¹ H `viscous`.

    def factors(self, system: Modal, elastic: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """The factor of each state in a sum. The factors may be real or complex.

        Args:
            system: The `fine` or the `coarse` system.
            elastic: The factors of the elastic states.
            modes: The amplitudes of that system's eigenvectors, which are sums of patterns.
        """
        of_patterns = system.shapes @ modes  # `shapes` is square: (pattern, eigenvector).
        # The patterns that were added after the system was made have no part in the sum.
        num_later_patterns = len(self.states) - self.basis.num_elastic - len(modes)
        return np.concatenate([elastic, of_patterns, np.zeros(num_later_patterns)])
