"""Files that VTK and meshio write give their cells and groups, in every encoding.

`STRIP` has the corners of two rectangles that make up the unit square, and meet at x = 1/3. `HOUSE`
has those of a cube of volume 8 under a pyramid of volume 4.
"""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from group_measures import all_measures, centre, measures
from mesh_samples import CUBE, HOUSE, ROOF_FACES, STRIP, face_stream
from pytest import approx
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
from vtkmodules.vtkCommonDataModel import (
    VTK_EMPTY_CELL,
    VTK_HEXAHEDRON,
    VTK_PENTAGONAL_PRISM,
    VTK_PIXEL,
    VTK_POLY_LINE,
    VTK_POLY_VERTEX,
    VTK_POLYGON,
    VTK_POLYHEDRON,
    VTK_QUAD,
    VTK_TRIANGLE_STRIP,
    vtkUnstructuredGrid,
)
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.polytopes.cells import FACES

SELF = MPI.COMM_SELF

# The settings of VTK's writer.
ASCII = 0
BINARY = 1
APPENDED = 2
COMPRESSOR_TYPES = {"none": 0, "zlib": 1, "lz4": 2, "lzma": 3}
BIG_ENDIAN = 0
LITTLE_ENDIAN = 1


def write_vtk(path, points, cells, arrays, **settings):
    """Write a file with VTK's own writer.

    Args:
        path: The file.
        points: By node and axis.
        cells: Each is VTK's type, and a list of nodes or a polyhedron's `face_stream`.
        arrays: Values on the cells, by name.
        settings: For the writer.
    """
    vtk_points = vtkPoints()
    vtk_points.SetData(numpy_to_vtk(np.array(points, dtype=float), deep=True))
    grid = vtkUnstructuredGrid()
    grid.SetPoints(vtk_points)

    for cell_type, nodes in cells:
        ids = vtkIdList()
        for node in nodes:
            ids.InsertNextId(node)
        grid.InsertNextCell(cell_type, ids)
    for name, values in arrays.items():
        grid.GetCellData().AddArray(vtk_array(name, values))
    grid.GetFieldData().AddArray(vtk_array("empty", []))  # The reader must cope with no values.

    writer = vtkXMLUnstructuredGridWriter(file_name=str(path), **settings)
    writer.SetInputData(grid)
    writer.Write()
    return path


def vtk_array(name, values):
    array = numpy_to_vtk(np.array(values), deep=True)
    array.SetName(name)
    return array


@pytest.mark.parametrize("compressor", ["none", "zlib"])
@pytest.mark.parametrize(
    "mode, base64", [(ASCII, True), (BINARY, True), (APPENDED, True), (APPENDED, False)]
)
def test_vtu_from_vtk_may_mix_polyhedra_with_other_cells(folder, mode, base64, compressor):
    # A tower: the cube, a storey of twice its height, and a pyramid on top.
    points = np.vstack([CUBE, CUBE[4:] * [1, 1, 3], [1, 1, 9]])
    storey_faces = [np.add(face, 4) for face in FACES["hexahedron"]]
    top_faces = [np.add(face, 8) for face in FACES["pyramid"]]
    cells = [
        (VTK_HEXAHEDRON, range(8)),
        (VTK_POLYHEDRON, face_stream(storey_faces)),
        (VTK_POLYHEDRON, face_stream(top_faces)),
        (VTK_POLYGON, range(4)),
    ]
    path = write_vtk(
        folder / "a.vtu",
        points,
        cells,
        {"MaterialIds": [1, 2, 3, 9]},
        data_mode=mode,
        encode_appended_data=base64,
        compressor_type=COMPRESSOR_TYPES[compressor],
    )
    named = read_mesh(path, SELF)
    assert measures(named, named.regions) == approx({"1": 8, "2": 16, "3": 4})
    assert measures(named, named.boundaries) == approx({"9": 4})


@pytest.mark.parametrize("compressor", COMPRESSOR_TYPES)
@pytest.mark.parametrize("mode, base64", [(BINARY, True), (APPENDED, True), (APPENDED, False)])
def test_every_binary_encoding_of_vtk_gives_the_mesh_of_its_text(
    tmp_path, mode, base64, compressor
):
    # A row of 99 unit squares, whose arrays fill several of the smaller compressed blocks.
    points = [[x, y, 0] for x in range(100) for y in (0, 1)]
    cells = [(VTK_PIXEL, [2 * k, 2 * k + 2, 2 * k + 1, 2 * k + 3]) for k in range(99)]
    arrays = {"tags": [0] * 90 + [1] * 9}
    text_file = write_vtk(tmp_path / "a.vtu", points, cells, arrays, data_mode=ASCII)
    from_text = read_mesh(text_file, SELF)
    assert all_measures(from_text) == approx({"0": 90, "1": 9})

    encoding = {
        "data_mode": mode,
        "encode_appended_data": base64,
        "compressor_type": COMPRESSOR_TYPES[compressor],
    }
    layouts = [
        {"byte_order": BIG_ENDIAN, "header_type": 32, "block_size": 1024},
        {"byte_order": LITTLE_ENDIAN, "header_type": 64, "block_size": 32768},
    ]
    for layout in layouts:
        path = write_vtk(tmp_path / "b.vtu", points, cells, arrays, **encoding, **layout)
        is_compressed = b"compressor=" in path.read_bytes()
        assert is_compressed == (compressor != "none")
        assert read_mesh(path, SELF).fingerprint == from_text.fingerprint


