"""The operations that a formula may use, and their meaning in NumPy and in UFL."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray


class Operation(NamedTuple):
    name: str
    operands: tuple[Node, ...]


type Node = float | str | Operation
"""A number, a variable's name, or an operation."""


class Meaning(NamedTuple):
    arity: int
    numpy: Callable[..., Any]
    ufl: Callable[..., Any]


FUNCTIONS = {
    "sin": Meaning(1, np.sin, ufl.sin),
    "cos": Meaning(1, np.cos, ufl.cos),
    "tan": Meaning(1, np.tan, ufl.tan),
    "asin": Meaning(1, np.arcsin, ufl.asin),
    "acos": Meaning(1, np.arccos, ufl.acos),
    "atan": Meaning(1, np.arctan, ufl.atan),
    "atan2": Meaning(2, np.arctan2, ufl.atan2),
    "sinh": Meaning(1, np.sinh, ufl.sinh),
    "cosh": Meaning(1, np.cosh, ufl.cosh),
    "tanh": Meaning(1, np.tanh, ufl.tanh),
    "exp": Meaning(1, np.exp, ufl.exp),
    "log": Meaning(1, np.log, ufl.ln),
    "ln": Meaning(1, np.log, ufl.ln),
    "log10": Meaning(1, np.log10, lambda a: ufl.ln(a) / math.log(10)),
    "sqrt": Meaning(1, np.sqrt, ufl.sqrt),
    "erf": Meaning(1, np.vectorize(math.erf, otypes=[float]), ufl.erf),
    "abs": Meaning(1, np.abs, abs),
    "sign": Meaning(1, np.sign, ufl.sign),
    "min": Meaning(2, np.minimum, ufl.min_value),
    "max": Meaning(2, np.maximum, ufl.max_value),
    "where": Meaning(3, np.where, ufl.conditional),
}
COMPARISONS = {
    "<": Meaning(2, np.less, ufl.lt),
    "<=": Meaning(2, np.less_equal, ufl.le),
    ">": Meaning(2, np.greater, ufl.gt),
    ">=": Meaning(2, np.greater_equal, ufl.ge),
    "==": Meaning(2, np.equal, ufl.eq),
    "!=": Meaning(2, np.not_equal, ufl.ne),
}
LOGIC = {
    "and": Meaning(2, np.logical_and, ufl.And),
    "or": Meaning(2, np.logical_or, ufl.Or),
    "not": Meaning(1, np.logical_not, ufl.Not),
}
CONDITIONS = COMPARISONS | LOGIC
OPERATIONS = {
    "+": Meaning(2, np.add, operator.add),
    "-": Meaning(2, np.subtract, operator.sub),
    "*": Meaning(2, np.multiply, operator.mul),
    "/": Meaning(2, np.divide, operator.truediv),
    "^": Meaning(2, np.power, operator.pow),
    "negative": Meaning(1, np.negative, operator.neg),
    **FUNCTIONS,
    **CONDITIONS,
}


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
