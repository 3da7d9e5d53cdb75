"""The statics of a body that stands on points.

The constraints C u = g of `point_supports.py` are no part of the matrix, so a rigid motion R that
only they stop would make it singular. Each such motion gets an *anchor*: one fixed unknown, which
must end up carrying nothing. `step/point_forces.py` sees to that by the force method:

- Statics gives forces λ at the points that balance the loads along each R.
- Any other λ is a sum of *redundants*, which are in balance by themselves. Each takes a solve.

So a statically determinate set of points takes no further solve. But a term of the equations, such
as buoyancy, may feel a rigid motion. In a body with terms, statics is therefore not used: every λ
is a redundant, and so is the motion of each anchor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import linalg, sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.supports.point_supports import PointSupports
from wg_dolfinx.viscoelastic.supports.rigid import Freedom

# Constraints repeat each other if their rows, scaled to length 1, have a combination whose square
# is below this. That happens where one cell has more points than its polynomial can tell apart.
_DEPENDENT = 1e-12


class Statics(NamedTuple):
    """What the force method needs, whatever the matrix.

    Attributes:
        motions: The R that statics serves, by motion and entry of a trace vector.
        fit: The matrix that takes C u to the amounts of those R that are nearest to it, by motion
            and constraint. Its transpose takes works on the R to the least λ that does them.
        redundant_forces: The λ of the redundants at points, by redundant and constraint.
        redundant_moves: The redundants that move anchors, by redundant and fixed unknown.
        idle: The λ that exert no force at all, as orthonormal rows. No C u has a part along them.
    """

    motions: sparse.csr_array
    fit: Floats
    redundant_forces: Floats
    redundant_moves: sparse.csr_array
    idle: Floats

    @property
    def num_redundants(self) -> int:
        """How many solves the points add to each new matrix."""
        return len(self.redundant_forces) + self.redundant_moves.shape[0]


def anchored_motions(
    without_points: Sequence[Freedom], free: Sequence[Freedom], has_terms: bool
) -> list[Freedom]:
    """The motions that need anchors: those that complete the `free` ones to `without_points`."""
    if has_terms:
        # A term may brake a turn so little that the matrix is nearly singular. So it is anchored.
        without_points = [replace(freedom, exact=True) for freedom in without_points]

    anchored = []
    for piece in sorted({freedom.piece for freedom in without_points}):
        candidates = [each for each in without_points if each.piece == piece and each.exact]
        remaining = [each.coefficients for each in free if each.piece == piece and each.exact]
        if len(candidates) <= len(remaining):
            continue
        columns = np.transpose([each.coefficients for each in candidates])  # (coefficient, motion)
        if remaining:
            columns = linalg.null_space(np.array(remaining)).T @ columns
        # Pivoting puts first those that have the most outside the span of the free ones.
        _, order = linalg.qr(columns, mode="r", pivoting=True)
        anchored += [candidates[number] for number in order[: len(candidates) - len(remaining)]]
    return anchored


def statics_of(
    comm: MPI.Intracomm,
    points: PointSupports,
    anchored: Sequence[Freedom],
    motions: sparse.csr_array,
    moves: sparse.csr_array,
    has_terms: bool,
) -> Statics:
    """Split the forces at the points into those that statics gives, and redundants. Collective.

    Args:
        comm: The ranks.
        points: The constraints.
        anchored: The motions that have anchors.
        motions: The same, by motion and entry of a trace vector.
        moves: How each moves the fixed unknowns, by motion and fixed unknown.
        has_terms: Whether the body has terms.
    """
    if has_terms:
        anchored = []
        motions = motions[:0]
    else:
        moves = moves[:0]

    at_points = np.zeros((len(anchored), points.count))  # (C R)ᵀ
    for row, freedom in zip(at_points, anchored, strict=True):
        in_piece = points.pieces[:, None] == freedom.piece
        row[:] = points.directions @ (in_piece * freedom.at(points.positions)).ravel()

    # A λ that exerts no force at all is left out. The points that it concerns are met in the
    # sense of least squares, and `crowded_points.py` warns if that misses their values.
    products = comm.allreduce((points.rows @ points.rows.T).toarray())
    lengths = np.sqrt(products.diagonal())
    squares, combinations = np.linalg.eigh(products / np.outer(lengths, lengths))
    idle_columns, _ = np.linalg.qr(combinations[:, squares < _DEPENDENT] / lengths[:, None])
    idle = idle_columns.T

    # The rows are independent, so the rest of a full QR factorisation is perpendicular to them.
    excluded = np.vstack([at_points, idle])
    basis, _ = np.linalg.qr(excluded.T, mode="complete")
    redundant_forces = comm.bcast(basis[:, len(excluded) :].T)  # All ranks need the same choice.
    return Statics(motions, np.linalg.pinv(at_points.T), redundant_forces, moves, idle)
