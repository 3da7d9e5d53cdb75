"""Pieces: small simplices into which cells or facets are divided, to integrate a load."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices


@dataclass(frozen=True)
class Pieces:
    """Simplices, each within one cell or facet, its owner.

    Attributes:
        owners: The owner of each.
        shares: The fraction of its owner that each is.
        corners: Barycentric coordinates in the owner, by piece, corner and owner's vertex.
            `None` if the pieces are their owners.
    """

    owners: Indices
    shares: Floats
    corners: Floats | None = None

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Any) -> Pieces:
        corners = None if self.corners is None else self.corners[chosen]
        return Pieces(self.owners[chosen], self.shares[chosen], corners)

    def chunks(self, size: int) -> Iterator[Pieces]:
        """The pieces, so many at a time."""
        size = max(size, 1)
        return (self[start : start + size] for start in range(0, len(self), size))

    def corners_of(self, count: int) -> Floats:
        """The corners, for simplices that have so many."""
        if self.corners is None:
            return np.broadcast_to(np.eye(count), (len(self), count, count))
        return self.corners


def joined(groups: Sequence[Pieces], count: int) -> Pieces:
    """The pieces of some groups, in order. Each has `count` corners."""
    groups = [group for group in groups if len(group)] or groups[:1]
    if len(groups) == 1:
        return groups[0]
    return Pieces(
        np.concatenate([group.owners for group in groups]),
        np.concatenate([group.shares for group in groups]),
        np.concatenate([group.corners_of(count) for group in groups]),
    )


def _split(pieces: Pieces, count: int, first: Any, second: Any, fraction: Floats) -> Pieces:
    """Split an edge. The parts that keep its first end come before those that keep its second."""
    corners, every = pieces.corners_of(count), np.arange(len(pieces))
    start = corners[every, first]
    point = start + fraction[:, None] * (corners[every, second] - start)
    corners = np.concatenate([corners, corners])
    corners[every, second] = corners[every + len(pieces), first] = point
    shares = np.concatenate([pieces.shares * fraction, pieces.shares * (1 - fraction)])
    return Pieces(np.tile(pieces.owners, 2), shares, corners)


def halved(pieces: Pieces, vertices: Floats, urges: Any = 0.0) -> Pieces:
    """Split the longest edge of each, which keeps them well shaped.

    Args:
        pieces: The pieces.
        vertices: Their positions, by axis, corner and piece.
        urges: By edge and piece, what to add to its squared length, when the longest has 1.
    """
    count = vertices.shape[1]
    first, second = np.triu_indices(count, 1)
    lengths = np.square(vertices[:, first] - vertices[:, second]).sum(axis=0)
    lengths = lengths / (lengths.max(axis=0) + 1e-300) + urges
    # Round-off must not decide between equal edges.
    edge = (lengths > (1 - 1e-6) * lengths.max(axis=0)).argmax(axis=0)
    return _split(pieces, count, first[edge], second[edge], np.full(len(pieces), 0.5))


def cut(
    pieces: Pieces, values: Floats, locate: Callable[[Pieces, int, int], Floats] | None = None
) -> tuple[Pieces, Floats, Indices]:
    """Divide pieces so that none has corners with values of both signs.

    Args:
        pieces: The pieces.
        values: The values of a linear function, by piece and corner.
        locate: For a function that is not linear, gives the fraction of the way from one corner
            to another at which it changes sign.

    Returns:
        The new pieces, their values, and the position of the piece that each came from.
    """
    count, parents = values.shape[1], np.arange(len(pieces))
    for i, j in itertools.combinations(range(count), 2):
        crossed = np.sign(values[:, i]) * np.sign(values[:, j]) < 0
        if not crossed.any():
            continue
        some, near, far = pieces[crossed], values[crossed], values[crossed]
        fraction = locate(some, i, j) if locate else near[:, i] / (near[:, i] - near[:, j])
        near[:, j] = far[:, i] = 0
        pieces = joined([pieces[~crossed], _split(some, count, i, j, fraction)], count)
        values = np.concatenate([values[~crossed], near, far])
        parents = np.concatenate([parents[~crossed], parents[crossed], parents[crossed]])
    return pieces, values, parents
