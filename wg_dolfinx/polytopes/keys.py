"""Keys, by which edges and faces are matched with one sort.

A *key* is a 64-bit hash of a set of vertices: the sum of the scrambled numbers of the vertices,
which wraps around. So it does not depend on their order, and a face has the same key in both of
its cells. Two different sets share a key with a chance of about 2^-64, which is ignored.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Indices, ranges

type Keys = NDArray[np.uint64]


def scramble(indices: Indices) -> Keys:
    """A hash of each index, which is also the key of that one vertex."""
    # The constants and shifts are those of the generator SplitMix64.
    z = (indices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def row_keys(rows: Indices) -> Keys:
    """The key of the set of vertices in each row."""
    return np.add.reduce(scramble(rows), axis=-1)


def simplex_facet_keys(simplices: Indices) -> Keys:
    """The key of the facet opposite each vertex, by simplex and vertex."""
    # A key is a sum, so a vertex is taken out of the set by a subtraction.
    return row_keys(simplices)[:, None] - scramble(simplices)


def pair_keys(numbers: Indices, keys: Keys) -> Keys:
    """A key for each pair of a number and a key, such as a cell and one of its edges."""
    # Only the key is scrambled before the sum, so that (a, b) and (b, a) hash differently.
    return scramble(scramble(keys) + numbers.astype(np.uint64))


def multiplicity(keys: Keys) -> Indices:
    """For each entry, how often its key occurs in the array."""
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[inverse]


def matching_indices(queries: Indices, table: Indices) -> tuple[Indices, Indices]:
    """Look up keys or indices in a table, where each may occur any number of times.

    Returns:
        The arrays i and j of all pairs with `queries[i] == table[j]`, sorted by i and then by j.
    """
    order = np.argsort(table, kind="stable")
    sorted_table = table[order]

    # The entries that equal a query are one run in the sorted table.
    run_starts = np.searchsorted(sorted_table, queries)
    run_lengths = np.searchsorted(sorted_table, queries, side="right") - run_starts

    in_queries = np.repeat(np.arange(len(queries)), run_lengths)
    in_table = order[ranges(run_starts, run_lengths)]  # `ranges` lists every index of the runs.
    return in_queries, in_table


def links_between_equals(keys: Keys) -> tuple[Indices, Indices]:
    """Link the entries that have the same key.

    Returns:
        Arrays i and j with `keys[i] == keys[j]`. The n entries of one key form a chain of n - 1
        pairs.
    """
    order = np.argsort(keys)
    same_as_next = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return order[same_as_next], order[same_as_next + 1]
