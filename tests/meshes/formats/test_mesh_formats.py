"""Several formats give the same cells and groups for the same mesh.

The *strip* is the unit square, with two triangles left of x = 1/3 and a quadrilateral right of it.
`write_meshio` tags those two parts 1 and 2, and the left edge 7.
"""

from mpi4py import MPI

import mesh_samples as samples
import meshio
import numpy as np
import pytest
from group_measures import all_measures, centre, measures
from mesh_samples import SOLIDS, STRIP, write_exodus
from pytest import approx

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import read_mesh
from wg_dolfinx.meshes.sources import CONVERTIBLE_ENDINGS, READERS

SELF = MPI.COMM_SELF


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
    midside_nodes = [[0, 0.5, 3], [0.2, 0, 3], [0.2, 0.5, 3], [0.2, 1, 3]]
    cells = [
        ("line3", [[0, 3, 7]]),
        ("triangle6", [[0, 4, 3, 9, 10, 7]]),
        ("quad", [[1, 2, 5, 4]]),
        ("triangle", [[0, 1, 4]]),
    ]
    # A set lists its members in each of those four blocks.
    the_cell = np.array([0])
    nothing = np.array([], dtype=int)
    sets = {
        "west": [the_cell, nothing, nothing, nothing],
        "soft": [nothing, the_cell, nothing, the_cell],
        "hard": [nothing, nothing, the_cell, nothing],
    }
    mesh = meshio.Mesh(np.vstack([STRIP, midside_nodes]), cells, cell_sets=sets)
    if name == "a.xdmf":
        mesh.cell_sets_to_data()
    meshio.write(folder / name, mesh)

    named = read_mesh(folder / name, SELF)
    assert measures(named, named.regions) == approx({"soft": 1 / 3, "hard": 2 / 3})
    assert measures(named, named.boundaries) == approx({"west": 1})


@pytest.mark.parametrize(
    "imports",
    [
        "dolfinx.fem.petsc",
        pytest.param("dolfinx.fem.petsc, netCDF4", marks=pytest.mark.slow),
        pytest.param("h5py, dolfinx.fem.petsc, netCDF4", marks=pytest.mark.slow),
        pytest.param("netCDF4, h5py, dolfinx.fem.petsc", marks=pytest.mark.slow),
    ],
)
@pytest.mark.mostly_thorough
def test_hdf5_files_are_read_whichever_copy_of_hdf5_came_first(folder, run_python, imports):
    xdmf_file = samples.write_meshio(folder / "a.xdmf")
    exodus_file = samples.write_exodus_strip(folder / "a.exo", form="NETCDF4")
    script = (
        f"import sys; from mpi4py import MPI; import {imports}\n"
        "from wg_dolfinx.meshes import read_mesh\n"
        "print([read_mesh(file).num_cells for file in sys.argv[1:]])"
    )
    done = run_python("-c", script, xdmf_file, exodus_file)
    assert done.stdout == "[3, 3]\n", done.stderr


def write_abaqus_solid(path, points, side_count):
    """One solid element, with a surface for each side. That of Abaqus's side 1 is named "s1"."""
    labels = range(1, len(points) + 1)
    lines = ["*NODE"]
    lines += [f"{label}, {x}, {y}, {z}" for label, (x, y, z) in zip(labels, points, strict=True)]
    lines += [f"*ELEMENT, TYPE=C3D{len(points)}", "1, " + ", ".join(map(str, labels))]
    for side in range(1, side_count + 1):
        lines += [f"*SURFACE, NAME=s{side}", f"1, S{side}"]
    path.write_text("\n".join(lines) + "\n")
    return path


# The lists give Abaqus's number for each of Exodus's sides 1, 2, and so on.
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
    points, side_centres = SOLIDS[shape]
    side_count = len(side_centres)
    abaqus_file = write_abaqus_solid(folder / "a.inp", points, side_count)

    blocks = [("", exodus_type, [range(len(points))])]
    side_sets = [
        (f"s{abaqus_side}", [1], [exodus_side])
        for exodus_side, abaqus_side in enumerate(as_abaqus_sides, start=1)
    ]
    exodus_file = write_exodus(folder / "a.exo", points, blocks, side_sets)

    for path in [abaqus_file, exodus_file]:
        named = read_mesh(path, SELF)
        sides = [named.boundaries[f"s{side}"] for side in range(1, side_count + 1)]
        assert np.allclose([centre(named, side) for side in sides], side_centres)


def test_another_format_gets_the_command_that_converts_it(tmp_path):
    path = samples.write_meshio(tmp_path / "a.vtk")
    with pytest.raises(InputError, match=r"`meshio convert .*`pip install meshio`") as caught:
        read_mesh(path, SELF)

    command = str(caught.value).split("`")[1]
    _, _, source, target = command.split()
    meshio.read(source).write(target)
    assert all_measures(read_mesh(target, SELF)) == approx({"1": 1 / 3, "2": 2 / 3, "7": 1})


def test_conversion_is_advised_only_for_endings_that_meshio_knows():
    assert set(CONVERTIBLE_ENDINGS) <= set(meshio.extension_to_filetypes) - set(READERS)


def test_meshes_are_read_and_advice_is_given_without_meshio(tmp_path, run_python):
    script = (
        "import sys; sys.modules['meshio'] = None\n"  # This makes its import fail.
        "from wg_dolfinx.meshes import read_mesh\n"
        "print(read_mesh(sys.argv[1]).num_cells)\n"
        "read_mesh('part.med')"
    )
    done = run_python("-c", script, samples.write_meshio(tmp_path / "a.xdmf"))
    assert done.stdout == "3\n", done.stderr
    assert "`meshio convert part.med part.vtu`" in done.stderr
