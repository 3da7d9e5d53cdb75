"""Cut cells or facets into pieces along the border of a region that a locator describes.

A *locator* is a user's Python function that tells which points are inside. It has no expression
to read, so only samples can find the region's border. A piece is *mixed* if it has samples on both
sides. Mixed pieces are halved until they are small, and are then cut where bisection along their
edges finds that the answer changes.

A *piece* is a small simplex, and its *owner* is the cell or facet that it lies in. Its corners are
barycentric coordinates in the owner. Nothing here communicates: each rank cuts its own pieces.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.program import Operation
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, cut, joined

# By dimension: the samples of a piece divide each of its edges into so many parts. That makes
# from about 100 to 250 samples in any dimension.
_PARTS_PER_EDGE = {1: 256, 2: 16, 3: 6}
# The samples cover a copy of the piece that is enlarged by this factor. They then find a corner of
# the region whose tip reaches in between the samples within the piece.
_ENLARGEMENT = 1.3
# The least barycentric coordinate of a sample, which keeps it inside the owner and off its edges.
_INSET = 1e-9
# So many samples are taken at a time.
_SAMPLES_PER_CHUNK = 8 * CHUNK

# By dimension: a piece is halved only while its share of its owner's size is more than this.
_SMALLEST_SHARE = {1: 2.0**-8, 2: 2.0**-14, 3: 2.0**-12}
# The most pieces that one locator may have halved. It bounds the work for a ragged region.
_MOST_HALVES = 30_000
# By dimension: the rounds of a bisection along an edge. Where the cut is only a flat stand-in for a
# curved border, fewer digits are of use.
_BISECTIONS = {1: 34, 2: 16, 3: 10}


def along_locator(division: Division, indicator: Operation) -> Division:
    """A finer division, in which each piece is all inside a locator's region or all outside.

    This is approximate: the cuts are flat, and a detail that no sample hits is missed.

    Args:
        division: A load, and the pieces to start from. They fill its `domain`, which is all the
            owners that it covers.
        indicator: The step that asks the locator, in the load's program. That is its expression
            as a list of steps, with one operation in each.

    Returns:
        A new division. The indicator's index in the program is added to its `cut_conditions`,
        which are the steps that have a single answer on each piece.
    """
    domain = division.domain
    locator = _Locator(domain, indicator)

    pieces = division.pieces
    done = [pieces[:0]]  # This empty group lets `joined` work on a rank with no pieces.
    to_cut = []
    budget = _MOST_HALVES
    # Stage 1: halve the mixed pieces, until each piece is either unmixed or small enough to cut.
    while len(pieces):
        mixed = locator.is_mixed(pieces)
        to_halve = mixed & (pieces.shares > _SMALLEST_SHARE[domain.dim])
        budget -= int(to_halve.sum())
        if budget < 0:  # The mixed pieces are then cut at their present size, and the loop ends.
            to_halve[:] = False

        done.append(pieces[~mixed])
        to_cut.append(pieces[mixed & ~to_halve])
        pieces = domain.halved(pieces[to_halve])  # If they are few, it halves them several times.

    # Stage 2: cut the small mixed pieces. One whose corners all agree is left whole.
    for group in to_cut:
        corners = group.explicit_corners(domain.dim)  # (piece, corner, vertex of the owner)
        inside = locator.holds(group.owners, corners)  # (piece, corner)
        # `cut` splits each edge whose ends differ in sign, at the point that `bisect` finds.
        signs = np.where(inside, 1.0, -1.0)
        done.append(cut(group, signs, locate=locator.bisect).pieces)

    cut_conditions = [*division.cut_conditions, indicator.step]
    return replace(division, pieces=joined(done, domain.dim), cut_conditions=cut_conditions)


class _Locator:
    """Asks a locator about points in pieces."""

    def __init__(self, domain: Domain, indicator: Operation) -> None:
        self._domain = domain
        self._indicator = indicator

    def holds(self, owners: Indices, points: Floats) -> Mask:
        """Which points are inside, by piece and point.

        Args:
            owners: The owner of each piece.
            points: Barycentric coordinates in the owner, by piece, point and vertex.
        """
        # A point beyond its owner is moved just inside it.
        points = np.maximum(points, _INSET)
        points = points / points.sum(axis=2, keepdims=True)

        # The points differ from piece to piece, so they are passed as if they were its corners.
        # The shares play no part in the positions.
        as_pieces = Pieces(owners, shares=np.ones(len(owners)), corners=points)
        x = self._domain.corner_positions(as_pieces)  # (axis, point, piece)

        # `operator.numpy` is the locator as a NumPy function. It takes one array for each
        # coordinate, and gives 1 inside and 0 outside.
        axis_count = len(self._indicator.operands)  # The step's operands are those coordinates.
        answers = self._indicator.operator.numpy(*x[:axis_count])  # (point, piece)
        return answers.T > 0

    def is_mixed(self, pieces: Pieces) -> Mask:
        """Which pieces have samples both inside and outside."""
        dim = self._domain.dim
        # The samples, as barycentric coordinates in a piece: by sample and corner.
        nodes = lattice(dim, _PARTS_PER_EDGE[dim], scale=_ENLARGEMENT)
        mixed = []
        for chunk in pieces.chunks(_SAMPLES_PER_CHUNK // len(nodes)):
            corners = chunk.explicit_corners(dim)  # (piece, corner, vertex of the owner)
            samples = nodes @ corners  # (piece, sample, vertex of the owner)
            inside = self.holds(chunk.owners, samples)  # (piece, sample)
            mixed.append(inside.any(axis=1) & ~inside.all(axis=1))
        return np.concatenate(mixed)

    def bisect(self, pieces: Pieces, start: int, end: int) -> Floats:
        """For each piece, how far from corner `start` (0) to corner `end` (1) the answer flips."""
        dim = self._domain.dim
        corners = pieces.explicit_corners(dim)  # (piece, corner, vertex of the owner)
        at_start = corners[:, start]  # (piece, vertex)
        edge = corners[:, end] - at_start
        answer_at_start = self._holds_at_one_point(pieces.owners, at_start)

        # The flip is within 2 × stride of `fraction`. While the answer is that of the start, the
        # flip lies further on.
        fraction = np.full(len(pieces), 0.5)
        stride = 0.25
        for _ in range(_BISECTIONS[dim]):
            point = at_start + fraction[:, None] * edge  # (piece, vertex)
            answer = self._holds_at_one_point(pieces.owners, point)
            fraction += np.where(answer == answer_at_start, stride, -stride)
            stride /= 2
        return fraction

    def _holds_at_one_point(self, owners: Indices, point: Floats) -> Mask:
        """`holds` for one point in each piece: it takes (piece, vertex), and gives (piece,)."""
        return self.holds(owners, point[:, None, :])[:, 0]
