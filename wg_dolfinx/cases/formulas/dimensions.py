"""Following the dimensions of a case's data through a formula.

Only data that state a unit have a known dimension. A *bare* factor is a number, one of x, y, z and
t, or data with no unit. It may carry any dimension, as the 9e3 of "9e3 * ice" carries that of a
weight per volume. So only a term with no bare factor can be wrong, such as "ice" in "p + ice".

`Powers` are the exponents of SI's base units in a dimension.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from wg_dolfinx.cases.formulas.operations import Node, Operation, walk
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.operators import COMPARISONS
from wg_dolfinx.units.dimensions import describe
from wg_dolfinx.units.unit import Powers


class Measure(NamedTuple):
    """What is known of the dimension of a term.

    Attributes:
        powers: The dimension that its data give it.
        has_bare_factor: Whether a bare factor may change that.
    """

    powers: Powers
    has_bare_factor: bool

    @property
    def is_known(self) -> bool:
        """Whether it can have only one dimension. A pure number suits any."""
        return any(self.powers) and not self.has_bare_factor

    def has(self, powers: Powers) -> bool:
        """Whether its data give it this dimension. An angle times a length is a length."""
        return self.powers._replace(rad=0) == powers._replace(rad=0)


_BARE = Measure(Powers(), has_bare_factor=True)
_PURE_NUMBER = Measure(Powers(), has_bare_factor=False)


@dataclass(frozen=True)
class Measurer:
    """Finds the dimension of a formula.

    Attributes:
        powers_by_field: The dimension of each field that states a unit.
        wanted: The dimension that the whole formula should have.
    """

    powers_by_field: Mapping[str, Powers]
    wanted: Powers

    def measure(self, node: Node) -> Measure:
        """What is known of the dimension of a formula, or of a part of one.

        Raises:
            InputError: It adds or compares terms of different dimensions.
        """
        if isinstance(node, str) and node in self.powers_by_field:
            return Measure(self.powers_by_field[node], has_bare_factor=False)
        if not isinstance(node, Operation):
            return _BARE

        match node:
            case Operation("+" | "-" | "min" | "max", (left, right)):
                return self._common(left, right)
            case Operation("where", (condition, if_true, if_false)):
                self.measure(condition)
                return self._common(if_true, if_false)
            case Operation(name, (left, right)) if name in COMPARISONS or name == "atan2":
                self._common(left, right)
                return _PURE_NUMBER
            case Operation("negative" | "abs", (operand,)):
                return self.measure(operand)
            case Operation("*", (left, right)):
                return _product(self.measure(left), self.measure(right))
            case Operation("/", (left, right)):
                return _product(self.measure(left), _power(self.measure(right), -1))
            case Operation("^", (base, float(exponent))):
                return _power(self.measure(base), exponent)
            case Operation("sqrt", (base,)):
                return _power(self.measure(base), 0.5)

        # Any other function gives a pure number. But 10^data may undo a logarithm of any unit.
        for operand in node.operands:
            self.measure(operand)
        return _BARE if node.name in ("^", "exp") and self._fields_in(node) else _PURE_NUMBER

    def _common(self, left: Node, right: Node) -> Measure:
        """The dimension of two terms that must have the same."""
        first = self.measure(left)
        second = self.measure(right)
        if first.is_known and second.is_known and not first.has(second.powers):
            raise InputError(
                f"the term with {self._fields_in(left)} has {describe(first.powers)}, and that "
                f"with {self._fields_in(right)} has {describe(second.powers)}, so they cannot be "
                "added or compared. Multiply one by the number that converts it"
            )
        # The term that tells the most stands for both.
        return max(first, second, key=self._how_telling)

    def _how_telling(self, term: Measure) -> tuple[bool, bool, bool]:
        return term.is_known, term.has(self.wanted), term.has_bare_factor

    def _fields_in(self, node: Node) -> str:
        """The names of the fields with units in a term, for a message."""
        names = {part for part in walk(node) if isinstance(part, str)}
        return ", ".join(sorted(names & self.powers_by_field.keys()))


def _product(left: Measure, right: Measure) -> Measure:
    powers = Powers._make(a + b for a, b in zip(left.powers, right.powers, strict=True))
    return Measure(powers, left.has_bare_factor or right.has_bare_factor)


def _power(base: Measure, exponent: float) -> Measure:
    powers = [float(power * exponent) for power in base.powers]
    if not all(power.is_integer() for power in powers):  # as in an empirical law
        return _BARE
    return Measure(Powers._make(int(power) for power in powers), base.has_bare_factor)
