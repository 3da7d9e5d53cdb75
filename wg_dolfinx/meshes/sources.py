"""Read a mesh file, in the format that its name tells."""

from __future__ import annotations

import os
import shlex
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.formats.abaqus.reader import read_abaqus
from wg_dolfinx.meshes.formats.exodus import read_exodus
from wg_dolfinx.meshes.formats.gmsh import read_gmsh
from wg_dolfinx.meshes.formats.vtu import read_vtu
from wg_dolfinx.meshes.formats.xdmf import read_xdmf
from wg_dolfinx.meshes.named import NamedMesh, prepare, spread

READERS = {
    **dict.fromkeys([".msh", ".msh2", ".msh4"], read_gmsh),
    **dict.fromkeys([".xdmf", ".xmf", ".xdmf3", ".xmf3"], read_xdmf),
    **dict.fromkeys([".vtu", ".pvtu"], read_vtu),
    **dict.fromkeys([".exo", ".e", ".ex2", ".exii", ".g", ".gen"], read_exodus),
    ".inp": read_abaqus,
}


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
        >>> import meshio, tempfile
        >>> corners, cells = [[0, 0, 0], [1, 0, 0], [0, 1, 0]], [("triangle", [[0, 1, 2]])]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     meshio.Mesh(corners, cells, cell_data={"tag": [[7]]}).write(f"{folder}/a.vtu")
        ...     named = read_mesh(f"{folder}/a.vtu")
        >>> named.regions[7].size
        1
    """
    whole = summary = None
    with collective(comm):
        if comm.rank == 0:
            try:
                whole, summary = prepare(_read(Path(path)))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            summary = replace(summary, warnings=[f"{path}: {text}" for text in summary.warnings])
    return spread(comm, whole, summary)


def _read(path: Path) -> Contents:
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(_other_format(path))
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if not start:
        raise InputError("It is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("It is only Git LFS's pointer to the mesh. Run `git lfs pull`.")
    try:
        with np.errstate(invalid="ignore", over="ignore"):  # Such numbers are refused later.
            contents = reader(path)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # What a file lacks shows as any kind of error in its reader.
        detail = f"{type(error).__name__}: {error}".rstrip(": ")[:200]
        raise InputError(
            f"It is truncated, or laid out in a way that is not supported ({detail}). Export it "
            "again, or in another format."
        ) from None
    if np.ndim(contents.points) != 2 or contents.points.shape[1] not in (2, 3):
        raise InputError("Its nodes must have two or three coordinates.")
    for k, group in enumerate(contents.node_sets):
        known = (group.numbers >= 0) & (group.numbers < len(contents.points))
        if not known.all():
            contents.node_sets[k] = replace(group, numbers=group.numbers[known])
            contents.warnings.append(
                f"{group.name!r} lists nodes that are not defined, which are left out."
            )
    return contents


def _other_format(path: Path) -> str:
    import meshio

    endings = f"The name of a mesh file must end in one of {', '.join(READERS)}."
    if not path.name.lower().endswith(tuple(meshio.extension_to_filetypes)):
        return endings
    command = shlex.join(["meshio", "convert", str(path), str(path.with_suffix(".vtu"))])
    return f"This format is not read. Convert it with `{command}`. {endings}"
