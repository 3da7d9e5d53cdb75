"""Patterns of viscous strain, each with the stress and the motion that it causes.

A material is Maxwell *arms* side by side, each a spring and a dashpot in series. With W u the
strain of the displacement, and e the *viscous strain* of its dashpot, an arm's stress s obeys

    compliance × s = W u - e,        de/dt = rate × compliance × s,

where the rate is 1 / relaxation time. The material's stress is Σ weight × s over the arms.
The pressure of an incompressible material has compliance 0. There e = 0, the first equation is the
constraint W u = 0, and equilibrium fixes only Σ weight × s.

The body is linear, so its state is the elastic response to the loads, plus the state that e causes
in the unloaded body. A *pattern* is one field e with that unloaded state. The reduced response
approximates the true e by a sum of a few patterns.

s and e are flat *vectors of arms*, with an entry for each arm and each coefficient of W u in this
rank's cells.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.forcing import UNLOADED
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps


class Pattern(NamedTuple):
    """A viscous strain e of the arms, and the state of the unloaded body that has it.

    `state.arms` is the stress s, its `increment` is u, and its `strain` is W u.
    """

    viscous: Floats
    state: Response


class Patterns:
    """Makes patterns, at the cost of one collective solve each.

    `space.py` makes chains of patterns: one `first_step` from a state's stress, and then
    `next_step` repeatedly. `basis.py` orthogonalises each, and passes what is left of it to
    `in_equilibrium`. All three take a backward Euler step, and so give equilibrium to round-off.

    Args:
        steps: The body with its factorised matrices.

    Attributes:
        shares: A vector of arms: each arm's share of the modulus, or 0 where nothing relaxes.
        energy_weights: A vector of arms: the coefficient of s² / 2 in the stored energy.
        viscosity: The coefficient of (de/dt)² in the dissipated power, or 0 where nothing relaxes.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._arms = steps.body.arms
        weights = _as_vector(self._arms, self._arms.weights)
        self._compliance = _as_vector(self._arms, self._arms.compliances)
        self.energy_weights = weights * self._compliance

        # An entry that stores no energy has nothing to relax.
        rates = _as_vector(self._arms, self._arms.rates)
        self._rates = np.where(self.energy_weights > 0, rates, 0.0)

        self.shares = np.where(self._rates > 0, weights, 0.0)

        # The power is weight × s × de/dt, and s = (de/dt) / fluidity. Dividing by ∞ gives 0.
        fluidity = self._rates * self._compliance
        self.viscosity = weights / np.where(fluidity > 0, fluidity, np.inf)

        # The pressure of an incompressible material has no compliance.
        self._is_rigid = self._compliance == 0
        self._has_rigid_entries = bool(self._is_rigid.any())

    def first_step(self, dt: float, stress: Floats) -> Pattern:
        """What one step of size `dt` adds to a body that has this stress, under steady loads."""
        # The loads do not change, so what is added is a state of the unloaded body. Its dashpots
        # flow under the total stress: e = dt × rate × compliance × (s + stress).
        return self._solve(dt, stress=-stress)

    def next_step(self, dt: float, viscous: Floats) -> Pattern:
        """The pattern that a step of size `dt` leads to from one with this viscous strain."""
        return self._solve(dt, viscous=viscous)

    def in_equilibrium(self, dt: float, *, stress: Floats, viscous: Floats) -> Pattern:
        """The pattern with this stress and viscous strain again, rid of its round-off.

        A sum of patterns is slightly out of equilibrium. Any `dt` will do to mend that, so choose
        one whose matrix is factorised: where s equals `stress`, `_solve` leaves e at `viscous`.
        """
        return self._solve(dt, stress=stress, viscous=viscous)

    def _solve(
        self, dt: float, *, stress: Floats | None = None, viscous: Floats | None = None
    ) -> Pattern:
        """The pattern with e = viscous + dt × rate × compliance × (s - stress). `None` is zero.

        With relaxation = dt × rate, a backward Euler step from no displacement and from the stress
        `start` finds the s and u in equilibrium for which

            s - start + relaxation × s = W u / compliance.

        The spring has e = W u - compliance × s, so e = compliance × (relaxation × s - start). That
        is the e asked for, if start = relaxation × stress - viscous / compliance.
        """
        relaxation = dt * self._rates
        start = np.zeros(len(relaxation)) if stress is None else relaxation * stress
        if viscous is not None:
            # Entries that never relax have no e, and maybe no compliance. Dividing by ∞ skips them.
            start -= viscous / np.where(relaxation > 0, self._compliance, np.inf)

        at_rest = self._steps.body.cells.at_rest()
        step = self._steps.of(dt)  # This factorises the step's matrix, unless it is at hand.
        state = step.solve(Unknowns(arms=start, displacement=at_rest), UNLOADED)
        # Equilibrium leaves open how the arms share a pressure. Share it alike in every pattern.
        state.arms = self.levelled(state.arms)

        # Two equal formulas for e, each used where it loses no digits to cancellation:
        #     fast arms, with relaxation > 1:   e = W u - compliance × s
        #     slow arms:                        e = compliance × (relaxation × s - start)
        of_fast_arms = _in_every_arm(self._arms, state.strain) - self._compliance * state.arms
        of_slow_arms = self._compliance * (relaxation * state.arms - start)
        return Pattern(np.where(relaxation > 1, of_fast_arms, of_slow_arms), state)

    def levelled(self, stress: Floats) -> Floats:
        """The same stress, with an incompressible material's pressure alike in all its arms.

        Only the weighted sum of those pressures has a meaning. The weights add up to 1, so that sum
        stays as it is.
        """
        if not self._has_rigid_entries:
            return stress
        total = self._arms.stress(stress)  # The weighted sum over the arms.
        return np.where(self._is_rigid, _in_every_arm(self._arms, total), stress)


def _in_every_arm(arms: Arms, field: Floats) -> Floats:
    """A vector of arms, in which each arm has a copy of one strain or stress.

    `field` is laid out as in `_as_vector`, but has no axis for the arm.
    """
    by_batch = arms.modes.layout.views(field)  # Each is (block, mode, lane).
    for_all_arms = [of_batch[:, None] for of_batch in by_batch]  # (block, 1 arm, mode, lane)
    return _as_vector(arms, for_all_arms)


def _as_vector(arms: Arms, by_batch: list[Floats]) -> Floats:
    """A vector of arms, from an array for each batch that broadcasts to (block, arm, mode, lane).

    A batch is a set of like cells, stored in blocks of eight with one cell in each lane. A mode is
    one coefficient of W u. Spare lanes in the last block are copied like all the others.
    """
    vector = np.empty(arms.layout.size)
    for view, values in zip(arms.layout.views(vector), by_batch, strict=True):
        view[:] = values  # The view is this batch's part of `vector`.
    return vector
