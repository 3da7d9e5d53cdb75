"""Pictures show the right value at the right place, on any number of ranks."""

from operator import itemgetter

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from dolfinx import fem
from matplotlib.image import imread

from wg_dolfinx.errors import InputError
from wg_dolfinx.output import plot_fields
from wg_dolfinx.output.scene import CAMERA, Scene
from wg_dolfinx.polytopes import box_mesh, simplices_of, voronoi_mesh

WORLD = MPI.COMM_WORLD


def interpolated(mesh, formula, shape=()):
    function = fem.Function(fem.functionspace(simplices_of(mesh), ("DG", 2, shape)))
    function.interpolate(formula)
    return function


def pixel_centres(scene):
    """The camera's x and y at the centre of each pixel, each by row and column."""
    left, right, bottom, top = scene.window
    num_rows, num_columns = scene.cells.shape
    x = left + (np.arange(num_columns) + 0.5) / num_columns * (right - left)
    y = bottom + (np.arange(num_rows) + 0.5) / num_rows * (top - bottom)
    return np.meshgrid(x, y)


@pytest.mark.parallel
def test_a_deformed_plane_body_covers_its_pixels():
    strain = 1e-4
    mesh = voronoi_mesh(WORLD, [[0, 0], [2, 1]], 20)
    scene = Scene(mesh, interpolated(mesh, lambda x: strain * x[:2], (2,)))
    picture = scene.picture(interpolated(mesh, lambda x: x[0] * x[1]))

    assert scene.magnification in (500, 1000)
    stretch = 1 + strain * scene.magnification
    assert scene.window == pytest.approx((0, 2 * stretch, 0, stretch))
    if WORLD.rank == 0:
        x, y = pixel_centres(scene)
        assert np.abs(picture - x * y / stretch**2).max() < 1e-3
        assert np.array_equal(np.unique(scene.cells), np.arange(20))


@pytest.mark.parallel
def test_only_the_near_side_of_a_solid_shows():
    mesh = box_mesh(WORLD, [[0, 0, 0], [1, 1, 1]], [2, 1, 1])
    scene = Scene(mesh, None)
    # Pictures of the three coordinates tell which point of the cube each pixel shows.
    pictures = [scene.picture(interpolated(mesh, itemgetter(axis))) for axis in range(3)]
    if WORLD.rank != 0:
        return
    on_body = np.isfinite(scene.cells)
    shown = np.dstack(pictures)[on_body]  # (pixel, axis)

    # The faces x = 1, y = 0 and z = 1 are turned to the camera.
    distance_to_near_faces = np.abs(shown - [1, 0, 1]).min(axis=1)
    assert distance_to_near_faces.max() < 1e-6
    assert np.allclose(shown @ CAMERA[:2].T, np.dstack(pixel_centres(scene))[on_body])

    area_on_screen = on_body.mean() * scene.window.sides.prod()
    shadow_of_cube = np.abs(CAMERA[2]).sum()
    assert area_on_screen == pytest.approx(shadow_of_cube, rel=1e-3)


@pytest.mark.parallel
def test_a_graded_mesh_gets_a_close_up_and_is_not_folded():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 20, 10)
    assert Scene(mesh, None).close_up() is None

    # The mesh becomes 1000 wide and 300 deep, with its finest cells around a dent at the origin.
    mesh.geometry.x[:, :2] = np.expm1(5 * mesh.geometry.x[:, :2]) / np.expm1(5) * [1000, -300]
    dent = interpolated(mesh, lambda x: [0 * x[0], -1e-3 * np.exp((x[1] - x[0]) / 20)], (2,))
    scene = Scene(mesh, dent)
    assert 2e3 <= scene.magnification < 2e4  # At 2e4 the surface would pass the cells below.

    close_up = scene.close_up()
    picture = close_up.picture(interpolated(mesh, lambda x: x[0]))
    assert close_up.window.left == pytest.approx(0, abs=1e-9)
    assert 20 < close_up.window.right < 400
    if WORLD.rank == 0:
        x, _ = pixel_centres(close_up)
        assert np.isfinite(picture).mean() > 0.8
        assert np.nanmax(np.abs(picture - x)) < 1e-6


@pytest.mark.parallel
def test_a_displacement_that_is_not_finite_counts_as_zero():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 2, 2)
    scene = Scene(mesh, interpolated(mesh, lambda x: np.full_like(x[:2], np.nan), (2,)))
    assert scene.window == pytest.approx((0, 1, 0, 1))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.thorough
def test_a_picture_is_saved_with_no_display(tmp_path, dim):
    mesh = box_mesh(MPI.COMM_SELF, [[0] * dim, [1] * dim], 2)
    vector = interpolated(mesh, lambda x: x[:dim] ** 2, (dim,))
    scalar = interpolated(mesh, lambda x: 0 * x[0])

    # Matplotlib must not take the dollar signs for formulas.
    fields = {"u": vector, r"$\zero": scalar}
    path = tmp_path / "new" / "a.png"
    plot_fields(mesh, fields, path, displacement=vector, title="5 $ and 6 $^")
    is_coloured = np.ptp(imread(path)[..., :3], axis=2) > 0.1
    assert is_coloured.mean() > 0.3

    with pytest.raises(InputError, match="must be a vector"):
        plot_fields(mesh, fields, tmp_path / "b.png", displacement=scalar)
