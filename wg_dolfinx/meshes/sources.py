"""Read a mesh file, in the format that its name tells."""

from __future__ import annotations

import contextlib
import io
import os
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.meshes.abaqus_files import read_abaqus
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.exodus_files import read_exodus
from wg_dolfinx.meshes.gmsh_files import read_gmsh
from wg_dolfinx.meshes.named import NamedMesh, prepare, spread
from wg_dolfinx.meshes.vtu_files import read_vtu
from wg_dolfinx.meshes.xdmf_files import read_xdmf

READERS = {
    **dict.fromkeys([".msh", ".msh2", ".msh4"], read_gmsh),
    **dict.fromkeys([".xdmf", ".xmf"], read_xdmf),
    ".vtu": read_vtu,
    **dict.fromkeys([".exo", ".e", ".ex2", ".g", ".gen"], read_exodus),
    ".inp": read_abaqus,
}


def read_mesh(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> NamedMesh:
    """Read a Gmsh, XDMF, VTU, Exodus or Abaqus mesh on rank 0, and distribute it. Collective."""
    if isinstance(path, MPI.Comm):
        path, comm = comm, path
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
        raise InputError(f"The name of a mesh file must end in one of {', '.join(READERS)}.")
    try:
        with path.open("rb") as file:
            is_empty = not file.read(1)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if is_empty:
        raise InputError("It is empty.")
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # meshio prints its warnings.
            contents = reader(path)
    except (InputError, ImportError):
        raise
    except Exception as error:  # The libraries raise whatever a damaged file leads them to.
        detail = f"{type(error).__name__}: {error}".rstrip(": ")[:200]
        raise InputError(f"It is truncated or damaged ({detail}). Export it again.") from None
    if np.ndim(contents.points) != 2 or contents.points.shape[1] not in (2, 3):
        raise InputError("Its nodes must have two or three coordinates.")
    for group in contents.node_sets:
        if ((group.numbers < 0) | (group.numbers >= len(contents.points))).any():
            raise InputError(f"It is damaged: {group.name!r} lists nodes that do not exist.")
    return contents
