"""Each mesh format gives the same cells and groups that were written to it."""

from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import mesh_samples as samples
import meshio
import numpy as np
import pytest
from mesh_samples import SOLIDS, corners, measures, write_exodus, write_gmsh
from pytest import approx
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import box, graded_box, read_mesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.polytopes.cells import FACES

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


@pytest.mark.parallel
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_gmsh_groups_may_overlap_share_names_or_have_none(folder, version, binary):
    named = read_mesh(write_gmsh(folder / "a.msh", version, binary))
    assert (named.num_cells, named.other_groups, named.warnings) == (3, ["pin"], [])
    assert {name: x.tolist() for name, x in named.points.items()} == {"pin": [[0, 0]]}
    assert measures(named, named.regions) == approx({"west": 1 / 3, "croûte  1": 1, "4": 2 / 3})
    assert measures(named, named.boundaries) == approx({"west": 1, "fault": 1, "5": 2})
    about = [(group.tag, group.size, group.interior) for group in named.boundaries.values()]
    assert about == [(1, 1, False), (2, 1, True), (5, 3, False)]
    assert (
        named.fingerprint == read_mesh(write_gmsh(folder / "b.msh", "4.1", True), SELF).fingerprint
    )


def test_the_fingerprint_notices_moved_nodes_and_changed_groups(folder):
    moved, regrouped = (
        samples.STRIP.copy(),
        [*samples.STRIP_ENTITIES[:-1], (2, 3, [[1, 2, 5, 4]], [1, 3, 4])],
    )
    moved[1, 0] += 1e-6
    changes = {}, {"points": moved}, {"points": 10 * samples.STRIP}, {"entities": regrouped}
    files = (write_gmsh(folder / "a.msh", "4.1", True, **change) for change in changes)
    assert len({read_mesh(file, SELF).fingerprint for file in files}) == 4


@pytest.mark.parallel
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_second_order_cells_with_no_groups_are_straightened(folder, version):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.1, 0], [0.6, 0.6, 0], [0, 0.5, 0]]
    path = write_gmsh(folder / "a.msh", version, False, points, [(2, 9, [range(6)], [])], {})
    named = read_mesh(path)
    assert named.mesh.geometry.index_map().size_global == 3
    assert not named.regions and not named.boundaries
    assert "straight-sided" in named.warnings[0]


def test_triangles_with_a_hanging_node_are_joined_but_a_slit_stays_open(folder):
    def read(points, triangles):
        entities = [(2, 2, triangles, [1])]
        path = write_gmsh(
            folder / "a.msh", "4.1", False, np.pad(points, [(0, 0), (0, 1)]), entities
        )
        named = read_mesh(path, SELF)
        return named, len(dolfinx.mesh.exterior_facet_indices(simplices_of(named.mesh).topology))

    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    named, outside = read([*square, [0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]])
    assert isinstance(named.mesh, PolytopalMesh) and outside == 4
    named, outside = read([*square, [1, 1]], [[0, 1, 2], [0, 4, 3]])
    assert outside == 6 and "crack" in named.warnings[0]
    named, outside = read([*square, [1, 1], [0, 0]], [[0, 1, 2], [5, 4, 3]])
    assert outside == 4 and "merged" in named.warnings[0]


@pytest.mark.parametrize(
    "name, options",
    [
        ("a.vtu", {}),
        ("a.vtu", {"binary": False}),
        ("a.xdmf", {}),
        ("a.xdmf", {"data_format": "XML"}),
    ],
)
def test_integer_arrays_are_tags(folder, name, options):
    named = read_mesh(samples.write_meshio(folder / name, **options), SELF)
    assert measures(named, named.regions) == approx({"1": 1 / 3, "2": 2 / 3})
    assert measures(named, named.boundaries) == approx({"7": 1})
    assert named.regions["2"].tag == 2


