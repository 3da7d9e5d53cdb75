"""The results directory, and the files that a run writes there.

Users may keep files of their own in the directory. So only files with our names are ever deleted.

A new run deletes the earlier results and then writes its own, and may be killed at any point of
that. So it first leaves a *mark*, an empty file which says that the results are not worth keeping.
The mark goes once there is a checkpoint or, in a sweep over frequencies, once all is written.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.cases.results import checkpoint
from wg_dolfinx.cases.results.lock import locked
from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.output import series
from wg_dolfinx.storage import write_file

# The names of our files, by subfolder. A kill may leave a half-written file, which ends in
# ".partial".
_OUR_FILES = {
    ".": re.compile(
        r"((probes|response)\.(csv|png)|summary\.json|fields\.png|fields(_outlines)?\.pvd)"
        r"(\.[0-9a-f]+\.partial)?"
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
        self._mark = folder / ".wg-dolfinx.unfinished"

    def exist(self) -> bool:
        """Whether the directory holds any file of an earlier run, other than half-written ones."""
        return on_first_rank(
            self.comm, lambda: any(path.suffix != ".partial" for path in self._our_files())
        )

    def are_unfinished(self) -> bool:
        """Whether an earlier run has stopped before it had anything worth keeping."""
        return on_first_rank(self.comm, self._mark.exists)

    def have_checkpoint(self) -> bool:
        """Whether an earlier run has begun a checkpoint, which no later one was deleting."""
        return on_first_rank(self.comm, self._manifest.exists) and not self.are_unfinished()

    def start_afresh(self) -> None:
        """Mark the results as unfinished, and delete an earlier run's files, and nothing else."""

        def mark_and_delete() -> None:
            write_file(self._mark, b"")
            # The manifest is the checkpoint's table of contents. It goes first, so that a crash
            # cannot leave it listing files that are gone.
            self._manifest.unlink(missing_ok=True)
            for path in self._our_files():
                path.unlink()

        on_first_rank(self.comm, mark_and_delete)

    def keep(self) -> None:
        """Remove the mark of `start_afresh`, so that only `--force` may replace the results."""
        on_first_rank(self.comm, lambda: self._mark.unlink(missing_ok=True))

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
        with ExitStack() as stack:
            with collective(self.comm):
                if self.comm.rank == 0:
                    self._make_and_lock(stack)
            yield

    def _make_and_lock(self, stack: ExitStack) -> None:
        """Make the directory, and lock it until `stack` closes."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            is_ours = stack.enter_context(locked(self.folder))
        except (OSError, ValueError) as error:
            raise InputError(f"output.directory: cannot make {self.folder}: {error}") from None

        if not is_ours:
            raise InputError(
                f"output.directory: {self.folder} is in use by a run that is still going"
            )
        if not os.access(self.folder, os.W_OK):
            raise InputError(f"output.directory: {self.folder} is not writable")

    def _our_files(self) -> list[Path]:
        if not os.path.isdir(self.folder):
            return []
        files = []
        for subfolder, our_names in _OUR_FILES.items():
            for path in (self.folder / subfolder).glob("*"):
                if our_names.fullmatch(path.name) and not path.is_dir():
                    files.append(path)
        return files
