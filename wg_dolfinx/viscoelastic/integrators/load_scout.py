"""What the loads allow of a step, before any solve is spent on it.

Every integrator that meets a tolerance needs spans of time over which one polynomial matches the
loads. It proposes a span, and the scout answers with that polynomial, or with a *break* inside the
span (a jump or a kink of a load), or with neither. The integrator then goes on, ends the span at
the break, or tries a shorter one.

There is one exception. At a cusp, as in √t, no polynomial fits however short the span is. So a span
that is *brief*, too short for the body to relax much, may get a straight line that misses the
tolerance.

A fit's error is relative to the loads. But large loads may cancel to a pressure, and leave a shear
that is far smaller than any of them. So the fit is held tighter where the shear is so slight.

A *march* goes through a list of *stops*, the times at which the user wants results.

Most loads have a formula, which is analysed for its peaks and breaks. A *blind* load, such as a
Python function, can only be sampled. Each time at which it is sampled is a *look*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.time.breaks import SAME_TIME
from wg_dolfinx.viscoelastic.loads.time.fit import Fit, LoadFitter
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.state import Control, Instant

# To find a blind load's peaks, a whole march gets about so many looks, shared out among its stops.
_LOOKS_IN_ALL = 1024
# The way to any one stop gets at least so many.
_FEWEST_LOOKS = 8

# Round-off can make a span of 3 steps measure 3.0000000001. An excess up to this fraction of the
# span does not earn it a fourth step.
_OVERHANG = 1e-9
# A span shorter than this fraction of its end time has too few digits to be a step. It is still
# some hundreds of floating-point numbers wide. `SAME_TIME`, 1e-12, is the margin for round-off when
# a time is matched with a break or a stop. It is not a least step: a span may be 16 times shorter.
_UNRESOLVED = SAME_TIME / 16

# The integrators of a linear body multiply the tolerance by this before they pass it to `examine`.
# The velocity takes the slope of the fit, which is less accurate than its value.
LOAD_SAFETY = 1 / 64
# In a brief span, a linear body relaxes by at most this share of the tolerance.
_BRIEF = 0.01
# The safety of a fit covers a shear down to this share of the stress.
_ORDINARY_SHEAR = 0.1
# A share below this shows a body under pressure alone, with round-off for shear.
_NO_SHEAR = 1e-10


class Finding(NamedTuple):
    """What the loads do over a span. At most one of the two is not `None`.

    Attributes:
        fit: The polynomial that stands for them.
        break_time: A time inside the span at which they jump or bend.
    """

    fit: Fit | None = None
    break_time: float | None = None


class LoadScout:
    """Looks at the loads ahead of an integrator. Every method is collective.

    Call `plan` at the start of a march. For each step, call `survey` with the next stop, and then
    `examine` for each span that is proposed. The functions of this module help to propose spans:
    `end_of_first_step` gives an end, `brief_time` the argument `brief` for a linear body, and
    `is_too_short` tells when to give up.

    Args:
        loading: The loads.
        norm: Measures the shear and the whole stress.
        control: Only its `max_step` is read. If that is finite, `plan` does not warn of blind
            loads. The scout does not limit the spans to it.
    """

    def __init__(self, loading: Loading, norm: ErrorNorm, control: Control) -> None:
        self._norm = norm
        # Loads in proportion cannot cancel, unless it is against an initial stress.
        may_cancel = norm.prestress is not None or not loading.keeps_proportions
        self._may_hide_shear = may_cancel and not loading.is_linear_between_breaks
        self._share = 1.0  # A fit's error is relative to this share of the loads.
        self._fitter = LoadFitter(loading)
        self._has_longest_step = control.max_step < math.inf
        self._looks_per_stop = _FEWEST_LOOKS
        self._surveyed_stop: float | None = None

    @property
    def fits_to_round_off(self) -> bool:
        """Whether fits are as tight as can be, since no shear has yet shown how tight will do."""
        return self._share < _NO_SHEAR

    def plan(self, num_stops: int) -> None:
        """Begin a march, and share out the looks at the loads among its stops."""
        self._looks_per_stop = max(_FEWEST_LOOKS, _LOOKS_IN_ALL // num_stops)
        self._surveyed_stop = None
        # A pulse in a blind load could hide between the looks. Warn of that, unless the user has
        # limited the steps.
        if not self._has_longest_step:
            self._fitter.warn_if_blind()

    def survey(self, now: Instant, stop: float) -> None:
        """Note what a fit's error is relative to: the loads up to `stop`, and the shear so far.

        The fitter keeps the loads' peaks, so it looks for them only once for each stop.
        """
        if self._may_hide_shear:
            peaks = self._norm.raised_peaks(now.peaks, self._norm.stress_size(now.unknowns.arms))
            self._share = min(self._norm.share_of_shear(peaks) / _ORDINARY_SHEAR, 1)
        if stop != self._surveyed_stop:
            self._fitter.survey(now.time, stop, self._looks_per_stop)
            self._surveyed_stop = stop

    def examine(self, start: float, end: float, tolerance: float, brief: float) -> Finding:
        """What the loads do between two times.

        Args:
            start: When the span starts.
            end: When it ends. The caller must end it at any break that it knows of.
            tolerance: The relative error that a fit may have. With 0, only a fit that is exact but
                for round-off and the errors of integration will do.
            brief: The duration below which a span is brief.

        Returns:
            A fit, or else a break, or else neither: then the caller must try a shorter span.
        """
        fit = self._fitter.fit(start, end, tolerance, self._share)
        if fit is not None:
            return Finding(fit=fit)

        # A break at either end of the span would not shorten it, and so is of no use. The span up
        # to the break is tried next. Only the start needs a margin, since a break just after it
        # would leave a span of mere round-off. One just before the end leaves nearly the whole.
        time = self._fitter.find_break(start, end)
        if time is not None:
            is_after_start = time - start > SAME_TIME * end  # By more than round-off.
            if is_after_start and time < end:
                return Finding(break_time=time)

        if end - start < brief:
            # The body hardly relaxes, so only the ends matter, and a straight line will do.
            # `chord` gives `None` near a pole, or if the line would miss much of a load's integral.
            return Finding(fit=self._fitter.chord(start, end))
        return Finding()


def brief_time(tolerance: float, fastest_rate: float, limit: float) -> float:
    """The duration below which a span is brief, for a linear body.

    It is `_BRIEF` × `tolerance` × the smaller of `limit` and the shortest time of relaxation.

    Args:
        tolerance: The relative error that a step may have.
        fastest_rate: 1 / the shortest time of relaxation. It is 0 for a body that does not relax.
        limit: The latest time at which the step may end. It serves as a duration: that from time 0,
            not from the step's start. It keeps the result finite at a rate of 0.
    """
    return _BRIEF * tolerance / max(fastest_rate, 1 / limit)


def is_too_short(start: float, end: float, brief: float) -> bool:
    """Whether to give up shortening a span, because round-off in its times would swamp it.

    Near time 0 round-off sets no such limit, so there the duration `brief` stands in for `end`.
    """
    return end - start < _UNRESOLVED * max(end, brief)


def end_of_first_step(start: float, limit: float, longest: float) -> float:
    """The end of the first of the fewest equal steps, of at most `longest`, that reach `limit`.

    From 0 to 10 with `longest` 4, there are three steps, and the first ends at 10 / 3.
    """
    count = math.ceil((limit - start) / longest * (1 - _OVERHANG))
    return limit if count <= 1 else start + (limit - start) / count
