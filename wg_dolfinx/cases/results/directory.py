"""The results directory, and which files in it are ours."""

from __future__ import annotations

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.cases.results import checkpoint
from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.output import series

# The files that a run writes in each folder. The checkpoint's come last.
_OURS = {
    ".": re.compile(
        r"((probes|response)\.(csv|png)|summary\.json|fields\.png|fields(_outlines)?\.pvd)"
        r"(.*\.partial)?"
    ),
    "fields": series.FILES,
    "checkpoint": checkpoint.FILES,
}


class Results:
    """The paths of a run's results. Its methods are collective.

    Args:
        comm: The ranks of the run.
        folder: The results directory, which need not exist yet.
    """

    def __init__(self, comm: MPI.Comm, folder: Path) -> None:
        self.comm, self.folder = comm, folder
        self.probes, self.probes_plot = folder / "probes.csv", folder / "probes.png"
        self.response, self.response_plot = folder / "response.csv", folder / "response.png"
        self.fields, self.fields_plot = folder / "fields.pvd", folder / "fields.png"
        self.summary, self.checkpoint = folder / "summary.json", folder / "checkpoint"

    def exist(self) -> bool:
        """Look for results.

        Returns:
            Whether the directory holds any file of an earlier run.
        """
        return on_first_rank(self.comm, lambda: os.path.isdir(self.folder) and bool(self._files()))

    def have_checkpoint(self) -> bool:
        """Look for a checkpoint.

        Returns:
            Whether an earlier run has begun one.
        """
        return on_first_rank(self.comm, (self.checkpoint / checkpoint.MANIFEST).exists)

    def remove(self) -> None:
        """Delete an earlier run's files, and nothing else."""

        def remove() -> None:
            # First, so that a crash from here on leaves a run that has not begun.
            (self.checkpoint / checkpoint.MANIFEST).unlink(missing_ok=True)
            for path in self._files():
                path.unlink()

        on_first_rank(self.comm, remove)

    def tidy(self) -> None:
        """Delete the half-written files that a kill may have left."""

        def tidy() -> None:
            for path in self._files():
                if path.suffix == ".partial":
                    path.unlink()

        on_first_rank(self.comm, tidy)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Make the directory, and keep other runs out of it during the block.

        Raises:
            InputError: If it cannot be made or written, or another run has it.
        """
        with collective(self.comm):
            handle = self._lock() if self.comm.rank == 0 else None
        try:
            yield
        finally:
            if handle is not None:
                os.close(handle)

    def _lock(self) -> int:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        except (OSError, ValueError) as error:
            raise InputError(f"output.directory: cannot make {self.folder}: {error}") from None
        problem = None if os.access(self.folder, os.W_OK) else "is not writable"
        # The lock ends with the process. Some cluster file systems have no locks.
        with suppress(OSError):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                problem = "is in use by a run that is still going"
        if problem:
            os.close(handle)
            raise InputError(f"output.directory: {self.folder} {problem}")
        return handle

    def _files(self) -> list[Path]:
        return [
            path
            for folder, ours in _OURS.items()
            for path in (self.folder / folder).glob("*")
            if ours.fullmatch(path.name) and not path.is_dir()
        ]
