"""From Python's syntax tree of a formula to a tree of known operations.

A `Node` of the result is a float, the name of a variable, or an `Operation` on other nodes. Any
syntax that is not listed here is refused. Arithmetic on plain numbers is done at once, so "2^3"
becomes the float 8.0.

A *condition* is a comparison, or an "and", "or" or "not" of conditions. It may stand for a number,
as 1 or 0, but a number may not stand for a condition.

Before Python parsed the formula, each ^ in it was respelled as **. So a power arrives here as
`ast.Pow`, and gets the name "^" back.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Collection

import numpy as np

from wg_dolfinx.cases.formulas.operations import Node, Operation, is_condition
from wg_dolfinx.cases.formulas.syntax import quote
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.operators import COMPARISONS, FUNCTIONS, LOGIC, OPERATIONS
from wg_dolfinx.text import nearest
from wg_dolfinx.units import LARGEST_NUMBER

VARIABLES = ("x", "y", "z", "t")

# The operators of Python that a formula may use, with their names in `OPERATIONS`.
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
}
# Formulas lack these functions. A user who tries one wants a step, and is told how to write it.
_STEP_FUNCTIONS = ("floor", "ceil", "round", "mod", "heaviside", "step")


def build_tree(syntax: ast.expr, fields: Collection[str]) -> Node:
    """The operations that a syntax tree stands for.

    Args:
        syntax: The formula, as Python parses it.
        fields: The names of the case's data, which it may use besides x, y, z, t and pi.

    Raises:
        InputError: It uses an unknown name or a construct that is not allowed, or is not finite.
    """
    match syntax:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            # An integer may be too large to become a float at all.
            return _finite(float(number) if abs(number) < LARGEST_NUMBER else math.inf)

        case ast.Name(id=name):
            return _variable(name, fields)

        case ast.UnaryOp(op=ast.UAdd()):
            return build_tree(syntax.operand, fields)

        case ast.UnaryOp(op=ast.USub()):
            return _apply("negative", build_tree(syntax.operand, fields))

        case ast.UnaryOp(op=ast.Not()):
            return _apply("not", build_tree(syntax.operand, fields))

        case ast.BinOp() if type(syntax.op) in _OPERATORS:
            left = build_tree(syntax.left, fields)
            right = build_tree(syntax.right, fields)
            return _apply(_OPERATORS[type(syntax.op)], left, right)

        case ast.BoolOp():
            operands = [build_tree(operand, fields) for operand in syntax.values]
            return _join(_OPERATORS[type(syntax.op)], operands)

        case ast.Compare() if all(type(operator) in _OPERATORS for operator in syntax.ops):
            return _comparison(syntax, fields)

        case ast.Call(func=ast.Name(id=name), keywords=[]):
            arguments = [build_tree(argument, fields) for argument in syntax.args]
            return _call(name, arguments)

        case ast.Tuple() if syntax.elts:  # Python reads a decimal comma, as in 1,5, as a tuple.
            raise InputError("a comma only separates a function's arguments. Write 1,5 as 1.5")

    raise InputError(f"{quote(ast.unparse(syntax))} is not allowed in an expression")


def _variable(name: str, fields: Collection[str]) -> Node:
    if name in VARIABLES or name in fields:
        return name
    if name.lower() == "pi":
        return math.pi
    raise InputError(f"unknown name {name!r}. {nearest(name, [*VARIABLES, 'pi', *fields])}")


def _comparison(syntax: ast.Compare, fields: Collection[str]) -> Node:
    """One comparison, or a chain such as "0 < x < 1", which becomes "0 < x and x < 1"."""
    links = []
    left = build_tree(syntax.left, fields)
    for operator, comparator in zip(syntax.ops, syntax.comparators, strict=True):
        right = build_tree(comparator, fields)
        links.append(_apply(_OPERATORS[type(operator)], left, right))
        left = right
    return _join("and", links)


def _call(spelling: str, arguments: list[Node]) -> Node:
    """A call of a function, whose name may be written in any letter case."""
    name = spelling.lower()
    if name in _STEP_FUNCTIONS:
        raise InputError(
            f"unknown function {spelling!r}. Write steps as conditions, as in "
            "'(t >= 100) + (t >= 200)', or give an amplitude with repeated times"
        )
    if name not in FUNCTIONS:
        raise InputError(f"unknown function {spelling!r}. {nearest(name, FUNCTIONS)}")

    arity = FUNCTIONS[name].arity
    if len(arguments) != arity:
        raise InputError(
            f"{name} takes {arity} argument(s), not {len(arguments)}. "
            "A decimal needs a point, not a comma"
        )
    return _apply(name, *arguments)


def _join(name: str, operands: list[Node]) -> Node:
    """Join any number of operands by "and" or by "or", two at a time."""
    joined = operands[0]
    for operand in operands[1:]:
        joined = _apply(name, joined, operand)
    return joined


def _apply(name: str, *operands: Node) -> Node:
    """The node of an operation, or its value if all its operands are numbers."""
    _require_conditions(name, operands)
    if name == "/" and operands[1] == 0:
        raise InputError("it divides by zero, so it is not finite")

    # A comparison of numbers stays an operation, so that it still counts as a condition.
    are_numbers = all(isinstance(operand, float) for operand in operands)
    if are_numbers and name not in COMPARISONS:
        with np.errstate(all="ignore"):
            return _finite(float(OPERATIONS[name].numpy(*operands)))
    return Operation(name, operands)


def _require_conditions(name: str, operands: tuple[Node, ...]) -> None:
    """Raise `InputError` if an operand must be true or false, but is a number."""
    if name in LOGIC:  # "and", "or" or "not"
        must_be_conditions = operands
    elif name == "where":  # where(condition, a, b)
        must_be_conditions = operands[:1]
    else:
        return

    if not all(is_condition(operand) for operand in must_be_conditions):
        raise InputError(f"{name!r} needs a comparison, such as x > 0")


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError("a number in it is not finite")
    return number
