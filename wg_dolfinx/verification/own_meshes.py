"""The meshes that a user brings to a study, as files or as objects, and their sizes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from dolfinx.mesh import CellType, Mesh

from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.errors import InputError, named, warn
from wg_dolfinx.meshes import NamedMesh, read_mesh
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, polytopes_from_mesh
from wg_dolfinx.verification.run import OwnMesh

type MeshSource = str | os.PathLike[str] | AnyMesh | NamedMesh

# The cells of DOLFINx that the method takes as polytopes.
_POLYTOPES = (CellType.quadrilateral, CellType.hexahedron, CellType.prism)


def survey(comm: MPI.Comm, sources: Sequence[MeshSource]) -> list[OwnMesh]:
    """Check and measure each mesh, so that a bad one shows before any solve. Collective.

    Raises:
        InputError: If a mesh cannot be used, or their dimensions differ.
    """
    meshes = []
    for number, source in enumerate(sources, start=1):
        if isinstance(source, str | os.PathLike):
            meshes.append(_survey_file(comm, Path(source)))
        else:
            meshes.append(_survey_object(comm, source, f"mesh {number}"))

    first = meshes[0]
    for mesh in meshes:
        if mesh.dim != first.dim:
            raise InputError(
                f"{first.name} is {first.dim}D, but {mesh.name} is {mesh.dim}D. Study them apart."
            )
    return meshes


def _survey_file(comm: MPI.Comm, path: Path) -> OwnMesh:
    # A file's name may hold bytes that are no text, and that no table could hold.
    name = os.fsencode(path).decode(errors="backslashreplace")
    contents = read_mesh(path, comm)
    for warning in contents.warnings:
        warn(comm, f"{name}: {warning}")
    with named(name):
        return _measured(name, _plane_or_solid(contents), path, contents.fingerprint)


def _survey_object(comm: MPI.Comm, source: object, name: str) -> OwnMesh:
    with named(name):
        mesh = _plane_or_solid(source) if isinstance(source, NamedMesh) else source
        if not isinstance(mesh, Mesh | PolytopalMesh):
            raise InputError(f"Give only numbers of boxes, or only files and meshes, not {mesh!r}.")
        if MPI.Comm.Compare(comm, mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError(
                "It lives on other ranks than the study. Give its `comm` to the study."
            )
        if isinstance(mesh, Mesh) and mesh.topology.cell_type in _POLYTOPES:
            mesh = polytopes_from_mesh(mesh)
        return _measured(name, mesh, mesh, fingerprint="")


def _plane_or_solid(contents: NamedMesh) -> AnyMesh:
    if contents.axisymmetric:
        raise InputError("Its elements are axisymmetric. A study needs plane or solid ones.")
    return contents.mesh


def _measured(name: str, mesh: AnyMesh, source: Path | AnyMesh, fingerprint: str) -> OwnMesh:
    skeleton = Skeleton(mesh)  # It knows the cells of the method, be they simplices or polytopes.
    comm = skeleton.mesh.comm
    dim = skeleton.mesh.geometry.dim
    num_cells = comm.allreduce(len(skeleton.patches.sizes))
    volume = comm.allreduce(float(skeleton.patches.cell_volumes.sum()))
    return OwnMesh(
        name=name,
        fingerprint=fingerprint,
        dim=dim,
        num_cells=num_cells,
        num_facets=skeleton.index_map.size_global,
        h=(volume / num_cells) ** (1 / dim),
        source=source,
    )
