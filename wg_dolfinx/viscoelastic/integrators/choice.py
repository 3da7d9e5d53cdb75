"""Which integrator a body gets.

In both functions, `steps` is the body with its factored matrices, and `loads` acts on that body.
"""

from __future__ import annotations

from wg_dolfinx.viscoelastic.integrators.backward_euler import BackwardEuler
from wg_dolfinx.viscoelastic.integrators.forecast import Forecast
from wg_dolfinx.viscoelastic.integrators.nonlinear.bdf import BDF
from wg_dolfinx.viscoelastic.integrators.nonlinear.fixed import NonlinearEuler
from wg_dolfinx.viscoelastic.integrators.reduced.integrator import Reduced
from wg_dolfinx.viscoelastic.integrators.schedule import NextStep
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Controlled, Integrator
from wg_dolfinx.viscoelastic.step.steps import Steps


def for_fixed_steps(steps: Steps, loads: LoadCase, next_step: NextStep) -> Integrator:
    """Backward Euler, with the steps that `next_step` gives."""
    if not steps.body.is_linear:
        return NonlinearEuler(steps, loads, next_step)
    return BackwardEuler(steps, loads, next_step)


def for_tolerance(steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> Controlled:
    """An integrator that keeps its error, as `norm` measures it, within the control's tolerance."""
    # `Reduced` hands over to the Laguerre stepper by itself, wherever that is cheaper.
    kind = Reduced if steps.body.is_linear else BDF
    return Forecast(kind(steps, loads, norm, control), loads.loading)
