"""Bodies that overlap are refused as that. Notches and cracks are left open."""

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polytope_samples import boundary_area, boxes, extruded, volumes
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import polytopal_mesh
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.joining import join
from wg_dolfinx.polytopes.splitting import split

SELF = MPI.COMM_SELF
# Three by three unit cubes, each as its lowest and its highest corner.
PLATE = [([x, y, 0], [x + 1, y + 1, 1]) for x in range(3) for y in range(3)]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "low, high",
    [
        pytest.param([2.4, 0.3, 0.2], [3.4, 1.3, 1.2], id="corner"),
        pytest.param([2.5, 0, 0], [3.5, 1, 1], id="flush"),
        pytest.param([1.4, 1.4, 0.4], [1.6, 1.6, 0.6], id="inside"),
        pytest.param([-9, 0.1, 0.1], [30, 0.2, 0.2], id="through"),
        pytest.param([2.9998, 0.4, 0.4], [3.2, 0.6, 0.6], id="interference"),
    ],
)
def test_a_block_that_overlaps_a_plate_is_refused(dim, low, high):
    plate_and_block = [*PLATE, (low, high)]
    body = boxes([(start[:dim], end[:dim]) for start, end in plate_and_block])
    with pytest.raises(InputError, match=r"cell \d .* overlaps cell 9"):
        polytopal_mesh(SELF, *body)


@pytest.mark.parametrize("gap, message", [(-3e-5, "overlaps"), (3e-5, "touches")])
def test_a_near_fit_is_not_blamed_on_a_cell(gap, message):
    body = boxes([([0, 0, 0], [1, 1, 1]), ([0.4, 0.4, 1 + gap], [0.6, 0.6, 1.2])])
    with pytest.raises(InputError, match=f"cell . .* {message} cell"):
        polytopal_mesh(SELF, *body)


# A pair that is nearer than this to just touching may go either way.
CLEAR_RADIUS = 1e-3


def radius_of_largest_common_ball(hulls):
    """The radius of the largest ball inside all the convex hulls. It is negative if none fits."""
    planes = np.vstack([hull.equations for hull in hulls])
    normals = planes[:, :-1]
    offsets = planes[:, -1]

    # The unknowns are the centre and the radius, with normal · centre + radius <= -offset.
    constraints = np.column_stack([normals, np.ones(len(planes))])
    minus_radius = [0] * normals.shape[1] + [-1]
    return -linprog(minus_radius, constraints, -offsets, bounds=(None, None)).fun


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]))
def test_two_simplices_are_refused_if_a_linear_program_fits_a_ball_in_both(seed, dim):
    corners = np.random.default_rng(seed).random((2, dim + 1, dim))  # (simplex, vertex, axis)
    hulls = [ConvexHull(simplex) for simplex in corners]
    points = corners.reshape(-1, dim)
    cells = [[0, 1, 2], [3, 4, 5]] if dim == 2 else [hulls[0].simplices, hulls[1].simplices + 4]

    radius = radius_of_largest_common_ball(hulls)
    if radius > CLEAR_RADIUS:
        with pytest.raises(InputError, match="overlaps"):
            polytopal_mesh(SELF, points, cells)
    elif radius < -CLEAR_RADIUS:
        mesh = polytopal_mesh(SELF, points, cells)
        assert volumes(mesh).sum() == pytest.approx(sum(hull.volume for hull in hulls))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degrees", [0.7, 0.2, 0.05])
def test_a_narrow_notch_stays_open(dim, degrees):
    """A square of side 2, with a notch from the middle of its left side to its centre."""
    gap = np.radians(degrees)
    grid = [[0, -1], [1, -1], [2, -1], [0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    upper_lip = [[0, gap], [0.6, 0.4 * gap]]  # Points 9 and 10. The lower lip is from 3 to 4.
    points = np.array(grid + upper_lip)
    cells = [[0, 1, 4, 3], [1, 2, 5, 4], [4, 5, 8, 7], [9, 10, 6], [10, 4, 7, 6]]
    expected = 9 - gap + np.hypot(1, gap)  # The length of the outline.

    if dim == 3:
        points, cells = extruded(points, cells, levels=(0, 1))
        area_of_top = 4 - gap / 2
        expected += 2 * area_of_top
    assert boundary_area(polytopal_mesh(SELF, points, cells)) == pytest.approx(expected)


def test_a_crack_may_have_warped_faces_that_are_cut_differently():
    """A stack of three warped hexahedra, with the level z = 1 given twice."""
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    points = np.array([[x, y, z + 0.1 * x * y] for z in (0, 1, 1, 2, 3) for x, y in square])
    hexahedra = np.array([range(8), range(8, 16), range(12, 20)])

    for turn in range(2):
        # A face is cut from its lowest-numbered vertex, so turning the numbers on the upper side
        # of the crack changes its diagonal.
        new_number = np.arange(20)
        new_number[8:12] = np.roll(new_number[8:12], turn)
        new_points = points[np.argsort(new_number)]
        cells = Cells.from_shape(new_points, "hexahedron", new_number[hexahedra])
        assert split(join(cells, keep_cracks=True)).joined.cracked_points == 4
