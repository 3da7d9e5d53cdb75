"""Every way in which XDMF may store a mesh gives the cells and groups that it stands for.

The *rectangle* is 3 by 2, and cut into two triangles. The *house* is a cube of volume 8 under a
pyramid of volume 4.
"""

from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import mesh_samples as samples
import numpy as np
import pytest
from group_measures import all_measures, measures
from mesh_samples import CUBE, HOUSE, face_stream
from pytest import approx

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.polytopes.cells import FACES

SELF = MPI.COMM_SELF


def test_a_mixed_xdmf_topology_holds_points_and_polygons(folder):
    # The file tags its four elements 7, 1, 1 and 2. Its points make up the unit square.
    path = samples.write_meshio(folder / "a.xdmf", data_format="XML")
    # Each element is its code, for some codes its number of nodes, and its nodes.
    point = "1 1 0"
    pentagon = "3 5 0 1 2 5 4"
    triangle = "4 0 4 3"
    line = "2 2 0 3"
    tree = ElementTree.parse(path)
    topology = tree.find(".//Topology/DataItem")
    topology.text = f"{point} {pentagon} {triangle} {line}"
    topology.set("Dimensions", str(len(topology.text.split())))
    tree.write(path)

    named = read_mesh(path, SELF)
    assert measures(named, named.regions) == approx({"1": 1})
    assert measures(named, named.boundaries) == approx({"2": 1})
    assert (named.num_cells, named.other_groups) == (2, ["7"])


def tags_left_of(mesh, dim, limit):
    """The tag 4 on the entities of one dimension that have x < limit."""
    entities = dolfinx.mesh.locate_entities(mesh, dim, lambda x: x[0] < limit)
    tags = dolfinx.mesh.meshtags(mesh, dim, entities, 4)
    tags.name = f"marks {dim}"
    return tags


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_xdmf_from_dolfinx_keeps_its_tags(folder, cell):
    cell_type = getattr(dolfinx.mesh.CellType, cell)
    if cell.endswith("hedron"):
        mesh = dolfinx.mesh.create_unit_cube(SELF, 2, 2, 2, cell_type)
    else:
        mesh = dolfinx.mesh.create_unit_square(SELF, 2, 2, cell_type)
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(SELF, folder / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags_left_of(mesh, dim, 0.51), mesh.geometry)
        file.write_meshtags(tags_left_of(mesh, dim - 1, 0.01), mesh.geometry)

    named = read_mesh(folder / "a.xdmf", SELF)
    assert named.num_cells == mesh.topology.index_map(dim).size_global
    assert measures(named, named.regions) == approx({"4": 0.5})
    assert measures(named, named.boundaries) == approx({"4": 1})


def item(values, shape="", attributes='NumberType="Int"'):
    """A `DataItem` with its values as text. By default it states their true shape."""
    shape = shape or " ".join(map(str, np.shape(values)))
    text = " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" {attributes}>{text}</DataItem>'


