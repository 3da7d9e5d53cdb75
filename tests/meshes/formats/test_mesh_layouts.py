"""The less common layouts that each format allows give the cells that they stand for."""

import re

from mpi4py import MPI

import mesh_samples as samples
import meshio
import numpy as np
import pytest
from mesh_samples import SOLIDS, corners, measures, write_gmsh
from pytest import approx
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.polytopes.cells import FACES

SELF = MPI.COMM_SELF
CUBE = np.array(SOLIDS["hexahedron"][0], dtype=float)
HOUSE = np.vstack([CUBE, [1, 1, 5]])
ROOF = [np.add(face, 4) for face in FACES["pyramid"]]


def sizes(path):
    named = read_mesh(path, SELF)
    return measures(named, named.regions) | measures(named, named.boundaries)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_gmsh_sections_may_repeat(tmp_path, version, binary):
    *others, square = samples.STRIP_ENTITIES
    nothing = [(dim, kind, np.empty((0, 1), int), []) for dim, kind, _, _ in others]
    one = write_gmsh(tmp_path / "a.msh", version, binary, entities=others).read_bytes()
    two = write_gmsh(tmp_path / "a.msh", version, binary, entities=[*nothing, square]).read_bytes()
    comment = b"$Comments\n$Elements\nis a section\n$EndComments\n"
    more = one[one.index(b"$Entities" if version == "4.1" else b"$Elements") :]
    (tmp_path / "a.msh").write_bytes(two + comment + more)
    named = read_mesh(tmp_path / "a.msh", SELF)
    assert measures(named, named.regions) == approx({"west": 1 / 3, "croûte  1": 1, "4": 2 / 3})


def test_gmsh_nodes_may_be_parametric_and_come_in_any_order(tmp_path):
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
        "$Nodes\n1 2 5 9000000000\n1 1 1 2\n9000000000\n5\n3 0 0 0.7\n0 0 0 0.1\n$EndNodes\n"
        "$Nodes\n1 1 7 7\n2 1 1 1\n7\n0 2 0 0.5 0.5\n$EndNodes\n"
        "$Elements\n1 1 1 1\n2 1 2 1\n1 5 9000000000 7\n$EndElements\n"
    )
    x = read_mesh(tmp_path / "a.msh", SELF).mesh.geometry.x
    assert sorted(x.tolist()) == [[0, 0, 0], [0, 2, 0], [3, 0, 0]]


def test_exodus_polyhedra_take_faces_from_every_face_block(tmp_path):
    blocks = [("walls", "HEX8", [range(8)])]
    path = samples.write_exodus(tmp_path / "a.exo", HOUSE, blocks, [("slope", [2], [3])])
    with samples.netCDF4.Dataset(path, "a") as data:
        for name in "eb_prop1", "eb_names":
            data.renameVariable(name, f"unused_{name}")
        samples.put(data, "fbconn1", np.add(ROOF[1:3], 1))
        samples.put(data, "fbconn2", np.concatenate([ROOF[0], *ROOF[3:]]) + 1)
        samples.put(data, "fbepecnt2", [4, 3, 3])
        samples.put(data, "facconn2", [5, 3, 1, 2, 4]).elem_type = "NFACED"
        samples.put(data, "ebepecnt2", [5])
    named = read_mesh(path, SELF)
    assert measures(named, named.regions) == approx({"1": 8, "2": 4})
    assert corners(named, named.boundaries["slope"]).mean(axis=(0, 1)) == approx([1, 1 / 3, 3])


def item(values, shape="", more='NumberType="Int"'):
    shape = shape or " ".join(map(str, np.shape(values)))
    return (
        f'<DataItem Dimensions="{shape}" {more}>{" ".join(map(str, np.ravel(values)))}</DataItem>'
    )


