"""The error of one step of a backward differentiation formula.

For a formula of order k, it is a multiple of the *miss*: how far the new state lies from the
polynomial through the k + 1 states before it. So the errors that other orders would have had can
be estimated from the same step, with no more solves.

A state's `arms` is the stress in each spring and dashpot of the materials, and its `peaks` are the
largest stresses so far. `displacement.local` is the displacement as a vector, cell by cell. The
*prestress* is the stress at time 0, before any load.

A field's *size* is its root mean square in each group of like cells. So it is an array by group,
and is the same on all ranks. `norm.measure` gives the sizes of some fields, under the same names.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.viscoelastic.integrators.nonlinear.history import combined, extrapolation
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm, Scales
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.state import Instant

# The errors of the steps add up. At order 5, the number of steps goes as tolerance^(-1/6). So one
# step gets only the share tolerance^(1/6) of the tolerance.
_SHARE_EXPONENT = 1 / 6
# However loose the tolerance, one step gets no more than this share of it.
_LARGEST_SHARE = 0.2
# No smaller relative error is asked of a step, as it would be lost in round-off.
_LEAST_ERROR = 1e-12
# The round-off in a strain, relative to the displacement's *roughness*: the strain that it would
# have if its entries had random signs.
_ROUND_OFF = 1e-14
# However short a step is beside the earlier ones, its error counts as at least this share of the
# error that it has among equal steps. This bounds the constant in `_error` from below.
_LEAST_CONSTANT = 0.5


class StepError:
    """Estimates the errors of steps. Every method is collective.

    Args:
        workspace: What the body's nonlinear steps share.
        norm: What errors are measured in.
        tolerance: The relative error that the whole run may have.

    Attributes:
        allowed: The relative error that one step may have.
    """

    def __init__(self, workspace: Workspace, norm: ErrorNorm, tolerance: float) -> None:
        self._workspace = workspace
        self._strain_of = workspace.steps.body.arms.modes.of
        self._norm = norm
        self._tolerance = tolerance

        share = min(tolerance**_SHARE_EXPONENT, _LARGEST_SHARE)
        self.allowed = max(share * tolerance, _LEAST_ERROR)

    def by_order(self, past: list[Instant], after: Instant, orders: list[int]) -> dict[int, float]:
        """The error that a step of each order would have had, as a share of what is allowed.

        Args:
            past: The states before the step, the latest first. They outnumber the highest order.
            after: The state at the step's end.
            orders: The orders to estimate it for.
        """
        scales = self.scales(past[0], after)
        return {order: self._error(past[: order + 1], after, scales) for order in orders}

    def _error(self, past: list[Instant], after: Instant, scales: Scales) -> float:
        """The error of the formula of order `len(past) - 1`, as a share of what is allowed."""
        # The leading term of the error is the miss times this constant. Among equal steps, it is
        # 1 / len(past).
        dt = after.time - past[0].time
        whole_span = after.time - past[-1].time
        constant = max(dt / whole_span, _LEAST_CONSTANT / len(past))

        # The miss is the new state, minus the sum of the past ones that extrapolates to its time.
        weights_of_miss = np.append(1, -extrapolation(past, after.time))
        # `total_weight` is the sum of the weights. Those of an extrapolation add up to 1.
        error = combined(constant * weights_of_miss, [after, *past], total_weight=0)
        strain = self._strain_of(error.displacement.local)
        sizes = self._norm.measure(stresses={"stress": error.arms}, strains={"strain": strain})
        return scales.relative_error(sizes["stress"], sizes["strain"]) / self.allowed

    def scales(self, before: Instant, after: Instant) -> Scales:
        """What the errors of the step between two states are relative to.

        They are the size of the stress and of the strain's growth, in each group of like cells.
        The *growth* is the change from `before` to `after`.
        """
        norm = self._norm
        stress = after.unknowns.arms
        displacement = after.unknowns.displacement.local
        # Without a prestress, `less_prestress` gives `None`, and `sizes` then lacks that entry.
        sizes = norm.measure(
            stresses={"stress": stress, "less prestress": norm.less_prestress(stress)},
            strains={
                "roughness": self._workspace.roughness(displacement),
                "growth": self._strain_of(displacement - before.unknowns.displacement.local),
            },
        )
        scales = norm.scales(
            self._tolerance,
            peaks=after.peaks,
            stress=sizes["stress"],
            strain=sizes["growth"],
            less_prestress=sizes.get("less prestress"),
        )
        # A body in rigid motion has no strain but round-off, which must pass. On a scale this
        # large, the round-off is just the allowed error.
        return scales.at_least(_ROUND_OFF / self.allowed * sizes["roughness"].max())
