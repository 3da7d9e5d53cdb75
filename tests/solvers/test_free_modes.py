"""Pins, balance and means, against the method of Lagrange multipliers."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

from wg_dolfinx.solvers.free_modes import DependentModeError, FreeModes, choose_pins

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
NUM_MODES = 3
NUM_UNKNOWNS = 12
# The unknowns of this rank. Where there are several ranks, the last has none.
MINE = np.flatnonzero(np.arange(NUM_UNKNOWNS) % max(COMM.size - 1, 1) == COMM.rank)


def random_modes(seed):
    return np.random.default_rng(seed).normal(size=(NUM_MODES, NUM_UNKNOWNS))


def pins_of_all_ranks(modes, merits):
    pinned = choose_pins(COMM, modes[:, MINE], merits[MINE])
    return np.concatenate(COMM.allgather(MINE[pinned]))


@pytest.mark.parametrize("as_rows", [np.array, sparse.csr_array])
def test_the_three_steps_give_the_solution_with_lagrange_multipliers(as_rows):
    random = np.random.default_rng(0)
    modes = random_modes(seed=1)
    momenta = modes * random.uniform(1, 2, NUM_UNKNOWNS)
    load = random.normal(size=NUM_UNKNOWNS)
    matrix = np.eye(NUM_UNKNOWNS) - np.linalg.pinv(modes) @ modes

    bordered = np.block([[matrix, momenta.T], [momenta, np.zeros((NUM_MODES, NUM_MODES))]])
    expected = np.linalg.solve(bordered, np.pad(load, (0, NUM_MODES)))[:NUM_UNKNOWNS]

    pins = pins_of_all_ranks(modes, merits=np.ones(NUM_UNKNOWNS))
    free = np.delete(np.arange(NUM_UNKNOWNS), pins)
    free_modes = FreeModes(COMM, as_rows(modes[:, MINE]), as_rows(momenta[:, MINE]))
    balanced_load = load + free_modes.balancing_amounts(modes @ load) @ momenta
    solution = np.zeros(NUM_UNKNOWNS)
    solution[free] = np.linalg.solve(matrix[np.ix_(free, free)], balanced_load[free])
    solution -= free_modes.means(solution[MINE]) @ modes

    assert len(pins) == NUM_MODES
    np.testing.assert_allclose(solution, expected, atol=1e-12)


def test_measured_works_are_balanced_when_the_system_is_not_symmetric():
    modes = random_modes(seed=2)
    left_null_vectors = random_modes(seed=3)
    load = np.arange(NUM_UNKNOWNS, dtype=float)

    momentum_works = modes @ left_null_vectors.T
    free_modes = FreeModes(COMM, modes[:, MINE], modes[:, MINE], momentum_works)
    balanced_load = load + free_modes.balancing_amounts(left_null_vectors @ load) @ modes

    np.testing.assert_allclose(left_null_vectors @ balanced_load, 0, atol=1e-10)


def test_pins_go_where_they_have_merit():
    merits = np.zeros(NUM_UNKNOWNS)
    merits[[2, 5, 7]] = [1, 1e-3, 1]
    assert sorted(pins_of_all_ranks(random_modes(seed=4), merits)) == [2, 5, 7]


def test_the_unknowns_may_take_two_axes_and_the_modes_are_left_alone():
    modes = np.random.default_rng(5).normal(size=(NUM_MODES, NUM_UNKNOWNS, 2))[:, MINE]
    original = modes.copy()
    flat_modes = modes.reshape(NUM_MODES, 2 * len(MINE))

    pinned = choose_pins(COMM, modes, merits=np.ones((len(MINE), 1)))

    np.testing.assert_array_equal(pinned.ravel(), choose_pins(COMM, flat_modes, np.ones(1)))
    np.testing.assert_array_equal(modes, original)


def test_a_dependent_mode_is_named():
    modes = random_modes(seed=6)
    modes[2] = modes[0] - 3 * modes[1]
    with pytest.raises(DependentModeError) as caught:
        choose_pins(COMM, modes[:, MINE], np.ones(len(MINE)), negligible=1e-10)
    assert caught.value.number == 2


def test_momenta_that_are_zero_are_refused():
    modes = random_modes(seed=7)[:, MINE]
    with pytest.raises(np.linalg.LinAlgError, match="not independent"):
        FreeModes(COMM, modes, np.zeros_like(modes))
