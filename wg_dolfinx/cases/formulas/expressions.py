"""Formulas in case files. They are parsed to a tree of known operations, and never executed.

A formula gives either a value, as "1e6 * exp(-x^2)" does, or a place, as "y == 0 and x < 2" does.
Besides the variables x, y, z and t, it may name *fields*, which are the case's data from files.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from wg_dolfinx.cases.formulas.building import VARIABLES, build_tree
from wg_dolfinx.cases.formulas.operations import Node, Operation, is_condition, walk
from wg_dolfinx.cases.formulas.syntax import parse_syntax, quote
from wg_dolfinx.errors import InputError, named


@dataclass(frozen=True)
class Expression:
    """A parsed formula. Two are equal when their trees are, however they were spaced.

    Attributes:
        text: The formula as it was written.
        tree: Its operations. It is a float if the formula is plain arithmetic on numbers.
    """

    text: str = field(compare=False)
    tree: Node

    @property
    def variables(self) -> set[str]:
        """Those of x, y, z and t that it names."""
        return self._names & set(VARIABLES)

    @property
    def fields(self) -> set[str]:
        """The fields that it names."""
        return self._names - set(VARIABLES)

    @property
    def _names(self) -> set[str]:
        return {node for node in walk(self.tree) if isinstance(node, str)}


@dataclass(frozen=True)
class PlaceCondition(Expression):
    """A formula that is true or false at each position, and does not depend on the time."""

    tree: Operation


def parse_value(text: str, fields: Collection[str] = ()) -> Expression:
    """Read a formula for a number. A comparison in it counts as 1 where it holds and 0 elsewhere.

    Args:
        text: The formula.
        fields: The names that it may use besides x, y, z, t and pi.

    Raises:
        InputError: It is malformed, too large, or not finite.

    Example:
        >>> parse_value("2^3 + 1").tree
        9.0
    """
    tree = _parse(text, fields)
    # Round-off would decide an equation. Only a place, which has a tolerance, may hold one.
    for node in walk(tree):
        if isinstance(node, Operation) and node.name in ("==", "!="):
            raise InputError(f"{quote(text)}: a value cannot test for equality. Use <, <=, > or >=")
    return Expression(text, tree)


def parse_condition(text: str, fields: Collection[str] = ()) -> PlaceCondition:
    """Read a formula for a place.

    Args:
        text: The formula.
        fields: The names that it may use besides x, y, z and pi.

    Raises:
        InputError: It is malformed, is not true or false, or depends on the time.
    """
    tree = _parse(text, fields)
    if not (isinstance(tree, Operation) and is_condition(tree)):
        raise InputError(f"{quote(text)} is not a condition. Write one such as 'x == 0'")

    condition = PlaceCondition(text, tree)
    if "t" in condition.variables:
        raise InputError(f"{quote(text)}: a place cannot depend on the time t")
    return condition


def _parse(text: str, fields: Collection[str]) -> Node:
    with named(quote(text)):  # This puts the formula before the message of any `InputError`.
        return build_tree(parse_syntax(text), fields)
