"""Equilibrium of a body whose free turns are braked by the flat facets of its mesh.

A planet is free to turn, but its mesh is not quite: the facets tilt into springs, and lift against
gravity. That friction is tiny, and so is the false moment that the facets give a load. Their
quotient is a turn as large as the true displacement.

Such a *braked* turn cannot simply be pinned, as the pin would carry the friction as a point force.
So its mean is held at zero by a *torque* that is spread over the body as its inertia is. The size
of the torque is a Lagrange multiplier. It does no work, and the equations stay symmetric.

The matrix is too nearly singular for an iteration, though. So the solver holds each turn by an
*anchor*: a fixed unknown, which is moved until it carries nothing.

The response to a unit of each torque, and to a unit move of each anchor, is found once for each
matrix. Every solve then adds the amounts of them that bring its *misfits* to zero: the mean turns,
and the works of the anchors' forces.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.step.equilibrium import Equilibrium, TraceSolution


class _Responses(NamedTuple):
    """The responses to the unit torques, and then to the anchors' moves, along the first axis.

    Attributes:
        reduced: The torque, as a reduced vector. It is zero for a move.
        unknowns: Those of its `TraceSolution`.
        reactions: Its `reaction`.
        misfits: Its misfits.
    """

    reduced: Floats
    unknowns: Floats
    reactions: Floats
    misfits: Floats


class BrakedEquilibrium(Equilibrium):
    """An `Equilibrium` whose solutions have a mean of zero along each braked turn."""

    _responses: _Responses | None = None

    def factor_traces(self, may_fold: bool = True) -> None:
        """As in the base class. The responses are then found anew, as the factors are better."""
        super().factor_traces(may_fold)
        self._responses = None

    def solve(
        self,
        reduced: Floats,
        traction: Floats | None,
        moved: Floats | None,
        on_factoring: Callable[[], None] | None = None,
    ) -> TraceSolution:
        """As in the base class, but the torques that hold the turns are added to `reduced`."""
        if self._responses is None:
            self._responses = self._solve_responses(on_factoring)
        responses = self._responses

        solution = super().solve(reduced, traction, moved, on_factoring)
        amounts = -np.linalg.solve(responses.misfits.T, self._misfits(reduced, solution))
        reduced += amounts @ responses.reduced
        # These change in place, and `traces` is a view of `unknowns`.
        solution.unknowns[:] += amounts @ responses.unknowns
        solution.reaction[:] += amounts @ responses.reactions
        return solution

    def _solve_responses(self, on_factoring: Callable[[], None] | None) -> _Responses:
        free = self._body.free
        # Each torque works on one braked turn, and on no other free motion.
        unit_works = np.eye(len(free.freedoms))[free.braked]  # (torque, freedom)
        causes: list[tuple[Floats, Floats | None]] = [
            (self.reduced(free.balancing_force(works)), None) for works in unit_works
        ]
        for moved in self._body.supports.turning_moves.toarray():
            causes.append((np.zeros(self.layout.size), moved))

        rows = []
        for reduced, moves in causes:
            solution = super().solve(reduced, None, moves, on_factoring)
            misfits = self._misfits(reduced, solution)
            rows.append((reduced, solution.unknowns.copy(), solution.reaction, misfits))
        return _Responses(*(np.array(column) for column in zip(*rows, strict=True)))

    def _misfits(self, reduced: Floats, solution: TraceSolution) -> Floats:
        """The mean of each braked turn in a solution, and then the anchors' work on each."""
        body = self._body
        in_cells = self.back_substitute(reduced.copy(), solution)
        turns = body.free.means(in_cells.local)[body.free.braked]
        works = body.comm.allreduce(body.supports.turning_moves @ solution.reaction)
        return np.concatenate([turns, works])


def equilibrium_for(body: Body) -> type[Equilibrium]:
    """The class that solves for this body. Collective."""
    return BrakedEquilibrium if len(body.free.braked) else Equilibrium
