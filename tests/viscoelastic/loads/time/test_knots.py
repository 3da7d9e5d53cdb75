"""The times at which an expression of straight pieces jumps or bends are known beforehand."""

from mpi4py import MPI

import pytest
import ufl
from bodies import unit_box
from dolfinx import fem

from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.time.knots import knots

MESH = unit_box(2, 1, MPI.COMM_SELF)
x = ufl.SpatialCoordinate(MESH)
t = fem.Constant(MESH, 0.0)


def knots_of(expression):
    return knots(Program(expression, t))


@pytest.mark.parametrize("scale", [1e-14, 1, 1e14])
def test_the_knots_of_straight_pieces_are_known(scale):
    hat = ufl.max_value(0, 1 - abs(t - 3 * scale) / scale)

    straight = knots_of(hat + ufl.conditional(ufl.gt(hat, 0.5), t, 0))
    assert straight.is_linear_between
    assert straight.bends / scale == pytest.approx([2, 3, 4], rel=1e-15)
    assert straight.jumps / scale == pytest.approx([2.5, 3.5], rel=1e-15)

    for curved in (hat * t, ufl.conditional(ufl.gt(t * t, 2), 1, 0), ufl.min_value(t**2, 1)):
        assert not knots_of(curved).is_linear_between


def test_a_window_in_time_has_two_jumps():
    window = ufl.And(ufl.ge(t, 3e8), ufl.lt(2 * t - 1e9, 0))
    assert knots_of(ufl.conditional(window, x[0], 0)).jumps.tolist() == [3e8, 5e8]


def test_an_edge_that_travels_is_no_jump_in_time():
    assert knots_of(ufl.conditional(ufl.lt(t, x[0]), 1, 0)).jumps.tolist() == []
