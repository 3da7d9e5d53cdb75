"""A formula as a tree of operations, and its value in NumPy and in UFL."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray

from wg_dolfinx.expressions.operators import COMPARISONS as COMPARISONS
from wg_dolfinx.expressions.operators import CONDITIONS, LOGIC, OPERATIONS
from wg_dolfinx.expressions.operators import FUNCTIONS as FUNCTIONS


class Operation(NamedTuple):
    """An operator of `expressions.operators`, by its name, on some operands."""

    name: str
    operands: tuple[Node, ...]


type Node = float | str | Operation
"""A number, a variable's name, or an operation."""


def to_numpy(node: Node, variables: Mapping[str, Any]) -> NDArray[np.float64]:
    """The formula's values. Where it has none, they are not finite."""
    if isinstance(node, Operation):
        operands = [to_numpy(operand, variables) for operand in node.operands]
        with np.errstate(all="ignore"):
            return np.asarray(OPERATIONS[node.name].numpy(*operands), dtype=float)
    return np.asarray(variables[node] if isinstance(node, str) else node, dtype=float)


def to_ufl(node: Node, variables: Mapping[str, Any], number: Callable[[float], Any]) -> Any:
    """The formula in UFL. `number` wraps its numbers, so that a new value needs no new form."""

    def value(node: Node) -> Any:
        if not isinstance(node, Operation):
            return variables[node] if isinstance(node, str) else number(node)
        if node.name in CONDITIONS:
            return ufl.conditional(condition(node), 1.0, 0.0)
        match node:
            case ("where", (Operation() as test, if_true, if_false)):
                return ufl.conditional(condition(test), value(if_true), value(if_false))
            # A small whole power stays in the form, which then knows its polynomial degree.
            case ("^", (base, float(power))) if power.is_integer() and 0 < power <= 4:
                return value(base) ** int(power)
        return OPERATIONS[node.name].ufl(*map(value, node.operands))

    def condition(node: Any) -> Any:
        convert = condition if node.name in LOGIC else value
        return CONDITIONS[node.name].ufl(*map(convert, node.operands))

    return value(node)
