"""Formulas in case files. They are parsed to a tree of known operations, and never executed."""

from __future__ import annotations

import ast
import math
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from wg_dolfinx.cases.formulas.operations import (
    COMPARISONS,
    CONDITIONS,
    FUNCTIONS,
    LOGIC,
    OPERATIONS,
    Node,
    Operation,
)
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import nearest

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_OPERATIONS = 200
VARIABLES = ("x", "y", "z", "t")

_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or"},
}
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)
# From the way formulas are written to the grammar that `ast` reads.
_RESPELLINGS = {
    r"\^": "**",
    r"&&?|\bAND\b": " and ",
    r"\|\|?|\bOR\b": " or ",
    r"\bNOT\b": " not ",
    r"(?<![<>=!])=(?!=)": "==",
    r"(?<![\w.])0+(?=\d)": "",
    r"\s+": " ",
}


@dataclass(frozen=True)
class Expression:
    """A parsed formula. Two are equal when their trees are, however they were spaced."""

    text: str = field(compare=False)
    tree: Node

    @property
    def variables(self) -> set[str]:
        """Those of x, y, z and t that it names."""
        return self._names & set(VARIABLES)

    @property
    def fields(self) -> set[str]:
        """The data that it names."""
        return self._names - set(VARIABLES)

    @property
    def _names(self) -> set[str]:
        return {node for node in _walk(self.tree) if isinstance(node, str)}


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
    expression = _parse(text, fields)
    if any(_name(node) in ("==", "!=") for node in _walk(expression.tree)):
        raise InputError(f"{_short(text)}: a value cannot test for equality. Use <, <=, > or >=")
    return expression


def parse_condition(text: str, fields: Collection[str] = ()) -> Expression:
    """Read a formula that is true or false at each place. The arguments are `parse_value`'s."""
    expression = _parse(text, fields)
    if _name(expression.tree) not in CONDITIONS:
        raise InputError(f"{_short(text)} is not a condition. Write one such as 'x == 0'")
    if "t" in expression.variables:
        raise InputError(f"{_short(text)}: a place cannot depend on the time t")
    return expression


def _parse(text: str, fields: Collection[str]) -> Expression:
    try:
        return Expression(text, _convert(_syntax(text), fields))
    except InputError as error:
        raise InputError(f"{_short(text)}: {error}") from None


def _syntax(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH} characters")
    source = text.translate(_TYPESET)
    if stray := re.search(r"[^A-Za-z0-9_\s.,+\-*/^()<>=!&|]", source):
        raise InputError(f"the character {stray[0]!r} is not allowed in an expression")
    if max(accumulate((c == "(") - (c == ")") for c in source), default=0) > MAX_NESTING:
        raise InputError(f"its brackets are nested deeper than the limit of {MAX_NESTING}")
    for pattern, replacement in _RESPELLINGS.items():
        source = re.sub(pattern, replacement, source)
    operations = re.findall(
        r"\*\*|(?<![\d.][eE])[-+]|[*/<>,]|[=!]=|\w\(|\b(?:and|or|not)\b", source
    )
    if len(operations) > MAX_OPERATIONS:
        raise InputError(f"it has more operations than the limit of {MAX_OPERATIONS}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise InputError(f"it is not a valid expression. {_advice(source)}") from None


def _advice(source: str) -> str:
    if source.count("(") != source.count(")"):
        return "Its brackets do not pair up"
    if re.search(r"\bif\b", source):
        return "Write a choice as where(condition, a, b)"
    return "Write each product with *, as in 2*x. A unit goes at the end, as in 1e21 Pa s"


def _convert(node: ast.expr, fields: Collection[str]) -> Node:
    convert = partial(_convert, fields=fields)
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _finite(float(number) if abs(number) < 1e308 else math.inf)
        case ast.Name(id=name) if name in VARIABLES or name in fields:
            return name
        case ast.Name(id=name) if name.lower() == "pi":
            return math.pi
        case ast.Name(id=name):
            raise InputError(f"unknown name {name!r}. {nearest(name, [*VARIABLES, 'pi', *fields])}")
        case ast.UnaryOp(op=ast.UAdd()):
            return convert(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            return _apply("negative", convert(node.operand))
        case ast.UnaryOp(op=ast.Not()):
            return _apply("not", convert(node.operand))
        case ast.BinOp() if type(node.op) in _SYMBOLS:
            return _apply(_SYMBOLS[type(node.op)], convert(node.left), convert(node.right))
        case ast.BoolOp():
            return _chain(_SYMBOLS[type(node.op)], [convert(value) for value in node.values])
        case ast.Compare() if all(type(op) in _SYMBOLS for op in node.ops):
            sides = pairwise(convert(side) for side in (node.left, *node.comparators))
            pairs = zip(node.ops, sides, strict=True)
            return _chain("and", [_apply(_SYMBOLS[type(op)], *pair) for op, pair in pairs])
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _call(name, [convert(argument) for argument in node.args])
        case ast.Tuple(elts=[_, *_]):
            raise InputError("a comma only separates a function's arguments. Write 1,5 as 1.5")
    raise InputError(f"{_short(ast.unparse(node))} is not allowed in an expression")


def _call(spelling: str, arguments: list[Node]) -> Node:
    name = spelling.lower()
    if name in ("floor", "ceil", "round", "mod", "heaviside", "step"):
        raise InputError(
            f"unknown function {spelling!r}. Write steps as conditions, as in "
            "'(t >= 100) + (t >= 200)', or give an amplitude with repeated times"
        )
    if name not in FUNCTIONS:
        raise InputError(f"unknown function {spelling!r}. {nearest(name, FUNCTIONS)}")
    if len(arguments) != FUNCTIONS[name].arity:
        raise InputError(
            f"{name} takes {FUNCTIONS[name].arity} argument(s), not {len(arguments)}. "
            "A decimal needs a point, not a comma"
        )
    return _apply(name, *arguments)


def _chain(name: str, operands: list[Node]) -> Node:
    result = operands[0]
    for operand in operands[1:]:
        result = _apply(name, result, operand)
    return result


def _apply(name: str, *operands: Node) -> Node:
    """The operation's node, or its value when that is already known."""
    tested = operands if name in LOGIC else operands[:1] if name == "where" else ()
    if any(_name(operand) not in CONDITIONS for operand in tested):
        raise InputError(f"{name!r} needs a comparison, such as x > 0")
    if name == "/" and operands[1] == 0:
        raise InputError("it divides by zero, so it is not finite")
    if name not in COMPARISONS and all(isinstance(operand, float) for operand in operands):
        with np.errstate(all="ignore"):
            return _finite(float(OPERATIONS[name].numpy(*operands)))
    return Operation(name, operands)


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError("a number in it is not finite")
    return number


def _name(node: Node) -> str | None:
    return node.name if isinstance(node, Operation) else None


def _walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from _walk(operand)


def _short(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
