"""States of one body as the rows of matrices, so that a sum of them is one product.

A reduced response approximates the body's history by Σ factors[i] × states[i], where the states are
fixed and only the factors vary. `basis.py` finds the states, and keeps them in a `States`.

A state has the stress in the materials' Maxwell *arms*, a displacement, the reactions of the
supports, and the loads that hold it. The displacement is kept both as a *local vector*, with each
cell's own copy of its unknowns, and as the *trace* on the facets. Each rank keeps only its
own part of each vector, and only `bytes_each` communicates.

All but the loads are flat vectors. The order of their entries does not matter here, since they are
only copied, scaled and added.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.response import Response

_BYTES_PER_NUMBER = 8
# A matrix starts with room for so many rows, and doubles its room whenever it is full.
_FIRST_ROOM = 32


def bytes_each(body: Body) -> int:
    """About the memory of one state and its viscous strain, over all ranks. Collective."""
    # The caller keeps the strain of the arms' dashpots, which is as long as the arms' stress.
    stress_and_viscous_strain = 2 * body.arms.layout.size
    displacement = body.cells.layout.size + body.model.trace_dofs.size
    numbers = body.comm.allreduce(stress_and_viscous_strain + displacement)
    return max(_BYTES_PER_NUMBER * numbers, 1)  # Never 0, so that it can be a divisor.


class Rows:
    """A matrix that grows by rows of a given width."""

    def __init__(self, width: int) -> None:
        self._room = np.empty((_FIRST_ROOM, width))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def matrix(self) -> Floats:
        """The rows so far."""
        return self._room[: self._count]

    def append(self, row: Floats) -> None:
        """Add a copy of a row."""
        if self._count == len(self._room):
            larger = np.empty((2 * self._count, len(row)))
            larger[: self._count] = self._room
            self._room = larger
        self._room[self._count] = row
        self._count += 1


class States:
    """A list of states, and their weighted sums.

    `append` adds a state, and `states[i]` gives it back. `stress`, `motion` and `reaction` each
    give one quantity of Σ factors[i] × states[i]. If there are fewer factors than states, the
    last states have no part in the sum.

    A state goes in and out as a `Response`, the record of one solve. Its fields are kept thus:

    - `arms`, `increment` and `reaction` are copied into rows, and come out as views of those.
      The `increment` is the motion from rest, and so is the displacement itself.
    - `forces` and `growth` are its loads: the applied forces, and the change of a given strain,
      such as a thermal one. They are kept by reference, and are not summed here.
    - `strain` and `history` are optional by-products of a solve. They come out as empty arrays.
    """

    def __init__(self, body: Body) -> None:
        self._arms = Rows(body.arms.layout.size)
        self._local = Rows(body.cells.layout.size)
        self._trace = Rows(body.model.trace_dofs.size)
        self._reactions = Rows(body.supports.size)
        self._loads: list[Response] = []  # Each state as `append` strips it, to keep its loads.

    def __len__(self) -> int:
        return len(self._loads)

    def __getitem__(self, index: int) -> Response:
        return replace(
            self._loads[index],
            arms=self.arms[index],
            increment=Motion(self.local[index], self._trace.matrix[index]),
            reaction=self._reactions.matrix[index],
        )

    @property
    def arms(self) -> Floats:
        """The arms' stress, with a row for each state."""
        return self._arms.matrix

    @property
    def local(self) -> Floats:
        """The displacement as a local vector, with a row for each state."""
        return self._local.matrix

    def append(self, state: Response) -> None:
        """Add a state at the end."""
        self._arms.append(state.arms)
        self._local.append(state.increment.local)
        self._trace.append(state.increment.trace)
        self._reactions.append(state.reaction)

        # Let go of the large arrays. `__getitem__` fills in `arms` and `increment` from the rows.
        empty = np.zeros(0)
        self._loads.append(
            replace(state, arms=empty, increment=Motion(empty, empty), strain=empty, history=empty)
        )

    def stress(self, factors: Floats) -> Floats:
        """The arms' stress in a sum of the states, or in one sum for each row of factors."""
        count = factors.shape[-1]  # `factors` is (state,) or (sum, state).
        return factors @ self.arms[:count]  # (entry,) or (sum, entry)

    def motion(self, factors: Floats) -> Motion:
        """The motion of a sum of the states."""
        count = len(factors)
        return Motion(factors @ self.local[:count], factors @ self._trace.matrix[:count])

    def reaction(self, factors: Floats) -> Floats:
        """The reactions of a sum of the states."""
        return factors @ self._reactions.matrix[: len(factors)]
