"""Cell blocks are inverted, or found singular, in any units."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.solvers.inversion import inverses, least_determined

SIZES = np.array([3, 3, 3])


def saddle_point(rng, rank):
    """Six unknowns under three constraints of this rank, and random units for each three."""
    B = np.linalg.qr(rng.normal(size=(3, rank)))[0] @ np.linalg.qr(rng.normal(size=(6, rank)))[0].T
    K = 6 * np.eye(6) + rng.uniform(-1, 1, (6, 6))
    units = np.repeat(10 ** rng.uniform(-15, 15, 3), 3)
    return np.block([[K, B.T], [B, np.zeros((3, 3))]]), np.outer(units, units)


@given(st.integers(0, 2**32))
def test_a_regular_saddle_point_is_inverted(seed):
    matrix, units = saddle_point(np.random.default_rng(seed), rank=3)
    (inverse,), (singular,) = inverses((matrix * units)[None], SIZES)
    assert not singular
    np.testing.assert_allclose(inverse * units @ matrix, np.eye(9), atol=1e-11)


@given(st.integers(0, 2**32), st.integers(0, 2))
def test_dependent_constraints_are_found(seed, rank):
    matrix, units = saddle_point(np.random.default_rng(seed), rank)
    assert inverses((matrix * units)[None], SIZES)[1].all()
    assert least_determined(matrix * units, SIZES) >= 6
