"""Supports and forces at points that miss the mesh: on a faceted curve, or by round-off.

The supports are statically determinate, so the balance of forces and moments gives their reactions.
"""

import numpy as np
import pytest
from bodies import mapped, ring, unit_box

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel

SOLID = wg.Elastic(wg.Isotropic(E=1, nu=0.25))


def assert_lever_rule(mesh, pin, roller, loaded, within):
    conditions = [
        wg.Displacement(wg.Point(pin), 0),
        wg.Displacement(wg.Point(roller), y=0),
        wg.Force(wg.Point(loaded), [0, -1]),
    ]
    share = (loaded[0] - pin[0]) / (roller[0] - pin[0])
    with wg.ViscoelasticProblem(mesh, SOLID, conditions) as problem:
        assert problem.reaction(wg.Point(roller)) == pytest.approx([0, share], abs=within)


def test_points_on_a_circle_act_where_they_are_given():
    angles = np.array([3.3, 6.1, 1.1])
    points = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert_lever_rule(ring(24), *points, within=1e-8)

    with pytest.raises(wg.InputError, match=r"outside the mesh, by a distance of 0\.1"):
        assert_lever_rule(ring(24), *1.06 * points, within=0)


@pytest.mark.parametrize("size", [0.04, 4e-4])
def test_points_on_sloping_sides_are_found_at_utm_coordinates(size):
    turn = np.array([[np.cos(0.6), -np.sin(0.6)], [np.sin(0.6), np.cos(0.6)]])

    def place(x):
        return (size * turn @ x).T + np.array([512345.67, 4123456.78])

    mesh = mapped(unit_box(2, 4), lambda x: place(x).T)
    for along in 0.13, 0.37, 0.75:
        assert_lever_rule(mesh, place([0, 0]), place([1, along]), place([along, 1]), within=1e-4)
