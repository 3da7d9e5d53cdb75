"""The *stepper*: error control for a linear body, with steps that are Laguerre series.

Over a step, the loads are replaced by a polynomial, and the solution is the series
y(start + γ x) = Σ L_n(x) d_n in Laguerre polynomials (`laguerre.py`). Each *term* d_n costs one
backward Euler solve with Δt = γ. The series is stable for x ≤ `REACH`, which bounds the step.

Terms are added until the last is within the tolerance. If that takes too many, or no polynomial
matches the loads, γ is cut. After easy steps it is raised. Each new γ costs a factorisation, so it
moves only by the factor `GAMMA_RATIO`.

A jump of the loads excites every relaxation time of the materials, and the fastest may be too short
for the digits of the time to resolve. They need not be followed: a series errs only in what relaxes
within a few γ, and the next steps damp that. So a few steps far shorter than the way to the next
*stop* (a time at which a result is wanted) are *forced*: they are accepted without converging.

Times, γ and errors are the same on all ranks, so all ranks take the same decisions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.integrators.gamma import GAMMA_RATIO, Gamma
from wg_dolfinx.viscoelastic.integrators.laguerre import REACH, Coefficients, Series
from wg_dolfinx.viscoelastic.integrators.load_scout import (
    LOAD_SAFETY,
    LoadScout,
    brief_time,
    end_of_first_step,
    is_too_short,
)
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant
from wg_dolfinx.viscoelastic.step.steps import Steps

# After a jump, γ starts at no more than this fraction of the fastest relaxation time.
_FIRST_GAMMA = 0.6
# A step that must be shorter than this many γ, to end at its limit, takes a smaller γ.
_LEAST_REACH = 1 / 4

# A series that needs more terms than this is given up, for a shorter step.
_MOST_TERMS = 14
# The last term must be within this share of the tolerance: those left out add up to a few times it.
_SAFETY = 1 / 8
# The decay of the terms is judged once so many have been measured.
_TERMS_TO_JUDGE = 4
# A series is given up if its last possible term is expected to be so many times too large.
_HOPELESS = 4

# A longer step is worth trying after a series of at most so many terms.
_EASY_TERMS = _MOST_TERMS // 2 + 1
# But it needs a new factorisation, which cannot pay unless more than so many steps are left.
_STEPS_WORTH_RAISING = 1.5

# If a series fails with a γ below this fraction of the fastest relaxation time, the cause is
# round-off. So many such failures end the run.
_TINY_GAMMA = 1e-3
_MOST_ROUND_OFF_FAILURES = 4

# At most so many steps in a row may be forced.
_MOST_FORCED = 48
# These two set the γ that is short enough to force a step. `_is_negligible` has the whole rule.
_FORCED_GAMMA = 1e-2
_CLOCK_RESOLUTION = 16 * SAME_TIME


class _Accepted(NamedTuple):
    """The state after a step, and the number of terms that its series took."""

    state: Instant
    num_terms: int


class _Estimate(NamedTuple):
    """How accurate a series is so far.

    A *size* is a field's root mean square in each group of like cells, as `ErrorNorm` measures it.

    Attributes:
        error: The relative error.
        peaks: The largest size that the stress has had in the run, up to the end of this series.
    """

    error: float
    peaks: Floats


class Adaptive:
    """An integrator whose steps are Laguerre series. Every method is collective.

    Call `plan` once before a run, and then `step` until each stop is reached. A step chooses a γ
    and an end (`_step_towards`), and adds terms until they are small (`_sum_series`). Three times
    bound it: `end` ≤ `limit` ≤ `stop`. The limit is set by the loads' breaks and the user's longest
    step, and the end by the reach of γ.

    Every attribute `arms` is a stress: that of each Maxwell arm of the materials, as a flat vector.

    Args:
        steps: The body, with a factored backward Euler matrix for each γ in use.
        loads: The load case.
        norm: What the tolerance is relative to.
        control: The tolerance and the longest step.
    """

    def __init__(self, steps: Steps, loads: LoadCase, norm: ErrorNorm, control: Control) -> None:
        self.control = control
        self._steps = steps
        self._loads = loads
        self._norm = norm
        self._scout = LoadScout(loads.loading, norm, control)  # It fits polynomials to the loads.
        self._fastest_rate = steps.body.fastest_rate  # 1 / the shortest relaxation time.

        self._gamma = Gamma()
        self._forced_in_a_row = 0

    def plan(self, now: Instant, stops: Sequence[float]) -> None:
        """Take note of the times that the run still has to stop at."""
        self._scout.plan(len(stops))

    def step(self, now: Instant, stop: float) -> Instant:
        """The state one step later, at `stop` or before.

        A step never passes a *break*, which is a time at which a load is known to jump or to bend.
        The caller must already have added to `now` the response to any jump at its time.
        """
        self._scout.survey(now, stop)  # It notes how large the loads get before the stop.
        # The limit is the first break before the stop, or else the stop itself.
        limit = self._loads.loading.breaks.next_stop(now.time, stop)
        if not self._gamma.is_chosen or now.jumped:  # `jumped`: the loads have just jumped.
            self._restart(now.time, stop)

        if limit - now.time <= SAME_TIME * limit:
            # Only round-off is left to go, so the clock moves with no solve and adds no energy.
            # `settled=False` says that the response to any jump at the new time is still to come.
            return now.changed(energies={}, time=stop, settled=False)

        # The user's longest step divides the way into equal parts, and the first is the new limit.
        limit = end_of_first_step(now.time, limit, self.control.max_step)
        return self._step_towards(now, limit, stop)

    def _step_towards(self, now: Instant, limit: float, stop: float) -> Instant:
        """Try ever shorter steps that end at `limit` or before, until one is accepted.

        A try can fail in three ways. A new break turns up, and becomes the limit. Or no polynomial
        fits the loads, or the series does not converge, and in both cases γ is cut.

        `stop` may lie beyond `limit`. It only decides whether a step may be forced.
        """
        start = now.time
        tolerance = self.control.tolerance
        # Over a brief time the body hardly relaxes, so a straight line may stand for any load.
        brief = brief_time(tolerance, self._fastest_rate, limit)

        round_off_failures = 0
        while round_off_failures < _MOST_ROUND_OFF_FAILURES:
            gamma = self._gamma_within(limit - start)
            # The way to the limit is divided into equal steps that this γ can reach.
            end = end_of_first_step(start, limit, REACH * gamma)
            if is_too_short(start, end, brief):  # Round-off in the times would swamp the step.
                break

            # The scout gives the loads' polynomial, or a break that was not known, or neither.
            fit, break_time = self._scout.examine(start, end, LOAD_SAFETY * tolerance, brief)
            if break_time is not None:
                limit = break_time
                continue
            if fit is None:  # No polynomial matches the loads over so long a step.
                # This failure cost no solve, so γ may be raised again sooner.
                self._gamma.cut(gamma, has_wasted_solves=False)
                continue

            accepted = self._sum_series(now, end, gamma, fit, stop)
            if accepted is not None:
                steps_left = (limit - start) / (REACH * gamma)
                was_easy = accepted.num_terms <= _EASY_TERMS
                self._gamma.note_step(
                    gamma, may_raise=was_easy and steps_left > _STEPS_WORTH_RAISING
                )
                return accepted.state

            if gamma * self._fastest_rate < _TINY_GAMMA:
                round_off_failures += 1
            self._gamma.cut(gamma, has_wasted_solves=True)

        when = self._loads.body.timeline.text(start)
        raise SolveError(
            f"The tolerance {tolerance:g} cannot be met at t = {when}. Either a load "
            "is unbounded there, or round-off is too large. Use a larger tolerance, or fixed steps."
        )

    def _gamma_within(self, way: float) -> float:
        """The γ for one try, lowered if the way to the limit is short. `_gamma` keeps its value."""
        gamma = self._gamma.value
        while way < _LEAST_REACH * gamma:
            gamma /= GAMMA_RATIO
        return gamma

    def _restart(self, start: float, stop: float) -> None:
        """At the start or after a jump, make γ short enough for all relaxation that matters."""
        gamma = self._gamma.value if self._gamma.is_chosen else (stop - start) / REACH
        while gamma * self._fastest_rate > _FIRST_GAMMA:
            if self._is_negligible(gamma, start, stop):
                break
            gamma /= GAMMA_RATIO
        self._gamma.restart(gamma)

    def _is_negligible(self, gamma: float, start: float, stop: float) -> bool:
        """Whether what relaxes within γ has no effect by the stop, even on the loads' work.

        With `way` the time until the stop, γ must meet two bounds:

        - γ ≤ _FORCED_GAMMA √tolerance way, so that later steps damp the error. This bound is never
          put below _CLOCK_RESOLUTION stop, as the times have too few digits for shorter steps.
        - _MOST_FORCED REACH γ ≤ way / 2, so that the longest run of forced steps leaves half of the
          way to the steps that damp them.
        """
        way = stop - start
        harmless = max(_FORCED_GAMMA * self.control.tolerance**0.5 * way, _CLOCK_RESOLUTION * stop)
        leaves_room = way / (2 * REACH * _MOST_FORCED)
        return gamma <= min(harmless, leaves_room)

    def _sum_series(
        self, now: Instant, end: float, gamma: float, fit: Fit, stop: float
    ) -> _Accepted | None:
        """The step to `end`, unless its series converges too slowly and it may not be forced.

        Args:
            now: The state at its start.
            end: The time of its end.
            gamma: The γ of its series.
            fit: The polynomial of the loads over it. Its `final` holds the loads at `end`.
            stop: The next stop, which decides whether the step is short enough to be forced.
        """
        allowed = _SAFETY * self.control.tolerance
        length_in_gammas = (end - now.time) / gamma
        # The same polynomial as a Laguerre series, by degree and load. Term n takes the row n.
        load_coefficients = fit.laguerre(length_in_gammas)
        series = Series(self._steps, self._loads, now, end, gamma, load_coefficients)
        stress_size = self._norm.stress_size(now.unknowns.arms)
        peaks_at_start = self._norm.raised_peaks(now.peaks, stress_size)

        errors = []
        while len(series) < _MOST_TERMS:
            last_term = series.extend()
            if len(series) <= len(load_coefficients):
                continue  # While more of the loads is to come, a small term promises nothing.

            error, peaks = self._estimate(series, last_term, peaks_at_start)
            if error <= allowed:
                self._forced_in_a_row = 0
                return _Accepted(series.result(fit.final, peaks), len(series))
            errors.append(error)
            if _is_hopeless(errors, _MOST_TERMS - len(series), allowed):
                break

        # The series has not converged, so the step is either forced or refused.
        has_all_loads = bool(errors)  # Errors are estimated only after the last load coefficient.
        has_forcings_left = self._forced_in_a_row < _MOST_FORCED
        if not (has_all_loads and has_forcings_left and self._is_negligible(gamma, now.time, stop)):
            return None
        self._forced_in_a_row += 1
        # The stress at its end is not accurate, so it does not raise the peaks.
        after = series.result(fit.final, peaks_at_start)
        # It counts as the longest of series, so that γ is not raised after it.
        return _Accepted(self._with_energy_balanced(now, after), _MOST_TERMS)

    def _estimate(
        self, series: Series, last_term: Coefficients, peaks_at_start: Floats
    ) -> _Estimate:
        """Take the size of the last term for the error of the series.

        The error is the largest ratio, in any group, of the last term's stress or strain to a
        scale. The scales come from the sums so far: `series.arms` is the stress at the end of the
        step, and `series.strain` is the change of the strain over it.
        """
        norm = self._norm
        sizes = norm.measure(
            stresses={
                "last stress": last_term.arms,
                "stress": series.arms,
                "less prestress": norm.less_prestress(series.arms),
            },
            strains={"last strain": last_term.strain, "strain": series.strain},
        )
        peaks = norm.raised_peaks(peaks_at_start, sizes["stress"])
        # "less prestress" is the stress minus that before any load. It is absent if that is zero.
        scales = norm.scales(
            self.control.tolerance,
            peaks=peaks,
            stress=sizes["stress"],
            strain=sizes["strain"],
            less_prestress=sizes.get("less prestress"),
        )
        return _Estimate(scales.relative_error(sizes["last stress"], sizes["last strain"]), peaks)

    def _with_energy_balanced(self, before: Instant, after: Instant) -> Instant:
        """A forced series is wrong within its step, so the dissipation is found from the ends."""
        # `energy` tells whether the run keeps a balance of energy at all.
        if not self._steps.energy:
            return after
        # The dissipation is corrected so that work - dissipated - stored is as it was before.
        unaccounted = self._imbalance(after) - self._imbalance(before)
        return after.changed(energies={"dissipated": unaccounted})  # This adds to the sum.

    def _imbalance(self, state: Instant) -> float:
        """This rank's share of the work that is neither dissipated nor stored."""
        # `local` is the displacement as each cell's own copy of its unknowns.
        stored = self._steps.body.stored(state.unknowns.arms, state.unknowns.displacement.local)
        return state.sums["work"] - state.sums["dissipated"] - stored


def _is_hopeless(errors: list[float], terms_left: int, allowed: float) -> bool:
    """Whether the errors, if they go on falling as they have lately, will stay far too large."""
    if len(errors) < _TERMS_TO_JUDGE:
        return False
    decay_over_two_terms = min(errors[-1] / errors[-3], 1)  # Errors that rise count as level.
    expected_final_error = errors[-1] * decay_over_two_terms ** (terms_left / 2)
    return expected_final_error > _HOPELESS * allowed
