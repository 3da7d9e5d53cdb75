"""Lists of closed vertex loops, of any lengths, in two flat arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError

type Indices = NDArray[np.int64]
type Keys = NDArray[np.uint64]
type Floats = NDArray[np.float64]
type Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Rings:
    """Polygons or faces. An entry of `vertices` is a corner, and the start of an edge."""

    vertices: Indices
    sizes: Indices

    @classmethod
    def from_lists(cls, lists: Sequence[Sequence[int]] | NDArray) -> Rings:
        """A ring for each list of vertices, or for each row of an array."""
        if isinstance(lists, np.ndarray) and lists.ndim == 2:
            flat, sizes = lists.ravel(), np.full(len(lists), lists.shape[1])
        else:
            flat = np.array(list(chain.from_iterable(lists)))
            sizes = np.array([len(ring) for ring in lists], dtype=np.int64)
        if flat.ndim != 1 or (flat.size and flat.dtype.kind not in "iu"):
            raise InputError("Cells and facets must list their vertices by integer index.")
        return cls(flat.astype(np.int64), sizes)

    @classmethod
    def concatenate(cls, parts: Iterable[Rings]) -> Rings:
        """The rings of several parts, one after another."""
        every = [cls.from_lists([]), *parts]
        return cls(
            np.concatenate([part.vertices for part in every]),
            np.concatenate([part.sizes for part in every]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, which: Indices | Mask) -> Rings:
        return Rings(
            self.vertices[ranges(self.starts[which], self.sizes[which])], self.sizes[which]
        )

    @cached_property
    def starts(self) -> Indices:
        """The first corner of each ring."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def ring(self) -> Indices:
        """The ring of each corner."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def following(self) -> Indices:
        """The vertex after each corner."""
        after = np.arange(1, len(self.vertices) + 1)
        filled = self.sizes > 0
        after[(self.starts + self.sizes - 1)[filled]] = self.starts[filled]
        return self.vertices[after]

    @cached_property
    def keys(self) -> Keys:
        """A key for each ring's set of vertices."""
        return self.sum(scramble(self.vertices))

    @cached_property
    def edge_keys(self) -> Keys:
        """A key for each edge, the same in both directions."""
        return scramble(self.vertices) + scramble(self.following)

    def sum(self, values: NDArray) -> NDArray:
        """Add up values at the corners over each ring."""
        total = np.zeros((len(self), *values.shape[1:]), dtype=values.dtype)
        filled = self.sizes > 0
        total[filled] = np.add.reduceat(values, self.starts[filled], axis=0)
        return total

    def centres(self, points: Floats) -> Floats:
        """The mean of each ring's vertices."""
        return self.sum(points[self.vertices]) / self.sizes[:, None]

    def vector_areas(self, points: Floats) -> Floats:
        """Area times normal, for rings in 3D."""
        origin = points[self.vertices[self.starts]][self.ring]
        sides = np.cross(points[self.vertices] - origin, points[self.following] - origin)
        return self.sum(sides) / 2

    def renumbered(self, new: Indices) -> Rings:
        """The same rings, with vertex `v` called `new[v]`."""
        return Rings(new[self.vertices], self.sizes)

    def without_repeats(self) -> Rings:
        """Drop edges from a vertex to itself, as in a hexahedron collapsed to a wedge."""
        keep = self.vertices != self.following
        return Rings(self.vertices[keep], self.sum(keep.astype(np.int64)))

    def canonical(self) -> Rings:
        """Start each ring at its lowest vertex, and head for the lower neighbour."""
        blocks = np.empty_like(self.vertices)
        for which, block in self.by_size():
            size = block.shape[1]
            rows, first = np.arange(len(block)), block.argmin(axis=1)
            step = np.where(block[rows, (first + 1) % size] < block[rows, first - 1], 1, -1)
            order = (first[:, None] + step[:, None] * np.arange(size)) % size
            blocks[self.starts[which, None] + np.arange(size)] = block[rows[:, None], order]
        return Rings(blocks, self.sizes)

    def by_size(self) -> Iterator[tuple[Indices, Indices]]:
        """Batches of rings of one size, as their numbers and a row of vertices for each."""
        for size in np.unique(self.sizes):
            which = np.flatnonzero(self.sizes == size)
            batch = max(1, 2**20 // size**2)
            for start in range(0, len(which), batch):
                part = which[start : start + batch]
                yield part, self.vertices[self.starts[part, None] + np.arange(size)]


def scramble(indices: NDArray[np.integer]) -> Keys:
    """SplitMix64. A sum of these values is a 64-bit key of a set of indices."""
    z = (indices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def row_keys(rows: NDArray[np.integer]) -> Keys:
    """The key of the set of vertices in each row."""
    return np.add.reduce(scramble(rows), axis=-1)


def paired(number: NDArray[np.integer], keys: Keys) -> Keys:
    """A key for each pair of a number and a key."""
    return scramble(scramble(keys) + number.astype(np.uint64))


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """The ranges from each start to start + size, one after another."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def matches(queries: NDArray, table: NDArray) -> tuple[Indices, Indices]:
    """Every pair (i, j) with queries[i] == table[j], in order of i and then j."""
    order = np.argsort(table, kind="stable")
    ordered = table[order]
    first = np.searchsorted(ordered, queries)
    counts = np.searchsorted(ordered, queries, side="right") - first
    return np.repeat(np.arange(len(queries)), counts), order[ranges(first, counts)]


def equal_pairs(keys: NDArray) -> tuple[Indices, Indices]:
    """Pairs of different entries with one key, enough to connect all that share it."""
    order = np.argsort(keys)
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return order[same], order[same + 1]


def multiplicity(keys: NDArray) -> Indices:
    """How often each entry occurs."""
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[inverse]


def components(count: int, first: Indices, second: Indices) -> Indices:
    """The connected component of each node, in a graph with edges from first to second."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def sum_by(group: Indices, values: Floats, count: int) -> Floats:
    """Add up the rows of `values` in each of `count` groups."""
    return np.stack([np.bincount(group, column, count) for column in values.T], axis=1)


def dot(a: Floats, b: Floats) -> Floats:
    """The dot product along the last axis."""
    return np.einsum("...i,...i->...", a, b)
