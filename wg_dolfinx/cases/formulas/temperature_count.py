"""Counting the temperatures that a formula adds up.

A formula for a temperature is one temperature plus differences. So "T + 10", "(T1 + T2) / 2" and
"T1 + (T2 - T1) * t" each count 1. In kelvin, "293 + T" counts 2, so its T is likely a difference.
The count is NaN where it cannot be told, as in "T * sin(t)".
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from wg_dolfinx.cases.data.temperatures import SUSPECT_COLD
from wg_dolfinx.cases.formulas.operations import Node, Operation, walk
from wg_dolfinx.units import Unit


@dataclass(frozen=True)
class TemperatureCounter:
    """Counts the temperatures in a formula.

    Attributes:
        temperatures: The names of the fields that are taken for temperatures.
        scale: The scale that the formula's numbers are on.
    """

    temperatures: Collection[str]
    scale: Unit

    def count(self, node: Node) -> float:
        """How many temperatures a formula, or a part of one, adds up."""
        match node:
            case str():
                return 1 if node in self.temperatures else 0
            case float():
                return self._count_number(node)
            case Operation("+", (left, right)):
                return self.count(left) + self.count(right)
            case Operation("-", (left, right)):
                return self.count(left) - self.count(right)
            case Operation("negative", (operand,)):
                return -self.count(operand)
            case _ if not self._has_temperature(node):
                return 0
            case Operation("*", (float(factor), term) | (term, float(factor))):
                return factor * self.count(term)
            case Operation("/", (term, float(divisor))):
                return self.count(term) / divisor
            case Operation("min" | "max" | "where", (*_, first, second)):
                return self._count_choice(first, second)
            case Operation(name, operands) if name not in ("<", "<=", ">", ">="):
                # A product or a function of differences is no temperature.
                counts = [self.count(part) for part in operands if self._has_temperature(part)]
                return math.nan if any(counts) else 0
        return 0

    def _count_number(self, number: float) -> float:
        if self.scale.offset:  # On Celsius's scale, 20 may be a temperature or a difference.
            return math.nan
        is_temperature = abs(number) * self.scale.scale >= SUSPECT_COLD
        return math.copysign(1, number) if is_temperature else 0

    def _count_choice(self, first: Node, second: Node) -> float:
        """The count of two alternatives. One with no field of temperature follows the other."""
        counts = {self.count(part) for part in (first, second) if self._has_temperature(part)}
        if not counts:
            counts = {self.count(first), self.count(second)}
        return counts.pop() if len(counts) == 1 else math.nan

    def _has_temperature(self, node: Node) -> bool:
        return any(isinstance(part, str) and part in self.temperatures for part in walk(node))
