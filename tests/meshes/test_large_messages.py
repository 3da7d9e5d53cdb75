"""What grows with the mesh does not go through MPI calls that are limited to 2 GB."""

import pickle

from mpi4py import MPI

import numpy as np
import pytest

import wg_dolfinx as wg
from wg_dolfinx import messages
from wg_dolfinx.errors import on_first_rank

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD


class Limited(MPI.Intracomm):
    """Fails as Open MPI does, but from a kilobyte on."""

    def bcast(self, value, root=0):
        result = super().bcast(value, root)
        assert len(pickle.dumps(result)) < 1000
        return result


def test_a_result_of_the_first_rank_may_exceed_the_limit():
    assert on_first_rank(Limited(WORLD), lambda: np.arange(1000)).sum() == 999 * 500


def test_polytopes_may_exceed_the_limit():
    mesh = wg.box_mesh(Limited(WORLD), [[0, 0], [1, 1]], 12)
    assert WORLD.allreduce(len(mesh.original_index)) == 12**2


def test_values_arrive_in_the_order_of_the_ranks():
    ranks = list(range(WORLD.size))
    assert messages.allgather(WORLD, WORLD.rank) == ranks
    assert messages.gather_on_first(WORLD, WORLD.rank) == (None if WORLD.rank else ranks)


@pytest.mark.slow
def test_more_than_two_gigabytes_arrive():
    size = 2**31 + 8
    large = np.zeros(size if WORLD.rank == WORLD.size - 1 else 1, dtype=np.uint8)
    large[-1] = 7
    received = messages.allgather(WORLD, large)[-1]
    assert (len(received), received[-1]) == (size, 7)
