"""Measured points, and how one term of a Prony series responds at them.

A *term* is one exponential of the series, with a time τ. A *response* is what a test measures:
a relaxation modulus, a creep compliance, a storage modulus or a loss modulus. A *sweep* is the
points that were measured at one temperature.

For example, a relaxation modulus is E(t) = E∞ + Σ Eᵢ exp(-t / τᵢ). The Eᵢ are the terms' *sizes*.
At a curve's points, that series is `curve.basis(ln τ) @ [E∞, E₁, E₂, ...]`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask

# What messages and plots call each response.
RESPONSE_NAMES = {
    "relaxation": "relaxation modulus",
    "creep": "creep compliance",
    "storage": "storage modulus",
    "loss": "loss modulus",
}


class _UnitTerm(NamedTuple):
    """The response of a term of size 1, and its derivative with respect to ln τ.

    Both are functions of the ratio r = t / τ, or for oscillations r = 1 / (ω τ).
    """

    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_UNIT_TERMS = {
    "relaxation": _UnitTerm(
        value=lambda r: np.exp(-r),
        slope=lambda r: r * np.exp(-r),
    ),
    "creep": _UnitTerm(
        value=lambda r: -np.expm1(-r),
        slope=lambda r: -r * np.exp(-r),
    ),
    "storage": _UnitTerm(
        value=lambda r: 1 / (1 + r * r),
        slope=lambda r: 2 * (r / (1 + r * r)) ** 2,
    ),
    "loss": _UnitTerm(
        value=lambda r: r / (1 + r * r),
        slope=lambda r: r * (r * r - 1) / (1 + r * r) ** 2,
    ),
}
# The bound on ln r, which keeps the fourth power of r from overflowing.
_LARGEST_LOG_RATIO = 150

# The cost of a fit grows with the points, so a longer curve is thinned to about this many.
_MOST_POINTS = 1000
# Points that are averaged must be so close that the curve is nearly straight between them.
# So they differ by at most this in ln t, which is 5% in the time...
_WIDEST_BIN = 0.05
# ...and their temperatures round to the same one of this many steps per degree.
_BINS_PER_DEGREE = 4


class LogRange(NamedTuple):
    """A range of times, by their natural logarithms."""

    first: float
    last: float


@dataclass(frozen=True)
class Curve:
    """Points to be fitted. Each attribute has an entry for each point.

    Attributes:
        response: What was measured: "relaxation", "creep", "storage" or "loss".
        log_time: The natural logarithm of t, or of 1 / ω.
        value: The measured value.
        scale: What the point's error is divided by. As a rule that is its value.
        temperature: The temperature.
        sweep: The number of the point's sweep, from 0 for the coldest.
    """

    response: NDArray[np.str_]
    log_time: Floats
    value: Floats
    scale: Floats
    temperature: Floats
    sweep: Indices

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, points: Indices | Mask) -> Curve:
        return Curve(**{field.name: getattr(self, field.name)[points] for field in fields(self)})

    @cached_property
    def response_masks(self) -> dict[str, Mask]:
        """For each response that the curve has, which points measure it."""
        return {name: self.response == name for name in _UNIT_TERMS if name in self.response}

    @property
    def is_creep(self) -> bool:
        """Whether the points are compliances, and not moduli."""
        return "creep" in self.response_masks

    @property
    def is_dynamic(self) -> bool:
        """Whether the points were measured in oscillation, against the frequency."""
        return "storage" in self.response_masks or self.has_loss

    @property
    def has_loss(self) -> bool:
        """Whether some of the points are loss moduli."""
        return "loss" in self.response_masks

    @property
    def num_sweeps(self) -> int:
        """At how many temperatures it was measured."""
        return int(self.sweep.max()) + 1

    @property
    def log_time_range(self) -> LogRange:
        """The range of the points' times, leaving out t = 0."""
        finite = self.log_time[np.isfinite(self.log_time)]
        return LogRange(finite.min(), finite.max())

    def only(self, response: str) -> Curve:
        """The points that measure one response, such as "storage"."""
        return self[self.response_masks[response]]

    def sweep_temperatures(self) -> Floats:
        """The mean temperature of each sweep."""
        return np.bincount(self.sweep, self.temperature) / np.bincount(self.sweep)

    def shifted(self, log_shift: Floats) -> Curve:
        """The curve with each point's time divided by a factor, whose logarithm is given."""
        return replace(self, log_time=self.log_time - log_shift)

    def basis(self, log_times: Floats) -> Floats:
        """The responses of a constant 1 and of terms of size 1, by point and column.

        Column 0 is for the constant. The others are for the terms whose ln τ are `log_times`.
        """
        ratios = self._time_ratios(log_times)
        columns = np.zeros((len(self), 1 + len(log_times)))
        for name, points in self.response_masks.items():
            columns[points, 0] = 0 if name == "loss" else 1  # A plain spring has no loss.
            columns[points, 1:] = _UNIT_TERMS[name].value(ratios[points])
        return columns

    def slopes(self, log_times: Floats) -> Floats:
        """The derivative of each term's response with respect to its ln τ, by point and term."""
        ratios = self._time_ratios(log_times)
        columns = np.zeros((len(self), len(log_times)))
        for name, points in self.response_masks.items():
            columns[points] = _UNIT_TERMS[name].slope(ratios[points])
        return columns

    def thinned(self) -> Curve:
        """Average close points if there are many. That hardly changes the least-squares fit."""
        if len(self) <= _MOST_POINTS:
            return self

        first, last = self.log_time_range
        # Each sweep has bins of its own, so the sweeps share the allowed number of points.
        bin_width = min((last - first) * self.num_sweeps / _MOST_POINTS, _WIDEST_BIN)
        # Points are averaged if they agree in all of these.
        keys = [
            np.floor(self.log_time / bin_width),
            self.sweep,
            self.response == "loss",  # Only storage and loss ever share a curve.
            np.round(self.temperature * _BINS_PER_DEGREE),
        ]
        _, first_in_bin, bin_of_point = np.unique(
            keys, axis=1, return_index=True, return_inverse=True
        )
        points_in_bin = np.bincount(bin_of_point)

        def mean(values: Floats) -> Floats:
            return np.bincount(bin_of_point, values) / points_in_bin

        return Curve(
            response=self.response[first_in_bin],
            log_time=mean(self.log_time),
            value=mean(self.value),
            # In the fit's Σ (error / scale)², the mean of n points must count n times.
            scale=mean(self.scale) / np.sqrt(points_in_bin),
            temperature=mean(self.temperature),
            sweep=self.sweep[first_in_bin],
        )

    def _time_ratios(self, log_times: Floats) -> Floats:
        """The ratio r = t / τ, or 1 / (ω τ), by point and term."""
        return np.exp(np.minimum(self.log_time[:, None] - log_times, _LARGEST_LOG_RATIO))
