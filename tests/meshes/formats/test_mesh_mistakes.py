"""Mesh files as people save them are read alike. Damaged ones are named, and never misread.

The *strip* is the unit square, with two triangles left of x = 1/3 and a quadrilateral right of it.
"""

from functools import partial

from mpi4py import MPI

import mesh_samples as samples
import numpy as np
import pytest
from gmsh_samples import (
    LINE,
    QUADRILATERAL,
    STRIP_CELLS,
    STRIP_POINTS_AND_EDGES,
    TRIANGLE,
    Entity,
    write_gmsh,
)
from mesh_samples import (
    ABAQUS_STRIP,
    STRIP,
)

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import read_mesh

SELF = MPI.COMM_SELF

# For the name of a file, the function that writes the strip to it.
TEXT_WRITERS = {
    "2.msh": partial(write_gmsh, version="2.2", binary=False),
    "4.msh": partial(write_gmsh, version="4.1", binary=False),
    "text.vtu": partial(samples.write_meshio, binary=False),
    "text.xdmf": partial(samples.write_meshio, data_format="XML"),
}
BINARY_WRITERS = {
    "2b.msh": partial(write_gmsh, version="2.2", binary=True),
    "4b.msh": partial(write_gmsh, version="4.1", binary=True),
    "a.vtu": samples.write_meshio,
    "3.exo": samples.write_exodus_strip,
    "4.exo": partial(samples.write_exodus_strip, form="NETCDF4"),
}
WRITERS = TEXT_WRITERS | BINARY_WRITERS | {"a.inp": samples.write_abaqus}
TEXT_FILES = [*TEXT_WRITERS, "a.inp"]
# An Abaqus file has no end mark. Exodus is slow because each reading starts a process.
FILES_THAT_SHOW_TRUNCATION = [
    pytest.param(name, marks=pytest.mark.slow) if name.endswith(".exo") else name
    for name in TEXT_WRITERS | BINARY_WRITERS
]


@pytest.mark.parametrize("name", TEXT_FILES)
def test_encodings_and_line_ends_change_nothing(tmp_path, name):
    clean = WRITERS[name](tmp_path / name)
    fingerprint = read_mesh(clean, SELF).fingerprint
    text = clean.read_text(encoding="utf-8")

    resaved = tmp_path / f"Côte d'or {name.upper()}"
    for encoding in ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]:
        for line_end in ["\r\n", "\r", " \n\n"]:
            resaved.write_bytes(text.replace("\n", line_end).encode(encoding))
            assert read_mesh(resaved, SELF).fingerprint == fingerprint


@pytest.mark.parametrize("name", FILES_THAT_SHOW_TRUNCATION)
def test_a_truncated_file_is_named(tmp_path, capfd, name):
    path = WRITERS[name](tmp_path / name)
    content = path.read_bytes()
    capfd.readouterr()  # Discards what the writer printed.
    for length in np.linspace(0, len(content) - 3, 40).astype(int):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=f"{name}: It .*(truncated|cut short|empty)"):
            read_mesh(path, SELF)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", TEXT_FILES)
def test_a_changed_character_gives_a_mesh_or_a_message(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    content = path.read_bytes()
    random = np.random.default_rng(0)

    refusal_count = 0
    for position in random.integers(len(content), size=100):
        replacement = random.choice([b"", b"7", b"-", b"x", b"\n"])
        path.write_bytes(content[:position] + replacement + content[position + 1 :])
        try:
            named = read_mesh(path, SELF)
        except InputError as error:
            assert str(error).startswith(str(path))
            refusal_count += 1
        else:
            assert named.num_cells == 3 or named.warnings, "Cells were lost without a word."
    assert refusal_count > 20


@pytest.mark.parallel
def test_a_missing_file_is_named_on_every_rank():
    with pytest.raises(InputError, match=r"absent\.msh: It cannot be read"):
        read_mesh("absent.msh")
    with pytest.raises(InputError, match=r"must end in one of .*\.vtu"):
        read_mesh("part.step")


def surface(element_type, elements):
    """The arguments of `write_gmsh` for a file that has only these elements."""
    return {"entities": [Entity(2, element_type, elements, physical_tags=[])]}


# The strip's nodes 0, 1 and 2 lie along its bottom, and 3, 4 and 5 along its top.
@pytest.mark.parametrize(
    "changes, message",
    [
        ({"entities": STRIP_POINTS_AND_EDGES}, "no 2D or 3D cells"),
        ({"points": STRIP[:, [0, 2, 1]]}, "plane of constant z"),
        ({"points": STRIP * [1, np.nan, 1]}, "not finite"),
        (surface(TRIANGLE, [[0, 1, 4], [0, 1, 2]]), "cell 1 .* zero volume"),
        (surface(TRIANGLE, [[0, 1, 4], [0, 1, 1]]), "cell 1 .* zero volume"),
        (surface(TRIANGLE, [[0, 1, 4], [0, 1, 3]]), "cell 0 .* overlaps cell 1"),
        (surface(QUADRILATERAL, [[0, 1, 3, 4]]), "cell 0 .* self-intersecting"),
    ],
)
def test_bad_geometry_is_named(tmp_path, changes, message):
    path = write_gmsh(tmp_path / "a.msh", "4.1", binary=False, **changes)
    with pytest.raises(InputError, match=rf"a\.msh: .*{message}"):
        read_mesh(path, SELF)


def test_elements_that_are_not_facets_are_reported(tmp_path):
    edge_and_diagonal = Entity(1, LINE, [[0, 3], [1, 5]], physical_tags=[2])  # Tag 2 is "fault".
    entities = [edge_and_diagonal, *STRIP_CELLS]
    named = read_mesh(write_gmsh(tmp_path / "a.msh", "4.1", binary=False, entities=entities), SELF)
    assert "1 of the 2 elements of 'fault'" in named.warnings[0]


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("CPE4R", "CAX4R", "mixes axisymmetric"),
        ("2, 10, 20, 21", "2, 10, 20, 22", "node 22"),
        ("4, 10, 21, 11", "4, 10, 21", "truncated or damaged"),
        ("even, HARD", "odd", "lists odd"),
        ("_East_S2, S2", "_East_S2, S5", "S5"),
        ("*Heading", "*Part, name=A", "truncated"),
        ("*Heading", "*Include, input=a.inp", "includes itself"),
        ("*Heading", "*Include, input=b.inp", r"b\.inp, which it includes"),
        ("*Elastic", "*Ngen", "NGEN"),
    ],
)
def test_abaqus_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "a.inp").write_text(ABAQUS_STRIP.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.inp", SELF)


def test_a_pointer_of_git_lfs_is_not_called_damaged(tmp_path):
    (tmp_path / "a.vtu").write_text("version https://git-lfs.github.com/spec/v1\nsize 1234\n")
    with pytest.raises(InputError, match="git lfs pull"):
        read_mesh(tmp_path / "a.vtu", SELF)
