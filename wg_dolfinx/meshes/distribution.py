"""Prepare a whole mesh on rank 0, and spread it with its groups over the ranks.

All that can fail on bad input happens in `prepare`, which does not communicate. `spread` then
communicates, and cannot fail, so no rank is ever left waiting for another.

The *groups* are the named sets in a mesh file: *regions* of cells, *boundaries* of facets, and sets
of points. DOLFINx needs simplices, so any other cell is cut into some, and is then a *polytope*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Topology
from numpy.typing import NDArray

from wg_dolfinx.assembly.topology import with_ghosts
from wg_dolfinx.meshes.body import find_body
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.fingerprint import fingerprint
from wg_dolfinx.meshes.groups import WholeGroup, WholeGroups, sort_groups
from wg_dolfinx.meshes.named import ByName, Group, NamedMesh
from wg_dolfinx.messages import broadcast
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of
from wg_dolfinx.polytopes.distribution import (
    WholeMesh,
    distribute,
    distribute_simplices,
    facet_keys,
)


@dataclass(frozen=True)
class Summary:
    """What every rank gets to know about the whole mesh.

    Attributes:
        is_simplicial: Whether each cell is one simplex. If not, the mesh is one of polytopes.
        groups: The regions, boundaries and points.
        warnings: What the user should know about how the file was read.
        fingerprint: A digest by which a run that resumes knows the mesh again.
        num_cells: The number of cells, before any were cut into simplices.
        axisymmetric: Whether the file says that it is the section of a body of revolution.
    """

    is_simplicial: bool
    groups: WholeGroups
    warnings: list[str]
    fingerprint: str
    num_cells: int
    axisymmetric: bool = False


@dataclass(frozen=True)
class PreparedMesh:
    """A checked mesh on rank 0.

    Attributes:
        whole: The points, the simplices, and the cell that each simplex is part of.
        summary: The groups, and the other facts that every rank gets.
    """

    whole: WholeMesh
    summary: Summary


def prepare(contents: Contents, source: str) -> PreparedMesh:
    """Check a file's cells and sort its groups. Each warning starts with the name `source`."""
    # The *body* is the file's elements of the highest dimension. Its `split` has the simplices that
    # they are cut into, and the `cell` that each simplex came from.
    body = find_body(contents)
    groups = sort_groups(contents, body)
    whole = WholeMesh(body.split.points, body.split.simplices, labels=body.split.cell)
    warnings = contents.warnings + body.warnings + groups.warnings

    # The fingerprints in stored checkpoints leave out some of the sets that Abaqus makes for its
    # own use. This one must leave them out too, or those runs could not resume.
    regions = _without(groups.regions, contents.not_fingerprinted)
    boundaries = _without(groups.boundaries, contents.not_fingerprinted)
    summary = Summary(
        is_simplicial=body.is_simplicial,
        groups=groups,
        warnings=[f"{source}: {warning}" for warning in warnings],
        fingerprint=fingerprint(whole, regions, boundaries),
        num_cells=body.cells.count,
        axisymmetric=contents.axisymmetric,
    )
    return PreparedMesh(whole, summary)


def _without(groups: dict[str, WholeGroup], names: set[str]) -> dict[str, WholeGroup]:
    return {name: group for name, group in groups.items() if name not in names}


def spread(comm: MPI.Comm, prepared: PreparedMesh | None) -> NamedMesh:
    """Distribute the mesh that rank 0 prepared. The other ranks pass None. Collective."""
    summary: Summary = broadcast(comm, prepared.summary if prepared else None)
    whole = prepared.whole if prepared else None
    mesh = distribute_simplices(comm, whole) if summary.is_simplicial else distribute(comm, whole)

    topology = simplices_of(mesh).topology

    # A region lists the file's cells. A boundary lists keys, which are hashes of facets' nodes.
    # So find the file's cell of each local simplex, and the key of each local facet.
    if isinstance(mesh, PolytopalMesh):
        # From each simplex to its local polytope, and from that to its number in the file.
        cell_of_owned = mesh.original_index[mesh.polytope].astype(float)  # Only floats can be sent.
        cell_map = topology.index_map(topology.dim)
        cell_of_simplex = with_ghosts(cell_map, cell_of_owned).astype(np.int64)
    else:
        cell_of_simplex = mesh.topology.original_cell_index
    key_of_facet = facet_keys(simplices_of(mesh))

    regions = _local_groups(summary.groups.regions, cell_of_simplex, topology.dim, topology)
    boundaries = _local_groups(summary.groups.boundaries, key_of_facet, topology.dim - 1, topology)
    if isinstance(mesh, PolytopalMesh):  # The other facets of ghosts carry no unknowns here.
        for name, group in boundaries.items():
            on_skeleton = np.intersect1d(group.entities, mesh.skeleton)
            boundaries[name] = replace(group, entities=on_skeleton)

    # A `ByName` looks groups up. Its first argument is what its errors call one of them.
    return NamedMesh(
        mesh=mesh,
        regions=ByName("region", regions),
        boundaries=ByName("boundary", boundaries),
        other_groups=summary.groups.other_names,
        warnings=summary.warnings,
        fingerprint=summary.fingerprint,
        num_cells=summary.num_cells,
        points=ByName("group of points", summary.groups.points),
        axisymmetric=summary.axisymmetric,
    )


def _local_groups(
    groups: dict[str, WholeGroup], identifiers: NDArray[np.integer], dim: int, topology: Topology
) -> dict[str, Group]:
    """This rank's share of some groups of the whole mesh.

    Args:
        groups: The regions, or the boundaries.
        identifiers: For each local simplex or facet, the number or key by which groups list it.
        dim: The dimension of those simplices or facets.
        topology: The topology that they belong to.
    """
    local_groups = {}
    for name, group in groups.items():
        entities = np.flatnonzero(np.isin(identifiers, group.members)).astype(np.int32)
        local_groups[name] = Group(
            name=name,
            tag=group.tag,
            entities=entities,
            size=group.size,
            dim=dim,
            topology=topology,
            interior=group.interior,
        )
    return local_groups
