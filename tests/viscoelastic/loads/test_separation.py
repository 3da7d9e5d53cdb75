"""Writing a load as a sum of products g(t) F(x) never changes its value."""

from mpi4py import MPI

import pytest
import ufl
from bodies import unit_box
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from ufl.algorithms import expand_derivatives

from wg_dolfinx.viscoelastic.loads.separation import depends_on, separate

MESH = unit_box(2, 1, MPI.COMM_SELF)
x = ufl.SpatialCoordinate(MESH)
t = fem.Constant(MESH, 0.0)

# Random loads are trees of these operations on these leaves.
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


def combined(operands):
    """The strategy that applies any one operation to two values of another strategy."""
    return st.builds(
        lambda operation, a, b: operation(a, b), st.sampled_from(OPERATIONS), operands, operands
    )


SCALARS = st.recursive(st.sampled_from(LEAVES), combined, max_leaves=6)
# They lie on both sides of each condition above.
TIMES = st.sampled_from([0.2, 0.9])
POINTS = st.sampled_from([(0.3, 0.8), (0.7, 0.1)])


@given(SCALARS, SCALARS, TIMES, POINTS)
def test_the_products_sum_to_the_load(first, second, time, point):
    load = ufl.as_vector([first, second])
    products = separate(load, t)
    if products is None:
        return

    assert not any(depends_on(product.field, t) for product in products)
    # Calling a UFL expression evaluates it at a point.
    now = {t: time}
    for i in range(2):
        total = sum(product.factor(point, now) * product.field[i](point) for product in products)
        assert total == pytest.approx(expand_derivatives(load[i])(point, now), abs=1e-12)


@pytest.mark.parametrize(
    ("load", "count"),
    [
        (t * ufl.exp(-t) * ufl.grad(ufl.sin(x[0]) * x[1]), 1),
        (ufl.div(ufl.grad(ufl.cos(t) * x[0] ** 2 * x)), 1),
        (ufl.as_vector([x[0] / (1 + t), t**2 * x[1] - 9.81]), 3),
    ],
)
def test_products_are_recognised(load, count):
    assert len(separate(load, t)) == count


def test_a_travelling_wave_is_not_separated():
    assert separate(ufl.sin(x[0] - t) * x, t) is None
