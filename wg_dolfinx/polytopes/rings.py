"""Lists of polygons with any numbers of vertices, stored flat so that NumPy can work on them.

A *ring* is a closed loop of vertices: a polygon, or a face of a polyhedron. A *corner* is one
place in one ring, so a vertex is at as many corners as it has rings. Each corner also stands for
the edge that starts there. A *key* is a hash of a set of vertices, whatever their order.

The rings [7, 8, 9] and [9, 8, 4, 5] have seven corners:

    vertices        7 8 9  9 8 4 5        sizes   3 4
    next_vertices   8 9 7  8 4 5 9        starts  0 3
    ring_of_corner  0 0 0  1 1 1 1

Wherever a method takes `points`, they are the coordinates by vertex and axis.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, ranges
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.keys import Keys, scramble

# Bounds the memory of a batch: to cut a ring into triangles takes an entry for each pair of its
# vertices.
VERTEX_PAIRS_PER_BATCH = 2**20


@dataclass(frozen=True, eq=False)
class Rings:
    """A list of rings.

    Attributes:
        vertices: The vertex at each corner, one ring after another.
        sizes: How many corners each ring has. A ring may be empty.
    """

    vertices: Indices
    sizes: Indices

    @classmethod
    def from_lists(cls, lists: Sequence[Sequence[int]] | NDArray) -> Rings:
        """A ring for each list of vertices, or for each row of an array."""
        if isinstance(lists, np.ndarray) and lists.ndim == 2:
            vertices = lists.ravel()
            sizes = np.full(len(lists), lists.shape[1])
        else:
            vertices = np.array(list(chain.from_iterable(lists)))
            sizes = np.array([len(ring) for ring in lists], dtype=np.int64)

        are_integers = vertices.size == 0 or vertices.dtype.kind in "iu"
        if vertices.ndim != 1 or not are_integers:
            raise InputError("Cells and facets must list their vertices by integer index.")
        return cls(vertices.astype(np.int64), sizes)

    @classmethod
    def concatenate(cls, lists: Iterable[Rings]) -> Rings:
        """The rings of several lists, one list after another."""
        never_empty = [cls.from_lists([]), *lists]  # NumPy cannot concatenate no arrays.
        return cls(
            vertices=np.concatenate([rings.vertices for rings in never_empty]),
            sizes=np.concatenate([rings.sizes for rings in never_empty]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, chosen: Indices | Mask) -> Rings:
        """The chosen rings, as a new list."""
        corners = ranges(self.starts[chosen], self.sizes[chosen])  # One run for each ring.
        return Rings(self.vertices[corners], self.sizes[chosen])

    @cached_property
    def starts(self) -> Indices:
        """The first corner of each ring."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def ring_of_corner(self) -> Indices:
        """The ring of each corner."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def next_corners(self) -> Indices:
        """The corner after each corner. After the last of a ring comes its first."""
        next_corner = np.arange(1, len(self.vertices) + 1)
        last_corners = self.starts + self.sizes - 1
        not_empty = self.sizes > 0
        next_corner[last_corners[not_empty]] = self.starts[not_empty]
        return next_corner

    @cached_property
    def next_vertices(self) -> Indices:
        """The vertex after each corner, at the far end of the corner's edge."""
        return self.vertices[self.next_corners()]

    @cached_property
    def keys(self) -> Keys:
        """The key of each ring: the sum of the hashes that `scramble` gives its vertices."""
        return self.sum_by_ring(scramble(self.vertices))

    @cached_property
    def edge_keys(self) -> Keys:
        """The key of each corner's edge, which is the same in both directions."""
        return scramble(self.vertices) + scramble(self.next_vertices)

    def sum_by_ring(self, by_corner: NDArray) -> NDArray:
        """Add up values at the corners over each ring."""
        by_ring = np.zeros((len(self), *by_corner.shape[1:]), dtype=by_corner.dtype)
        not_empty = self.sizes > 0  # `reduceat` does not give 0 for an empty range.
        by_ring[not_empty] = np.add.reduceat(by_corner, self.starts[not_empty], axis=0)
        return by_ring

    def count_corners(self, by_corner: Mask) -> Indices:
        """At how many corners of each ring a condition holds."""
        return self.sum_by_ring(by_corner.astype(np.int64))

    def centres(self, points: Floats) -> Floats:
        """The mean of each ring's vertices, by ring and axis."""
        return self.sum_by_ring(points[self.vertices]) / self.sizes[:, None]

    def offsets(self, points: Floats) -> Floats:
        """The vector from a ring's centre to each of its corners, by corner and axis."""
        return points[self.vertices] - self.centres(points)[self.ring_of_corner]

    def vector_areas(self, points: Floats) -> Floats:
        """The area times the unit normal of rings in 3D, by ring and axis."""
        # Each edge makes a triangle with the first vertex of its ring.
        origins = points[self.vertices[self.starts]][self.ring_of_corner]
        doubled_areas = np.cross(
            points[self.vertices] - origins, points[self.next_vertices] - origins
        )
        return self.sum_by_ring(doubled_areas) / 2

    def renumbered(self, new_number: Indices) -> Rings:
        """The same rings, with vertex `v` called `new_number[v]`."""
        return Rings(new_number[self.vertices], self.sizes)

    def without_repeats(self) -> Rings:
        """Drop edges from a vertex to itself, as in a hexahedron collapsed to a wedge."""
        is_kept = self.vertices != self.next_vertices
        return Rings(self.vertices[is_kept], self.count_corners(is_kept))

    def canonical(self) -> Rings:
        """The same rings, each starting at its lowest vertex and heading for the lower neighbour.

        A face then reads the same in both of its cells, however they listed it. For example, both
        [9, 8, 4, 5] and [5, 4, 8, 9] become [4, 5, 9, 8].
        """
        vertices = np.empty_like(self.vertices)
        for rings, rows in self.by_size():
            size = rows.shape[1]
            row = np.arange(len(rows))

            place_of_lowest = rows.argmin(axis=1)
            next_vertex = rows[row, (place_of_lowest + 1) % size]
            previous_vertex = rows[row, place_of_lowest - 1]
            direction = np.where(next_vertex < previous_vertex, 1, -1)

            places = (place_of_lowest[:, None] + direction[:, None] * np.arange(size)) % size
            vertices[self._corners(rings, size)] = rows[row[:, None], places]
        return Rings(vertices, self.sizes)

    def by_size(self) -> Iterator[tuple[Indices, Indices]]:
        """Go through the rings in batches of one size. No ring may be empty.

        A size with many rings takes several batches: see `VERTEX_PAIRS_PER_BATCH`.

        Yields:
            The numbers of a batch's rings, and their vertices by ring and place in the ring.
        """
        for size in np.unique(self.sizes):
            of_this_size = np.flatnonzero(self.sizes == size)
            batch_size = max(1, VERTEX_PAIRS_PER_BATCH // size**2)
            for start in range(0, len(of_this_size), batch_size):
                rings = of_this_size[start : start + batch_size]
                yield rings, self.vertices[self._corners(rings, size)]

    def _corners(self, rings: Indices, size: int) -> Indices:
        """The corners of some rings of one size, by ring and place in the ring."""
        return self.starts[rings, None] + np.arange(size)
