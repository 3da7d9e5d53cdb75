"""Patterns of viscous strain, each with the stress and the motion that it causes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.forcing import UNLOADED
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps


class Pattern(NamedTuple):
    """A viscous strain e of the arms, and the state of the unloaded body that has it."""

    viscous: Floats
    state: Response


class Patterns:
    """Makes patterns by backward Euler steps, so that each is in equilibrium to round-off.

    An arm's stress is s = (W u - e) / compliance, and de/dt = rate × compliance × s.

    Attributes:
        storing: For each entry of the arms, the factor of s² / 2 in the stored energy.
        viscosity: The factor of (de/dt)² in the dissipated power. It is 0 where nothing relaxes.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps, body, arms = steps, steps.body, steps.body.arms
        weights, self._compliance = _spread(body, arms.weights), _spread(body, arms.compliances)
        self._rates = _spread(body, arms.rates) * (weights * self._compliance > 0)
        self._rigid = None if self._compliance.all() else self._compliance == 0
        self.storing = weights * self._compliance
        fluidity = self._rates * self._compliance
        self.viscosity = weights / np.where(fluidity > 0, fluidity, np.inf)

    def stepped(self, dt: float, stress: Floats | None, viscous: Floats | None) -> Pattern:
        """The pattern with e = viscous + dt × rate × compliance × (s - stress). Collective.

        Args:
            dt: The size of the step.
            stress: With minus the stress of a loaded body, this is what a step adds to that body.
            viscous: With a pattern's, it is a step from that pattern. With its stress too, it is
                the same pattern again, rid of the round-off that sums of patterns gather.
        """
        body, relaxed = self._steps.body, dt * self._rates
        start = np.zeros(len(relaxed)) if stress is None else relaxed * stress
        if viscous is not None:
            start -= viscous / np.where(relaxed > 0, self._compliance, np.inf)
        state = self._steps.of(dt).solve(Unknowns(start, body.cells.at_rest()), UNLOADED)
        state.arms = self.levelled(state.arms)
        # Each formula would cancel where the other is used.
        strain = _spread(body, [v[:, None] for v in body.arms.modes.layout.views(state.strain)])
        viscous = np.where(
            relaxed > 1,
            strain - self._compliance * state.arms,
            self._compliance * (relaxed * state.arms - start),
        )
        return Pattern(viscous, state)

    def levelled(self, stress: Floats) -> Floats:
        """The same stress, with an incompressible material's pressure alike in all its arms."""
        if self._rigid is None:
            return stress
        arms = self._steps.body.arms
        totals = [view[:, None] for view in arms.modes.layout.views(arms.stress(stress))]
        return np.where(self._rigid, _spread(self._steps.body, totals), stress)


def _spread(body: Body, by_batch: list[Floats]) -> Floats:
    """A vector of arms, from arrays in which one block or one arm may stand for all."""
    vector = np.empty(body.arms.layout.size)
    for view, values in zip(body.arms.layout.views(vector), by_batch, strict=True):
        view[:] = values
    return vector
