"""Small operations on arrays that the geometry of polytopes needs throughout."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices


def component_labels(count: int, first: Indices, second: Indices) -> Indices:
    """The number of each node's connected component in a graph.

    Args:
        count: How many nodes the graph has.
        first: One end of each link.
        second: The other end of each link.
    """
    from scipy.sparse import coo_array, csgraph  # Here, since SciPy is slow to import.

    links = np.ones(len(first), dtype=bool)
    graph = coo_array((links, (first, second)), shape=(count, count))
    _, component = csgraph.connected_components(graph, directed=False)
    return component.astype(np.int64)


class FirstUses(NamedTuple):
    """The distinct values of an array, numbered from 0 in the order in which they first occur.

    Attributes:
        numbers: For each entry of the array, the number of its value.
        positions: For each number, the position in the array at which its value first occurs.
    """

    numbers: Indices
    positions: Indices


def number_by_first_use(values: Indices) -> FirstUses:
    """Number the distinct values. [7, 7, 3, 7] has the numbers [0, 0, 1, 0], first at [0, 2]."""
    _, first_positions, distinct_value = np.unique(values, return_index=True, return_inverse=True)
    # Sorting twice gives the place that each entry has in the sorted array.
    number_of_distinct_value = np.argsort(np.argsort(first_positions))
    return FirstUses(number_of_distinct_value[distinct_value], np.sort(first_positions))


def sum_by_group(group: Indices, rows: Floats, count: int) -> Floats:
    """Add up the rows of a matrix in groups.

    Args:
        group: The group of each row.
        rows: The matrix.
        count: How many groups there are. The result has a row for each.
    """
    sums = [np.bincount(group, weights=column, minlength=count) for column in rows.T]
    return np.stack(sums, axis=1)


def dot(a: Floats, b: Floats) -> Floats:
    """The dot product along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def cross_2d(a: Floats, b: Floats) -> Floats:
    """The cross product of plane vectors along the last axis: positive if b is left of a."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def turned_right(vectors: Floats) -> Floats:
    """Plane vectors, one in each row, turned clockwise by a right angle."""
    return vectors[:, ::-1] * [1, -1]


def signed_volumes(points: Floats, simplices: Indices) -> Floats:
    """The signed volume of each simplex, times the factorial of the dimension.

    Args:
        points: Coordinates, by point and axis.
        simplices: Indices into `points`, by simplex and vertex.
    """
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.linalg.det(edges)
