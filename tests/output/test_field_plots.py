"""Pictures show the right value at the right place, on any number of ranks."""

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import pytest
from dolfinx import fem
from matplotlib.image import imread

from wg_dolfinx.errors import InputError
from wg_dolfinx.output import plot_fields
from wg_dolfinx.output.joining import joined
from wg_dolfinx.output.sampling import owned_cells, positions, sample
from wg_dolfinx.output.scene import CAMERA, Scene
from wg_dolfinx.polytopes import box_mesh, simplices_of, voronoi_mesh

WORLD = MPI.COMM_WORLD


def function(mesh, formula, shape=()):
    result = fem.Function(fem.functionspace(simplices_of(mesh), ("DG", 2, shape)))
    result.interpolate(formula)
    return result


def pixel_centres(scene):
    left, right, bottom, top = scene.window
    rows, columns = ((np.arange(n) + 0.5) / n for n in scene.cells.shape)
    return np.meshgrid(left + columns * (right - left), bottom + rows * (top - bottom))


@pytest.mark.parallel
def test_a_deformed_plane_body_covers_its_pixels():
    mesh = voronoi_mesh(WORLD, [[0, 0], [2, 1]], 20)
    scene = Scene(mesh, function(mesh, lambda x: 1e-4 * x[:2], (2,)))
    picture = scene.picture(function(mesh, lambda x: x[0] * x[1]))
    assert scene.magnification in (500, 1000)
    stretch = 1 + 1e-4 * scene.magnification
    assert scene.window == pytest.approx((0, 2 * stretch, 0, stretch))
    if WORLD.rank == 0:
        x, y = pixel_centres(scene)
        assert np.abs(picture - x * y / stretch**2).max() < 1e-3
        assert np.array_equal(np.unique(scene.cells), np.arange(20))


@pytest.mark.parallel
def test_only_the_near_side_of_a_solid_shows():
    mesh = box_mesh(WORLD, [[0, 0, 0], [1, 1, 1]], [2, 1, 1])
    scene = Scene(mesh, None)
    x = np.stack([scene.picture(function(mesh, lambda x, i=i: x[i])) for i in range(3)], axis=-1)
    if WORLD.rank == 0:
        body = np.isfinite(scene.cells)
        assert np.abs(x[body] - [1, 0, 1]).min(axis=1).max() < 1e-6
        assert np.allclose((x @ CAMERA[:2].T)[body], np.dstack(pixel_centres(scene))[body])
        left, right, bottom, top = scene.window
        shadow = np.abs(CAMERA[2]).sum()
        assert body.mean() * (right - left) * (top - bottom) == pytest.approx(shadow, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("slip", [0, 1])
@pytest.mark.parametrize("dim", [2, 3])
def test_cells_are_joined_except_across_a_fault(dim, slip):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(WORLD, *[4] * dim)
    cells, corners = owned_cells(mesh), basix.geometry(mesh.basix_cell())
    x = positions(mesh, cells, corners)[..., :dim]
    above = x[:, :, 1].mean(axis=1) > 0.5
    offset = slip * above[:, None, None] * np.eye(dim)[0]
    noise = np.random.default_rng(WORLD.rank).uniform(-0.02, 0.02, (len(cells), 1, dim))
    u = function(mesh, lambda x: x[:dim], (dim,))
    u.x.array.reshape(-1, dim)[u.function_space.dofmap.list[cells]] += offset + noise
    error = sample(joined(u), cells, corners) - x - offset
    assert np.abs(error).max(initial=0) <= 0.02
    seen = {}
    for part in WORLD.allgather((x.round(6), error, slip * above)):
        for points, errors, side in zip(*part, strict=True):
            for point, value in zip(points, errors, strict=True):
                assert value == pytest.approx(seen.setdefault((*point, side), value), abs=1e-12)


@pytest.mark.parallel
def test_a_graded_mesh_gets_a_close_up_and_is_not_folded():
    mesh = dolfinx.mesh.create_unit_square(WORLD, 20, 10)
    assert Scene(mesh, None).close_up() is None
    mesh.geometry.x[:, :2] = np.expm1(5 * mesh.geometry.x[:, :2]) / np.expm1(5) * [1000, -300]
    dent = function(mesh, lambda x: [0 * x[0], -1e-3 * np.exp((x[1] - x[0]) / 20)], (2,))
    scene = Scene(mesh, dent)
    assert 2e3 <= scene.magnification < 2e4  # at which the surface would pass the cells below
    near = scene.close_up()
    picture = near.picture(function(mesh, lambda x: x[0]))
    assert near.window[0] == pytest.approx(0, abs=1e-9)
    assert 20 < near.window[1] < 400
    if WORLD.rank == 0:
        assert np.isfinite(picture).mean() > 0.8
        assert np.nanmax(np.abs(picture - pixel_centres(near)[0])) < 1e-6


@pytest.mark.parametrize("dim", [2, 3])
def test_a_picture_is_saved_with_no_display(tmp_path, dim):
    mesh = box_mesh(MPI.COMM_SELF, [[0] * dim, [1] * dim], 2)
    u = function(mesh, lambda x: x[:dim] ** 2, (dim,))
    fields = {"u": u, r"$\zero": function(mesh, lambda x: 0 * x[0])}
    plot_fields(mesh, fields, tmp_path / "new" / "a.png", displacement=u, title="5 $ and 6 $^")
    colours = imread(tmp_path / "new" / "a.png")[..., :3]
    assert (np.ptp(colours, axis=2) > 0.1).mean() > 0.3
    with pytest.raises(InputError, match="must be a vector"):
        plot_fields(mesh, fields, tmp_path / "b.png", displacement=fields[r"$\zero"])
