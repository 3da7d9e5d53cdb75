"""Backward Euler: the paper's scheme in time."""

from __future__ import annotations

from collections.abc import Callable

from wg_dolfinx.viscoelastic.discretisation.cells import Rate
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.response import work
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.step.steps import Steps


class BackwardEuler:
    """An integrator that takes steps as they are given.

    Args:
        next_step: From the present time and the stop, gives the end and the size of a step.
    """

    def __init__(
        self,
        steps: Steps,
        loads: LoadCase,
        next_step: Callable[[float, float], tuple[float, float]],
    ) -> None:
        self._steps, self._loads, self._next_step = steps, loads, next_step

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later."""
        steps, body, start = self._steps, self._steps.body, now.unknowns
        end, dt = self._next_step(now.time, stop)
        step, at_break = steps.of(dt), end in self._loads.loading.breaks
        sample = self._loads.loading.sample(end, -1 if at_break else 0)
        response = step.take(start, self._loads.forcing(sample))
        increment, energies = response.increment, {}
        if steps.energy:
            power, damped = body.arms.losses(start.arms, response.arms)
            flowed = sum(float(flow @ flow) for flow in body.flows(increment.local))
            energies = {
                "dissipated": step.dt * power + flowed / step.dt,
                "numerical": damped + body.potential(increment.local),
                "work": work(body, [response]).item(),
            }
        return now.after_step(
            energies,
            time=end,
            unknowns=response.end(start),
            velocity=Rate(increment, step.dt),
            reaction=response.reaction,
            sample=sample,
            settled=not at_break,
        )
