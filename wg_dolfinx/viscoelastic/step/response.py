"""What one solve of a step gives, and the work that its loads do.

A material is Maxwell *arms* side by side, each a spring and a dashpot in series. A *given strain*
causes no stress, like a thermal expansion. A motion has a `local` vector, for the cells, and a
`trace` vector, for the facets. A *fixed unknown* is a facet's unknown that a support prescribes.
All vectors hold only this rank's part, and nothing here communicates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.forcing import Forces
from wg_dolfinx.viscoelastic.step.state import Unknowns


def _left_out() -> Floats:
    return np.zeros(0)


@dataclass(eq=False, kw_only=True)
class Response:
    """The result of one solve.

    `strain` and `history` are optional. Whoever makes a response leaves them as empty arrays if
    nothing will read them.

    Attributes:
        arms: The new stress s of every Maxwell arm.
        increment: The change Δu of the displacement.
        reaction: This rank's share of the force at each fixed unknown.
        forces: The loads of the solve. Its `body` is a dict of the forces on the cells, and its
            `traction` is the force on the facets, or `None` for zero.
        growth: The change Δg of the given strain, or `None` for zero.
        strain: The strain of the increment.
        history: What the stress `arms` adds to the right-hand side of the next step, if that step
            has the same size.
    """

    arms: Floats
    increment: Motion
    reaction: Floats
    forces: Forces = field(default_factory=Forces)
    growth: Floats | None = None
    strain: Floats = field(default_factory=_left_out)
    history: Floats = field(default_factory=_left_out)

    def end(self, start: Unknowns) -> Unknowns:
        """The unknowns that it leads to from those at the start of its step."""
        given = start.given
        if self.growth is not None:
            given = self.growth if given is None else given + self.growth
        return Unknowns(self.arms, start.displacement + self.increment, given)


def work(body: Body, responses: Sequence[Response]) -> Floats:
    """The matrix whose entry (i, j) is the work of response i's loads along response j's increment.

    It is this rank's share, which the caller must sum over the ranks.
    The loads include the reactions, and what it takes to impose a given strain.
    """
    increments = [response.increment for response in responses]
    reactions = np.array([response.reaction for response in responses])
    # `directions` takes a trace to the motion of each unknown that a support fixes.
    moved = np.array([body.supports.directions @ increment.trace for increment in increments])
    works = reactions @ moved.T

    # A body force is a factor times a shape in space. Many responses share the very same array as
    # a shape, so its work is found only once. Each `row` is a view, which adds to `works`.
    work_of_shape: dict[int, Floats] = {}
    for row, response in zip(works, responses, strict=True):
        for load in response.forces.body.values():
            if not load.factor:
                continue
            if id(load.shape) not in work_of_shape:
                products = [load.shape @ increment.local for increment in increments]
                work_of_shape[id(load.shape)] = np.array(products)
            row += load.factor * work_of_shape[id(load.shape)]

        traction = response.forces.traction
        if traction is not None:
            row += [traction @ increment.trace for increment in increments]

    # Imposing a given strain takes the work -stress × growth.
    growths = [response.growth for response in responses]
    if any(growth is not None for growth in growths):
        for row, response in zip(works, responses, strict=True):
            stress = body.arms.stress(response.arms)  # The weighted sum over the arms.
            row -= [0 if growth is None else stress @ growth for growth in growths]
    return works
