"""Checkpoints that survive a crash at any moment, and open on any number of ranks.

Format 1 is a folder with these files:

- `state-G-R.npy` is rank R's part of the state. The *generation* G counts the saves, so a new state
  never overwrites the last one.
- `history.jsonl` has a line of results for each output time. It only grows.
- `checkpoint.json` is the *manifest*. It has the case, the state's scalars, and the *extent* of
  each other file: its length and its checksum.

A save writes the manifest last, and replaces it in one step. Until then the old manifest still
describes a whole checkpoint. Files are touched only inside `collective` or `on_first_rank`, which
raise one rank's error on all of them.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx.mesh import Mesh

from wg_dolfinx.cases.results.manifest import Extent, Manifest, read_manifest, require_intact
from wg_dolfinx.cases.results.state_files import file_blocks, read_arrays
from wg_dolfinx.cases.setup.records import Record
from wg_dolfinx.errors import collective, on_first_rank
from wg_dolfinx.storage import replace_file, write_file
from wg_dolfinx.viscoelastic.results.saving import State

MANIFEST = "checkpoint.json"
HISTORY = "history.jsonl"
# The names of all the files that we write in the folder. Any other file is the user's.
# A `.partial` file is a new manifest that has not yet replaced the old one.
FILES = re.compile(r"checkpoint\.json(\.[0-9a-f]+\.partial)?|history\.jsonl|state-\d+-\d+\.npy")


class Checkpoint:
    """The checkpoint in a folder, from `create` or `open`. Every rank must call each method.

    A new run calls `create`, and then `save` as it goes. A resumed run calls `open`, reads `state`
    and `history`, and goes on saving. Between calls, `manifest` is the same on all ranks.

    Args:
        comm: The ranks of the run.
        folder: The checkpoint's own folder.
        manifest: What the folder holds at present.
    """

    def __init__(self, comm: MPI.Comm, folder: Path, manifest: Manifest) -> None:
        self.comm = comm
        self.folder = folder
        self.manifest = manifest

    @classmethod
    def create(
        cls, comm: MPI.Comm, folder: Path, *, mesh_fingerprint: str, case_tables: dict[str, Any]
    ) -> Checkpoint:
        """Begin a checkpoint that has no state yet.

        Args:
            comm: The ranks of the run.
            folder: The folder, which is made if need be.
            mesh_fingerprint: A hash of the mesh, by which a resumed run recognises it.
            case_tables: The case, as plain dictionaries.
        """
        checkpoint = cls(comm, folder, Manifest(mesh=mesh_fingerprint, case=case_tables))
        on_first_rank(comm, lambda: checkpoint._commit(checkpoint.manifest))
        return checkpoint

    @classmethod
    def open(cls, comm: MPI.Comm, folder: Path) -> Checkpoint:
        """Open a checkpoint on any number of ranks, and make sure that it is whole.

        Raises:
            InputError: If it is damaged, or of a later format.
        """
        manifest = on_first_rank(comm, lambda: read_manifest(folder / MANIFEST))
        # `parts` has the extent of the state's file from each rank of the run that saved it.
        extents = {manifest.part_name(rank): part for rank, part in enumerate(manifest.parts)}
        extents[HISTORY] = manifest.history

        # The ranks share out the work of checking the files.
        files_of_this_rank = list(extents)[comm.rank :: comm.size]
        with collective(comm):
            for name in files_of_this_rank:
                require_intact(folder / name, extents[name])
        return cls(comm, folder, manifest)

    def save(self, mesh: Mesh, time: float, state: State, new_records: Sequence[Record]) -> None:
        """Replace the state and add to the history. After a crash, both or neither have happened.

        Args:
            mesh: The simplices.
            time: The time of the state.
            state: The solver's state: a few `scalars`, and in `cells` its arrays by simplex.
            new_records: The results of the output times since the last save.
        """
        manifest = self.manifest.model_copy()
        manifest.generation += 1
        manifest.time = time
        manifest.scalars = state.scalars

        with collective(self.comm):
            extent = _write_state(self.folder / manifest.part_name(self.comm.rank), mesh, state)
        manifest.parts = self.comm.allgather(extent)

        with collective(self.comm):
            if self.comm.rank == 0:
                manifest.history = self._extend_history(new_records)
                self._commit(manifest)
        self.manifest = self.comm.bcast(manifest)  # Only rank 0 knows the history's new extent.

    def tidy(self) -> None:
        """Delete any other state that a kill has left beside the present one."""
        on_first_rank(self.comm, lambda: self._delete_states_outside(self.manifest))

    def state(self, mesh: Mesh) -> State:
        """Load the state for these simplices, which may be shared among the ranks in any way.

        Raises:
            InputError: If the checkpoint is of another mesh.
        """
        saving_ranks = range(len(self.manifest.parts))
        paths = [self.folder / self.manifest.part_name(rank) for rank in saving_ranks]
        with collective(self.comm):
            arrays = read_arrays(mesh, paths)
        return State(self.manifest.scalars, arrays)

    def history(self) -> list[Record]:
        """Load the results of every output time so far, on every rank."""
        return on_first_rank(self.comm, self._read_history)

    def _read_history(self) -> list[Record]:
        length = self.manifest.history.length
        if length == 0:  # The file need not exist.
            return []
        # Any bytes past that length are from a save that crashed before it wrote the manifest.
        lines = (self.folder / HISTORY).read_bytes()[:length].splitlines()
        return [json.loads(line) for line in lines]

    def _extend_history(self, records: Sequence[Record]) -> Extent:
        """Add a line to the history for each record, and return the file's new extent."""
        lines = "".join(json.dumps(record) + "\n" for record in records).encode()
        # The file is first cut back to `keep` bytes, which drops any lines that a crash has left.
        write_file(self.folder / HISTORY, lines, keep=self.manifest.history.length)
        return self.manifest.history.extended(lines)

    def _commit(self, manifest: Manifest) -> None:
        """Replace the manifest, and then delete the states that it does not list."""
        self.folder.mkdir(exist_ok=True)
        replace_file(self.folder / MANIFEST, manifest.to_bytes())
        self._delete_states_outside(manifest)

    def _delete_states_outside(self, manifest: Manifest) -> None:
        listed = {manifest.part_name(rank) for rank in range(len(manifest.parts))}
        for path in self.folder.glob("state-*.npy"):
            if FILES.fullmatch(path.name) and path.name not in listed:
                path.unlink()


def _write_state(path: Path, mesh: Mesh, state: State) -> Extent:
    """Write this rank's part of the state, and return the file's extent."""
    extent = Extent()
    # `file_blocks` gives the file's bytes piece by piece. An extent starts out empty.
    for block in file_blocks(mesh, state.cells):
        write_file(path, block, keep=extent.length)  # This appends to the blocks so far.
        extent = extent.extended(block)
    return extent
