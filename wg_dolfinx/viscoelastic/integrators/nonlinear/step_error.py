"""The error of one step of a backward differentiation formula.

The integrator in `bdf.py` uses it to accept or reject a step, and to choose the next dt and order.
For a formula of order k, take the polynomial through the k + 1 states before the step. Then

    miss = new state - that polynomial at the new time,
    error = miss × max(dt / span, 0.5 / (k + 1)),

where the span runs from the oldest of those states to the new one. So the errors that other orders
would have had come from the same step, with no more solves. A step passes if, for both the stress
and the strain, and in every *group* of like cells,

    size of the error ≤ allowed × scale.

A *size* is a root mean square over a group, as `step/error_norm.py` defines it. There, a stress is
divided by twice the shear modulus, so that it compares with a strain. A *scale* is the size that an
error is relative to. `allowed` is one step's share of `tolerance`, which is for the whole run.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wg_dolfinx.viscoelastic.integrators.nonlinear.history import combined, extrapolation
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm, Scales
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace
from wg_dolfinx.viscoelastic.step.state import Instant

# The errors of the steps add up. At order 5, each goes as dt⁶, so the number of steps goes
# roughly as tolerance^(-1/6). One step therefore gets the share tolerance^(1/6) of the tolerance.
_SHARE_EXPONENT = 1 / 6
# However loose the tolerance, one step gets no more than this share of it.
_LARGEST_SHARE = 0.2
# No smaller relative error is asked of a step, as it would be lost in round-off.
_LEAST_ERROR = 1e-12
# The round-off in a strain, relative to the displacement's *roughness*: the strain that it would
# have if its entries had random signs.
_ROUND_OFF = 1e-14
# The loads are read at times that are off by up to so many floating-point numbers.
_JITTER_IN_ULPS = 16
# A smaller strain counts as none, so the far tail before a pulse is not followed in relative terms.
_NO_STRAIN = 1e-40
# The factor dt / span is 1 / (k + 1) among equal steps, and tends to 0 for a step that is much
# shorter than the earlier ones. It is kept to at least this fraction of 1 / (k + 1).
_LEAST_CONSTANT = 0.5


class StepError:
    """Estimates the errors of steps. Every method is collective.

    `by_order` judges a step. The integrator also uses `allowed` and `scales` to set how accurately
    Newton's method must solve one.

    Args:
        workspace: Gives the body's strain operator, and the roughness of a displacement.
        norm: What errors are measured in.
        tolerance: The relative error that the whole run may have.
        tick: Gives the least change of a time that the loads can see.

    Attributes:
        allowed: The relative error that one step may have.
    """

    def __init__(
        self,
        workspace: Workspace,
        norm: ErrorNorm,
        tolerance: float,
        tick: Callable[[float], float],
    ) -> None:
        self._workspace = workspace
        # This takes a `displacement.local`, which has each cell's own copy of its unknowns, to the
        # strain's coefficients in each cell.
        self._strain_of = workspace.steps.body.arms.modes.of
        self._norm = norm
        self._tolerance = tolerance
        self._tick = tick

        share = min(tolerance**_SHARE_EXPONENT, _LARGEST_SHARE)
        self.allowed = max(share * tolerance, _LEAST_ERROR)

    def by_order(self, past: list[Instant], after: Instant, orders: list[int]) -> dict[int, float]:
        """For each order, the worst size of the error / (allowed × scale). Up to 1 passes.

        Args:
            past: The states before the step, the latest first. They outnumber the highest order.
            after: The state at the step's end.
            orders: The orders to estimate it for.
        """
        scales = self.scales(past[0], after)
        return {order: self._error(past[: order + 1], after, scales) for order in orders}

    def _error(self, past: list[Instant], after: Instant, scales: Scales) -> float:
        """The entry of `by_order` for the order k = `len(past) - 1`."""
        # The leading term of the error is the miss times this constant. `len(past)` is k + 1.
        dt = after.time - past[0].time
        whole_span = after.time - past[-1].time
        constant = max(dt / whole_span, _LEAST_CONSTANT / len(past))

        # miss = after - Σ w_i past[i], where the Lagrange weights w_i extrapolate to the new time.
        lagrange_weights = extrapolation(past, after.time)
        weights_of_miss = np.append(1, -lagrange_weights)
        # `combined` gives Σ weight × unknowns, and must be told the sum of its weights. That is 0,
        # since the w_i add up to 1.
        error = combined(constant * weights_of_miss, [after, *past], total_weight=0)
        strain = self._strain_of(error.displacement.local)
        # A state's stress is called `arms`, as it has a part for each Maxwell arm of the material.
        sizes = self._norm.measure(stresses={"stress": error.arms}, strains={"strain": strain})
        # `relative_error` is the largest size / scale, of both fields and all groups.
        return scales.relative_error(sizes["stress"], sizes["strain"]) / self.allowed

    def scales(self, before: Instant, after: Instant) -> Scales:
        """What the errors of the step between two states are relative to.

        With |·| for a size, and *growth* for the strain at `after` minus that at `before`,

            stress's scale = |stress at `after`|,
            strain's scale = max(|growth|, stress's scale).

        `ErrorNorm.scales` computes these, with floors, since a stress that tends to zero cannot be
        followed in relative terms. Given a *prestress*, a stress at time 0 before any load, it also
        caps the first at max(|growth|, |stress - prestress|), so that a small load is not hidden.
        This method adds floors to both, for the round-off in a strain and in the time.
        """
        norm = self._norm
        stress = after.unknowns.arms
        displacement = after.unknowns.displacement.local
        # `measure` returns each field's size under the name that it is given here.
        # Without a prestress, `less_prestress` gives `None`, and `sizes` then lacks that entry.
        sizes = norm.measure(
            stresses={
                "stress": stress,
                "less prestress": norm.less_prestress(stress),
                "change": stress - before.unknowns.arms,
            },
            strains={
                "roughness": self._workspace.roughness(displacement),
                "growth": self._strain_of(displacement - before.unknowns.displacement.local),
            },
        )
        scales = norm.scales(
            self._tolerance,
            peaks=after.peaks,  # The stress's largest size so far. It sets one of the floors.
            stress=sizes["stress"],
            strain=sizes["growth"],
            less_prestress=sizes.get("less prestress"),
        )
        # A body in rigid motion has no strain but round-off, which must pass as an error. So the
        # scales must satisfy _ROUND_OFF × roughness ≤ allowed × scale, for the roughest group.
        of_motion = _ROUND_OFF * sizes["roughness"].max()
        # So must what the stress changes by within the round-off of the time.
        jitter = _JITTER_IN_ULPS * self._tick(after.time) / (after.time - before.time)
        of_time = jitter * sizes["change"]
        return scales.at_least(np.maximum(of_motion, of_time) / self.allowed + _NO_STRAIN)