XY = np.array([[0, 0], [3, 0], [3, 2], [0, 2]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
GEOMETRY = f'<Geometry GeometryType="XY">{item(XY)}</Geometry>'
TOPOLOGY = f'<Topology TopologyType="Triangle">{item(TRIANGLES)}</Topology>'
TAGS = f'<Attribute Name="tags" Center="Cell">{item([4, 4])}</Attribute>'
INCLUDE = '<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" {}/>'
# A reference to the item that `write_xdmf` puts in every file.
POINTS = """<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="p"]</DataItem>"""


def write_xdmf(path, grid):
    """A file with this XML in a `Grid`. Before it stand the rectangle's points and topology."""
    shared = item(XY, attributes='Name="p"') + TOPOLOGY
    path.write_text(f"<Xdmf><Domain>{shared}<Grid>{grid}</Grid></Domain></Xdmf>")
    return path


def column_of_points(axis):
    starts_strides_counts = [[0, axis], [1, 1], [4, 1]]
    return f'<DataItem ItemType="HyperSlab">{item(starts_strides_counts)}{POINTS}</DataItem>'


X = column_of_points(0)
Y = column_of_points(1)
# The topology and the geometry of the rectangle, by the way in which they are stored.
RECTANGLES = {
    "flat": f"""
        <Topology Type="Triangle">{item(TRIANGLES, "6")}</Topology>
        <Geometry GeometryType="XY">{item(XY, "8")}</Geometry>""",
    "one row": f'<Topology Type="Triangle">{item(TRIANGLES, "1 6")}</Topology>{GEOMETRY}',
    "flat polygons": f"""
        <Topology Type="Polygon" Dimensions="2">{item(TRIANGLES, "6")}</Topology>
        {GEOMETRY}""",
    # One quadrilateral, listed twice since `TAGS` has two entries.
    "offset": f"""
        <Topology Type="Quadrilateral" BaseOffset="1" Order="0 1 3 2">
            {item([[1, 2, 4, 3]] * 2)}
        </Topology>
        {GEOMETRY}""",
    "axes": f'{TOPOLOGY}<Geometry GeometryType="X_Y">{item(XY[:, 0])}{item(XY[:, 1])}</Geometry>',
    "referred item": f'{TOPOLOGY}<Geometry GeometryType="XY">{POINTS}</Geometry>',
    "referred topology": f'<Topology Reference="/Xdmf/Domain/Topology[1]"/>{GEOMETRY}',
    "function": f"""
        {TOPOLOGY}
        <Geometry><DataItem ItemType="Function" Function="JOIN($0, $1, $2)">
            {X}{Y}<DataItem ItemType="Function" Function="0*$0">{X}</DataItem>
        </DataItem></Geometry>""",
    "included by place": INCLUDE.format('xpointer="element(/1/1/2)"') + GEOMETRY,
    "included from a file": INCLUDE.format(
        'href="other.xmf" xpointer="xpointer(//Grid/*[self::Topology or self::Geometry])"'
    ),
    "binary": f"""
        {TOPOLOGY}
        <Geometry GeometryType="XY">
            <DataItem Format="Binary" Dimensions="4 2" Precision="8" Endian="Big" Seek="3">
                xy.bin
            </DataItem>
        </Geometry>""",
}


@pytest.mark.parametrize("name", RECTANGLES)
def test_xdmf_ways_to_store_one_rectangle(tmp_path, name):
    write_xdmf(tmp_path / "other.xmf", TOPOLOGY + GEOMETRY)
    (tmp_path / "xy.bin").write_bytes(b"abc" + XY.astype(">f8").tobytes())
    path = write_xdmf(tmp_path / "a.xmf", RECTANGLES[name] + TAGS)
    assert all_measures(read_mesh(path, SELF)) == approx({"4": 6})


def grid_of_one_cell(topology_type, nodes, points, tag):
    return f"""
        <Grid>
            <Topology Type="{topology_type}">{item(nodes)}</Topology>
            <Geometry>{item(points.astype(int))}</Geometry>
            <Attribute Name="tags" Center="Cell">{item([tag])}</Attribute>
        </Grid>"""


def test_xdmf_pieces_are_joined_and_may_hold_polyhedra(tmp_path):
    walls = grid_of_one_cell("Hexahedron", range(8), CUBE, tag=8)
    polyhedron_code = 16
    stream = [polyhedron_code, *face_stream(FACES["pyramid"])]
    roof = grid_of_one_cell("Mixed", stream, HOUSE[4:], tag=5)

    named = read_mesh(write_xdmf(tmp_path / "a.xmf", walls + roof), SELF)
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


def test_xdmf_without_its_data_file(tmp_path):
    samples.write_meshio(tmp_path / "a.xdmf")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5 is missing"):
        read_mesh(tmp_path / "a.xdmf", SELF)


def test_xdmf_whose_data_file_lacks_an_array(tmp_path):
    path = samples.write_meshio(tmp_path / "a.xdmf")
    path.write_text(path.read_text().replace("a.h5:/data0", "a.h5:/absent"))
    with pytest.raises(InputError, match=r"a\.h5 has no array /absent"):
        read_mesh(path, SELF)


def test_xdmf_whose_data_file_is_truncated(tmp_path, capfd):
    path = samples.write_meshio(tmp_path / "a.xdmf")
    data_file = tmp_path / "a.h5"
    data_file.write_bytes(data_file.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"a\.xdmf: It is truncated"):
        read_mesh(path, SELF)
    assert capfd.readouterr() == ("", "")
