"""Free the PETSc objects of problems that were dropped without `close`.

To destroy a PETSc object is collective, but each rank's Python collects its garbage at a time of
its own. So in parallel, petsc4py only puts a dropped object on a list that belongs to its
communicator. It stays there until all ranks call `PETSc.garbage_cleanup`, which destroys what every
rank has dropped. Three things make that work:

- Each new system calls `collect`, so old memory is freed before new memory is taken.
- Each DOLFINx mesh has a communicator of its own, whose list nobody could reach once the mesh is
  gone. So the objects are made on a `lasting` one.
- Python cannot see what a PETSc object holds. If that is a callback which refers to the object's
  owner, neither is ever dropped. So such a callback is `weak`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from weakref import WeakMethod

from mpi4py import MPI

from petsc4py import PETSc


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The world's communicator if it has the same ranks in order, and else `comm`. Collective."""
    if MPI.Comm.Compare(comm, MPI.COMM_WORLD) not in (MPI.IDENT, MPI.CONGRUENT):
        return comm
    _keep_petscs_copy_of_world()
    return MPI.COMM_WORLD


@cache
def _keep_petscs_copy_of_world() -> None:
    """Keep for good the copy of the world's communicator on which PETSc sends its messages.

    PETSc frees that copy with its last object, which may go on one rank before the others. That
    rank alone would then make a new copy, or skip PETSc's last clean-up, and the ranks would wait
    for each other for ever.
    """
    empty = PETSc.Vec().create(MPI.COMM_WORLD)
    empty.incRef()  # So it outlives Python's own clean-up, which comes before PETSc's.


def collect(comm: MPI.Intracomm) -> None:
    """Destroy the PETSc objects on this communicator that all ranks have dropped. Collective."""
    if comm.size > 1:  # On one rank, petsc4py destroys them at once.
        PETSc.garbage_cleanup(comm)


def weak[**P, T](method: Callable[P, T]) -> Callable[P, T]:
    """A function that calls a bound method, but does not keep the method's object alive."""
    reference = WeakMethod(method)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        bound = reference()
        if bound is None:
            raise ReferenceError("This solver's problem has been deleted. Keep the problem too.")
        return bound(*args, **kwargs)

    return call
