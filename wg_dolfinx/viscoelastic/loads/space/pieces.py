"""Pieces: small simplices into which cells or facets are divided, to integrate a load.

The cell or facet that a piece lies in is its *owner*. A piece is described by barycentric
coordinates in its owner, so it does not depend on the owner's shape. Pieces are only ever made by
splitting one edge of a simplex, which gives two simplices. `halved` does so to refine the pieces,
and `cut` to follow the surface on which a function is zero.

For example, the first half of a line has the corners [[1, 0], [0.5, 0.5]] and the share 0.5.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask

# The edge with the highest score is halved. Scores that differ by less than this fraction are tied,
# and the first edge wins, so that round-off does not decide.
_TIE = 1e-6
# It keeps a piece of no size from a division by zero.
_TINY = 1e-300


@dataclass(frozen=True)
class Pieces:
    """Some simplices, each within one cell or facet.

    Attributes:
        owners: The index of the cell or facet that each piece lies in.
        shares: The fraction of its owner that each piece is.
        corners: Barycentric coordinates in the owner, by piece, corner and vertex of the owner.
            `None` if the pieces are their whole owners.
    """

    owners: Indices
    shares: Floats
    corners: Floats | None = None

    @classmethod
    def whole(cls, owners: Indices) -> Pieces:
        """Some cells or facets, undivided."""
        return cls(owners, np.ones(len(owners)))

    @property
    def are_whole(self) -> bool:
        """Whether these are undivided cells or facets, whose corners need not be stored."""
        return self.corners is None

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Mask | Indices | slice) -> Pieces:
        corners = None if self.corners is None else self.corners[chosen]
        return Pieces(self.owners[chosen], self.shares[chosen], corners)

    def chunks(self, size: int) -> Iterator[Pieces]:
        """The pieces in groups of at most `size`. A `size` of 0 counts as 1."""
        size = max(size, 1)
        return (self[start : start + size] for start in range(0, len(self), size))

    def explicit_corners(self, dim: int) -> Floats:
        """`corners` as an array, also for whole owners, given the dimension of the simplices."""
        if self.corners is None:
            return np.broadcast_to(np.eye(dim + 1), (len(self), dim + 1, dim + 1))
        return self.corners


def joined(groups: Sequence[Pieces], dim: int) -> Pieces:
    """The pieces of one or more groups, in order. `dim` is the dimension of the simplices."""
    # A lone group is returned as it is, so that whole pieces still need no corners.
    filled = [group for group in groups if len(group)]
    if not filled:
        return groups[0]
    if len(filled) == 1:
        return filled[0]
    return Pieces(
        owners=np.concatenate([group.owners for group in filled]),
        shares=np.concatenate([group.shares for group in filled]),
        corners=np.concatenate([group.explicit_corners(dim) for group in filled]),
    )


def halved(pieces: Pieces, positions: Floats, preferences: Floats | float = 0.0) -> Pieces:
    """Split each piece at the middle of its longest edge, which keeps the halves well shaped.

    Args:
        pieces: The pieces.
        positions: Their corners in space, by axis, corner and piece. Unlike in `Pieces.corners`,
            the piece comes last.
        preferences: A bonus that can make a shorter edge win, by edge and piece. An edge's score is
            its squared length, scaled so that the longest edge has 1, plus this bonus. Edges have
            the order of `np.triu_indices`: (0, 1), (0, 2), (1, 2) in a triangle.

    Returns:
        Twice as many pieces. Of n old pieces, piece i has its halves at i and n + i.
    """
    dim = positions.shape[1] - 1
    starts, ends = np.triu_indices(dim + 1, 1)  # The two corners of each edge.
    edge_vectors = positions[:, starts] - positions[:, ends]  # (axis, edge, piece)
    squares = np.square(edge_vectors).sum(axis=0)  # (edge, piece)

    scores = squares / (squares.max(axis=0) + _TINY) + preferences
    is_best = scores > (1 - _TIE) * scores.max(axis=0)
    edge = is_best.argmax(axis=0)  # The first of the best, for each piece.
    return _split(pieces, dim, starts[edge], ends[edge], fraction=np.full(len(pieces), 0.5))


class Cut(NamedTuple):
    """Pieces that have been cut where a function is zero.

    Attributes:
        pieces: The new pieces.
        values: The function, by piece and corner.
        parents: For each new piece, the position of the old piece that it came from.
    """

    pieces: Pieces
    values: Floats
    parents: Indices


def cut(
    pieces: Pieces, values: Floats, locate: Callable[[Pieces, int, int], Floats] | None = None
) -> Cut:
    """Split each edge on which a function changes sign, so that no piece has both signs.

    Args:
        pieces: The pieces.
        values: The function, by piece and corner.
        locate: Takes some pieces and the numbers of two corners. For each piece, it gives the
            fraction of the way from the first corner to the second at which the sign changes.
            Without it, the function is taken to be linear.
    """
    dim = values.shape[1] - 1
    parents = np.arange(len(pieces))

    # A split only adds a corner with the value 0. So an edge that is done never changes sign again.
    for start, end in itertools.combinations(range(dim + 1), 2):
        crossed = np.sign(values[:, start]) * np.sign(values[:, end]) < 0
        if not crossed.any():
            continue

        to_split = pieces[crossed]
        old_values = values[crossed]  # (piece to split, corner)
        if locate is None:
            fraction = old_values[:, start] / (old_values[:, start] - old_values[:, end])
        else:
            fraction = locate(to_split, start, end)

        # In each of the two new pieces, one end of the edge has moved to the zero.
        near_start = old_values.copy()
        near_start[:, end] = 0
        near_end = old_values.copy()
        near_end[:, start] = 0

        # All three lists have one order: the uncut pieces, then the new ones that keep the corner
        # `start`, and then those that keep `end`.
        pieces = joined([pieces[~crossed], _split(to_split, dim, start, end, fraction)], dim)
        values = np.concatenate([values[~crossed], near_start, near_end])
        parents = np.concatenate([parents[~crossed], parents[crossed], parents[crossed]])
    return Cut(pieces, values, parents)


def _split(
    pieces: Pieces, dim: int, start: Indices | int, end: Indices | int, fraction: Floats
) -> Pieces:
    """Split each piece at a fraction of the way from its corner `start` to its corner `end`.

    `fraction` has an entry for each piece. So do `start` and `end`, or one number serves for all.
    All the new pieces that keep the corner `start` come first, and then those that keep `end`.
    """
    corners = pieces.explicit_corners(dim)  # (piece, corner, vertex of the owner)
    rows = np.arange(len(pieces))
    at_start = corners[rows, start]  # (piece, vertex)
    at_end = corners[rows, end]
    new_corner = at_start + fraction[:, None] * (at_end - at_start)

    # Each new piece is a copy of the old one, with one end of the edge moved to the new corner.
    both = np.concatenate([corners, corners])
    both[rows, end] = new_corner
    both[rows + len(pieces), start] = new_corner

    # A simplex's size changes in proportion to the edge along which its corner moves.
    shares = np.concatenate([pieces.shares * fraction, pieces.shares * (1 - fraction)])
    return Pieces(np.tile(pieces.owners, 2), shares, both)
