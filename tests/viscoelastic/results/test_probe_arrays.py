"""Probes at arrays of points give arrays."""

from mpi4py import MPI

import numpy as np
import pytest
from bodies import rollers, side, unit_box, unstructured

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel

BAR = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=1)
MESHES = {
    "triangles": (2, lambda: unstructured(2, 6)),
    "polygons": (2, lambda: wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 4)),
    "tetrahedra": (3, lambda: unit_box(3, 2)),
}


def hanging(mesh, dim=2):
    """σxx = 1 - x and ux = (x - x² / 2) (1 + t), which the spaces hold exactly."""
    return wg.ViscoelasticProblem(mesh, BAR, [*rollers(dim), wg.BodyForce(np.eye(dim)[0])])


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("cells", MESHES)
def test_thousands_of_points(cells):
    dim, make = MESHES[cells]
    points = np.random.default_rng(0).random((3000, dim))
    points[:1000] = (4 * points[:1000]).round() / 4  # On vertices and facets, and repeated.
    points[0, 0] = 1 + 1e-7  # Just outside.
    x = points[:, 0].clip(0, 1)
    with hanging(make(), dim) as problem:
        probes = problem.probes(points)
        problem.step(1)
        values = probes()
    assert values.stress.shape == (3000, 3, 3)
    assert np.allclose(values.stress[:, 0, 0], 1 - x, atol=1e-9)
    assert np.allclose(values.von_mises, 1 - x, atol=1e-9)
    assert np.allclose(values.velocity, np.outer(x - x**2 / 2, np.eye(dim)[0]), atol=1e-9)
    assert np.allclose(values.displacement, 2 * values.velocity, atol=1e-9)


def test_each_point_takes_its_own_first_material():
    layers = [
        wg.Elastic(wg.Isotropic(E=5, nu=0), region=lambda x: x[1] > 0.5 - 1e-9),
        wg.Elastic(wg.Isotropic(E=2, nu=0), region=lambda x: x[1] < 0.5 + 1e-9),
    ]
    conditions = [*rollers(2), wg.Displacement(side(0, 1), x=1)]
    with wg.ViscoelasticProblem(unit_box(2, 2), layers, conditions) as problem:
        values = problem.probes([[0.5, 0.2], [0.5, 0.5], [0.3, 0.5], [0.5, 0.9]])()
    assert values.stress[:, 0, 0] == pytest.approx([2, 5, 5, 5])


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2,), (3, 4)], ids=str)
def test_the_axes_of_the_points_are_kept(shape):
    points = np.random.default_rng(1).random((*shape, 3)) * [1, 1, 0]
    x = points[..., 0]
    with hanging(unit_box(2, 2)) as problem:
        values = problem.probes(points)()
        amplitudes = problem.frequency_response([1, 2]).probes(points)
    assert values.displacement.shape == (*shape, 2)
    assert np.allclose(values.von_mises, 1 - x)

    assert amplitudes.stress.shape == (2, *shape, 3, 3)
    compliances = 1 + 1 / (2j * np.pi * np.array([1, 2]))
    exact = np.multiply.outer(compliances, x - x**2 / 2)
    assert np.allclose(amplitudes.displacement[..., 0], exact)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0.5, 0.5], [0.5, 1.5]], r"points\[1\] at \[0.5, 1.5\] is outside"),
        (np.zeros((2, 50)), r"shape \(2, 50\).*transpose"),
        ([[0.5, np.nan]], "2 finite coordinates"),
        ([[0.5, 0.5, 0.5]], "2 finite coordinates"),
        ([[0.5, 0.5], [0.5]], "2 finite coordinates"),
        ("centre", "2 finite coordinates"),
        ({"line": np.zeros((5, 2))}, "'line' needs 2 finite"),
    ],
)
def test_bad_points_are_refused(points, message):
    with hanging(unit_box(2, 2)) as problem, pytest.raises(wg.InputError, match=message):
        problem.probes(points)


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="It needs several ranks")
def test_points_that_differ_between_ranks_are_refused():
    rank = MPI.COMM_WORLD.rank
    with hanging(unit_box(2, 2)) as problem:
        for points in (np.zeros((rank, 2)), [[0.5, 1 / (2 + rank)]]):
            with pytest.raises(wg.InputError, match="different points"):
                problem.probes(points)
