"""A UFL expression of x and t, written as a sum of products F(x) tⁿ exp(rt).

Each tⁿ exp(rt) is a *mode*, and its F is an *amplitude*. The rate r and the amplitude are complex,
so the modes include sines and cosines. A real expression has its modes in conjugate pairs. Sums and
products of such *series* are series again. So is a wave such as sin(x - t), but 1 / (1 + t) is not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import ufl
from ufl import classes as nodes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

# A higher power of a sum is not multiplied out. Its form would take too long to compile.
_HIGHEST_POWER = 16


class NoSeriesError(Exception):
    """The expression depends on the time in another way than by modes."""


class Mode(NamedTuple):
    """The function t^power exp(rate t)."""

    power: int
    rate: complex


_STEADY = Mode(0, 0)
_LINEAR = Mode(1, 0)


@dataclass(frozen=True, eq=False)
class Complex:
    """A complex scalar, as two real ones in UFL."""

    real: Expr
    imag: Expr

    @classmethod
    def of(cls, value: Expr | complex) -> Complex:
        """A number, or real UFL."""
        if isinstance(value, Expr):
            return cls(value, ufl.zero())
        return cls(ufl.as_ufl(value.real), ufl.as_ufl(value.imag))

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Complex) -> Complex:
        real = self.real * other.real - self.imag * other.imag
        imag = self.real * other.imag + self.imag * other.real
        return Complex(real, imag)


type Series = dict[Mode, Complex]


def series_of(scalar: Expr, time: Expr) -> Series:
    """The amplitude of each mode in a scalar expression.

    Args:
        scalar: UFL of the position and the time.
        time: The constant that stands for the time in it.

    Raises:
        NoSeriesError: If it is no sum of modes.
    """
    # This leaves only scalar operators, on single components of the position.
    return _expand(expand_indices(expand_derivatives(scalar)), time)


def _expand(node: Expr, time: Expr) -> Series:
    if node is time:
        return {_LINEAR: Complex.of(1)}
    if not any(leaf is time for leaf in traverse_unique_terminals(node)):
        return {_STEADY: Complex.of(node)}
    if type(node) not in (nodes.Sum, nodes.Product, nodes.Division, nodes.Power, *_OF_A_RAMP):
        raise NoSeriesError

    operands = [_expand(operand, time) for operand in node.ufl_operands]
    match node:
        case nodes.Sum():
            return _sum(*operands)
        case nodes.Product():
            return _product(*operands)
        case nodes.Division():
            numerator, denominator = operands
            return _product(numerator, _power(denominator, -1))
        case nodes.Power(ufl_operands=(_, nodes.RealValue() as exponent)):
            return _power(operands[0], float(exponent))
        case nodes.Power(ufl_operands=(nodes.RealValue() as base, _)) if float(base) > 0:
            return _exponential(operands[1], math.log(float(base)))

    if type(node) not in _OF_A_RAMP:
        raise NoSeriesError
    parts = [_scaled(_exponential(operands[0], c), weight) for weight, c in _OF_A_RAMP[type(node)]]
    return reduce(_sum, parts)


# The functions of z that are sums of weight × exp(c z), each as its pairs (weight, c). Their z must
# be a *ramp*: a field plus a number times t.
_OF_A_RAMP: dict[type, list[tuple[complex, complex]]] = {
    nodes.Exp: [(1, 1)],
    nodes.Cosh: [(0.5, 1), (0.5, -1)],
    nodes.Sinh: [(0.5, 1), (-0.5, -1)],
    nodes.Cos: [(0.5, 1j), (0.5, -1j)],
    nodes.Sin: [(-0.5j, 1j), (0.5j, -1j)],
}


def _sum(first: Series, second: Series) -> Series:
    total = dict(first)
    for mode, amplitude in second.items():
        total[mode] = total[mode] + amplitude if mode in total else amplitude
    return total


def _product(first: Series, second: Series) -> Series:
    total: Series = {}
    for left, left_amplitude in first.items():
        for right, right_amplitude in second.items():
            mode = Mode(left.power + right.power, left.rate + right.rate)
            total = _sum(total, {mode: left_amplitude * right_amplitude})
    return total


def _scaled(series: Series, factor: complex) -> Series:
    return _product(series, {_STEADY: Complex.of(factor)})


def _power(base: Series, exponent: float) -> Series:
    """Any power of a single real exponential, or a small whole power of any series."""
    (mode, amplitude), *others = base.items()
    if not others and mode.power == 0:
        return {Mode(0, mode.rate * exponent): Complex.of(amplitude.real**exponent)}

    if exponent not in range(1, _HIGHEST_POWER + 1):
        raise NoSeriesError
    return reduce(_product, [base] * int(exponent))


def _exponential(ramp: Series, c: complex) -> Series:
    """exp(c z), where z is a field plus a number times t."""
    if not set(ramp) <= {_STEADY, _LINEAR}:
        raise NoSeriesError
    offset = ramp.get(_STEADY, Complex.of(0)).real
    slope = ramp.get(_LINEAR, Complex.of(0)).real
    if not isinstance(slope, nodes.RealValue | nodes.Zero):  # The rate varies in space.
        raise NoSeriesError
    return {Mode(0, c * float(slope)): exponential(c, offset)}


def exponential(c: complex, z: Expr) -> Complex:
    """exp(c z), for a real z."""
    size = ufl.as_ufl(ufl.exp(c.real * z))
    return Complex(size * ufl.cos(c.imag * z), size * ufl.sin(c.imag * z))
