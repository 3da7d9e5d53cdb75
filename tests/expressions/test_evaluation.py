"""NumPy gives the values that the form compiler gives, and grids those that SciPy gives."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import unstructured
from dolfinx import fem
from scipy.interpolate import RegularGridInterpolator

import wg_dolfinx as wg
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.lookup import indicator

MESH = unstructured(2, 3, MPI.COMM_SELF)
# All the cells in reverse order, and two points of the reference cell.
CELLS = np.arange(18, dtype=np.int32)[::-1].copy()
POINTS = np.array([[0.2, 0.3], [0.7, 0.1]])

x = ufl.SpatialCoordinate(MESH)
# The coordinates of those points, by cell and point.
X, Y = np.moveaxis(evaluate(x, MESH, CELLS, POINTS), 2, 0)
RAMP = wg.Grid({"x": [0, 0.5]}, [0, 1], name="ramp")


def values(expression):
    """An expression at POINTS in CELLS."""
    return evaluate(expression, MESH, CELLS, POINTS)


def test_against_the_form_compiler():
    u = fem.Function(fem.functionspace(MESH, ("P", 3, (2,))))
    u.interpolate(lambda p: np.sin(3 * p[:2] + p[1]))
    A = fem.Constant(MESH, np.array([[1.0, 2], [3, 5]]))

    # It has tensor algebra, conditions, a derivative, and a leaf that must be compiled.
    condition = ufl.And(ufl.lt(x[0], 0.6), ufl.Not(ufl.ge(u[1], 0.5)))
    expression = (
        ufl.conditional(condition, ufl.inv(A + ufl.outer(x, u)), ufl.dev(A) * ufl.erf(x[1]))
        + ufl.grad(ufl.atan2(x[0], x[1]) * abs(x[0] - u[0]) ** 1.5 * x)
        + ufl.Identity(2) * ufl.max_value(ufl.CellDiameter(MESH), ufl.dot(x, x) ** 3)
    )

    expected = fem.Expression(expression, POINTS).eval(MESH, CELLS)
    assert values(expression) == pytest.approx(expected.reshape(18, 2, 2, 2), abs=1e-11)
    assert evaluate(expression, MESH, [], POINTS).shape == (0, 2, 2, 2)


def test_a_grid_in_any_order_is_multilinear():
    rng = np.random.default_rng(0)
    axes = {"t": [0, 1, 4], "y": [1, 0.8, 0.3, 0], "x": [0, 0.1, 0.5, 0.6, 1]}
    table = rng.normal(size=(3, 4, 5))
    expected = RegularGridInterpolator(tuple(axes.values()), table)((2.5, Y, X))
    grid = wg.Grid(axes, table)
    assert values(ufl.exp(grid(x, fem.Constant(MESH, 2.5)))) == pytest.approx(np.exp(expected))
    assert grid.at(x=X, y=Y, t=2.5) == pytest.approx(expected)


def test_a_grid_does_not_vary_along_an_axis_of_one_point():
    assert values(wg.Grid({"t": [5], "x": [0, 1]}, [[0, 2]])(x)) == pytest.approx(2 * X)


@pytest.mark.parametrize("outside", ["nearest", 7.0])
def test_the_bounds_of_a_grid_hold_its_values(outside):
    rng = np.random.default_rng(1)
    axes = {"x": np.sort(rng.random(37)), "t": np.sort(rng.random(9))}
    grid = wg.Grid(axes, rng.normal(size=(37, 9)), outside=outside)

    low = rng.uniform(-0.2, 1, (2, 500))  # (axis, box)
    width = 10 ** rng.uniform(-3, 0, (2, 500))
    high = low + width
    bounds = grid.bounds(Interval(low[0], high[0]), Interval(low[1], high[1]))

    points = low[:, None] + width[:, None] * rng.random((2, 200, 500))  # (axis, point, box)
    samples = grid.numpy(*points)
    assert (samples >= bounds.low - 1e-12).all()
    assert (samples <= bounds.high + 1e-12).all()


def test_a_point_outside_a_grid_is_refused():
    for expression in (RAMP(x), ufl.conditional(ufl.gt(RAMP(x), 2), 1, 0)):
        with pytest.raises(wg.InputError, match=r"'ramp' does not cover the point x = 0\.[5-9]"):
            values(expression)


def test_a_point_outside_a_grid_is_allowed_if_its_value_is_not_used():
    left = np.where(X < 0.5, 2 * X, 0)
    assert values(ufl.conditional(ufl.lt(x[0], 0.5), RAMP(x), 0)) == pytest.approx(left)
    assert values(indicator(lambda p: p[0] < 0.5, MESH) * RAMP(x)) == pytest.approx(left)


def test_a_grid_may_say_what_holds_outside():
    zero = wg.Grid(RAMP.axes, [0, 1], outside=0)
    assert values(zero(x)) == pytest.approx(np.where(X < 0.5, 2 * X, 0))
    nearest = wg.Grid(RAMP.axes, [0, 1], outside="nearest")
    assert values(nearest(x)) == pytest.approx(np.minimum(2 * X, 1))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: fem.form(RAMP(x) * ufl.dx), "cannot be compiled"),
        (lambda: fem.Expression(RAMP(x), POINTS), "cannot be compiled"),
        (lambda: values(ufl.grad(RAMP(x))), "cannot be differentiated"),
        (lambda: wg.Grid({"z": [0, 1]}, [1, 2])(x), "there is no z"),
        (lambda: wg.Grid({"t": [0, 1]}, [1, 2])(x), "there is no t"),
        (lambda: wg.Grid({"r": [0, 1]}, [1, 2]), "x, y, z and t"),
        (lambda: wg.Grid({"x": [0, 1, 1]}, [1, 2, 3]), "rise or fall"),
        (lambda: wg.Grid({"x": [0, 1]}, [1, 2, 3]), r"shape \(3,\)"),
        (lambda: wg.Grid({"x": [0, 1]}, np.ma.array([1, 2], mask=[0, 1])).at(x=1), "gap"),
        (lambda: wg.Grid({"x": [0, 1]}, [1, np.inf]), "not finite"),
        (lambda: wg.Grid({"x": [0, 1]}, [1, 2], outside="zero"), "or a number"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(wg.InputError, match=message):
        mistake()
