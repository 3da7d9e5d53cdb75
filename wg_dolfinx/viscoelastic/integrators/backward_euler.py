"""Backward Euler for linear materials, with steps of a given size: the paper's scheme in time.

A step from t to t + dt replaces each rate y' by (y(t + dt) - y(t)) / dt, and takes the loads at
t + dt. That is one linear solve, which gives the increment Δu of the displacement and the new
stress of each *arm*: a spring and a dashpot in series. This file chooses the step and its loads,
and accounts for the energy. The solve itself is in the package `step`.
"""

from __future__ import annotations

from wg_dolfinx.viscoelastic.discretisation.cells import Rate
from wg_dolfinx.viscoelastic.integrators.schedule import NextStep
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps


class BackwardEuler:
    """An integrator that takes steps as they are given.

    Args:
        steps: Holds the body. `steps.of(dt)` gives the factored system for steps of the size dt.
        loads: The load case.
        next_step: From the present time and the stop, gives the end and the size of a step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, next_step: NextStep) -> None:
        self._steps = steps
        self._loads = loads
        self._next_step = next_step

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later, at the time `stop` or before. Collective."""
        end, dt = self._next_step(now.time, stop)
        step = self._steps.of(dt)

        # If the loads may jump at the step's end, it takes those before the jump. The state is
        # then not *settled*: the response to the jump is still to be added.
        # A `sample` stands for the loads at one time. With `side` -1, it is the limit from before.
        loading = self._loads.loading
        may_jump = end in loading.breaks
        sample = loading.sample(end, side=-1 if may_jump else 0)

        start = now.unknowns  # The displacement and the arms' stresses before the step.
        response = step.take(start, self._loads.forcing(sample))
        energies = self._energies(start, response, step.dt) if self._steps.energy else {}
        return now.after_step(
            energies,
            time=end,
            unknowns=response.end(start),
            velocity=Rate(response.increment, step.dt),
            reaction=response.reaction,
            sample=sample,
            settled=not may_jump,
        )

    def _energies(self, start: Unknowns, response: Response, dt: float) -> dict[str, float]:
        """This rank's shares of the energies of a step.

        Beside the arms, the body may have further *terms* that store or dissipate energy.

            dissipated = dt × (the power lost in the arms and the terms, at the step's end)
            numerical  = the energy that the step's change alone would store in both
            work       = the work of the loads at the step's end along Δu

        The numerical loss is the scheme's own damping. A spring k takes the work k u Δu, with u at
        the step's end, which exceeds its gain in energy by k Δu² / 2.
        """
        body = self._steps.body
        increment = response.increment.local  # Δu as this rank's vector.
        # `start.arms` and `response.arms` are stresses. `body.arms` has the material's tables.
        power_of_materials, stored_by_change = body.arms.losses(start.arms, response.arms)

        # A viscous term loses the power |flow(v)|², where its *flow* is linear in the velocity v.
        # With v = Δu / dt, it loses the energy dt |flow(v)|² = |flow(Δu)|² / dt.
        squared_flows = sum(float(flow @ flow) for flow in body.flows(increment))
        return {
            "dissipated": dt * power_of_materials + squared_flows / dt,
            "numerical": stored_by_change + body.potential(increment),
            "work": work(body, [response]).item(),
        }
