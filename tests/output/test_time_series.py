"""The ParaView files, read back with VTK."""

import shutil
import tempfile
import tracemalloc
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
from dolfinx import fem
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

from wg_dolfinx.errors import InputError
from wg_dolfinx.output import TimeSeries, vtu
from wg_dolfinx.polytopes import box_mesh, simplices_of, voronoi_mesh

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF
UNIT_SQUARE = [[0, 0], [1, 1]]


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    path = Path(WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None))
    yield path
    WORLD.barrier()
    if WORLD.rank == 0:
        shutil.rmtree(path)


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    """Even these small meshes are written a few cells at a time."""
    monkeypatch.setattr(vtu, "POINTS_PER_CHUNK", 70)


def read(index):
    """VTK's grid at each time of a .pvd file, with the cells' "Area" or "Volume" added."""
    grids = {}
    for entry in ElementTree.parse(index).iter("DataSet"):
        reader = vtkXMLPUnstructuredGridReader(file_name=str(index.parent / entry.get("file")))
        with_sizes = vtkCellSizeFilter(input_connection=reader.GetOutputPort())
        with_sizes.Update()
        time = float(entry.get("timestep"))
        assert time not in grids
        grids[time] = with_sizes.GetOutput()
    return grids


def on_cells(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


def on_points(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


class Interpolation(NamedTuple):
    position: np.ndarray
    value: np.ndarray


def inside(grid, cell_index, name):
    """A point inside a cell, and the value of a field that VTK interpolates there."""
    cell = grid.GetCell(cell_index)
    reference_point = [0.15, 0.3, 0.2 if cell.GetCellDimension() == 3 else 0]

    # VTK writes its results into these two lists.
    position = [0.0] * 3
    weights = [0.0] * cell.GetNumberOfPoints()
    cell.EvaluateLocation(reference(0), reference_point, position, weights)

    nodes = [cell.GetPointId(node) for node in range(len(weights))]
    return Interpolation(np.array(position), weights @ on_points(grid, name)[nodes])


def interpolated(mesh, element, formula):
    function = fem.Function(fem.functionspace(simplices_of(mesh), element))
    function.interpolate(formula)
    return function


def constant(mesh, value):
    """Fields to write: only "f", which has this value in every cell."""
    return {"f": interpolated(mesh, ("DG", 0), lambda x: 0 * x[0] + value)}


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.parallel), 3, 4])
@pytest.mark.parametrize("dim", [2, 3])
def test_fields_keep_their_degree_and_their_jumps(folder, dim, degree):
    def polynomial(x):
        return np.array([(x[0] + 2 * x[1] - 3 * x[2] + i) ** degree for i in range(dim)])

    # The vector jumps, because each of the two polytopes adds its own number to it.
    mesh = voronoi_mesh(WORLD, [[0] * dim, [1] * dim], 2)
    jumping = interpolated(mesh, ("DG", degree, (dim,)), polynomial)
    polytope_numbers = mesh.original_index[mesh.polytope]
    dofs = jumping.function_space.dofmap.list[: len(polytope_numbers)]
    jumping.x.array.reshape(-1, dim)[dofs] += polytope_numbers[:, None, None]
    smooth = interpolated(mesh, ("P", degree), lambda x: polynomial(x)[1])

    # The names have characters that XML must escape or encode.
    fields = {"u <é>": jumping, "smooth": smooth} | constant(mesh, 7)
    TimeSeries(mesh, folder / "a b.pvd").write(0.1, fields)

    grid = read(folder / "a b.pvd")[0.1]
    assert on_cells(grid, "Area" if dim == 2 else "Volume").sum() == pytest.approx(1)
    assert on_cells(grid, "f") == pytest.approx(7)
    assert set(on_cells(grid, "cell")) == {0, 1}
    for cell, polytope_number in enumerate(on_cells(grid, "cell")):
        x, value = inside(grid, cell, "u <é>")
        expected_in_3d = np.pad(polynomial(x) + polytope_number, (0, 3 - dim))
        assert value == pytest.approx(expected_in_3d, abs=1e-10)
        assert inside(grid, cell, "smooth").value == pytest.approx(polynomial(x)[1], abs=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("symmetry", [True, None])
@pytest.mark.parametrize("dim", [2, 3])
def test_tensors_have_nine_components_and_ghost_cells_are_left_out(folder, dim, symmetry):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    divisions = [2] * dim
    mesh = create(WORLD, *divisions, ghost_mode=dolfinx.mesh.GhostMode.shared_facet)

    # The stress is one random tensor everywhere. DOLFINx itself says what its entries are.
    element = basix.ufl.element("DG", mesh.basix_cell(), 1, shape=(dim, dim), symmetry=symmetry)
    stress = fem.Function(fem.functionspace(mesh, element))
    num_stored = stress.function_space.dofmap.bs
    stress.x.array.reshape(-1, num_stored)[:] = np.random.default_rng(0).random(num_stored)
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)  # There may be none.
    by_cell = fem.Expression(stress, np.zeros((1, dim))).eval(mesh, cells)
    exact = np.concatenate(WORLD.allgather(by_cell))[0, 0]

    TimeSeries(mesh, folder / "s.pvd").write(0, {"stress": stress})
    grid = read(folder / "s.pvd")[0]
    num_cells = 8 if dim == 2 else 48
    assert sorted(on_cells(grid, "cell")) == list(range(num_cells))
    assert inside(grid, 5, "stress").value == pytest.approx(np.pad(exact, (0, 3 - dim)).ravel())


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "num_edges"), [(2, 24), (3, 144)])
def test_outlines_are_the_edges_of_the_true_cells(folder, dim, num_edges):
    mesh = box_mesh(WORLD, [[0] * dim, [1] * dim], 3, distortion=0.2)
    u = interpolated(mesh, ("DG", 1, (dim,)), lambda x: 2 * x[:dim])
    TimeSeries(mesh, folder / "s.pvd").write(1, {"u": u})

    lines = read(folder / "s_outlines.pvd")[1]
    ends = vtk_to_numpy(lines.GetPoints().GetData())
    # Several ranks may write the same edge, so the edges are counted by their midpoints.
    midpoints = ends.reshape(-1, 2, 3).mean(axis=1)
    assert len(np.unique(midpoints.round(9), axis=0)) == num_edges
    assert on_points(lines, "u") == pytest.approx(2 * ends)


