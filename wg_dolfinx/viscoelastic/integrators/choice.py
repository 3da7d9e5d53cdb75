"""Which integrator a body gets."""

from __future__ import annotations

from collections.abc import Callable

from wg_dolfinx.viscoelastic.integrators.backward_euler import BackwardEuler
from wg_dolfinx.viscoelastic.integrators.nonlinear.bdf import BDF
from wg_dolfinx.viscoelastic.integrators.nonlinear.fixed import NonlinearEuler
from wg_dolfinx.viscoelastic.integrators.reduced.integrator import Reduced
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Controlled, Integrator
from wg_dolfinx.viscoelastic.step.steps import Steps


def for_fixed_steps(
    steps: Steps, loads: LoadCase, next_step: Callable[[float, float], tuple[float, float]]
) -> Integrator:
    """Backward Euler. `next_step` is as there."""
    if not steps.body.is_linear:
        return NonlinearEuler(steps, loads, next_step)
    return BackwardEuler(steps, loads, next_step)


def for_tolerance(steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> Controlled:
    """An integrator that controls its error. `Reduced` calls the stepper where that is cheaper."""
    if not steps.body.is_linear:
        return BDF(steps, loads, norm, control)
    return Reduced(steps, loads, norm, control)
