"""Where a case's mesh comes from: a file, or a box."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.meshes.abaqus_files import read_abaqus
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.exodus_files import read_exodus
from wg_dolfinx.meshes.gmsh_files import read_gmsh
from wg_dolfinx.meshes.groups import WholeGroup
from wg_dolfinx.meshes.named import NamedMesh, Summary, fingerprint, prepare, spread
from wg_dolfinx.meshes.vtu_files import read_vtu
from wg_dolfinx.meshes.xdmf_files import read_xdmf
from wg_dolfinx.polytopes.distribution import Whole
from wg_dolfinx.polytopes.generators import checked_box, checked_divisions
from wg_dolfinx.polytopes.rings import Floats, Indices, row_keys, scramble

READERS = {
    **dict.fromkeys([".msh", ".msh2", ".msh4"], read_gmsh),
    **dict.fromkeys([".xdmf", ".xmf"], read_xdmf),
    ".vtu": read_vtu,
    **dict.fromkeys([".exo", ".e", ".ex2", ".g", ".gen"], read_exodus),
    ".inp": read_abaqus,
}


def read_mesh(comm: MPI.Comm, path: str | os.PathLike[str]) -> NamedMesh:
    """Read a Gmsh, XDMF, VTU, Exodus or Abaqus mesh on rank 0, and distribute it. Collective."""
    whole = summary = None
    with collective(comm):
        if comm.rank == 0:
            try:
                whole, summary = prepare(_read(Path(path)))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            summary = replace(summary, warnings=[f"{path}: {text}" for text in summary.warnings])
    return spread(comm, whole, summary)


def box(comm: MPI.Comm, corners: ArrayLike, divisions: int | Sequence[int]) -> NamedMesh:
    """A box of triangles or tetrahedra, with the boundaries xmin, xmax, ymin and so on."""
    whole = summary = None
    with collective(comm):
        low, high = checked_box(corners)
        counts = checked_divisions(divisions, len(low))
        if comm.rank == 0:
            whole, summary = _box(low, high, counts)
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


def _box(low: Floats, high: Floats, counts: Indices) -> tuple[Whole, Summary]:
    """Kuhn's split: in each small box, a simplex for each path along edges to the far corner."""
    dim = len(counts)
    axes = [np.linspace(low[axis], high[axis], counts[axis] + 1) for axis in range(dim)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    number = np.arange(len(points)).reshape(counts + 1)
    steps = [number[tuple(unit)] for unit in np.eye(dim, dtype=int)]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(steps)])
    simplices = (number[(slice(-1),) * dim].reshape(-1, 1, 1) + paths).reshape(-1, dim + 1)

    sides = {}
    for axis in range(dim):
        for end, name in (low, "min"), (high, "max"):
            on_side = (points[:, axis] == end[axis])[simplices]
            touching = on_side.sum(axis=1) == dim
            rows = simplices[touching]
            keys = np.sort(row_keys(rows) - scramble(rows[~on_side[touching]]))
            sides["xyz"[axis] + name] = WholeGroup(None, keys, len(keys))
    whole = points, simplices, np.arange(len(simplices))
    return whole, Summary(True, {}, sides, [], [], fingerprint(whole, sides), len(simplices))
