"""The package's errors and its warning, and how they reach every rank."""

from __future__ import annotations

import pickle
import warnings
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class SolveError(RuntimeError):
    """A solve failed, so there is no result."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than it looks. The message names the cause and the fix."""


def warn(comm: MPI.Comm, message: str | None) -> None:
    """Warn on every rank with the first message that any rank has. Collective."""
    if first := next(filter(None, comm.allgather(message)), None):
        warnings.warn(first, AccuracyWarning, stacklevel=3)


def on_any_rank(comm: MPI.Comm, condition: object) -> bool:
    """Whether `condition` holds on at least one rank."""
    if comm.size == 1:
        return bool(condition)
    count = array("i", [0])
    comm.Allreduce(array("i", [bool(condition)]), count)
    return bool(count[0])


@contextmanager
def collective(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    if not on_any_rank(comm, error is not None):
        return
    errors = comm.allgather(_sendable(error))
    first = next(rank for rank, found in enumerate(errors) if found is not None)
    raise error if error is not None and first == comm.rank else errors[first]


def on_first_rank[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Do `action` on rank 0, and give its result or its error to every rank."""
    with collective(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


@contextmanager
def named(subject: str) -> Iterator[None]:
    """Say which input an `InputError` from the block is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def _sendable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
