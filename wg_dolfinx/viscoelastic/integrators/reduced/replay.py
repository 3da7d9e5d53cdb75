"""The history of a reduced response's loads, kept so that any small system can go through it.

A reduced response is a sum of fixed states of the body, each times a *factor* that varies in time:

    response(t) = Σ g(t) × elastic response to a load + Σ y(t) × pattern of viscous strain.

The factors g are known: a polynomial over each time step, here called an *interval*. They drive a
small *system* of differential equations (`Modal`, in `modal.py`), whose solution gives y.

As the run goes on, `trajectory.py` may add patterns. That makes a new system, which must start from
rest at the first interval. So all the intervals are kept. Replaying takes no solve of the body.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.integrators.reduced.exact_step import chebyshev_matrices
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal, Progress


class Factors(NamedTuple):
    """The factors of some states at one time, and the rates at which those factors change."""

    values: Floats
    rates: Floats


class _Interval(NamedTuple):
    """A span of time, and the Chebyshev coefficients of the elastic states' factors over it."""

    length: float
    coefficients: Floats  # (degree, elastic state)


class _Reached(NamedTuple):
    """How many intervals a system has gone through, and its progress over all of them together."""

    num_intervals: int
    progress: Progress


class Replay:
    """The intervals so far, and how far each system has got. Nothing here communicates.

    After `append` has added an interval, `final_elastic_factors` gives g at its end, and `progress`
    gives a system's solution there. The caller has two systems at once, a fine and a coarse one,
    and drops those that they have replaced with `keep_only`.
    """

    def __init__(self) -> None:
        self._intervals: list[_Interval] = []
        self._reached: dict[Modal, _Reached] = {}

    def append(self, length: float, coefficients: Floats) -> None:
        """Add an interval. The coefficients are by degree and elastic state."""
        self._intervals.append(_Interval(length, coefficients))

    def final_elastic_factors(self) -> Factors:
        """The factors of the elastic states at the end of the last interval."""
        length, coefficients = self._intervals[-1]
        # These matrices act on the coefficients of a series on (0, 1), so a rate needs 1 / length.
        series = chebyshev_matrices(len(coefficients))
        return Factors(
            values=series.at_end @ coefficients,
            rates=series.at_end @ series.derivative @ coefficients / length,
        )

    def progress(self, system: Modal) -> Progress:
        """Take a system through the intervals that it has not seen yet, and remember where it is.

        The result's `modes` and `rates` are the amplitudes of the system's eigenvectors and their
        time derivatives, at the end. The caller turns them into y and dy/dt. Its `dissipated` and
        `work` are summed over all intervals, whereas `Modal.advance` gives them for just one.
        """
        num_modes = len(system.shapes)
        at_rest = np.zeros(num_modes)
        not_begun = _Reached(0, Progress(modes=at_rest, rates=at_rest, dissipated=0.0, work=0.0))
        num_done, so_far = self._reached.get(system, not_begun)

        for interval in self._intervals[num_done:]:
            step = system.advance(so_far.modes, interval.length, interval.coefficients)
            so_far = step._replace(
                dissipated=so_far.dissipated + step.dissipated, work=so_far.work + step.work
            )
        self._reached[system] = _Reached(len(self._intervals), so_far)
        return so_far

    def keep_only(self, systems: Iterable[Modal]) -> None:
        """Forget all other systems, to free memory. Those kept must have had `progress`."""
        self._reached = {system: self._reached[system] for system in systems}