@pytest.mark.parallel
def test_each_rank_writes_its_own_cells(folder):
    mesh = voronoi_mesh(WORLD, UNIT_SQUARE, 12)
    TimeSeries(mesh, folder / "s.pvd").write(0, constant(mesh, WORLD.rank))
    reader = vtkXMLUnstructuredGridReader(file_name=str(folder / f"s/000000_{WORLD.rank}.vtu"))
    reader.Update()
    assert set(on_cells(reader.GetOutput(), "cell")) == set(mesh.original_index)
    assert on_cells(reader.GetOutput(), "f") == pytest.approx([WORLD.rank] * len(mesh.polytope))


@pytest.mark.parallel
def test_a_series_continues_on_another_number_of_ranks(folder):
    index = folder / "s.pvd"
    last_kept = 0.1 + 0.2  # It is kept only if the index stores all its digits.
    mesh = box_mesh(WORLD, UNIT_SQUARE, 3)
    series = TimeSeries(mesh, index)
    for time in (0, last_kept, 1, 2):
        series.write(time, constant(mesh, time))

    if WORLD.rank == 0:
        mesh = box_mesh(SELF, UNIT_SQUARE, 3)
        TimeSeries(mesh, index, keep_until=last_kept).write(1.5, constant(mesh, 1.5))
    WORLD.barrier()

    grids = read(index)
    assert list(grids) == list(read(folder / "s_outlines.pvd")) == [0, last_kept, 1.5]
    for time, grid in grids.items():
        assert on_cells(grid, "f") == pytest.approx([time] * 18)

    # Two times are from all ranks and one is from rank 0. Each has cells and outlines.
    assert len(list((folder / "s").glob("*.vtu"))) == 2 * (2 * WORLD.size + 1)


@pytest.mark.parallel
def test_a_failed_write_reaches_every_rank_and_keeps_the_earlier_times(folder, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    mesh = box_mesh(WORLD, UNIT_SQUARE, 3)
    series = TimeSeries(mesh, folder / "s.pvd")
    series.write(0, constant(mesh, 0))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        if WORLD.rank == WORLD.size - 1:
            patch.setattr(vtu.Piece, "write", full_disk)
        series.write(1, constant(mesh, 1))
    assert list(read(folder / "s.pvd")) == [0]

    series.write(1, constant(mesh, 1))
    assert list(read(folder / "s.pvd")) == [0, 1]


def test_writing_holds_little_of_the_file_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(vtu, "POINTS_PER_CHUNK", 1000)
    mesh = dolfinx.mesh.create_unit_cube(SELF, 10, 10, 10)
    stress = fem.Function(fem.functionspace(mesh, ("DG", 2, (3, 3))))
    series = TimeSeries(mesh, tmp_path / "s.pvd")

    tracemalloc.start()
    series.write(0, {"stress": stress})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < (tmp_path / "s" / "000000_0.vtu").stat().st_size / 8


def test_misuse_is_refused(tmp_path):
    mesh = box_mesh(SELF, UNIT_SQUARE, 1)
    other = box_mesh(SELF, UNIT_SQUARE, 1)
    series = TimeSeries(mesh, tmp_path / "s.pvd")
    series.write(1, constant(mesh, 1))

    with pytest.raises(InputError, match="increase"):
        series.write(0.5, constant(mesh, 1))
    with pytest.raises(InputError, match="'f' is on another mesh"):
        series.write(2, constant(other, 1))
    with pytest.raises(InputError, match="by name"):
        series.write(2, constant(mesh, 1)["f"])

    (tmp_path / "s.pvd").write_text("<VTKFile")
    with pytest.raises(InputError, match="damaged"):
        TimeSeries(mesh, tmp_path / "s.pvd", keep_until=1)