XY, TRIANGLES = np.array([[0, 0], [3, 0], [3, 2], [0, 2]]), np.array([[0, 1, 2], [0, 2, 3]])
GEOMETRY = f'<Geometry GeometryType="XY">{item(XY)}</Geometry>'
TOPOLOGY = f'<Topology TopologyType="Triangle">{item(TRIANGLES)}</Topology>'
TAGS = f'<Attribute Name="tags" Center="Cell">{item([4, 4])}</Attribute>'
INCLUDE = '<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" {}/>'
POINTS = """<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="p"]</DataItem>"""
X, Y = (
    f'<DataItem ItemType="HyperSlab">{item([[0, axis], [1, 1], [4, 1]])}{POINTS}</DataItem>'
    for axis in (0, 1)
)
GRIDS = {
    "flat": f'<Topology Type="Triangle">{item(TRIANGLES, "6")}</Topology>'
    f'<Geometry GeometryType="XY">{item(XY, "8")}</Geometry>',
    "one row": f'<Topology Type="Triangle">{item(TRIANGLES, "1 6")}</Topology>{GEOMETRY}',
    "flat polygons": f'<Topology Type="Polygon" Dimensions="2">{item(TRIANGLES, "6")}</Topology>'
    + GEOMETRY,
    "offset": f'<Topology Type="Quadrilateral" BaseOffset="1" Order="0 1 3 2">'
    f"{item([[1, 2, 4, 3]] * 2)}</Topology>{GEOMETRY}",
    "axes": f'{TOPOLOGY}<Geometry GeometryType="X_Y">{item(XY[:, 0])}{item(XY[:, 1])}</Geometry>',
    "referred item": f'{TOPOLOGY}<Geometry GeometryType="XY">{POINTS}</Geometry>',
    "referred topology": f'<Topology Reference="/Xdmf/Domain/Topology[1]"/>{GEOMETRY}',
    "function": f'{TOPOLOGY}<Geometry><DataItem ItemType="Function" Function="JOIN($0, $1, $2)">'
    f'{X}{Y}<DataItem ItemType="Function" Function="0*$0">{X}</DataItem></DataItem></Geometry>',
    "included by place": INCLUDE.format('xpointer="element(/1/1/2)"') + GEOMETRY,
    "included from a file": INCLUDE.format(
        'href="other.xmf" xpointer="xpointer(//Grid/*[self::Topology or self::Geometry])"'
    ),
    "binary": f'{TOPOLOGY}<Geometry GeometryType="XY"><DataItem Format="Binary" Dimensions="4 2" '
    'Precision="8" Endian="Big" Seek="3">xy.bin</DataItem></Geometry>',
}


def write_xdmf(path, grids):
    shared = item(XY, more='Name="p"') + TOPOLOGY
    path.write_text(f"<Xdmf><Domain>{shared}<Grid>{grids}</Grid></Domain></Xdmf>")
    return path


@pytest.mark.parametrize("name", GRIDS)
def test_xdmf_ways_to_store_one_rectangle(tmp_path, name):
    write_xdmf(tmp_path / "other.xmf", TOPOLOGY + GEOMETRY)
    (tmp_path / "xy.bin").write_bytes(b"abc" + XY.astype(">f8").tobytes())
    assert sizes(write_xdmf(tmp_path / "a.xmf", GRIDS[name] + TAGS)) == approx({"4": 6})


def test_xdmf_pieces_are_joined_and_may_hold_polyhedra(tmp_path):
    stream = [16, 5, *(n for face in ROOF for n in (len(face), *(face - 4)))]
    grids = (
        f'<Grid><Topology Type="{kind}">{item(nodes)}</Topology><Geometry>{item(x.astype(int))}'
        f'</Geometry><Attribute Name="tags" Center="Cell">{item([len(x)])}</Attribute></Grid>'
        for kind, nodes, x in [("Hexahedron", range(8), CUBE), ("Mixed", stream, HOUSE[4:])]
    )
    named = read_mesh(write_xdmf(tmp_path / "a.xmf", "".join(grids)), SELF)
    assert measures(named, named.regions) == approx({"8": 8, "5": 4})
    assert named.mesh.simplices.topology.index_map(0).size_global == 9


@pytest.mark.parametrize(
    "grid, message",
    [
        (f'<Topology Type="2DSMesh" Dimensions="2 2"/>{GEOMETRY}', "2dsmesh .* unstructured"),
        (f'<Topology Reference="/Xdmf/Absent"/>{GEOMETRY}', "refers to /Xdmf/Absent"),
        (f'<Topology Reference="/Xdmf/Domain/Grid/Topology"/>{GEOMETRY}', "circle"),
    ],
)
def test_xdmf_that_cannot_be_read_says_why(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write_xdmf(tmp_path / "a.xmf", grid), SELF)


