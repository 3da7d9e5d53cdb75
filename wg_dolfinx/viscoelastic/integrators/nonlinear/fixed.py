"""Backward Euler steps of a given size, each solved by Newton's method, for any material."""

from __future__ import annotations

from wg_dolfinx.errors import OutOfMemoryError, SolveError, warn
from wg_dolfinx.viscoelastic.integrators.schedule import NextStep
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.nonlinear.newton import ImplicitStep
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.state import Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# The relative error that Newton's method may leave, and the iterations that it may take.
_TOLERANCE = 1e-9
_MOST_ITERATIONS = 60
# A step that fails is cut into a first part of this fraction, and the rest.
_FIRST_PART = 0.25
# After so many cuts of one step, the run ends.
_MOST_CUTS = 20


class NonlinearEuler:
    """An integrator that takes steps as they are given, but cuts one that does not converge.

    A part that fails is cut again. One call of `step` takes all the parts, so the state that it
    returns is always at the end that `next_step` gave.

    Args:
        steps: The body with its solver.
        loads: The load case.
        next_step: From the present time and the stop, gives the end and the size of a step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, next_step: NextStep) -> None:
        self._comm = steps.body.comm
        self._workspace = steps.shared(Workspace)
        self._loads = loads
        self._next_step = next_step

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later, at the time `stop` or before. Collective."""
        start = now.time
        end, whole_dt = self._next_step(start, stop)

        cuts = 0
        ends = [end]  # A stack of the times still to reach, with the nearest on top.
        while ends:
            part_end = ends[-1]
            # An uncut step keeps its given size, which is free of the round-off in the times.
            dt = part_end - now.time if cuts else whole_dt
            # Newton's method starts from the present stress of the material's Maxwell arms.
            stress_guess = now.unknowns.arms
            step = ImplicitStep(self._workspace, self._loads, now.unknowns, dt, part_end)
            try:
                step.solve(stress_guess, _TOLERANCE, _MOST_ITERATIONS)
            except OutOfMemoryError:
                raise
            except SolveError as error:
                cuts += 1
                if cuts > _MOST_CUTS:
                    timeline = self._loads.body.timeline
                    span = f"{timeline.text(start)} to {timeline.text(end)}"
                    raise SolveError(
                        f"The step from t = {span} fails, even in parts: {error} "
                        "Check the loads and the creep law, or use a tolerance in place of a step."
                    ) from None
                ends.append(now.time + _FIRST_PART * (part_end - now.time))
            else:
                # The energy that backward Euler damps is booked as a numerical loss.
                now = step.result(now, book_damping_as="numerical").state
                ends.pop()

        if cuts:
            message = "A step was cut, as Newton's method did not converge. Use shorter steps."
            warn(self._comm, message)
        return now
