"""What one solve of a step gives, and the work that its loads do.

A step's solve returns a `Response`, and `Response.end` gives the unknowns after the step. The
integrators call `work` for the balance of energy: with one response for a single step, or with
several if the solution is a weighted sum of them.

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
        arms: The new stress s of every Maxwell arm, which is a spring and a dashpot in series.
        increment: The change Δu of the displacement. Its `local` vector is for the cells, and its
            `trace` vector for the facets.
        reaction: The supports' force along each motion that they hold (supports/supports.py).
        forces: The loads of the solve. `forces.body` is a dict of the forces on the cells, and
            `forces.traction` is the force on the facets, or `None` for zero.
        growth: The change Δg of the *given strain*, or `None` for zero. That is a strain which
            causes no stress, like a thermal expansion.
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

    With the reactions r, the forces f on the cells, the traction t and the total stress σ, it is

        r_i · (held motions of Δu_j) + f_i · Δu_j.local + t_i · Δu_j.trace - σ_i · Δg_j.

    The last product is the work of imposing the given strain. The result is this rank's share,
    which the caller must sum over the ranks.
    """
    increments = [response.increment for response in responses]
    reactions = np.array([response.reaction for response in responses])
    moved = np.array([body.supports.held_motions(increment) for increment in increments])
    works = reactions @ moved.T

    # A force on the cells is a factor times a shape in space. Many responses have the same array
    # as a shape, so its work is found only once. Each `row` is a view, which adds to `works`.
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

    # σ is a weighted sum of the stresses in `response.arms`. Its weights are in `body.arms`.
    growths = [response.growth for response in responses]
    if any(growth is not None for growth in growths):
        for row, response in zip(works, responses, strict=True):
            stress = body.arms.stress(response.arms)
            row -= [0 if growth is None else stress @ growth for growth in growths]
    return works
