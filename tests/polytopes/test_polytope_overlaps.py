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
NINE = [([x, y, 0], [x + 1, y + 1, 1]) for x in range(3) for y in range(3)]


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
    body = boxes([(a[:dim], b[:dim]) for a, b in [*NINE, (low, high)]])
    with pytest.raises(InputError, match=r"cell \d .* overlaps cell 9"):
        polytopal_mesh(SELF, *body)


@pytest.mark.parametrize("gap, message", [(-3e-5, "overlaps"), (3e-5, "touches")])
def test_a_near_fit_is_not_blamed_on_a_cell(gap, message):
    body = boxes([([0, 0, 0], [1, 1, 1]), ([0.4, 0.4, 1 + gap], [0.6, 0.6, 1.2])])
    with pytest.raises(InputError, match=f"cell . .* {message} cell"):
        polytopal_mesh(SELF, *body)


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]))
def test_two_simplices_are_refused_if_a_linear_program_fits_a_ball_in_both(seed, dim):
    x = np.random.default_rng(seed).random((2, dim + 1, dim))
    hulls = [ConvexHull(corners) for corners in x]
    planes = np.vstack([hull.equations for hull in hulls])
    rows = np.column_stack([planes[:, :-1], np.ones(len(planes))])
    radius = -linprog([0] * dim + [-1], rows, -planes[:, -1], bounds=(None, None)).fun
    cells = [[0, 1, 2], [3, 4, 5]] if dim == 2 else [hulls[0].simplices, hulls[1].simplices + 4]
    if radius > 1e-3:
        with pytest.raises(InputError, match="overlaps"):
            polytopal_mesh(SELF, x.reshape(-1, dim), cells)
    elif radius < -1e-3:
        mesh = polytopal_mesh(SELF, x.reshape(-1, dim), cells)
        assert volumes(mesh).sum() == pytest.approx(sum(hull.volume for hull in hulls))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degrees", [0.7, 0.2, 0.05])
def test_a_narrow_notch_stays_open(dim, degrees):
    gap = np.radians(degrees)
    points = [[0, -1], [1, -1], [2, -1], [0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    points = np.array([*points, [0, gap], [0.6, 0.4 * gap]])
    body = points, [[0, 1, 4, 3], [1, 2, 5, 4], [4, 5, 8, 7], [9, 10, 6], [10, 4, 7, 6]]
    mesh = polytopal_mesh(SELF, *(body if dim == 2 else extruded(*body, (0, 1))))
    outline, area = 9 - gap + np.hypot(1, gap), 4 - gap / 2
    assert boundary_area(mesh) == pytest.approx(outline + (dim - 2) * 2 * area)


def test_a_crack_may_have_warped_faces_that_are_cut_differently():
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    points = np.array([[x, y, z + 0.1 * x * y] for z in (0, 1, 1, 2, 3) for x, y in square])
    for turn in range(2):
        renumbered = np.r_[0:8, np.roll(np.arange(8, 12), turn), 12:20]
        hexahedra = renumbered[np.array([range(8), range(8, 16), range(12, 20)])]
        cells = Cells.from_shape(points[np.argsort(renumbered)], "hexahedron", hexahedra)
        assert split(join(cells, keep_cracks=True)).joined.cracked_points == 4
