"""The law of Williams, Landel and Ferry (WLF) for the shift of a material's times with temperature.

The *shift* a is the factor by which a temperature multiplies all the times. Users get the law's
constants C1 and C2. A change of one can nearly be undone by the other, which makes them hard to
fit. So the fit iterates on two other parameters, which are nearly independent:

- the *total*: the natural logarithm of the shift from the hottest point to the coldest;
- the natural logarithm of the *bend*. The bend is the span of the temperatures over C2, with the
  coldest point as the reference. With a bend near 0, log a is linear in the temperature.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.fitting.curves import Curve
from wg_dolfinx.fitting.iteration import LogShifts

# The natural logarithm of a factor of ten.
DECADE = math.log(10)


class WlfConstants(NamedTuple):
    """Times are multiplied by a, where log10 a = -C1 (T - reference) / (C2 + T - reference)."""

    reference: float
    C1: float
    C2: float

    def log10_shift(self, temperature: Floats) -> Floats:
        """The decimal logarithm of a at these temperatures. It is infinite from the pole down."""
        above_pole = np.maximum(self.C2 + temperature - self.reference, 0)
        with np.errstate(divide="ignore"):
            return -self.C1 * (temperature - self.reference) / above_pole


def master_curve(curve: Curve, wlf: WlfConstants) -> Curve:
    """The measured points, moved in time to the reference temperature."""
    return curve.shifted(DECADE * wlf.log10_shift(curve.temperature))


@dataclass(frozen=True)
class WlfLaw:
    """WLF in the parameters of the fit, for temperatures from `coldest` to `coldest + span`."""

    coldest: float
    span: float

    def log_shifts(self, parameters: Floats, curve: Curve) -> LogShifts:
        """Each point's ln a, which is 0 at the coldest, and its derivatives by the parameters."""
        total, log_bend = parameters
        bend = math.exp(log_bend)
        warmth = (curve.temperature - self.coldest) / self.span  # 0 if coldest, 1 if hottest.

        # In these variables WLF reads ln a = total * shape, where the shape falls from 0 to -1.
        shape = -(1 + bend) * warmth / (1 + bend * warmth)
        by_log_bend = -total * bend * warmth * (1 - warmth) / (1 + bend * warmth) ** 2
        return LogShifts(total * shape, derivatives=np.column_stack([shape, by_log_bend]))

    def constants(self, parameters: Floats) -> WlfConstants:
        """The usual constants for some parameters, with the coldest temperature as reference."""
        total, log_bend = parameters
        bend = math.exp(log_bend)
        decades = total / DECADE
        return WlfConstants(self.coldest, C1=decades * (1 + bend) / bend, C2=self.span / bend)
