"""Some facets as one surface that every rank sees, and how they meet.

The shape of a boundary or of a fault is judged from neighbouring facets, which may lie on different
ranks. So callers gather a `Surface`, compute a value for each of its facets alike on every rank,
and take those values back to their own facets with `to_local`.

A facet is a segment in 2D and a triangle in 3D. Two facets meet at a *ridge*: a vertex in 2D, an
edge in 3D. Ridge i of a facet is the one opposite its vertex i.

Facets have two numberings. The *local* facets are this rank's part of the mesh: those that it
owns, and then *ghosts*, which other ranks own. The facets *of the surface* are numbered over all
ranks, and arrays by those are the same on every rank.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.messages import allgather


class Ridges(NamedTuple):
    """How the facets of a surface meet. Both arrays are by facet and ridge.

    Attributes:
        angles: The angle by which the surface turns there: 0 where it is level, positive for a
            turn either way, and π where it ends.
        neighbours: The facet beyond the ridge, or the facet itself where the surface ends.
    """

    angles: Floats
    neighbours: Indices


class Surface:
    """Some facets, gathered from their owners in the order of the ranks. Creation is collective.

    Args:
        skeleton: All the facets of the mesh, between cells or on the boundary.
        chosen: Which of the local ones belong to the surface. The entries of ghosts are not read.

    Attributes:
        owned: The local numbers of the chosen facets that this rank owns.
        vertex_numbers: The global numbers of the vertices, by facet of the surface and vertex.
        vertices: Their positions, by facet of the surface, vertex and axis.
    """

    def __init__(self, skeleton: Skeleton, chosen: Mask) -> None:
        comm = skeleton.mesh.comm
        self._skeleton = skeleton
        num_owned = skeleton.index_map.size_local
        self.owned = np.flatnonzero(chosen[:num_owned])
        # The surface lists this rank's facets after those of all the lower ranks.
        start = comm.exscan(len(self.owned)) or 0  # The first rank gets `None`.
        self._owned_rows = slice(start, start + len(self.owned))

        self.vertex_numbers: Indices = self.gathered(global_vertex_numbers(skeleton)[self.owned])
        self.vertices: Floats = self.gathered(skeleton.mapping.facets.corners(self.owned))

    def gathered(self, by_owned: NDArray) -> NDArray:
        """Turn a row for each of `owned` into one for each facet of the surface. Collective."""
        return np.concatenate(allgather(self._skeleton.mesh.comm, by_owned))

    def row_of(self, facet: int) -> int:
        """The number in the surface of a facet, given its local number, which is in `owned`."""
        return self._owned_rows.start + int(self.owned.searchsorted(facet))

    def to_local(self, values: Floats | Mask) -> Floats:
        """Turn a row for each facet of the surface into one for each local facet. Collective.

        The facets that are not on the surface get 0.
        """
        # `num_sides` has an entry for each local facet. Its first use is collective.
        num_local_facets = len(self._skeleton.num_sides)
        local = np.zeros((num_local_facets, *values.shape[1:]))
        local[self.owned] = values[self._owned_rows]
        return from_owners(self._skeleton.index_map, local)  # This fills in the ghosts.

    def ridge_vertices(self) -> Indices:
        """The numbers of the vertices of each ridge, by facet, ridge and vertex of the ridge."""
        num_ridges = self.vertex_numbers.shape[1]
        by_ridge = [np.delete(self.vertex_numbers, ridge, axis=1) for ridge in range(num_ridges)]
        return np.stack(by_ridge, axis=1)

    def ridges(self) -> Ridges:
        """The angle and the neighbour at each ridge of each facet.

        It assumes that at most two facets of the surface share a ridge.
        """
        dim = self.vertices.shape[2]  # It is also the number of ridges of a facet.

        # From here on, ridge i of facet f has the number f * dim + i. Sorting the ridges by their
        # vertices puts the two copies of a shared one side by side: `first` and `second`.
        ends = np.sort(self.ridge_vertices(), axis=2).reshape(-1, dim - 1)  # (ridge, its vertex)
        order = np.lexsort(ends.T)  # The ridges' numbers, in sorted order.
        equals_next = (ends[order[:-1]] == ends[order[1:]]).all(axis=1)
        first = order[:-1][equals_next]
        second = order[1:][equals_next]

        # Where the surface is level, the two inward unit vectors cancel. In general, their sum has
        # the length 2 sin(angle / 2). Unlike a cosine, that is accurate for tiny angles.
        inwards = inward_vectors(self.vertices).reshape(-1, dim)  # (ridge, axis)
        chords = np.linalg.norm(inwards[first] + inwards[second], axis=1)
        angles = np.full(len(ends), np.pi)  # A ridge that is not shared keeps this angle.
        angles[first] = 2 * np.arcsin(np.minimum(chords / 2, 1))
        angles[second] = angles[first]

        twins = np.arange(len(ends))  # The other copy of each ridge, or itself if it has none.
        twins[first] = second
        twins[second] = first
        neighbours = twins // dim  # The facet that each twin belongs to.
        return Ridges(angles.reshape(-1, dim), neighbours.reshape(-1, dim))


def global_vertex_numbers(skeleton: Skeleton) -> Indices:
    """The global numbers of the vertices, by local facet and vertex."""
    geometry = skeleton.submesh.geometry
    # The facets are the cells of `submesh`. They are flat, so its nodes are their vertices.
    nodes = geometry.dofmaps[0]  # (local facet, vertex). Index 0 is the only cell type.
    return geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)


def inward_vectors(vertices: Floats) -> Floats:
    """The unit vectors that point from each ridge straight into its facet.

    Both arrays are by facet, vertex (or the ridge opposite it) and axis.
    """
    # Vertex i - 1 lies on ridge i, so the vector from there to vertex i points into the facet.
    inwards = vertices - np.roll(vertices, 1, axis=1)
    if vertices.shape[2] == 3:
        # Take out its part along the ridge, which runs from vertex i - 2 to vertex i - 1.
        along_ridge = np.roll(inwards, 1, axis=1)
        overlaps = (inwards * along_ridge).sum(axis=2) / np.square(along_ridge).sum(axis=2)
        inwards -= along_ridge * overlaps[..., None]
    return inwards / np.linalg.norm(inwards, axis=2, keepdims=True)
