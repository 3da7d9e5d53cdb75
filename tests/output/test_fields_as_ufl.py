"""Any UFL with values in the cells is drawn and written with those values."""

import sys
from io import BytesIO

from mpi4py import MPI

import basix.ufl
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_submesh, create_unit_square, locate_entities
from matplotlib.image import imread

import wg_dolfinx as wg
from wg_dolfinx.output import scene
from wg_dolfinx.output.fields import FieldReader
from wg_dolfinx.output.surface import Surface

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(scene, "_PIXELS_PER_PICTURE", 1e4)


def interpolated(mesh, element, formula):
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(formula)
    return function


def drawn(mesh, field):
    """The positions by axis, face and point, and the values there, with their components first."""
    surface = Surface(mesh)
    values = surface.sample(FieldReader(mesh).by_name({"f": field})["f"])
    return np.moveaxis(surface.positions(), 2, 0), np.moveaxis(values, (0, 1), (-2, -1))


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_an_expression_of_the_position_keeps_its_jump_between_cells(dim):
    mesh = wg.box_mesh(WORLD, [[0] * dim, [1] * dim], 2)
    X = ufl.SpatialCoordinate(mesh.simplices)
    x, values = drawn(mesh, ufl.conditional(X[0] < 0.5, ufl.sin(X[1]), 7))
    is_left = x[0].mean(axis=1, keepdims=True) < 0.5
    assert values == pytest.approx(np.where(is_left, np.sin(x[1]), 7), abs=1e-6)


@pytest.mark.parallel
def test_an_array_gives_each_polytope_its_value():
    mesh = wg.box_mesh(WORLD, [[0, 0], [3, 1]], [3, 1])
    owned_simplices = mesh.simplices.geometry.dofmaps[0][: len(mesh.polytope)]
    middles = mesh.simplices.geometry.x[owned_simplices, 0].mean(axis=1)
    left_ends = np.zeros(len(mesh.original_index))
    left_ends[mesh.polytope] = np.floor(middles)

    x, values = drawn(mesh, left_ends)
    assert np.allclose(values, np.floor(x[0].mean(axis=1, keepdims=True)))
    with pytest.raises(wg.InputError, match="for each of the"):
        drawn(mesh, np.append(left_ends, 1.0) if WORLD.rank == 0 else left_ends)


@pytest.mark.parallel
def test_expressions_of_a_source_or_a_parent_are_drawn():
    source = create_unit_square(WORLD, 2, 2, CellType.quadrilateral)
    parent = create_unit_square(WORLD, 2, 2)
    half, *_ = create_submesh(parent, 2, locate_entities(parent, 2, lambda x: x[0] < 0.6))
    for origin, mesh in [(source, wg.polytopes_from_mesh(source)), (parent, half)]:
        u = interpolated(origin, ("P", 2), lambda x: x[0] * x[1])
        three = interpolated(origin, ("DG", 0), lambda x: 3 + 0 * x[0])
        x, values = drawn(mesh, three * u + ufl.SpatialCoordinate(origin)[1])
        assert np.allclose(values, 3 * x[0] * x[1] + x[1])


@pytest.mark.thorough
@pytest.mark.parallel
def test_gradients_other_families_and_parts_of_mixed_functions_are_drawn():
    mesh = create_unit_square(WORLD, 2, 2)
    u = interpolated(mesh, ("P", 2), lambda x: (x[0] ** 2 + x[1] ** 2) / 2)
    flux = interpolated(mesh, ("RT", 1), lambda x: x[:2])
    parts = [basix.ufl.element("P", "triangle", 1, shape=shape) for shape in [(), (2,)]]
    mixed = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element(parts)))
    mixed.sub(1).interpolate(lambda x: x[:2])
    for field in (ufl.grad(u), flux, mixed.sub(1)):
        x, values = drawn(mesh, field)
        assert np.allclose(values, x[:2])


@pytest.mark.parallel
def test_what_has_no_values_in_the_cells_is_refused():
    mesh = create_unit_square(WORLD, 1, 1)
    V = wg.WeakSpace(mesh, 1)
    x = ufl.SpatialCoordinate(mesh)
    u = fem.Function(V.cell)
    other = fem.Function(fem.functionspace(create_unit_square(WORLD, 1, 1), ("P", 1)))
    at_points = fem.functionspace(mesh, basix.ufl.quadrature_element("triangle", degree=1))
    snow = wg.Grid({"x": [0, 0.9]}, [1, 2])
    for field, advice in [
        (2 * fem.Function(V.trace), "as a trace is"),
        (u + other, "interpolate_nonmatching"),
        (u * V.dx, "integrand"),
        (u * ufl.TestFunction(V.cell), "test or trial"),
        (ufl.FacetNormal(mesh), "only on facets"),
        (ufl.jump(u), "only on facets"),
        (ufl.cell_avg(u), "project_cell"),
        (x[0] < 1, "conditional"),
        (x[ufl.i], "free index"),
        (fem.Function(at_points), "quadrature points"),
        ([u, u], "dictionary"),
        (snow(x), "The grid"),
    ]:
        with pytest.raises(wg.InputError, match=advice):
            wg.plot_fields(mesh, field)


@pytest.mark.parallel
def test_the_figure_is_returned_and_shows_itself_without_pyplot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # Importing it would fail.
    mesh = create_unit_square(WORLD, 1, 1)
    x = ufl.SpatialCoordinate(mesh)
    figure = wg.plot_fields(mesh, 2 + x[0], displacement=lambda x: [x[0] / 4, 0])
    assert not list(tmp_path.iterdir())
    if WORLD.rank != 0:
        assert figure is None
        return

    [panel] = figure.axes
    [colour_bar] = panel.child_axes
    assert colour_bar.get_ylim() == pytest.approx((2, 3), abs=0.01)
    assert panel.images[0].get_extent() == pytest.approx([0, 1.25, 0, 1])
    is_coloured = np.ptp(imread(BytesIO(figure._repr_png_()))[..., :3], axis=2) > 0.1
    assert is_coloured.mean() > 0.3


def test_a_series_holds_a_polynomial_and_an_array_exactly(tmp_path):
    mesh = create_unit_square(SELF, 1, 1)
    x = ufl.SpatialCoordinate(mesh)
    fields = {"cubic": x[0] ** 2 * x[1], "estimate": np.array([5.0, 6.0])}
    wg.TimeSeries(mesh, tmp_path / "s.pvd").write(0, fields)

    piece = meshio.read(tmp_path / "s" / "000000_0.vtu")
    assert len(piece.points) == 2 * 10  # The nodes of two cubic triangles.
    x, y, _ = piece.points.T
    assert piece.point_data["cubic"].ravel() == pytest.approx(x**2 * y)
    assert piece.cell_data["estimate"][0].ravel() == pytest.approx([5, 6])
