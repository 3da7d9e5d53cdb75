"""The package's two errors, and how they reach every rank."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class SolveError(RuntimeError):
    """A solve failed, so there is no result."""


def on_any_rank(comm: MPI.Comm, condition: object) -> bool:
    """Whether `condition` holds on at least one rank."""
    if comm.size == 1:
        return bool(condition)
    count = np.zeros(1, dtype=np.intc)
    comm.Allreduce(np.array([bool(condition)], dtype=np.intc), count)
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


def _sendable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
