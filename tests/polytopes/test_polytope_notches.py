"""Thin wedges and slits stay open, while facets that touch but for rounding are joined.

The body is the rectangle from (-1, -1) to (2, 1), cut along y = 0 from x = 0 to the right. The two
sides of the cut are its *lips*. A *body* is a pair (points, cells).
"""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
from gmsh_samples import TRIANGLE, Entity, write_gmsh
from polytope_samples import boundary_area, boxes, extruded
from scipy.spatial.transform import Rotation

from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.polytopes import polytopal_mesh

SELF = MPI.COMM_SELF
LOWER = [0, 0.25, 0.5, 0.75, 1, 1.5, 2]
UPPER = [0, 0.18, 0.42, 0.66, 1.1, 1.7, 2]
SHAPES = {
    "wedge": lambda x: x,
    "slit": lambda x: 1.0 * (x > 0),
    "lens": lambda x: x * (2 - x),
}


def cut_rectangle(opening, upper=UPPER):
    """The body in triangles. Its upper lip has nodes at `upper`, and the height `opening(x)`."""
    number_of_point = {}

    def triangles(*corners):
        a, b, c, d = (number_of_point.setdefault(point, len(number_of_point)) for point in corners)
        return [[a, b, c], [a, c, d]]

    cells = []
    for lip, height, far in (LOWER, lambda x: 0, -1), (upper, opening, 1):
        cells += triangles((-1, 0), (0, 0), (0, far), (-1, far))
        for a, b in pairwise(lip):
            cells += triangles((a, height(a)), (b, height(b)), (b, far), (a, far))
    return np.array(list(number_of_point), dtype=float), cells


def in_dimension(dim, body, seed=None):
    """The body, extruded to a thickness of 1 if `dim` is 3, and turned at random by a seed."""
    points, cells = extruded(*body) if dim == 3 else body
    if seed is None:
        return points, cells
    if dim == 3:
        return points @ Rotation.random(rng=seed).as_matrix(), cells
    angle = np.random.default_rng(seed).uniform(0.1, 1.4)
    return points @ Rotation.from_euler("z", angle).as_matrix()[:2, :2], cells


def outline(dim, body):
    """The length of the boundary in the plane. In 3D the top and the bottom are left out."""
    return boundary_area(polytopal_mesh(SELF, *body)) - (12 if dim == 3 else 0)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("upper", [UPPER, LOWER], ids=["staggered", "facing"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("width", "seed"), [(3e-4, None), (1e-5, None), (3e-5, 1)])
def test_a_thin_gap_stays_open(width, seed, shape, upper, dim):
    body = cut_rectangle(lambda x: width * SHAPES[shape](x), upper)
    assert outline(dim, in_dimension(dim, body, seed)) == pytest.approx(14, abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_wedge_stays_open_although_its_coordinates_are_rounded(dim):
    points, cells = in_dimension(dim, cut_rectangle(lambda x: 3e-4 * x), seed=2)
    assert outline(dim, (points.round(6), cells)) == pytest.approx(14, abs=0.01)


ROUNDINGS = {
    "decimals": lambda points: points.round(6),
    "single": lambda points: points.astype(np.float32).astype(float),
    "then scaled": lambda points: points.round(6) * (1 + np.pi * 1e-6),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_staggered_nodes_that_touch_but_for_rounding_are_joined(rounding):
    # Two rows of three bricks. So few nodes are staggered that all may be rounded to one side.
    rows = enumerate([[-1, 0, 0.3, 1], [-1, 0, 0.6, 1]])
    bricks = boxes([([a, y], [b, y + 1]) for y, joints in rows for a, b in pairwise(joints)])
    for body, expected in (cut_rectangle(lambda x: 0), 10), (bricks, 8):
        for seed in range(6):
            points, cells = in_dimension(2, body, seed)
            rounded = (ROUNDINGS[rounding](points), cells)
            assert outline(2, rounded) == pytest.approx(expected, abs=0.01)


def test_a_gap_within_the_last_digit_is_closed_even_with_no_overlap():
    points, cells = cut_rectangle(lambda x: 0)
    on_upper_lip = np.isin(points[:, 0], UPPER[1:-1]) & (points[:, 1] == 0)
    points[:, 1] += points[:, 0] / 2
    points[on_upper_lip, 1] += 1e-5
    assert outline(2, (points, cells)) == pytest.approx(4 + 3 * np.sqrt(5), abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_hanging_node_is_joined_beside_a_slit_as_wide_as_its_error(dim):
    """A square at the left meets two cells, whose common node is 1e-4 off its side."""
    halves = [([0, y], [1, y + 0.5]) for y in (0, 0.5)]
    base = [([x, -1], [x + 1, 0]) for x in (-1, 0, 1)]
    points, cells = boxes([([-1, 0], [0, 1]), *halves, *base, ([2, -1], [3, 0])])
    points[(points == [0, 0.5]).all(axis=1), 0] = 1e-4
    # A cell reaches over the base from x = 1 to x = 2.5, with a slit below.
    start = len(points)
    points = np.vstack([points, [[2.5, 1e-4], [2.5, 0.5]]])
    foot, head = (np.flatnonzero((points == [1, y]).all(axis=1))[0] for y in (0, 0.5))
    cells.append([foot, start, start + 1, head])

    mesh = polytopal_mesh(SELF, *in_dimension(dim, (points, cells)))
    top_and_bottom = 2 * 6.75 if dim == 3 else 0
    assert boundary_area(mesh) - top_and_bottom == pytest.approx(15, abs=0.01)


def test_a_file_with_a_wedge_keeps_its_triangles(tmp_path):
    points, cells = cut_rectangle(lambda x: 3e-4 * x)
    in_space = np.column_stack([points, np.zeros(len(points))]).tolist()
    path = write_gmsh(tmp_path / "a.msh", "4.1", False, in_space, [Entity(2, TRIANGLE, cells, [1])])
    named = read_mesh(path, SELF)
    assert named.mesh.topology.index_map(2).size_local == len(cells)
    assert not named.warnings
