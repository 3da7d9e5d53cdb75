"""States of one body as the rows of matrices, so that a sum of them is one product."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.response import Response


def bytes_each(body: Body) -> int:
    """About the memory of a pattern and its state, over all ranks. Collective."""
    size = 2 * body.arms.layout.size + body.cells.layout.size + body.model.trace_dofs.size
    return max(8 * body.comm.allreduce(size), 1)


class Rows:
    """A matrix that grows by rows."""

    def __init__(self, width: int) -> None:
        self._room, self._count = np.empty((32, width)), 0

    @property
    def matrix(self) -> Floats:
        """The rows so far."""
        return self._room[: self._count]

    def append(self, row: Floats) -> None:
        """Add a copy of a row."""
        if self._count == len(self._room):
            full, self._room = self._room, np.empty((2 * self._count, len(row)))
            self._room[: self._count] = full
        self._room[self._count] = row
        self._count += 1


class States:
    """A list of states. Factors for a sum of them may leave out the last ones."""

    def __init__(self, body: Body) -> None:
        sizes = body.arms.layout.size, body.cells.layout.size, body.model.trace_dofs.size
        self._arms, self._local, self._trace = map(Rows, sizes)
        self._reactions = Rows(len(body.supports.constraints.fixed))
        self._loads: list[Response] = []

    def __len__(self) -> int:
        return len(self._loads)

    def __getitem__(self, i: int) -> Response:
        return replace(
            self._loads[i],
            arms=self.arms[i],
            increment=Motion(self.local[i], self._trace.matrix[i]),
            reaction=self._reactions.matrix[i],
        )

    @property
    def arms(self) -> Floats:
        """The arms' stress in each state."""
        return self._arms.matrix

    @property
    def local(self) -> Floats:
        """The displacement of each state, as a local vector."""
        return self._local.matrix

    def append(self, state: Response) -> None:
        """Add a state, whose `increment` is its displacement."""
        self._arms.append(state.arms)
        self._local.append(state.increment.local)
        self._trace.append(state.increment.trace)
        self._reactions.append(state.reaction)
        none = np.zeros(0)
        self._loads.append(
            replace(state, arms=none, increment=Motion(none, none), strain=none, history=none)
        )

    def stress(self, factors: Floats) -> Floats:
        """The arms' stress in a sum of the states, or in one for each row of factors."""
        return factors @ self.arms[: factors.shape[-1]]

    def motion(self, factors: Floats) -> Motion:
        """The motion of a sum of the states."""
        count = len(factors)
        return Motion(factors @ self.local[:count], factors @ self._trace.matrix[:count])

    def reaction(self, factors: Floats) -> Floats:
        """The reactions of a sum of the states."""
        return factors @ self._reactions.matrix[: len(factors)]
