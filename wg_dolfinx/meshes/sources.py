"""Read a mesh file, in the format that the ending of its name tells.

A reader turns a file into `Contents`: its nodes, elements, named groups and warnings. `prepare`
checks the cells and sorts the groups, and `spread` distributes the result over the ranks.
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wg_dolfinx.errors import InputError, collective, named
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.distribution import prepare, spread
from wg_dolfinx.meshes.formats.abaqus.reader import read_abaqus
from wg_dolfinx.meshes.formats.exodus import read_exodus
from wg_dolfinx.meshes.formats.gmsh.reader import read_gmsh
from wg_dolfinx.meshes.formats.vtu.reader import read_vtu
from wg_dolfinx.meshes.formats.xdmf.reader import read_xdmf
from wg_dolfinx.meshes.named import NamedMesh

type Reader = Callable[[Path], Contents]

READERS: dict[str, Reader] = {
    **dict.fromkeys([".msh", ".msh2", ".msh4"], read_gmsh),
    **dict.fromkeys([".xdmf", ".xmf", ".xdmf3", ".xmf3"], read_xdmf),
    **dict.fromkeys([".vtu", ".pvtu"], read_vtu),
    **dict.fromkeys([".exo", ".e", ".ex2", ".exii", ".g", ".gen"], read_exodus),
    ".inp": read_abaqus,
}

# The endings of the other formats that meshio 5.3 reads, and so can convert.
CONVERTIBLE_ENDINGS = (
    ".avs", ".bdf", ".cgns", ".dat", ".dato", ".dato.gz", ".ele", ".f3grid", ".fem", ".h5m",
    ".hmf", ".mdpa", ".med", ".mesh", ".meshb", ".nas", ".node", ".obj", ".off", ".ply", ".post",
    ".post.gz", ".stl", ".su2", ".tec", ".ugrid", ".vol", ".vol.gz", ".vtk", ".wkt", ".xml",
)  # fmt: skip

_GIT_LFS_POINTER = b"version https://git-lfs"
# How many characters of a reader's own error are quoted to the user.
_QUOTED_LENGTH = 200


def read_mesh(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> NamedMesh:
    """Read a Gmsh, XDMF, VTU, Exodus or Abaqus mesh with its named groups. Collective.

    Rank 0 reads and checks the whole mesh, and then distributes it.

    Args:
        path: The file. The ending of its name tells the format.
        comm: The communicator to distribute the mesh over.

    Returns:
        The mesh, and its groups by name. Its `warnings` say what was changed or left out.

    Raises:
        InputError: The file cannot be read, or its cells are flat, open or overlapping.

    Example:
        >>> import pathlib, tempfile
        >>> nodes = "*NODE\\n1, 0, 0\\n2, 1, 0\\n3, 0, 1\\n"
        >>> cells = "*ELEMENT, TYPE=CPE3, ELSET=rubber\\n1, 1, 2, 3\\n"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "triangle.inp")
        ...     _ = path.write_text(nodes + cells)
        ...     triangle = read_mesh(path)
        >>> triangle.regions["rubber"].size
        1
    """
    prepared = None  # It stays None on the other ranks.
    # An error on rank 0 is raised on all ranks, and an `InputError` starts with the file's name.
    with collective(comm), named(str(path)):
        if comm.rank == 0:
            prepared = prepare(_read_contents(Path(path)), source=str(path))
    return spread(comm, prepared)


def _read_contents(path: Path) -> Contents:
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(_advice_on_format(path))
    _check_file(path)

    contents = _run_reader(reader, path)
    if np.ndim(contents.points) != 2 or contents.points.shape[1] not in (2, 3):
        raise InputError("Its nodes must have two or three coordinates.")
    _drop_undefined_nodes(contents)
    return contents


def _advice_on_format(path: Path) -> str:
    """What to do with a file whose ending has no reader."""
    rule = f"The name of a mesh file must end in one of {', '.join(READERS)}."
    if not path.name.lower().endswith(CONVERTIBLE_ENDINGS):
        return rule
    command = shlex.join(["meshio", "convert", str(path), str(path.with_suffix(".vtu"))])
    return (
        f"This format is not read. Convert it with `{command}`, which needs "
        f"`pip install meshio`. {rule}"
    )


def _check_file(path: Path) -> None:
    """Refuse a file that cannot hold a mesh in any format."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_GIT_LFS_POINTER))
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if not start:
        raise InputError("It is empty.")
    if start == _GIT_LFS_POINTER:
        raise InputError("It is only Git LFS's pointer to the mesh. Run `git lfs pull`.")


def _run_reader(reader: Reader, path: Path) -> Contents:
    """Run a reader, and turn whatever a damaged file makes it raise into an `InputError`."""
    try:
        with np.errstate(invalid="ignore", over="ignore"):  # Such numbers are refused later.
            return reader(path)
    except (InputError, ImportError, MemoryError):
        # The first has its own message, and the others are no sign of a damaged file.
        raise
    except Exception as error:
        detail = f"{type(error).__name__}: {error}".rstrip(": ")[:_QUOTED_LENGTH]
        raise InputError(
            f"It is truncated, or laid out in a way that is not supported ({detail}). Export it "
            "again, or in another format."
        ) from None


def _drop_undefined_nodes(contents: Contents) -> None:
    """Take the nodes that the file does not have out of its node sets, with a warning."""
    for position, node_set in enumerate(contents.node_sets):
        is_defined = (node_set.members >= 0) & (node_set.members < len(contents.points))
        if not is_defined.all():
            contents.node_sets[position] = replace(node_set, members=node_set.members[is_defined])
            contents.warnings.append(
                f"{node_set.name!r} lists nodes that are not defined, which are left out."
            )
