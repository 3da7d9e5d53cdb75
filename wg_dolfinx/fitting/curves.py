"""Measured points, and how one term of a series responds at them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

# A term of size 1 and time τ, as a function of r = t / τ or r = 1 / (ω τ), and its derivative
# with respect to ln τ.
_TERMS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "relaxation": (lambda r: np.exp(-r), lambda r: r * np.exp(-r)),
    "creep": (lambda r: -np.expm1(-r), lambda r: -r * np.exp(-r)),
    "storage": (lambda r: 1 / (1 + r * r), lambda r: 2 * (r / (1 + r * r)) ** 2),
    "loss": (lambda r: r / (1 + r * r), lambda r: r * (r * r - 1) / (1 + r * r) ** 2),
}
_MOST_POINTS = 1000


@dataclass(frozen=True)
class Curve:
    """Points to be fitted. Each attribute has an entry for each point.

    Attributes:
        response: What was measured: "relaxation", "creep", "storage" or "loss".
        log_time: The natural logarithm of t, or of 1 / ω.
        value: The measured value.
        scale: What the point's error is divided by; as a rule, its value.
        temperature: The temperature.
        sweep: The number of the point's sweep: the points measured at one temperature.
    """

    response: NDArray[np.str_]
    log_time: Array
    value: Array
    scale: Array
    temperature: Array
    sweep: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, which: NDArray) -> Curve:
        return Curve(*(getattr(self, name)[which] for name in self.__dataclass_fields__))

    @cached_property
    def parts(self) -> dict[str, NDArray[np.bool_]]:
        """Which points are of each response."""
        return {name: self.response == name for name in _TERMS if name in self.response}

    @property
    def window(self) -> tuple[float, float]:
        """The least and the greatest `log_time`, leaving out t = 0."""
        finite = self.log_time[np.isfinite(self.log_time)]
        return finite.min(), finite.max()

    def shifted(self, log_shift: Array) -> Curve:
        """The curve at the reference temperature, given the logarithm of each point's shift."""
        return replace(self, log_time=self.log_time - log_shift)

    def terms(self, log_times: Array, *, derivative: bool = False) -> Array:
        """The response of terms of size 1.

        Args:
            log_times: The natural logarithms of the terms' times.
            derivative: Give the derivatives with respect to `log_times`.

        Returns:
            A row for each point. The first column is for the constant, the others for the terms.
        """
        ratio = np.exp(np.minimum(self.log_time[:, None] - log_times, 150))
        columns = np.zeros((len(self), 1 + len(log_times)))
        for name, rows in self.parts.items():
            columns[rows, 0] = name != "loss" and not derivative
            columns[rows, 1:] = _TERMS[name][derivative](ratio[rows])
        return columns

    def thinned(self) -> Curve:
        """The same least-squares problem, nearly, with close points averaged if there are many."""
        if len(self) <= _MOST_POINTS:
            return self
        first, last = self.window
        width = min((last - first) * (self.sweep.max() + 1) / _MOST_POINTS, 0.05)
        keys = [np.floor(self.log_time / width), self.sweep, self.response == "loss"]
        keys.append(np.round(self.temperature * 4))
        _, one, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        count = np.bincount(group)
        log_time, value, scale, temperature = (
            np.bincount(group, column) / count
            for column in (self.log_time, self.value, self.scale, self.temperature)
        )
        scale /= np.sqrt(count)
        return Curve(self.response[one], log_time, value, scale, temperature, self.sweep[one])