@pytest.mark.parametrize("name", ["a.inp", "a.xdmf", "a.vtu"])
def test_meshio_may_mix_cells_of_first_and_second_order(folder, name):
    points = np.vstack([samples.STRIP, [[0, 0.5, 3], [0.2, 0, 3], [0.2, 0.5, 3], [0.2, 1, 3]]])
    cells = [
        ("line3", [[0, 3, 7]]),
        ("triangle6", [[0, 4, 3, 9, 10, 7]]),
        ("quad", [[1, 2, 5, 4]]),
        ("triangle", [[0, 1, 4]]),
    ]
    sets = {"west": [[0], [], [], []], "soft": [[], [0], [], [0]], "hard": [[], [], [0], []]}
    sets = {key: [np.array(part, dtype=int) for part in parts] for key, parts in sets.items()}
    mesh = meshio.Mesh(points, cells, cell_sets=sets)
    if name == "a.xdmf":
        mesh.cell_sets_to_data()
    meshio.write(folder / name, mesh)
    named = read_mesh(folder / name, SELF)
    assert measures(named, named.regions) == approx({"soft": 1 / 3, "hard": 2 / 3})
    assert measures(named, named.boundaries) == approx({"west": 1})


def test_a_mixed_xdmf_topology_holds_points_and_polygons(folder):
    path = samples.write_meshio(folder / "a.xdmf", data_format="XML")
    tree = ElementTree.parse(path)
    stream = "1 1 0  3 5 0 1 2 5 4  4 0 4 3  2 2 0 3"
    tree.find(".//Topology/DataItem").text = stream
    tree.find(".//Topology/DataItem").set("Dimensions", str(len(stream.split())))
    tree.write(path)
    named = read_mesh(path, SELF)
    assert measures(named, named.regions) == approx({"1": 1})
    assert measures(named, named.boundaries) == approx({"2": 1})
    assert (named.num_cells, named.other_groups) == (2, ["7"])


@pytest.mark.parametrize(
    "imports",
    [
        "dolfinx.fem.petsc",
        pytest.param("dolfinx.fem.petsc, netCDF4", marks=pytest.mark.slow),
        pytest.param("h5py, dolfinx.fem.petsc, netCDF4", marks=pytest.mark.slow),
        pytest.param("netCDF4, h5py, dolfinx.fem.petsc", marks=pytest.mark.slow),
    ],
)
def test_hdf5_files_are_read_whichever_copy_of_hdf5_came_first(folder, run_python, imports):
    files = (
        samples.write_meshio(folder / "a.xdmf"),
        samples.write_exodus_strip(folder / "a.exo", form="NETCDF4"),
    )
    script = (
        f"import sys; from mpi4py import MPI; import {imports}\n"
        "from wg_dolfinx.meshes import read_mesh\n"
        "print([read_mesh(file).num_cells for file in sys.argv[1:]])"
    )
    done = run_python("-c", script, *files)
    assert done.stdout == "[3, 3]\n", done.stderr


