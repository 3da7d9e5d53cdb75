"""A distributed mesh with its groups by name, as users get it from a file or a box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Topology
from numpy.typing import DTypeLike, NDArray

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import AnyMesh, simplices_of
from wg_dolfinx.text import counted, find_name, nearest, quoted

# A repr lists no more names of one kind than this.
_MOST_NAMES = 6


@dataclass(frozen=True, eq=False)
class Group:
    """A region or a boundary. NumPy reads it as `entities`, so it can stand in for that array.

    A mesh of polygons or polyhedra is cut into simplices, and `entities` counts those. So it may
    have several for one cell or facet of the file. It differs from rank to rank.

    Attributes:
        name: Its name in the file, or else its tag as text.
        tag: Its number in the file, if it has one.
        entities: Its local cells or facets in the mesh of simplices, sorted.
        size: Its number of cells or facets in the file, on all ranks together.
        dim: The dimension of `entities`.
        topology: The topology of the mesh that `entities` belong to.
        interior: Whether any of its facets is inside the body.
    """

    name: str
    tag: int | None
    entities: NDArray[np.int32]
    size: int
    dim: int
    topology: Topology
    interior: bool = False

    def __repr__(self) -> str:
        entity = "cell" if self.dim == self.topology.dim else "facet"
        tag = "" if self.tag is None else f", tag {self.tag}"
        return f"<Group {self.name!r}{tag}: {counted(self.size, entity)}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.array(self.entities, dtype=dtype, copy=copy)


class ByName[T](dict[str, T]):
    """A dictionary of groups. It also finds one by its tag, or by its name in another letter case.

    Looking up an unknown name raises an `InputError` that offers the nearest ones.

    Args:
        kind: What that error calls one of the groups, such as "region".
        groups: The groups, by name.
    """

    def __init__(self, kind: str, groups: dict[str, T]) -> None:
        super().__init__(groups)
        self._kind = kind

    def __missing__(self, key: str | int) -> T:
        # `dict` calls this for a key that it lacks. Try another letter case first, and then a tag.
        name = find_name(str(key), self)
        if name is not None:
            return self[name]

        for group in self.values():
            tag = getattr(group, "tag", None)  # A group of points is a bare array.
            if tag is not None and str(tag) == str(key):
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

    def __repr__(self) -> str:
        dim = simplices_of(self.mesh).topology.dim
        parts = [f"{counted(self.num_cells, 'cell')} in {dim}D"]
        names_by_kind = {
            "regions": list(self.regions),
            "boundaries": list(self.boundaries),
            "points": list(self.points),
        }
        for kind, names in names_by_kind.items():
            if names:
                parts.append(f"{kind} {_first_names(names)}")
        return f"<NamedMesh: {'; '.join(parts)}>"


def _first_names(names: list[str]) -> str:
    shown = quoted(names[:_MOST_NAMES])
    num_hidden = len(names) - _MOST_NAMES
    return f"{shown} and {num_hidden} more" if num_hidden > 0 else shown
