"""Writing files so that a crash or a full disk loses nothing that was saved before."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.errors import collective


def on_first_rank[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Do `action` on rank 0, and give its result or its error to every rank."""
    with collective(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def write_file(path: Path, data: bytes, *, keep: int = 0) -> None:
    """Write `data` after the file's first `keep` bytes, and wait until it is on the disk."""
    with path.open("ab") as file:
        file.truncate(keep)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def replace_file(path: Path, data: bytes) -> None:
    """Leave `path` with either its old content or all of `data`."""
    partial = path.with_name(path.name + ".partial")
    write_file(partial, data)
    partial.replace(path)
