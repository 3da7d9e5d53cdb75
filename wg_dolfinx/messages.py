"""Send Python objects of any size between the ranks.

A communicator's own `bcast`, `gather` and `allgather` send an object as one string of bytes. Open
MPI counts those in 32 bits, and so fails beyond 2 GB, which for a gather is the sum over the ranks.
Whatever grows with the mesh or with the user's data must therefore go through this module. The
communicator's methods are right for a few numbers from each rank, for which they are faster.

On the rank that sent an object, the result may share its large arrays with it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


def broadcast[T](comm: MPI.Comm, value: T | None) -> T:
    """Rank 0's value, on every rank. The values of the others are not read. Collective."""
    return _without_limit(comm).bcast(value)


def gather_on_first[T](comm: MPI.Comm, value: T) -> list[T] | None:
    """Each rank's value, on rank 0. The others get `None`. Collective."""
    return _without_limit(comm).gather(value)


def allgather[T](comm: MPI.Comm, value: T) -> list[T]:
    """Each rank's value, on every rank. Collective."""
    # The `allgather` of `pkl5` would send a message between every two ranks.
    return broadcast(comm, gather_on_first(comm, value))


def _without_limit(comm: MPI.Comm) -> MPI.Comm:
    """Another handle on the same communicator, which need not be freed."""
    from mpi4py.util import pkl5  # Importing it starts MPI, which `--help` does without.

    return pkl5.Intracomm(comm)