def write_vtk(path, points, cells, arrays, **settings):
    grid, nodes = vtkUnstructuredGrid(), vtkPoints()
    nodes.SetData(numpy_to_vtk(np.array(points, dtype=float), deep=True))
    grid.SetPoints(nodes)
    for code, vertices in cells:
        grid.InsertNextCell(code, len(vertices), vertices)
    for name, values in (arrays | {"empty": np.empty(0)}).items():
        array = numpy_to_vtk(np.array(values), deep=True)
        array.SetName(name)
        (grid.GetCellData() if len(values) else grid.GetFieldData()).AddArray(array)
    writer = vtkXMLUnstructuredGridWriter(file_name=str(path), **settings)
    writer.SetInputData(grid)
    writer.Write()
    return path


@pytest.mark.parametrize("compressor", ["none", "zlib", "lz4", "lzma"])
@pytest.mark.parametrize("mode, base64", [(1, True), (2, True), (2, False)])
def test_every_binary_encoding_of_vtk_gives_the_mesh_of_its_text(
    tmp_path, mode, base64, compressor
):
    points = [[x, y, 0] for x in range(100) for y in (0, 1)]
    cells = [(8, [2 * k, 2 * k + 2, 2 * k + 1, 2 * k + 3]) for k in range(99)]
    mesh = points, cells, {"tags": np.arange(99) // 90}
    text = write_vtk(tmp_path / "a.vtu", *mesh, data_mode=0)
    assert sizes(text) == approx({"0": 90, "1": 9})
    code = ["none", "zlib", "lz4", "lzma"].index(compressor)
    settings = {"data_mode": mode, "encode_appended_data": base64, "compressor_type": code}
    for order, header, block in (0, 32, 1024), (1, 64, 32768):
        more = {"byte_order": order, "header_type": header, "block_size": block}
        path = write_vtk(tmp_path / "b.vtu", *mesh, **settings, **more)
        assert (compressor != "none") == bool(re.search(b"compressor=", path.read_bytes()))
        assert read_mesh(path, SELF).fingerprint == read_mesh(text, SELF).fingerprint


def test_vtk_strips_polylines_and_polygonal_prisms(tmp_path):
    cells = [(6, [0, 3, 1, 4, 2, 5]), (0, []), (4, [3, 0, 1, 2]), (2, [0, 5])]
    path = write_vtk(tmp_path / "a.vtu", samples.STRIP, cells, {"tags": [1, 2, 3, 4]})
    assert sizes(path) == approx({"1": 1, "3": 2})
    assert read_mesh(path, SELF).points["4"].tolist() == [[0, 0], [1, 1]]
    points = [[x, y, z] for z in (0, 3) for x, y in [(0, 0), (2, 0), (2, 1), (1, 2), (0, 1)]]
    assert sizes(write_vtk(path, points, [(15, range(10))], {"tags": [1]})) == approx({"1": 9})


def test_the_pieces_of_a_pvtu_file_are_joined_without_their_ghosts(tmp_path):
    cells = [(9, [0, 1, 4, 3]), (9, [1, 2, 5, 4])]
    for k, ghosts in enumerate(np.eye(2, dtype=np.uint8)):
        arrays = {"tags": [1, 2], "vtkGhostType": ghosts}
        write_vtk(tmp_path / f"{k}.vtu", samples.STRIP, cells, arrays)
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    text = f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>"
    (tmp_path / "a.pvtu").write_text(text)
    assert sizes(tmp_path / "a.pvtu") == approx({"1": 1 / 3, "2": 2 / 3})


def test_another_format_gets_the_command_that_converts_it(tmp_path):
    path = samples.write_meshio(tmp_path / "a.vtk")
    with pytest.raises(InputError, match="`meshio convert ") as caught:
        read_mesh(path, SELF)
    _, _, source, target = str(caught.value).split("`")[1].split()
    meshio.read(source).write(target)
    assert sizes(target) == approx({"1": 1 / 3, "2": 2 / 3, "7": 1})
