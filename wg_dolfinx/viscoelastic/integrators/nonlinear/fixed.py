"""Backward Euler steps of a given size, for any material."""

from __future__ import annotations

from collections.abc import Callable

from wg_dolfinx.errors import SolveError, warn
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.nonlinear.newton import ImplicitStep
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

_TOLERANCE, _MOST_ITERATIONS = 1e-9, 60
# A step that fails is split into a first part of this fraction, and the rest.
_FIRST_PART, _MOST_CUTS = 0.25, 20


class NonlinearEuler:
    """An integrator that takes steps as they are given, but cuts one that does not converge.

    Args:
        steps: The problem's steps.
        loads: The load case.
        next_step: From the present time and the stop, gives the end and the size of a step.
    """

    def __init__(
        self,
        steps: Steps,
        loads: LoadCase,
        next_step: Callable[[float, float], tuple[float, float]],
    ) -> None:
        self._loads = loads
        self._workspace, self._next_step = steps.shared(Workspace), next_step

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later."""
        end, dt = self._next_step(now.time, stop)
        ends, cuts, start = [end], 0, now.time
        while ends:
            step = ImplicitStep(
                self._workspace,
                self._loads,
                now.unknowns,
                ends[-1] - now.time if cuts else dt,
                ends[-1],
            )
            try:
                step.solve(now.unknowns.arms, _TOLERANCE, _MOST_ITERATIONS)
            except SolveError as error:
                if (cuts := cuts + 1) > _MOST_CUTS:
                    raise SolveError(
                        f"The step from t = {start:g} to {end:g} fails, even in parts: {error} "
                        "Check the loads and the creep law, or use a tolerance in place of a step."
                    ) from None
                ends.append(now.time + _FIRST_PART * (ends[-1] - now.time))
            else:
                now, _ = step.result(now, "numerical")
                ends.pop()
        if cuts:
            message = "A step was cut, as Newton's method did not converge. Use shorter steps."
            warn(self._workspace.steps.body.comm, message)
        return now
