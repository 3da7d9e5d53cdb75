"""Formulas mean what they do on paper, and nothing else gets through."""

import math
import operator
from typing import NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import assume, given
from hypothesis import strategies as st

from wg_dolfinx.cases.formulas.expressions import parse_condition, parse_value
from wg_dolfinx.cases.formulas.operations import to_numpy, to_ufl
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.operators import FUNCTIONS

POINT = {"x": 0.3, "y": -1.5, "z": 2.0, "t": 4.0}


def evaluate(text):
    return float(to_numpy(parse_value(text).tree, POINT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-z^2", -4),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("z^-1", 0.5),
        ("3*z^2 + 1", 13),
        ("z**3", 8),
        ("1/2", 0.5),
        ("t/z/z", 1),
        ("t - z - 1", 1),
        ("1e6 * exp(-(x/5e3)^2)", 1e6 * math.exp(-((0.3 / 5e3) ** 2))),
        ("−z² × π", -4 * math.pi),
        ("COS(Pi) + 007 + 1.05 + 1e-02 + 100", 107.06),
        (" 1 +\n z ", 3),
        ("5 * (0 < x < 1) + 7 * (y > 0)", 5),
        ("where(x > 0 and not y > 0, t, z)", 4),
        ("where(x < 0 | y < 0 & z < 0, t, z)", 2),
    ],
)
def test_values(text, expected):
    assert evaluate(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("floor(x / 100)", "Write steps as conditions"),
        ("open(x)", "unknown function 'open'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("T * 2", "Did you mean 't'"),
        ("2x", r"2\*x"),
        ("1,5 * x", "1.5"),
        ("sin(1,5)", "1 argument"),
        ("(x", "brackets"),
        ("", "not a valid expression"),
        ("x / (1 - 1)", "not finite"),
        ("9^9^9^9", "not finite"),
        ("sqrt(-1)", "not finite"),
        ("1e999", "not finite"),
        ("1j", "not allowed"),
        ("x // 2", "not allowed"),
        ("x == 0", "equality"),
        ("x and y", "needs a comparison"),
        ("x" + " " * 2000, "limit of 2000"),
        ("(" * 31 + "x" + ")" * 31, "limit of 30"),
        ("-" * 201 + "x", "limit of 200"),
        ("not " * 400 + "x", "limit of 200"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_value(text)


@pytest.mark.parametrize(("text", "cause"), [("x + 1", "not a condition"), ("x < t", "time")])
def test_a_place_needs_a_condition_in_space(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_condition(text)


# How tightly each kind of formula binds.
SUM, PRODUCT, NEGATION, POWER, ATOM = range(5)


class Formula(NamedTuple):
    """A random formula, with its value at `POINT` as Python computes it."""

    text: str
    value: float
    binding: int

    def as_operand(self, binding):
        """The text, in brackets only if it binds less tightly than `binding`."""
        return self.text if self.binding >= binding else f"({self.text})"


def binary(symbol, binding, function):
    """A function that joins two formulas by an operator that groups from the left."""

    def join(left, right):
        text = f"{left.as_operand(binding)} {symbol} {right.as_operand(binding + 1)}"
        return Formula(text, function(left.value, right.value), binding)

    return join


def negated(formula):
    return Formula(f"-{formula.as_operand(NEGATION)}", -formula.value, NEGATION)


def squared(formula):
    return Formula(f"{formula.as_operand(ATOM)}^2", formula.value * formula.value, POWER)


def arctangent(formula):
    return Formula(f"atan({formula.text})", math.atan(formula.value), ATOM)


def larger(left, right):
    return Formula(f"max({left.text}, {right.text})", max(left.value, right.value), ATOM)


def with_one_more_operation(formulas):
    divisors = formulas.filter(lambda formula: formula.value > 0.1)
    return st.one_of(
        st.builds(binary("+", SUM, operator.add), formulas, formulas),
        st.builds(binary("-", SUM, operator.sub), formulas, formulas),
        st.builds(binary("*", PRODUCT, operator.mul), formulas, formulas),
        st.builds(binary("/", PRODUCT, operator.truediv), formulas, divisors),
        formulas.map(negated),
        formulas.map(squared),
        formulas.map(arctangent),
        st.builds(larger, formulas, formulas),
    )


VARIABLES_AND_NUMBERS = st.one_of(
    st.sampled_from([Formula(name, value, ATOM) for name, value in POINT.items()]),
    st.floats(0.001, 9).map(lambda number: Formula(repr(number), number, ATOM)),
)


@given(st.recursive(VARIABLES_AND_NUMBERS, with_one_more_operation, max_leaves=10))
def test_random_formulas_keep_their_value(formula):
    assume(abs(formula.value) < 1e30)
    expected = pytest.approx(formula.value, rel=1e-9, abs=1e-9)
    assert evaluate(formula.text) == expected

    # UFL evaluates an expression when it is called with a position. This one needs none.
    constant = ufl.as_ufl(to_ufl(parse_value(formula.text).tree, POINT, ufl.as_ufl))
    assert constant(()) == expected


WORDS = [
    *"xyt0129.,+-*/^()<>=e_ ",
    "sin",
    "min",
    "where",
    " and ",
    " not ",
    " if ",
    "lambda",
    "1e9",
]
JUMBLED_WORDS = st.lists(st.sampled_from(WORDS), max_size=12).map("".join)


@given(st.one_of(st.text(max_size=30), JUMBLED_WORDS))
def test_any_text_gives_a_formula_or_an_input_error(text):
    try:
        expression = parse_value(text)
    except InputError:
        return
    assert to_numpy(expression.tree, POINT).shape == ()


def in_ufl(mesh, text):
    variables = dict(zip("xy", ufl.SpatialCoordinate(mesh), strict=True))
    return to_ufl(parse_value(text).tree, variables, lambda n: dolfinx.fem.Constant(mesh, n))


def test_every_function_compiles_to_its_value_in_the_math_module():
    x = 0.3
    y = 0.6
    of_one_argument = [name for name in FUNCTIONS if hasattr(math, name) and name != "atan2"]
    expected = {f"{name}(x)": getattr(math, name)(x) for name in sorted(of_one_argument)}
    expected |= {
        "atan2(y, -x)": math.atan2(y, -x),
        "ln(x)": math.log(x),
        "abs(x - y) * sign(x - y)": x - y,
        "min(x, y) - 2 * max(x, y)": x - 2 * y,
        "where(x < y and not y >= 1, 2, 3) + (x > y or y <= 0)": 2,
        "(x - y)^5 + y^x + 2^x": (x - y) ** 5 + y**x + 2**x,
    }

    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][0], :2]
    # Shift the mesh so that its first cell starts at the point.
    mesh.geometry.x[:, :2] += np.array([x, y]) - corners[0]

    formulas = ufl.as_vector([in_ufl(mesh, text) for text in expected])
    first_corner = np.zeros((1, 2))
    compiled = dolfinx.fem.Expression(formulas, first_corner, comm=MPI.COMM_SELF)
    first_cell = np.zeros(1, dtype=np.int32)
    values = compiled.eval(mesh, first_cell).ravel()
    assert values == pytest.approx(list(expected.values()), rel=1e-13)


def test_a_new_number_gives_the_same_form():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    first = in_ufl(mesh, "1000000.0 * exp(-(x/1000003.0)^2)") * ufl.dx
    second = in_ufl(mesh, "7.5 * exp(-(x/10.5)^2)") * ufl.dx
    assert first.signature() == second.signature()
