"""Supports and loads on a body of revolution.

The mesh is the unit square, with x as the radius. So the body is a cylinder whose ends have the
area π.
"""

import numpy as np
import pytest
from bodies import mapped, side, unit_box, unstructured

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")
SOLID = wg.Elastic(wg.Isotropic(E=200, nu=0.25))
AXIS = side(0, 0)
BASE = side(1, 0)
TOP = side(1, 1)
ROLLER = wg.Displacement(BASE, y=0)


def revolved(conditions, mesh=None, **options):
    mesh = mesh or unstructured(2, 3)
    return wg.ViscoelasticProblem(mesh, SOLID, conditions, plane="axisymmetric", **options)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "on_axis",
    [
        [],
        [wg.Displacement(AXIS, x=0)],
        [wg.Velocity(AXIS, normal=0)],
        [wg.Displacement(wg.Point([0, 1]), x=0)],
    ],
)
def test_the_axis_needs_no_condition_and_accepts_symmetry(on_axis):
    problem = revolved([ROLLER, wg.Force(TOP, [0, -2 * np.pi]), *on_axis])

    # The axial stress is -2. So the axial strain is -2 / E, and the radial one is 2 ν / E.
    values = problem.probes({"axis": [0, 1], "rim": [1, 1]})()
    assert values["axis"].displacement == pytest.approx([0, -0.01], abs=1e-12)
    assert values["rim"].displacement == pytest.approx([0.0025, -0.01])
    assert problem.reaction(BASE) == pytest.approx([0, 2 * np.pi], abs=1e-9)


@pytest.mark.parametrize("radius", [0, 0.5, 1])
def test_a_point_is_a_ring_with_the_force_of_the_whole_turn(radius):
    foot = wg.Point([radius, 0])
    problem = revolved([wg.Displacement(foot, y=0), wg.Force(wg.Point([radius, 1]), [0, -5])])
    assert problem.reaction(foot) == pytest.approx([0, 5], abs=1e-9)


def test_a_free_body_under_pressure_shrinks_about_its_centre():
    problem = revolved(wg.Pressure(None, 4), rigid_motions="remove")

    # Every strain is -4 (1 - 2 ν) / E = -0.01, and the centre is at the height 0.5.
    rim = problem.probes({"rim": [1, 1]})()["rim"]
    assert rim.displacement == pytest.approx([-0.01, -0.005])


def test_a_load_that_ends_within_a_facet_covers_its_disc():
    problem = revolved([ROLLER, wg.Pressure(lambda x: TOP(x) & (x[0] < 0.5), 4)])
    disc_area = np.pi * 0.5**2
    assert problem.reaction(BASE)[1] == pytest.approx(4 * disc_area, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ([wg.Displacement(AXIS, x=0)], r"free: translation along y\."),
        ([wg.Displacement(AXIS, 0)], "lies on the axis"),
        ([ROLLER, wg.Displacement(AXIS, x=0.1)], "lies on the axis"),
        ([ROLLER, wg.Pressure(AXIS, 1)], "lies on the axis"),
        ([ROLLER, wg.Spring(AXIS, 1)], "lies on the axis"),
        ([ROLLER, wg.Force(wg.Point([0, 1]), [1, 0])], "cannot leave it"),
    ],
)
def test_what_the_axis_cannot_take_is_refused(conditions, message):
    with pytest.raises(wg.InputError, match=message):
        revolved(conditions)


@pytest.mark.parallel
def test_a_negative_radius_is_refused():
    across_the_axis = mapped(unit_box(2, 2), lambda x: [x[0] - 0.5, x[1]])
    with pytest.raises(wg.InputError, match=r"x is the radius, but the mesh reaches x = -0\.5"):
        revolved([ROLLER], across_the_axis)
