"""The package's errors and its warning, and how they reach every rank.

An error on one MPI rank alone would leave the others waiting for it for ever. So whatever may fail
on only some ranks runs inside `collective`. *Collective* means that every rank must make the call.
"""

from __future__ import annotations

import pickle
import warnings
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from wg_dolfinx.messages import broadcast

if TYPE_CHECKING:
    from mpi4py import MPI

# PETSc's code for memory that was refused. Its errors have their code in `ierr`.
_PETSC_ERR_MEM = 55


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class SolveError(RuntimeError):
    """A solve failed, so there is no result."""


class OutOfMemoryError(SolveError):
    """A solver ran out of memory, which a shorter step or a better guess would not cure."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than it looks. The message names the cause and the fix."""


def is_out_of_memory(error: Exception) -> bool:
    """Whether this is Python's or PETSc's error for memory that was refused."""
    return isinstance(error, MemoryError) or getattr(error, "ierr", None) == _PETSC_ERR_MEM


def warn(comm: MPI.Comm, message: str | None) -> None:
    """Warn on every rank with the first message that any rank has. Collective."""
    messages = [text for text in comm.allgather(message) if text]
    if messages:
        # The warning names the line that called this function's caller.
        warnings.warn(messages[0], AccuracyWarning, stacklevel=3)


def on_any_rank(comm: MPI.Comm, condition: object) -> bool:
    """Whether `condition` holds on at least one rank. Collective."""
    if comm.size == 1:
        return bool(condition)

    # MPI sends a buffer without pickling it. These are the standard library's, so that this module
    # need not import NumPy.
    holds_here = array("i", [bool(condition)])
    num_ranks_where_true = array("i", [0])
    comm.Allreduce(holds_here, num_ranks_where_true)
    return num_ranks_where_true[0] > 0


@contextmanager
def collective(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. Collective.

    If several ranks fail, the lowest one's error is raised. The block must not communicate, since a
    rank that fails skips the rest of it.
    """
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    if not on_any_rank(comm, error is not None):
        return

    errors = comm.allgather(_sendable(error))
    first_failed = next(rank for rank, sent in enumerate(errors) if sent is not None)
    if error is not None and first_failed == comm.rank:
        raise error  # The original has the traceback, which its copy lacks.
    raise errors[first_failed]


def on_first_rank[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Do `action` on rank 0, and give its result or its error to every rank. Collective."""
    with collective(comm):
        result = action() if comm.rank == 0 else None
    return broadcast(comm, result)


@contextmanager
def named(subject: str) -> Iterator[None]:
    """Put `subject`, such as a file's name, before the text of an `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def _sendable(error: Exception | None) -> Exception | None:
    """A copy of an error that can go to other ranks, or its text if it cannot be pickled."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
