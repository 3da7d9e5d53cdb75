"""The work and the dissipation over a step, from the polynomial through the last states."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant


def energies(loads: LoadCase, states: list[Instant], powers: list[float]) -> dict[str, float]:
    """This rank's shares from the second of some states to the first, which is the latest.

    Args:
        loads: The load case.
        states: Those of the step's formula.
        powers: The power that the whole body dissipates in each.
    """
    count, (end, start) = len(states), (state.time for state in states[:2])
    nodes = 2 * (np.array([state.time for state in states]) - start) / (end - start) - 1
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    points, weights = legendre.leggauss(count)
    values, slopes = (legendre.legval(points, c) for c in (basis, legendre.legder(basis)))
    works = work(loads.body, [_since(loads, states[1], state) for state in states])
    # The root of the power is as smooth as the stress, and the power itself less so.
    power = weights @ (np.sqrt(powers) @ values) ** 2 / 2
    return {
        "work": float(np.vdot(values * weights @ slopes.T, works)),
        "dissipated": float(power * (end - start)) / loads.body.comm.size,
    }


def _since(loads: LoadCase, start: Instant, state: Instant) -> Response:
    before, now = start.unknowns, state.unknowns
    growth = None
    if loads.given_strains:
        zero = np.zeros(loads.body.arms.modes.layout.size)
        growth = np.subtract(*(zero if u.given is None else u.given for u in (now, before)))
    assert state.sample is not None
    forces, increment = (
        loads.forces(state.sample),
        now.displacement + before.displacement * -1,
    )
    return Response(
        arms=now.arms, increment=increment, reaction=state.reaction, forces=forces, growth=growth
    )
