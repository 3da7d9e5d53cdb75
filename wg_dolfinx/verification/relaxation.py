"""The stress that a displacement causes in the paper's Maxwell body, in closed form.

The law is σ + σ_t = C ε(u_t). If the body starts with no stress, then σ = C ε(w), where the
*elastic part* w of the displacement obeys w + w_t = u_t with w(0) = 0. That equation is solved
here for each *mode* tⁿ exp(rt) of u. `series` finds the modes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import ufl
from ufl import classes as nodes
from ufl.core.expr import Expr

from wg_dolfinx.verification.series import Complex, Mode, exponential, series_of

# A rate this near to -1, the body's own, differs from it only by round-off.
_RESONANCE = 1e-12


class Separated(NamedTuple):
    """The product of a scalar function of the time and a vector field."""

    factor: Expr
    field: Expr


def elastic_part(displacement: Expr, time: Expr) -> list[Separated]:
    """The terms of w.

    Args:
        displacement: A vector, as UFL of the position and the time.
        time: The constant that stands for the time in it.

    Raises:
        NoSeriesError: If the displacement is no sum of modes.
    """
    components = [series_of(component, time) for component in displacement]
    modes = dict.fromkeys(mode for series in components for mode in series)

    terms = []
    for mode in modes:
        if mode.rate.imag < 0:  # Its conjugate counts for both.
            continue
        count = 2 if mode.rate.imag > 0 else 1
        response = _elastic_part_of(mode, time)
        amplitudes = [series.get(mode, Complex.of(0)) for series in components]

        # These two make up the real part of the response times the amplitude.
        real_field = ufl.as_vector([amplitude.real for amplitude in amplitudes])
        imaginary_field = ufl.as_vector([amplitude.imag for amplitude in amplitudes])
        terms.append(Separated(count * response.real, real_field))
        terms.append(Separated(-count * response.imag, imaginary_field))
    return [term for term in terms if not any(isinstance(part, nodes.Zero) for part in term)]


def _elastic_part_of(mode: Mode, t: Expr) -> Complex:
    """The w of u = tⁿ exp(rt), whose derivative is r tⁿ exp(rt) + n tⁿ⁻¹ exp(rt)."""
    n, r = mode
    response = Complex.of(r) * _response(n, r, t)
    if n > 0:
        response += Complex.of(n) * _response(n - 1, r, t)
    return response


def _response(n: int, r: complex, t: Expr) -> Complex:
    """The y with y + y_t = tⁿ exp(rt) and y(0) = 0."""
    if abs(r + 1) < _RESONANCE:
        return Complex.of(t ** (n + 1) / (n + 1) * ufl.exp(-t))

    # y exp(t) is the integral of tⁿ exp((r + 1) t). Integrate by parts n times.
    coefficients = [(-1) ** j * math.perm(n, j) / (r + 1) ** (j + 1) for j in range(n + 1)]
    polynomial = Complex.of(coefficients[n])
    for j in range(n):
        polynomial += Complex.of(coefficients[j]) * Complex.of(t ** (n - j))
    start = Complex.of(-coefficients[n]) * Complex.of(ufl.exp(-t))
    return polynomial * exponential(r, t) + start
