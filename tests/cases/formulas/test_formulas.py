"""Formulas mean what they do on paper, and nothing else gets through."""

import math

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


def binary(symbol, level, function):
    """Join two (text, value, binding level) with no more brackets than arithmetic needs."""

    def join(left, right):
        a = left[0] if left[2] >= level else f"({left[0]})"
        b = right[0] if right[2] > level else f"({right[0]})"
        return f"{a} {symbol} {b}", function(left[1], right[1]), level

    return join


def grow(parts):
    def bracket(part, level):
        return part[0] if part[2] >= level else f"({part[0]})"

    return st.one_of(
        st.builds(binary("+", 1, lambda a, b: a + b), parts, parts),
        st.builds(binary("-", 1, lambda a, b: a - b), parts, parts),
        st.builds(binary("*", 2, lambda a, b: a * b), parts, parts),
        st.builds(binary("/", 2, lambda a, b: a / b), parts, parts.filter(lambda p: p[1] > 0.1)),
        parts.map(lambda p: (f"-{bracket(p, 3)}", -p[1], 3)),
        parts.map(lambda p: (f"{bracket(p, 5)}^2", p[1] * p[1], 4)),
        parts.map(lambda p: (f"atan({p[0]})", math.atan(p[1]), 5)),
        st.builds(lambda a, b: (f"max({a[0]}, {b[0]})", max(a[1], b[1]), 5), parts, parts),
    )


LEAVES = st.one_of(
    st.sampled_from([(name, value, 5) for name, value in POINT.items()]),
    st.floats(0.001, 9).map(lambda number: (repr(number), number, 5)),
)


@given(st.recursive(LEAVES, grow, max_leaves=10))
def test_random_formulas_keep_their_value(formula):
    text, expected, _ = formula
    assume(abs(expected) < 1e30)
    assert evaluate(text) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    in_ufl = ufl.as_ufl(to_ufl(parse_value(text).tree, POINT, ufl.as_ufl))
    assert in_ufl(()) == pytest.approx(expected, rel=1e-9, abs=1e-9)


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


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(WORDS), max_size=12).map("".join)))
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
    x, y = 0.3, 0.6
    named = set(FUNCTIONS) & set(dir(math)) - {"atan2"}
    expected = {f"{name}(x)": getattr(math, name)(x) for name in sorted(named)} | {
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
    values = dolfinx.fem.Expression(formulas, np.zeros((1, 2)), comm=MPI.COMM_SELF)
    found = values.eval(mesh, np.zeros(1, dtype=np.int32)).ravel()
    assert found == pytest.approx(list(expected.values()), rel=1e-13)


def test_a_new_number_gives_the_same_form():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    first, second = (in_ufl(mesh, f"{n} * exp(-(x/{n + 3})^2)") * ufl.dx for n in (1e6, 7.5))
    assert first.signature() == second.signature()