def test_sets_that_meshio_stored_keep_their_names(folder):
    cells, sets = [("triangle", [[0, 1, 4], [0, 4, 3]])], {"low": [[0]], "high": [[1]]}
    meshio.write(folder / "a.vtu", meshio.Mesh(samples.STRIP, cells, cell_sets=sets))
    named = read_mesh(folder / "a.vtu", SELF)
    assert corners(named, named.regions["low"])[0, :, 1].mean() == approx(1 / 3)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_xdmf_from_dolfinx_keeps_its_tags(folder, cell):
    dim, dm = 3 if cell.endswith("hedron") else 2, dolfinx.mesh
    create = dm.create_unit_square if dim == 2 else dm.create_unit_cube
    mesh = create(SELF, *[2] * dim, getattr(dm.CellType, cell))
    mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(SELF, folder / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for d, limit in (dim, 0.51), (dim - 1, 0.01):
            tags = dm.meshtags(mesh, d, dm.locate_entities(mesh, d, lambda x, a=limit: x[0] < a), 4)
            tags.name = f"marks {d}"
            file.write_meshtags(tags, mesh.geometry)
    named = read_mesh(folder / "a.xdmf", SELF)
    assert named.num_cells == mesh.topology.index_map(dim).size_global
    assert measures(named, named.regions) == approx({"4": 0.5})
    assert measures(named, named.boundaries) == approx({"4": 1})


@pytest.mark.parametrize("compressor", [0, 1])
@pytest.mark.parametrize("mode, base64", [(0, True), (1, True), (2, True), (2, False)])
def test_vtu_from_vtk_may_mix_polyhedra_with_other_cells(folder, mode, base64, compressor):
    cube = np.array(SOLIDS["hexahedron"][0], dtype=float)
    grid, points = vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(np.vstack([cube, cube[4:] * [1, 1, 3], [1, 1, 9]]), deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(12, 8, range(8))
    for shape, nodes in ("hexahedron", np.arange(4, 12)), ("pyramid", np.arange(8, 13)):
        stream = [n for face in FACES[shape] for n in (len(face), *nodes[face])]
        ids = vtkIdList()
        for value in len(FACES[shape]), *stream:
            ids.InsertNextId(value)
        grid.InsertNextCell(42, ids)
    grid.InsertNextCell(7, 4, range(4))
    tags = numpy_to_vtk(np.array([1, 2, 3, 9]), deep=True)
    tags.SetName("MaterialIds")
    grid.GetCellData().AddArray(tags)
    writer = vtkXMLUnstructuredGridWriter(file_name=str(folder / "a.vtu"), data_mode=mode)
    writer.SetEncodeAppendedData(base64)
    writer.SetCompressorType(compressor)
    writer.SetInputData(grid)
    writer.Write()
    named = read_mesh(folder / "a.vtu", SELF)
    assert measures(named, named.regions) == approx({"1": 8, "2": 16, "3": 4})
    assert measures(named, named.boundaries) == approx({"9": 4})


def test_vtu_from_meshio_holds_polygons_and_polyhedra(folder):
    cells = [("polygon", [[0, 1, 2, 5, 4]]), ("polygon", [[0, 4, 3]])]
    meshio.write(folder / "a.vtu", meshio.Mesh(samples.STRIP, cells, cell_data={"id": [[5], [6]]}))
    named = read_mesh(folder / "a.vtu", SELF)
    assert measures(named, named.regions) == approx({"5": 5 / 6, "6": 1 / 6})

    points = np.array([*SOLIDS["hexahedron"][0], [1, 1, 5]], dtype=float)
    roof = [np.add(face, 4) for face in FACES["pyramid"]]
    cells = [("polyhedron8", [list(map(np.array, FACES["hexahedron"]))]), ("polyhedron5", [roof])]
    meshio.write(folder / "b.vtu", meshio.Mesh(points, cells, cell_data={"id": [[5], [6]]}))
    named = read_mesh(folder / "b.vtu", SELF)
    assert measures(named, named.regions) == approx({"5": 8, "6": 4})


def test_the_pieces_of_a_vtu_file_are_joined(folder):
    texts = []
    for nodes in [0, 1, 4, 3], [1, 2, 5, 4]:
        mesh = meshio.Mesh(samples.STRIP[nodes], [("triangle", [[0, 1, 2], [0, 2, 3]])])
        meshio.write(folder / "a.vtu", mesh)
        texts.append((folder / "a.vtu").read_text())
    (folder / "a.vtu").write_text(
        texts[0].split("</Unstr")[0] + texts[1].split("<UnstructuredGrid>")[1]
    )
    named = read_mesh(folder / "a.vtu", SELF)
    assert (named.num_cells, named.mesh.topology.index_map(0).size_global) == (4, 6)


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus_blocks_side_sets_and_node_sets(folder, form):
    named = read_mesh(samples.write_exodus_strip(folder / "a.exo", form=form), SELF)
    assert measures(named, named.regions) == approx({"soft": 1 / 3, "20": 2 / 3})
    centres = {n: corners(named, g).mean(axis=(0, 1))[:2] for n, g in named.boundaries.items()}
    assert list(centres) == ["south", "20", "north", "nodeset:20", "fault"]
    assert np.allclose(
        list(centres.values()), [[5 / 12, 0], [1, 0.5], [5 / 12, 1], [0, 0.5], [1 / 3, 0.5]]
    )
    assert [g.tag for g in named.boundaries.values()] == [10, 20, None, None, 40]
    assert named.other_groups == ["pin"] and named.boundaries["fault"].interior


@pytest.mark.parametrize(
    "shape, exodus_type, as_abaqus_sides",
    [
        ("tetra", "TETRA4", [2, 3, 4, 1]),
        ("pyramid", "PYRAMID5", [2, 3, 4, 5, 1]),
        ("wedge", "WEDGE6", [3, 4, 5, 1, 2]),
        ("hexahedron", "HEX8", [3, 4, 5, 6, 1, 2]),
    ],
)
def test_the_sides_of_solids_are_numbered_as_each_format_does(
    folder, shape, exodus_type, as_abaqus_sides
):
    points, centres = SOLIDS[shape]
    n, sides = len(points), range(1, len(centres) + 1)
    deck = ["*NODE", *(f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(points))]
    deck += [f"*ELEMENT, TYPE=C3D{n}", ", ".join(map(str, [1, *range(1, n + 1)]))]
    deck += [f"*SURFACE, NAME=s{side}\n1, S{side}" for side in sides]
    (folder / "a.inp").write_text("\n".join(deck) + "\n")
    side_sets = [(f"s{as_abaqus_sides[side - 1]}", [1], [side]) for side in sides]
    write_exodus(folder / "a.exo", points, [("", exodus_type, [range(n)])], side_sets)
    for name in "a.inp", "a.exo":
        named = read_mesh(folder / name, SELF)
        found = [corners(named, named.boundaries[f"s{s}"]).mean(axis=(0, 1)) for s in sides]
        assert np.allclose(found, centres)


def test_abaqus_sets_and_surfaces(folder):
    named = read_mesh(samples.write_abaqus(folder / "a.inp"), SELF)
    regions = {"Croûte, 1": 1 / 3, "Hard": 2 / 3, "Even": 1 / 3, "All": 1}
    assert measures(named, named.regions) == approx(regions)
    assert measures(named, named.boundaries) == approx({"South": 1, "East": 1, "Skin": 7 / 3})
    assert (named.other_groups, named.warnings) == (["Pin"], [])


def test_abaqus_instances_are_placed(folder):
    samples.write_abaqus(folder / "strip.inp")
    (folder / "a.inp").write_text(
        "*Part, name=Strip\n*Include, input=strip.inp\n*End Part\n*Assembly, name=All\n"
        "*Instance, name=A, part=Strip\n*End Instance\n"
        "*Instance, name=B, part=strip\n5., 0., 0.\n5., 0., 0., 5., 0., 1., 90.\n*End Instance\n"
        "*Nset, nset=Top, instance=B\n30, 31\n*Surface, name=Left\nA.4, S3\n*End Assembly\n"
    )
    named = read_mesh(folder / "a.inp", SELF)
    assert (named.regions["Hard"].size, named.regions["B.Hard"].size) == (2, 1)
    assert corners(named, named.boundaries["Top"]).mean(axis=(0, 1)) == approx([4.5, 1, 0])
    assert corners(named, named.boundaries["Left"]).mean(axis=(0, 1)) == approx([0, 0.5, 0])


@pytest.mark.parallel
@pytest.mark.parametrize("divisions", [[1, 1], [3, 2], [2, 1, 3]])
def test_a_box_names_its_sides(divisions):
    dim = len(divisions)
    ends = np.array([[0.1, -2e5, 3][:dim], [0.7, 1e5, 4][:dim]])
    named = box(WORLD, ends, divisions)
    assert named.fingerprint == box(SELF, ends, divisions).fingerprint
    assert named.num_cells == np.prod(divisions) * (2 if dim == 2 else 6)
    sizes, extent = measures(named, named.boundaries), ends[1] - ends[0]
    for axis in range(dim):
        for end, side in zip(ends, ["xyz"[axis] + "min", "xyz"[axis] + "max"], strict=True):
            assert (corners(named, named.boundaries[side])[..., axis] == end[axis]).all()
            assert sizes[side] == approx(extent.prod() / extent[axis], rel=1e-4)


@pytest.mark.parallel
def test_a_graded_box_has_each_layers_own_spacing():
    named = graded_box(WORLD, [[0, 1, 10], [-3, -1, 0]], [[2, 3], 1])
    assert measures(named, named.boundaries) == approx(dict(xmin=3, xmax=3, ymin=10, ymax=10))
    assert np.unique(corners(named, named.boundaries["ymax"])[..., 0]).tolist() == [
        0,
        0.5,
        1,
        4,
        7,
        10,
    ]
    assert np.unique(corners(named, named.boundaries["xmax"])[..., 1]).tolist() == [-3, -1, 0]


@pytest.mark.parametrize(
    "grid, divisions, message",
    [
        ([[0, 1]], [[1]], "2 or 3 axes"),
        ([[0, 1], [0, -1]], [[1], [1]], "y: .* rising"),
        ([[0, 1, 2], [0, 1]], [[1], [1]], "x: .* for each layer"),
        ([[0, 1, 2], [0, 1]], [[1, 0], [1]], "x: .* at least 1"),
    ],
)
def test_bad_layers_are_refused(grid, divisions, message):
    with pytest.raises(InputError, match=message):
        graded_box(SELF, grid, divisions)
