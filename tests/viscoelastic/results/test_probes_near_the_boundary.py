"""A probe on the true boundary takes the nearest point of the mesh. One beyond it is refused.

Every body is stretched so that its displacement is its position, less an origin. So a probe's
displacement tells which point it took.
"""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, ring, unit_box

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel

SOLID = wg.Elastic(wg.Isotropic(E=1, nu=0.25))
UTM = np.array([5e5, 4e6, 0])


def stretched(mesh, dim, origin=(0, 0, 0)):
    def value(x, t):
        return ufl.as_vector([x[axis] - origin[axis] for axis in range(dim)])

    return wg.ViscoelasticProblem(mesh, SOLID, [wg.Displacement(None, value)])


def taken(problem, positions):
    values = problem.probes({str(i): position for i, position in enumerate(positions)})()
    return np.array([value.displacement for value in values.values()])


def assert_refused(problem, position, message=""):
    with pytest.raises(wg.InputError, match=f"outside the mesh, by a distance of {message}"):
        problem.probes({"probe": position})


def on_circle(radius, angles):
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def test_a_probe_on_a_circle_takes_the_nearest_point_but_none_in_a_hole_does():
    problem = stretched(ring(24), 2)
    angles = np.linspace(0, 2 * np.pi, 40)
    stations = on_circle(2, angles)

    # The outer polygon, by brute force. `ring` draws these angles.
    steps = np.arange(24) + np.random.default_rng(0).uniform(-0.3, 0.3, 24)
    corners = on_circle(2, 2 * np.pi * steps / 24)
    polygon = np.linspace(corners, np.roll(corners, 1, axis=0), 2000).reshape(-1, 2)
    nearest = [polygon[np.linalg.norm(polygon - at, axis=1).argmin()] for at in stations]
    assert taken(problem, stations) == pytest.approx(np.array(nearest), abs=3e-4)

    middles = (corners + np.roll(corners, 1, axis=0)) / 2
    for corner, middle in zip(corners[:4], middles[:4], strict=True):
        assert_refused(problem, 1.001 * corner, "0.002")
        assert_refused(problem, 1.06 * middle)
        assert_refused(problem, 0.999 * middle / 2)  # Just within the hole.


def test_a_probe_outside_a_flat_side_is_told_how_far_and_where_to_go():
    roof = mapped(unit_box(2, 4), lambda x: [x[0], x[1] * (1.1 - 0.2 * abs(x[0] - 0.5))])
    problem = stretched(roof, 2)
    assert_refused(problem, [1.25, 0.4], r"0.25\..* nearest point is \[1, 0.4\]")
    assert_refused(problem, [-3, -4], r"5\..* nearest point is \[0, 0\]")
    assert_refused(problem, [0.4, 1.08 + 1e-4])  # Beside the ridge of the roof.
    assert taken(problem, [[1 + 1e-7, 0.4]]) == pytest.approx(np.array([[1, 0.4]]), abs=1e-10)


def test_a_curve_may_bound_polygons():
    points = np.vstack([[0, 0], on_circle(1, np.linspace(0, np.pi / 2, 5))])
    body = (points, [[0, 1, 2, 3], [0, 3, 4, 5]]) if MPI.COMM_WORLD.rank == 0 else (None, None)
    problem = stretched(wg.polytopal_mesh(MPI.COMM_WORLD, *body), 2)
    angles = np.pi / 16 * np.array([1, 3, 5, 7])
    middles = on_circle(np.cos(np.pi / 16), angles)
    assert taken(problem, on_circle(1, angles)) == pytest.approx(middles)


@pytest.mark.thorough
def test_probes_reach_a_sphere_and_the_rim_of_a_cylinder():
    def to_ball(x):
        centred = 2 * x - 1
        radii = np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
        return centred * abs(centred).max(axis=0) / radii

    def to_tube(x):
        return [(1 + x[0]) * np.cos(x[1]), (1 + x[0]) * np.sin(x[1]), 20 * x[2]]

    random = np.random.default_rng(0)
    stations = random.normal(size=(200, 3))
    stations /= np.linalg.norm(stations, axis=1, keepdims=True)
    ball = stretched(mapped(unit_box(3, 4), to_ball), 3)
    assert taken(ball, stations) == pytest.approx(stations, abs=0.1)
    for station in stations[:10]:
        assert_refused(ball, 1.15 * station)

    tube = stretched(mapped(unit_box(3, 3), to_tube), 3)
    heights = [0, 20, *random.uniform(0, 20, 10)]
    stations = np.column_stack([on_circle(2, random.random(12)), heights])
    assert taken(tube, stations) == pytest.approx(stations, abs=0.03)
    assert_refused(tube, [*on_circle(2.05, [0.5])[0], 10])  # Long facets allow no more.
    assert_refused(tube, [*on_circle(1.97, [0.5])[0], 20.005], "0.005")  # Over the flat end.


@pytest.mark.mostly_thorough
@pytest.mark.parametrize(("dim", "size"), [(2, 0.04), (2, 1e-4), (3, 0.04)])
def test_round_off_at_utm_coordinates_loses_no_probe(dim, size):
    turn = np.eye(dim)
    turn[:2, :2] = [[np.cos(0.6), -np.sin(0.6)], [np.sin(0.6), np.cos(0.6)]]
    mesh = mapped(unit_box(dim, 2), lambda x: size * turn @ x + UTM[:dim, None])
    problem = stretched(mesh, dim, UTM)

    # On a side, and on the inner facets of the diagonal.
    in_box = [[s, y, 0.3][:dim] for s in np.linspace(0, 1, 12) for y in (1, s)]
    offsets = size * np.array(in_box) @ turn.T
    assert taken(problem, offsets + UTM[:dim]) == pytest.approx(offsets, abs=1e-7)
    assert_refused(problem, size * turn @ [0.5, 1.01, 0.3][:dim] + UTM[:dim])
