"""Mesh files as people save them are read alike. Damaged ones are named, and never misread."""

from functools import partial

from mpi4py import MPI

import mesh_samples as samples
import numpy as np
import pytest
from mesh_samples import ABAQUS_STRIP, STRIP, write_gmsh

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import read_mesh

SELF = MPI.COMM_SELF
TEXT = {
    "2.msh": partial(write_gmsh, version="2.2", binary=False),
    "4.msh": partial(write_gmsh, version="4.1", binary=False),
    "text.vtu": partial(samples.write_meshio, binary=False),
    "text.xdmf": partial(samples.write_meshio, data_format="XML"),
}
BINARY = {
    "2b.msh": partial(write_gmsh, version="2.2", binary=True),
    "4b.msh": partial(write_gmsh, version="4.1", binary=True),
    "a.vtu": samples.write_meshio,
    "3.exo": samples.write_exodus_strip,
    "4.exo": partial(samples.write_exodus_strip, form="NETCDF4"),
}
WRITERS = TEXT | BINARY | {"a.inp": samples.write_abaqus}


@pytest.mark.parametrize("name", [*TEXT, "a.inp"])
def test_encodings_and_line_ends_change_nothing(tmp_path, name):
    clean = WRITERS[name](tmp_path / name)
    text, other = clean.read_text(encoding="utf-8"), tmp_path / f"Côte d'or {name.upper()}"
    for encoding in "utf-8-sig", "utf-16", "utf-16-be", "cp1252":
        for line_end in "\r\n", "\r", " \n\n":
            other.write_bytes(text.replace("\n", line_end).encode(encoding))
            assert read_mesh(other, SELF).fingerprint == read_mesh(clean, SELF).fingerprint


# Each reading of an Exodus file starts a process.
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * n.endswith("exo")) for n in TEXT | BINARY]
)
def test_a_truncated_file_is_named(tmp_path, capfd, name):
    path = WRITERS[name](tmp_path / name)
    raw = path.read_bytes()
    capfd.readouterr()
    for length in np.linspace(0, len(raw) - 3, 40).astype(int):
        path.write_bytes(raw[:length])
        with pytest.raises(InputError, match=f"{name}: It .*(truncated|cut short|empty)"):
            read_mesh(path, SELF)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", [*TEXT, "a.inp"])
def test_a_changed_character_gives_a_mesh_or_a_message(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    raw, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for at in random.integers(len(raw), size=100):
        path.write_bytes(raw[:at] + random.choice([b"", b"7", b"-", b"x", b"\n"]) + raw[at + 1 :])
        try:
            named = read_mesh(path, SELF)
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
        else:
            assert named.num_cells == 3 or named.warnings or name == "a.inp"
    assert refused > 20


@pytest.mark.parallel
def test_a_missing_file_is_named_on_every_rank():
    with pytest.raises(InputError, match=r"absent\.msh: It cannot be read"):
        read_mesh("absent.msh")
    with pytest.raises(InputError, match=r"must end in one of .*\.vtu"):
        read_mesh("part.step")


def test_xdmf_without_its_data_file(tmp_path):
    samples.write_meshio(tmp_path / "a.xdmf")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5 is missing"):
        read_mesh(tmp_path / "a.xdmf", SELF)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"entities": samples.STRIP_ENTITIES[:4]}, "no 2D or 3D cells"),
        ({"points": STRIP[:, [0, 2, 1]]}, "plane of constant z"),
        ({"points": STRIP * [1, np.nan, 1]}, "not finite"),
        ({"entities": [(2, 2, [[0, 1, 4], [0, 1, 2]], [])]}, "cell 1 .* zero volume"),
        ({"entities": [(2, 2, [[0, 1, 4], [0, 1, 1]], [])]}, "cell 1 .* zero volume"),
        ({"entities": [(2, 2, [[0, 1, 4], [0, 1, 3]], [])]}, "cell 0 .* overlaps cell 1"),
        ({"entities": [(2, 3, [[0, 1, 3, 4]], [])]}, "cell 0 .* self-intersecting"),
    ],
)
def test_bad_geometry_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"a\.msh: .*{message}"):
        read_mesh(write_gmsh(tmp_path / "a.msh", "4.1", False, **changes), SELF)


def test_elements_that_are_not_facets_are_reported(tmp_path):
    entities = [(1, 1, [[0, 3], [1, 5]], [2]), *samples.STRIP_ENTITIES[4:]]
    named = read_mesh(write_gmsh(tmp_path / "a.msh", "4.1", False, entities=entities), SELF)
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
