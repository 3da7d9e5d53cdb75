"""A formula as a tree of operations, and its value in NumPy and in UFL.

The formula "2 * x" is the tree `Operation("*", (2.0, "x"))`. A *condition* is an operation that is
true or false: a comparison, or other conditions joined by "and", "or" and "not".

The table `OPERATIONS` gives each operation's NumPy function and UFL function, by its name.
`CONDITIONS` is the part of that table for conditions, and `LOGIC` the part for "and", "or", "not".
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.operators import CONDITIONS, LOGIC, OPERATIONS

# A whole exponent up to this one is written into the form, which then knows its polynomial degree.
_HIGHEST_LITERAL_POWER = 4


class Operation(NamedTuple):
    """An operator or a function, by its name, on some operands."""

    name: str
    operands: tuple[Node, ...]


# A number, the name of a variable, or an operation.
type Node = float | str | Operation


def is_condition(node: Node) -> bool:
    """Whether the node is true or false, and not a number."""
    return isinstance(node, Operation) and node.name in CONDITIONS


def subconditions(logic: Operation) -> tuple[Operation, ...]:
    """The operands of an "and", an "or" or a "not". The parser lets in only conditions."""
    return cast(tuple[Operation, ...], logic.operands)


def walk(node: Node) -> Iterator[Node]:
    """The node, and every node below it."""
    yield node
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from walk(operand)


def to_numpy(node: Node, variables: Mapping[str, ArrayLike]) -> Floats:
    """The formula's values. They are NaN or infinite where it has none, as in `sqrt(-1)`."""
    if isinstance(node, str):
        return np.asarray(variables[node], dtype=float)
    if not isinstance(node, Operation):
        return np.asarray(node, dtype=float)

    operands = [to_numpy(operand, variables) for operand in node.operands]
    with np.errstate(all="ignore"):
        return np.asarray(OPERATIONS[node.name].numpy(*operands), dtype=float)


def to_ufl(node: Node, variables: Mapping[str, Expr], constant: Callable[[float], Expr]) -> Expr:
    """The formula in UFL. A condition in it counts as 1 where it holds, and 0 elsewhere.

    Args:
        node: The formula.
        variables: The UFL for each name in it.
        constant: Wraps each of its numbers. With a `fem.Constant`, a formula that differs only in
            its numbers gives the same form, and is not compiled again.
    """
    return _UflWriter(variables, constant).value(node)


@dataclass(frozen=True)
class _UflWriter:
    """Writes nodes in UFL. It has two methods, because UFL keeps numbers and conditions apart."""

    variables: Mapping[str, Expr]
    constant: Callable[[float], Expr]

    def value(self, node: Node) -> Expr:
        if isinstance(node, str):
            return self.variables[node]
        if not isinstance(node, Operation):
            return self.constant(node)
        if is_condition(node):
            return ufl.conditional(self.condition(node), 1.0, 0.0)

        match node:
            case Operation("where", (Operation() as test, if_true, if_false)):
                return ufl.conditional(
                    self.condition(test), self.value(if_true), self.value(if_false)
                )
            case Operation("^", (base, float(power))) if _is_literal_power(power):
                return self.value(base) ** int(power)

        operands = [self.value(operand) for operand in node.operands]
        return OPERATIONS[node.name].ufl(*operands)

    def condition(self, node: Operation) -> Expr:
        if node.name in LOGIC:
            operands = [self.condition(operand) for operand in subconditions(node)]
        else:
            operands = [self.value(operand) for operand in node.operands]
        return CONDITIONS[node.name].ufl(*operands)


def _is_literal_power(power: float) -> bool:
    return power.is_integer() and 0 < power <= _HIGHEST_LITERAL_POWER
