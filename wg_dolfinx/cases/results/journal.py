"""The files that grow during a run: the fields, the checkpoint and probes.csv.

The fields are written at each output time. The numbers of that time, its *record*, wait for the
next checkpoint, and enter probes.csv only after it. So a resumed run has every row that a user has
seen in the table while the run was going.

A *checkpoint* is the saved state from which a run can resume, with the records so far. Its
`manifest` tells the case, the time and the warnings that belong to that state.
"""

from __future__ import annotations

from time import perf_counter

from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.cases.results.directory import Results
from wg_dolfinx.cases.results.probe_tables import PROBES_HEADER, probe_lines
from wg_dolfinx.cases.setup.records import Record
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.errors import on_first_rank
from wg_dolfinx.output import TimeSeries
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.storage import replace_file
from wg_dolfinx.viscoelastic.results.saving import without_fingerprint

# Saving a checkpoint waits for the disk, which can take longer than many steps. So a run with more
# output times than this follows each save with a *pause*, in which it solves on but saves nothing.
MANY_OUTPUTS = 200
# The shortest such pause, in seconds.
PAUSE = 1.0
# A pause lasts at least this many times as long as the save, so that saving takes at most a tenth
# of the run's time.
_PAUSE_PER_SAVE = 9


class Journal:
    """Writes a run's results as they come.

    Making it prepares the directory. A new run deletes earlier results, and a resumed run cuts them
    back to the checkpoint's time. Every rank must make it, and call `add` and `save`.

    At an output time, call `add` and then `save`. A save may also come between output times. In a
    run with many output times, `save` skips the checkpoints that follow too soon after another,
    but never the last. If the run fails, `append_rows` adds the unsaved records to probes.csv, to
    show what led to the failure. A resumed run drops those rows again.

    Args:
        simulation: What is solved.
        results: Where the files are.
        checkpoint: The checkpoint to go on from. With None, earlier results are deleted.
        history: The records that the checkpoint holds. The journal appends to this very list.
    """

    def __init__(
        self,
        simulation: Simulation,
        results: Results,
        checkpoint: Checkpoint | None,
        history: list[Record],
    ) -> None:
        self._simulation = simulation
        self._comm = simulation.comm
        self._results = results
        self._history = history
        self._num_saved_records = len(history)
        self._takes_pauses = len(simulation.case.output_times) > MANY_OUTPUTS
        self._pause_ends_at = 0.0

        named_mesh = simulation.named_mesh
        tables = simulation.case.model_dump(exclude_none=True)
        if checkpoint is None:
            results.start_afresh()
            checkpoint = Checkpoint.create(
                self._comm,
                results.checkpoint,
                mesh_fingerprint=named_mesh.fingerprint,
                case_tables=tables,
            )
            results.keep()
        checkpoint.manifest.case = tables  # A resumed case may have been edited.
        self._checkpoint = checkpoint

        checkpoint.tidy()
        results.remove_half_written()
        on_first_rank(self._comm, self._rewind)
        # Fields that were written after the checkpoint are dropped, as they will be computed again.
        self._fields = TimeSeries(
            named_mesh.mesh, results.fields, keep_until=checkpoint.manifest.time
        )

    def _rewind(self) -> None:
        """Delete the outdated summary, and give probes.csv just the rows of the checkpoint."""
        self._results.summary.unlink(missing_ok=True)
        replace_file(self._results.probes, PROBES_HEADER + probe_lines(self._history))

    def add(self, record: Record) -> None:
        """Write the present fields, and keep the present record for the next checkpoint."""
        self._fields.write(record["time"], self._simulation.fields())
        self._history.append(record)

    def save(self, time: float) -> None:
        """Write a checkpoint for the present time, and then the new rows, unless in a pause."""
        began = perf_counter()
        if self._is_pausing(time):
            return

        state = without_fingerprint(self._simulation.problem.state())
        mesh = simplices_of(self._simulation.named_mesh.mesh)
        self._checkpoint.manifest.warnings = list(self._simulation.warnings)
        self._checkpoint.save(mesh, time, state, self._unsaved_records)
        on_first_rank(self._comm, self.append_rows)
        self._num_saved_records = len(self._history)

        ended = perf_counter()
        self._pause_ends_at = ended + max(PAUSE, _PAUSE_PER_SAVE * (ended - began))

    def append_rows(self) -> None:
        """Add the records since the last save to probes.csv. This does not communicate."""
        if self._comm.rank == 0:
            with self._results.probes.open("ab") as file:
                file.write(probe_lines(self._unsaved_records))

    @property
    def _unsaved_records(self) -> list[Record]:
        return self._history[self._num_saved_records :]

    def _is_pausing(self, time: float) -> bool:
        """Whether to skip the save at this time of the simulation. Collective."""
        is_last = time >= self._simulation.case.end
        if is_last or not self._takes_pauses:
            return False
        # The ranks must agree, so the clock of rank 0 decides.
        return self._comm.bcast(perf_counter() < self._pause_ends_at)
