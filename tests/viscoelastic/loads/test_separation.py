"""Writing a load as a sum of products g(t) F(x) never changes its value."""

from mpi4py import MPI

import pytest
import ufl
from bodies import unit_box
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from ufl.algorithms import expand_derivatives

from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.time.factors import depends_on, knots

MESH = unit_box(2, 1, MPI.COMM_SELF)
x, t = ufl.SpatialCoordinate(MESH), fem.Constant(MESH, 0.0)
LEAVES = [x[0], x[1], t, ufl.as_ufl(1.5), ufl.exp(-t), ufl.sin(x[0]), ufl.dot(x, t * x)]
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b * b),
    lambda a, b: ufl.cos(a) * b,
    lambda a, b: ufl.conditional(ufl.lt(t, 0.5), a, b),
    lambda a, b: ufl.conditional(ufl.gt(x[0], 0.5), a, b),
    lambda a, b: ufl.conditional(ufl.And(ufl.gt(x[0], 0.5), ufl.lt(t, 0.5)), a, b),
    lambda a, b: ufl.conditional(ufl.Or(ufl.gt(t, 0.5), ufl.lt(x[1], 0.5)), a, b),
    lambda a, b: ufl.dot(ufl.as_vector([a, b]), x),
]
scalars = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(lambda f, a, b: f(a, b), st.sampled_from(OPERATIONS), inner, inner),
    max_leaves=6,
)


@given(scalars, scalars, st.sampled_from([0.2, 0.9]), st.sampled_from([(0.3, 0.8), (0.7, 0.1)]))
def test_the_products_sum_to_the_load(first, second, time, point):
    load = ufl.as_vector([first, second])
    products = separate(load, t)
    if products is None:
        return
    assert not any(depends_on(field, t) for _, field, _ in products)
    for i in range(2):
        found = sum(g(point, {t: time}) * field[i](point) for g, field, _ in products)
        assert found == pytest.approx(expand_derivatives(load[i])(point, {t: time}), abs=1e-12)


@pytest.mark.parametrize(
    ("load", "count"),
    [
        (t * ufl.exp(-t) * ufl.grad(ufl.sin(x[0]) * x[1]), 1),
        (ufl.div(ufl.grad(ufl.cos(t) * x[0] ** 2 * x)), 1),
        (ufl.as_vector([x[0] / (1 + t), t**2 * x[1] - 9.81]), 3),
        (ufl.sin(x[0] - t) * x, 0),
    ],
)
def test_products_are_recognised(load, count):
    assert len(separate(load, t) or []) == count


def switching_times(expression, time):
    return knots(Program(expression, time)).jumps.tolist()


@pytest.mark.parametrize("scale", [1e-14, 1, 1e14])
def test_the_knots_of_straight_pieces_are_known(scale):
    hat = ufl.max_value(0, 1 - abs(t - 3 * scale) / scale)
    found = knots(Program(hat + ufl.conditional(ufl.gt(hat, 0.5), t, 0), t))
    assert found.linear
    assert found.bends / scale == pytest.approx([2, 3, 4], rel=1e-15)
    assert found.jumps / scale == pytest.approx([2.5, 3.5], rel=1e-15)
    for curved in (hat * t, ufl.conditional(ufl.gt(t * t, 2), 1, 0), ufl.min_value(t**2, 1)):
        assert not knots(Program(curved, t)).linear


def test_switching_times():
    window = ufl.And(ufl.ge(t, 3e8), ufl.lt(2 * t - 1e9, 0))
    assert sorted(switching_times(ufl.conditional(window, x[0], 0), t)) == [3e8, 5e8]
    assert switching_times(ufl.conditional(ufl.lt(t, x[0]), 1, 0), t) == []
