"""Cell blocks are condensed, or found singular, in any units."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.solvers.condensed.pivoting import PivotedCondensation, least_determined

# Three fields with three unknowns each. The last field constrains the first two.
SIZES = np.array([3, 3, 3])
FIRST_CONSTRAINT = 6
IDENTITY = np.eye(9)

seeds = st.integers(0, 2**32)


def orthonormal_columns(rng, num_rows, num_columns):
    return np.linalg.qr(rng.normal(size=(num_rows, num_columns))).Q


def saddle_point(rng, rank):
    """A matrix whose three constraints have this rank, with entries of about 1."""
    constraints = orthonormal_columns(rng, 3, rank) @ orthonormal_columns(rng, 6, rank).T
    stiffness = 6 * np.eye(6) + rng.uniform(-1, 1, (6, 6))
    return np.block([[stiffness, constraints.T], [constraints, np.zeros((3, 3))]])


def random_units(rng):
    """The factor on each entry of a matrix when each field gets a unit of its own."""
    unit_of_unknown = np.repeat(10 ** rng.uniform(-15, 15, len(SIZES)), SIZES)
    return np.outer(unit_of_unknown, unit_of_unknown)


def bordered(matrix):
    """A larger matrix whose Schur complement is the inverse of this one."""
    return np.block([[matrix, IDENTITY], [-IDENTITY, np.zeros_like(matrix)]])


@given(seeds, st.permutations(range(3)))
def test_a_regular_saddle_point_is_inverted(seed, field_order):
    rng = np.random.default_rng(seed)
    order = np.arange(9).reshape(3, 3)[field_order].ravel()
    matrix = saddle_point(rng, rank=3)[np.ix_(order, order)]
    units = random_units(rng)

    # The first cell needs no pivots, whatever the second needs.
    cells = np.array([bordered(IDENTITY), bordered(matrix * units)])
    factors = PivotedCondensation(cells, SIZES, places=np.zeros((2, 9), dtype=int))

    assert not factors.singular.any()
    np.testing.assert_array_equal(factors.schur[0], IDENTITY)
    inverse = factors.schur[1] * units
    np.testing.assert_allclose(inverse @ matrix, IDENTITY, atol=1e-11)


@given(seeds, st.integers(0, 2))
def test_dependent_constraints_are_found(seed, rank):
    rng = np.random.default_rng(seed)
    cells = np.array([saddle_point(rng, rank) * random_units(rng) for _ in range(20)])
    no_outer_unknowns = np.zeros((len(cells), 0), dtype=int)

    assert least_determined(cells[0], SIZES) >= FIRST_CONSTRAINT
    assert PivotedCondensation(cells, SIZES, no_outer_unknowns).singular.all()
