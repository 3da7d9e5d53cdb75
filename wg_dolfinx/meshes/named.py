"""A distributed mesh with its groups by name."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Topology
from numpy.typing import DTypeLike, NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.body import Body
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.groups import Groups, WholeGroup
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of
from wg_dolfinx.polytopes.distribution import Whole, distribute, distribute_simplices, facet_keys
from wg_dolfinx.polytopes.rings import Floats
from wg_dolfinx.text import find_name, nearest


@dataclass(frozen=True, eq=False)
class Group:
    """A region or a boundary. It goes wherever an array of local cells or facets does.

    Attributes:
        name: Its name in the file, or else its tag as text.
        tag: Its number in the file, if it has one.
        entities: Its local cells or facets in the mesh of simplices, sorted.
        size: Its number of cells or facets in the file.
        dim: The dimension of `entities`.
        topology: The topology of the mesh that `entities` belong to.
        interior: Whether any of its facets is inside the body.
    """

    name: str
    tag: int | None
    entities: NDArray[np.int32]
    size: int
    dim: int
    topology: Topology = field(repr=False)
    interior: bool = False

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.array(self.entities, dtype=dtype, copy=copy)


class ByName[T](dict[str, T]):
    """A dictionary of groups. It also finds one by its tag, or by its name in another letter case.

    Looking up an unknown name raises an `InputError` that offers the nearest ones.
    """

    def __init__(self, kind: str, groups: dict[str, T]) -> None:
        super().__init__(groups)
        self._kind = kind

    def __missing__(self, key: str | int) -> T:
        if (name := find_name(str(key), self)) is not None:
            return self[name]
        for group in self.values():
            if (tag := getattr(group, "tag", None)) is not None and str(tag) == str(key):
                return group
        raise InputError(f"The mesh has no {self._kind} {key!r}. {nearest(str(key), self)}.")


@dataclass(frozen=True, eq=False)
class NamedMesh:
    """A mesh and its groups, which may overlap.

    Attributes:
        mesh: A DOLFINx mesh if the cells are conforming simplices, and otherwise polytopes.
        regions: The groups of cells.
        boundaries: The groups of facets, on the boundary or inside the body. A facet that several
            ranks hold is in its group on each of them.
        other_groups: The names of the groups that are neither, such as those of points and edges.
        warnings: What the user should know about how the file was read.
        fingerprint: A digest of the cells in their order, and of the groups. The rank count and
            the file's encoding do not change it.
        num_cells: The number of cells on all ranks together.
        points: The coordinates of each group of points or set of nodes, with a row for each point.
            They are the same on all ranks.
        axisymmetric: Whether the file says that its cells are the section of a body of revolution.
            Only Abaqus files can.
    """

    mesh: AnyMesh
    regions: dict[str, Group]
    boundaries: dict[str, Group]
    other_groups: list[str]
    warnings: list[str]
    fingerprint: str
    num_cells: int
    points: dict[str, Floats]
    axisymmetric: bool


@dataclass(frozen=True)
class Summary:
    """What every rank needs to know about the mesh that rank 0 has."""

    is_simplicial: bool
    regions: dict[str, WholeGroup]
    boundaries: dict[str, WholeGroup]
    other_groups: list[str]
    warnings: list[str]
    fingerprint: str
    num_cells: int
    points: dict[str, Floats] = field(default_factory=dict)
    axisymmetric: bool = False


def prepare(contents: Contents) -> tuple[Whole, Summary]:
    """Check a file's cells and sort its groups, on one rank. Later steps cannot fail."""
    body = Body(contents)
    groups, parts = Groups(contents, body), body.parts
    whole = parts.points, parts.simplices, parts.cell
    signed = (
        {name: group for name, group in kind.items() if name not in contents.not_fingerprinted}
        for kind in (groups.regions, groups.boundaries)
    )
    return whole, Summary(
        body.is_simplicial,
        groups.regions,
        groups.boundaries,
        groups.others,
        contents.warnings + body.warnings + groups.warnings,
        fingerprint(whole, *signed),
        body.cells.count,
        groups.points,
        contents.axisymmetric,
    )


def spread(comm: MPI.Comm, whole: Whole | None, summary: Summary | None) -> NamedMesh:
    """Distribute what rank 0 prepared."""
    known: Summary = comm.bcast(summary)
    mesh = distribute_simplices(comm, whole) if known.is_simplicial else distribute(comm, whole)
    if isinstance(mesh, PolytopalMesh):
        cells = mesh.original_index[mesh.polytope]
    else:
        cells = mesh.topology.original_cell_index
    topology = simplices_of(mesh).topology
    facets = facet_keys(simplices_of(mesh))
    return NamedMesh(
        mesh,
        ByName("region", _localised(known.regions, cells, topology.dim, topology)),
        ByName("boundary", _localised(known.boundaries, facets, topology.dim - 1, topology)),
        known.other_groups,
        known.warnings,
        known.fingerprint,
        known.num_cells,
        ByName("group of points", known.points),
        known.axisymmetric,
    )


def fingerprint(whole: Whole, *groups: dict[str, WholeGroup]) -> str:
    """A digest of a mesh and its groups. Checkpoints store it, so it must never change."""
    points, simplices, cell = whole
    x = points[simplices]
    # Text and binary files differ in the last digit, so coordinates are rounded. The odd constants
    # keep round numbers away from the places where the rounding jumps.
    scale = max(1e-8 * np.ptp(x, axis=(0, 1)).max(), 1e-11 * np.abs(x).max())
    exponent = np.floor(np.log10(scale) + 0.37)
    rounded = np.floor(x / 10**exponent + 0.41421356)
    digest = hashlib.sha256()
    for array in exponent, rounded, simplices, cell:
        digest.update(np.asarray(array).astype("<i8").tobytes())
    for kind in groups:
        for name, group in sorted(kind.items()):
            digest.update(f"{name!r} {group.tag} {len(group.members)}".encode())
            digest.update(group.members.astype("<u8").tobytes())
    return digest.hexdigest()


def _localised(
    groups: dict[str, WholeGroup], local: NDArray, dim: int, topology: Topology
) -> dict[str, Group]:
    return {
        name: Group(
            name,
            group.tag,
            np.flatnonzero(np.isin(local, group.members)).astype(np.int32),
            group.size,
            dim,
            topology,
            group.interior,
        )
        for name, group in groups.items()
    }
