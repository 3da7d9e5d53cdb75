"""The work and the dissipation over a step of a backward differentiation formula.

`bdf.py` adds them to a state's balance of energy. Let state i have the forces F_i, the motion u_i
and the dissipated power P_i, and let L_i(t) be the Lagrange polynomial that is 1 at its time and 0
at those of the formula's other states. Then, with integrals over the step by a Gauss rule,

    work       = Σ_ij (F_i · u_j) ∫ L_i dL_j,
    dissipated = ∫ (Σ_i √P_i L_i)² dt.

F · u includes the work of supports that move, and of imposing a *given strain*: one that causes no
stress, such as a thermal expansion or a fault's slip.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns


def energies(loads: LoadCase, states: list[Instant], powers: list[float]) -> dict[str, float]:
    """This rank's shares of the energies "work" and "dissipated" of the latest step.

    Args:
        loads: The load case.
        states: The states at the step's end, at its start, and any earlier ones, in that order.
        powers: The power that the whole body dissipates in each of them, the same on all ranks.
    """
    end, start = states[:2]
    dt = end.time - start.time

    # The Lagrange polynomial of each state, in a time that goes from -1 to 1 over the step.
    times = np.array([state.time for state in states])
    nodes = 2 * (times - start.time) / dt - 1
    # The inverse of the Vandermonde matrix holds their coefficients in Legendre polynomials.
    lagrange = np.linalg.inv(legendre.legvander(nodes, len(states) - 1))  # (degree, state)
    points, weights = legendre.leggauss(len(states))
    values = legendre.legval(points, lagrange)  # (state, point)
    slopes = legendre.legval(points, legendre.legder(lagrange))

    # works[i, j] = F_i · u_j, and integrals[i, j] = ∫ L_i dL_j. The L_j add up to 1, so the work is
    # the same if each u_j is measured from the step's start.
    works = work(loads.body, [_as_response(loads, start, state) for state in states])
    integrals = (values * weights) @ slopes.T

    # The root of the power is interpolated, as it is as smooth as the stress, and the power itself
    # less so. The Gauss weights add up to 2.
    mean_power = weights @ (np.sqrt(powers) @ values) ** 2 / 2
    # The power is the whole body's, so each rank takes an equal share of it.
    return {
        "work": float(np.vdot(integrals, works)),
        "dissipated": float(mean_power * dt) / loads.body.comm.size,
    }


def _as_response(loads: LoadCase, start: Instant, state: Instant) -> Response:
    """A state's stress and loads, and its motion since the start of the step, as `work` takes them.

    `arms` is the stress of the material's Maxwell arms. `growth` is the change of the given strain
    since the start of the step, or `None` if the loads have none.
    """
    assert state.sample is not None  # The numbers that fix its loads. Every solved state has them.
    growth = None
    if loads.given_strains:
        growth = _given_strain(loads, state.unknowns) - _given_strain(loads, start.unknowns)

    return Response(
        arms=state.unknowns.arms,
        increment=state.unknowns.displacement + start.unknowns.displacement * -1,
        reaction=state.reaction,
        forces=loads.forces(state.sample),
        growth=growth,
    )


def _given_strain(loads: LoadCase, unknowns: Unknowns) -> Floats:
    """The given strain as a vector of its coefficients in all cells, with zeros for `None`."""
    if unknowns.given is None:
        # `body.arms` is the material, not a stress. Its `modes.layout` lays out a vector of strain.
        return np.zeros(loads.body.arms.modes.layout.size)
    return unknowns.given
