"""Equilibrium of a body whose free turns are braked by the flat facets of its mesh.

A planet is free to turn, but its mesh is not quite: the facets tilt into springs, and lift against
gravity. That friction is tiny, and so is the false moment that the facets give a load. Their
quotient is a turn as large as the true displacement.

Such a *braked* turn leaves the matrix regular, and a pin on it would carry the friction as a point
force. So its mean is held at zero by a *torque* that is spread over the body as its inertia is. The
size of the torque is a Lagrange multiplier. It does no work, and the equations stay symmetric.

The response to a unit of each torque is found once for each matrix. Every solve then adds the
amounts of those responses that bring its mean turns to zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.step.equilibrium import Equilibrium, TraceSolution


class _Torques(NamedTuple):
    """The unit torques, and the response to each. The first axis is the torque.

    Attributes:
        reduced: The torque, as a reduced vector.
        unknowns: Those of its `TraceSolution`.
        reactions: Its `reaction`.
        turns: The mean of each braked turn in the response.
    """

    reduced: Floats
    unknowns: Floats
    reactions: Floats
    turns: Floats


class BrakedEquilibrium(Equilibrium):
    """An `Equilibrium` whose solutions have a mean of zero along each braked turn."""

    _torques: _Torques | None = None

    def factor_traces(self, may_fold: bool = True) -> None:
        """As in the base class. The torques are then solved for anew, as the factors are better."""
        super().factor_traces(may_fold)
        self._torques = None

    def solve(
        self,
        reduced: Floats,
        traction: Floats | None,
        moved: Floats | None,
        on_factoring: Callable[[], None] | None = None,
    ) -> TraceSolution:
        """As in the base class, but the torques that hold the turns are added to `reduced`."""
        if self._torques is None:
            self._torques = self._solve_torques(on_factoring)
        torques = self._torques

        solution = super().solve(reduced, traction, moved, on_factoring)
        amounts = -np.linalg.solve(torques.turns.T, self._mean_turns(reduced, solution))
        reduced += amounts @ torques.reduced
        # These change in place, and `traces` is a view of `unknowns`.
        solution.unknowns[:] += amounts @ torques.unknowns
        solution.reaction[:] += amounts @ torques.reactions
        return solution

    def _solve_torques(self, on_factoring: Callable[[], None] | None) -> _Torques:
        free = self._body.free
        # Each torque works on one braked turn, and on no other free motion.
        unit_works = np.eye(len(free.freedoms))[free.braked]  # (torque, freedom)

        rows = []
        for works in unit_works:
            reduced = self.reduced(free.balancing_force(works))
            solution = super().solve(reduced, None, None, on_factoring)
            turns = self._mean_turns(reduced, solution)
            rows.append((reduced, solution.unknowns, solution.reaction, turns))
        return _Torques(*(np.array(column) for column in zip(*rows, strict=True)))

    def _mean_turns(self, reduced: Floats, solution: TraceSolution) -> Floats:
        """The mean of each braked turn in the solution for a reduced vector."""
        free = self._body.free
        in_cells = self.back_substitute(reduced.copy(), solution)
        return free.means(in_cells.local)[free.braked]


def equilibrium_for(body: Body) -> type[Equilibrium]:
    """The class that solves for this body. Collective."""
    return BrakedEquilibrium if len(body.free.braked) else Equilibrium
