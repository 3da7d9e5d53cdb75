"""The results directory: the files that a run writes there, and its lock.

Users may keep files of their own in the directory. So only files with our names are ever deleted.
"""

from __future__ import annotations

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.cases.results import checkpoint
from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.output import series

# The names of our files, by subfolder. A kill may leave a half-written file, which ends in
# ".partial". The files are deleted in this order.
_OUR_FILES = {
    ".": re.compile(
        r"((probes|response)\.(csv|png)|summary\.json|fields\.png|fields(_outlines)?\.pvd)"
        r"(.*\.partial)?"
    ),
    "fields": series.FILES,
    "checkpoint": checkpoint.FILES,
}


class Results:
    """The paths of a run's results. Every rank must call each method, and rank 0 does the work.

    Args:
        comm: The ranks of the run.
        folder: The results directory, which need not exist yet.
    """

    def __init__(self, comm: MPI.Comm, folder: Path) -> None:
        self.comm = comm
        self.folder = folder
        self.probes = folder / "probes.csv"
        self.probes_plot = folder / "probes.png"
        self.response = folder / "response.csv"
        self.response_plot = folder / "response.png"
        self.fields = folder / "fields.pvd"
        self.fields_plot = folder / "fields.png"
        self.summary = folder / "summary.json"
        self.checkpoint = folder / "checkpoint"
        self._manifest = self.checkpoint / checkpoint.MANIFEST

    def exist(self) -> bool:
        """Whether the directory holds any file of an earlier run."""
        return on_first_rank(self.comm, lambda: bool(self._our_files()))

    def have_checkpoint(self) -> bool:
        """Whether an earlier run has begun a checkpoint."""
        return on_first_rank(self.comm, self._manifest.exists)

    def remove(self) -> None:
        """Delete an earlier run's files, and nothing else."""

        def delete_all() -> None:
            # The manifest is the checkpoint's table of contents. It goes first, so that a crash
            # cannot leave it listing files that are gone.
            self._manifest.unlink(missing_ok=True)
            for path in self._our_files():
                path.unlink()

        on_first_rank(self.comm, delete_all)

    def remove_half_written(self) -> None:
        """Delete the half-written files that a kill may have left."""

        def delete_partial() -> None:
            for path in self._our_files():
                if path.suffix == ".partial":
                    path.unlink()

        on_first_rank(self.comm, delete_partial)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Make the directory, and keep other runs out of it during the block.

        Raises:
            InputError: If it cannot be made or written, or another run has it.
        """
        with collective(self.comm):
            descriptor = self._open_and_lock() if self.comm.rank == 0 else None
        try:
            yield
        finally:
            if descriptor is not None:
                os.close(descriptor)

    def _open_and_lock(self) -> int:
        """Lock the directory, and return its descriptor. Closing that, or exiting, unlocks it."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        except (OSError, ValueError) as error:
            raise InputError(f"output.directory: cannot make {self.folder}: {error}") from None

        if not _try_lock(descriptor):
            obstacle = "is in use by a run that is still going"
        elif not os.access(self.folder, os.W_OK):
            obstacle = "is not writable"
        else:
            return descriptor
        os.close(descriptor)
        raise InputError(f"output.directory: {self.folder} {obstacle}")

    def _our_files(self) -> list[Path]:
        if not os.path.isdir(self.folder):
            return []
        files = []
        for subfolder, our_names in _OUR_FILES.items():
            for path in (self.folder / subfolder).glob("*"):
                if our_names.fullmatch(path.name) and not path.is_dir():
                    files.append(path)
        return files


def _try_lock(descriptor: int) -> bool:
    """Lock an open directory. Return False if another process holds the lock."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # Some cluster file systems have no locks. The run goes on without one.
    return True
