"""A flat stand-in, within each piece of a cell or facet, for a front that may be curved.

A *front* is a surface on which a load jumps or bends. It lies where a function of the position,
its *gap*, has one of certain levels. For `max(a, b)` the gap is a - b, with the one level 0.

On each *piece*, a small simplex, the gap is replaced by the linear function that is nearest to it
in L2. The flat front then lies as much on one side of the true front as on the other, so most of
the error in the load's integral cancels. The *misfit* is how far the gap is from that function.
Samples can miss a narrow peak, so the misfit is the sum of two parts: the largest difference at the
samples, and what could hide between them.

The load is a `Program`: a list of scalar *steps*. The gap is one step, or the difference a - b of
two. A front's `operands` are the indices of those steps, and its `step` is the one that jumps or
bends.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import exponents, lattice, rule
from wg_dolfinx.expressions.doubts import arising_doubts, total_doubts
from wg_dolfinx.expressions.fronts import Front
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces

# The gap is sampled at the nodes of a Lagrange element of this degree.
_SAMPLE_DEGREE = 3
# A step's *roughness* is how many of its operator's features, such as periods of a wave, lie within
# a piece. Above 1 no polynomial can follow it. These few samples are trusted only up to this.
_ROUGHEST = 0.4
# A misfit is round-off, and the front flat, if it is within this fraction of |a| + |b|,
_ROUND_OFF_OF_TERMS = 1e-13
# plus this fraction of the gap's spread on the piece: its largest value less its smallest.
_ROUND_OFF_OF_SPREAD = 1e-9
# The misfit is only sampled, so the gap is taken to stay within this multiple of it.
_MISFIT_MARGIN = 2


class LinearGap(NamedTuple):
    """The linear part of a gap on some pieces.

    Attributes:
        at_corners: Its values, by piece and corner.
        misfit: How far the gap strays from it on each piece. This is infinite where the gap is
            undefined in a part of the piece, and 0 where it is undefined at every node.
    """

    at_corners: Floats
    misfit: Floats

    def may_cross(self, front: Front) -> Mask:
        """Which pieces may have the front inside."""
        margin = _MISFIT_MARGIN * self.misfit
        low = self.at_corners.min(axis=1) - margin
        high = self.at_corners.max(axis=1) + margin
        # `crosses` tells for each piece whether one of the front's levels lies in the interval.
        return front.crosses(Interval(low, high)) | np.isinf(self.misfit)

    def straying(self) -> Floats:
        """How far the front may stray from flat, as a fraction of each piece, from 0 to 1."""
        # The linear part changes by its spread over the width of the piece. So an error in the gap
        # moves the front by misfit / spread of that width. A spread of 0 gives 1 if there is any
        # misfit, and 0 if there is none.
        fractions = np.fmin(self.misfit / np.ptp(self.at_corners, axis=1), 1.0)
        return np.where(self.misfit > 0, fractions, 0.0)


def linearise(
    division: Division, front: Front, pieces: Pieces, ranges: list[Interval], chosen: Mask
) -> LinearGap:
    """The linear part of a front's gap on the chosen pieces. Call it with NumPy's warnings off.

    Args:
        division: The load at one time, on its cells or facets.
        front: One of its fronts.
        pieces: Some pieces.
        ranges: The bounds of the load's steps on all these pieces, as far as the front's step.
            Each has a lower and an upper bound for each piece.
        chosen: A mask of the pieces to work on. The result has only these.
    """
    nodes, to_corners = _projection(division.domain.dim)  # (node, corner) and (corner, node)
    # The value of each step up to the front's, by node and piece. A constant step is one number.
    values = division.run_to_front(pieces[chosen], nodes, front)
    gap = np.broadcast_to(front.gap(values), (len(nodes), int(chosen.sum())))  # (node, piece)

    at_corners = to_corners @ gap  # (corner, piece)
    # The nodes are barycentric coordinates, so their product with corner values interpolates.
    misfit = np.abs(nodes @ at_corners - gap).max(axis=0)

    # A misfit that is only round-off counts as none. `term_size` is |a| + |b|, by piece.
    term_size = sum(_largest_on_pieces(values[step]) for step in front.operands)
    round_off = _ROUND_OFF_OF_TERMS * term_size + _ROUND_OFF_OF_SPREAD * np.ptp(gap, axis=0)
    misfit[misfit <= round_off] = 0

    # The bounds are for all the pieces, so take the chosen ones. `unseen` may be a single number.
    unseen = _between_samples(division.program, front, ranges)
    misfit += np.broadcast_to(unseen, len(pieces))[chosen]

    return _without_nans(at_corners, misfit, gap)


def _without_nans(at_corners: Floats, misfit: Floats, gap: Floats) -> LinearGap:
    """The `LinearGap`, from arrays that may have NaN or inf. Their last axis is the piece."""
    # The misfit is NaN or infinite if the gap is undefined at a node, or unbounded between them.
    # If the gap has a value at some node, make the misfit infinite, so that the piece is halved.
    # If it has none, there is nothing to cut, and the misfit is 0.
    partly_defined = np.isfinite(gap).any(axis=0) & ~np.isfinite(misfit)  # (piece,)
    misfit = np.where(partly_defined, np.inf, np.nan_to_num(misfit, nan=0, posinf=0))
    # Where the gap is undefined, the linear part means nothing, and 0 stands in for it.
    finite_at_corners = np.nan_to_num(at_corners.T, nan=0, posinf=0, neginf=0)  # (piece, corner)
    return LinearGap(finite_at_corners, misfit)


def _largest_on_pieces(values: Values) -> Floats:
    """The largest magnitude on each piece, of values by node and piece, or of one constant."""
    return np.abs(np.atleast_2d(values)).max(axis=0)


def _between_samples(program: Program, front: Front, ranges: list[Interval]) -> Values:
    """How much of the gap the samples could miss on each piece, as its bounds show."""
    # A step's *doubt* is how far it may be from what its samples suggest. A step that is too rough
    # is in doubt by the whole width of its bounds. A jump would be too, but the pieces have been
    # cut along the earlier fronts already, so none is listed.
    arising = arising_doubts(program, ranges, fronts=[], roughest=_ROUGHEST)
    # Doubt passes on to later steps, like an error through a formula. The result is a dict by step,
    # which lacks the steps that are in no doubt. The gap a - b has the doubts of a and b together.
    doubts = total_doubts(program, ranges, arising)
    return sum(doubts.get(step, 0.0) for step in front.operands)


class _Projection(NamedTuple):
    """The L2 projection onto the linear functions on a simplex.

    Attributes:
        nodes: Where to sample a function, in barycentric coordinates.
        to_corners: The matrix from the samples to the projection's values at the corners.
    """

    nodes: Floats
    to_corners: Floats


@cache
def _projection(dim: int) -> _Projection:
    """Take the polynomial p through the samples, and solve M c = ∫ λ p for the corner values c.

    The barycentric coordinates λ are the basis of the linear functions, and M is ∫ λ λᵀ.
    """
    nodes = lattice(dim, _SAMPLE_DEGREE)  # (node, corner), just inside the simplex
    # This quadrature is exact for λ p. Its points are barycentric too: (point, corner).
    points, weights = rule(dim, _SAMPLE_DEGREE + 1)

    # p is written in monomials of the reference coordinates, which are all the λ but the first.
    powers = exponents(dim, lowest=0, highest=_SAMPLE_DEGREE)  # (monomial, coordinate)
    at_nodes = np.prod(nodes[:, None, 1:] ** powers, axis=2)  # (node, monomial)
    at_points = np.prod(points[:, None, 1:] ** powers, axis=2)  # (point, monomial)
    samples_to_monomials = np.linalg.inv(at_nodes)  # (monomial, node)

    weighted_basis = points.T * weights  # (corner, point)
    mass = weighted_basis @ points  # (corner, corner)
    samples_to_moments = weighted_basis @ at_points @ samples_to_monomials  # (corner, node)
    return _Projection(nodes, np.linalg.solve(mass, samples_to_moments))
