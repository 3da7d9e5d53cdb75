"""Cell blocks are condensed, or found singular, in any units."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.solvers.condensed.pivoting import PivotedCondensation, least_determined

SIZES = np.array([3, 3, 3])


def saddle_point(rng, rank):
    """Six unknowns under three constraints of this rank, and random units for each three."""
    B = np.linalg.qr(rng.normal(size=(3, rank)))[0] @ np.linalg.qr(rng.normal(size=(6, rank)))[0].T
    K = 6 * np.eye(6) + rng.uniform(-1, 1, (6, 6))
    units = np.repeat(10 ** rng.uniform(-15, 15, 3), 3)
    return np.block([[K, B.T], [B, np.zeros((3, 3))]]), np.outer(units, units)


@given(st.integers(0, 2**32), st.permutations(range(3)))
def test_a_regular_saddle_point_is_inverted(seed, fields):
    """The Schur complement of [[A, I], [-I, 0]] is the inverse of A."""
    matrix, units = saddle_point(np.random.default_rng(seed), rank=3)
    order = np.arange(9).reshape(3, 3)[fields].ravel()
    matrix = matrix[order][:, order]
    # The first cell needs no pivots, whatever the second needs.
    blocks = [np.block([[A, np.eye(9)], [-np.eye(9), 0 * A]]) for A in (np.eye(9), matrix * units)]
    factors = PivotedCondensation(np.array(blocks), SIZES, np.zeros((2, 9), dtype=int))
    assert not factors.singular.any()
    np.testing.assert_array_equal(factors.schur[0], np.eye(9))
    np.testing.assert_allclose(factors.schur[1] * units @ matrix, np.eye(9), atol=1e-11)


@given(st.integers(0, 2**32), st.integers(0, 2))
def test_dependent_constraints_are_found(seed, rank):
    rng = np.random.default_rng(seed)
    matrices = np.array([np.multiply(*saddle_point(rng, rank)) for _ in range(20)])
    assert least_determined(matrices[0], SIZES) >= 6
    assert PivotedCondensation(matrices, SIZES, np.zeros((20, 0), dtype=int)).singular.all()