def test_vtk_strips_and_polylines(tmp_path):
    cells = [
        (VTK_TRIANGLE_STRIP, [0, 3, 1, 4, 2, 5]),
        (VTK_EMPTY_CELL, []),
        (VTK_POLY_LINE, [3, 0, 1, 2]),
        (VTK_POLY_VERTEX, [0, 5]),
    ]
    named = read_mesh(write_vtk(tmp_path / "a.vtu", STRIP, cells, {"tags": [1, 2, 3, 4]}), SELF)
    assert all_measures(named) == approx({"1": 1, "3": 2})
    assert named.points["4"].tolist() == [[0, 0], [1, 1]]


def test_vtk_polygonal_prisms(tmp_path):
    pentagon = [(0, 0), (2, 0), (2, 1), (1, 2), (0, 1)]
    points = [[x, y, z] for z in (0, 3) for x, y in pentagon]
    path = write_vtk(tmp_path / "a.vtu", points, [(VTK_PENTAGONAL_PRISM, range(10))], {"tags": [1]})
    assert all_measures(read_mesh(path, SELF)) == approx({"1": 9})


def test_the_pieces_of_a_pvtu_file_are_joined_without_their_ghosts(tmp_path):
    # Each piece has both cells, and marks the one that the other piece owns as a ghost.
    cells = [(VTK_QUAD, [0, 1, 4, 3]), (VTK_QUAD, [1, 2, 5, 4])]
    for name, is_ghost in {"0.vtu": [1, 0], "1.vtu": [0, 1]}.items():
        arrays = {"tags": [1, 2], "vtkGhostType": np.array(is_ghost, dtype=np.uint8)}
        write_vtk(tmp_path / name, STRIP, cells, arrays)

    path = tmp_path / "a.pvtu"
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    path.write_text(f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    assert all_measures(read_mesh(path, SELF)) == approx({"1": 1 / 3, "2": 2 / 3})


def test_the_pieces_of_a_vtu_file_are_joined(folder):
    path = folder / "a.vtu"

    def text_of_file_with(nodes):
        meshio.write(path, meshio.Mesh(STRIP[nodes], [("triangle", [[0, 1, 2], [0, 2, 3]])]))
        return path.read_text()

    up_to_end_of_left_piece, _ = text_of_file_with([0, 1, 4, 3]).split("</UnstructuredGrid>")
    _, from_start_of_right_piece = text_of_file_with([1, 2, 5, 4]).split("<UnstructuredGrid>")
    path.write_text(up_to_end_of_left_piece + from_start_of_right_piece)

    named = read_mesh(path, SELF)
    assert named.num_cells == 4
    assert named.mesh.topology.index_map(0).size_global == 6


def test_sets_that_meshio_stored_keep_their_names(folder):
    cells = [("triangle", [[0, 1, 4], [0, 4, 3]])]
    sets = {"low": [[0]], "high": [[1]]}
    meshio.write(folder / "a.vtu", meshio.Mesh(STRIP, cells, cell_sets=sets))
    named = read_mesh(folder / "a.vtu", SELF)
    _, y, _ = centre(named, named.regions["low"])
    assert y == approx(1 / 3)


def test_vtu_from_meshio_holds_polygons(folder):
    cells = [("polygon", [[0, 1, 2, 5, 4]]), ("polygon", [[0, 4, 3]])]
    meshio.write(folder / "a.vtu", meshio.Mesh(STRIP, cells, cell_data={"id": [[5], [6]]}))
    named = read_mesh(folder / "a.vtu", SELF)
    assert measures(named, named.regions) == approx({"5": 5 / 6, "6": 1 / 6})


def test_vtu_from_meshio_holds_polyhedra(folder):
    cube_faces = [np.array(face) for face in FACES["hexahedron"]]
    cells = [("polyhedron8", [cube_faces]), ("polyhedron5", [ROOF_FACES])]
    meshio.write(folder / "a.vtu", meshio.Mesh(HOUSE, cells, cell_data={"id": [[5], [6]]}))
    named = read_mesh(folder / "a.vtu", SELF)
    assert measures(named, named.regions) == approx({"5": 8, "6": 4})
