"""The files that grow during a run: the fields, the checkpoint and the probes' table."""

from __future__ import annotations

from time import perf_counter
from typing import Any

from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.cases.results.directory import Results
from wg_dolfinx.cases.results.probes import HEADER, csv_rows
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.errors import on_first_rank
from wg_dolfinx.output import TimeSeries
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.storage import replace_file

# A checkpoint waits for the disk three times, which can take longer than many steps. So past this
# many output times, checkpoints are at least `PAUSE` seconds apart, and take a tenth of the time.
MANY_OUTPUTS, PAUSE = 200, 1.0


class Journal:
    """Brings the files back to what a checkpoint has, or to nothing, and adds to them. Collective.

    A row enters `probes.csv` once a checkpoint has it, so that every row outlives a crash.

    Args:
        simulation: What is solved.
        results: Where the files are.
        checkpoint: The one to go on from. With None, earlier results are deleted.
        history: The records that it holds. The journal appends the new ones to this list.
    """

    def __init__(
        self,
        simulation: Simulation,
        results: Results,
        checkpoint: Checkpoint | None,
        history: list[dict[str, Any]],
    ) -> None:
        self._simulation, self._results, self._history = simulation, results, history
        self._comm, named_mesh = simulation.comm, simulation.named_mesh
        case = simulation.case.model_dump(exclude_none=True)
        if checkpoint is None:
            results.remove()
            checkpoint = Checkpoint.create(
                self._comm, results.checkpoint, named_mesh.fingerprint, case
            )
        results.tidy()
        checkpoint.manifest.case = case
        self._checkpoint, self._saved = checkpoint, len(history)
        self._is_sparing, self._due = len(simulation.case.output_times) > MANY_OUTPUTS, 0.0

        def rewind() -> None:
            results.summary.unlink(missing_ok=True)
            replace_file(results.probes, HEADER + csv_rows(history))

        on_first_rank(self._comm, rewind)
        kept = checkpoint.manifest.time
        self._series = TimeSeries(named_mesh.mesh, results.fields, keep_until=kept)

    def add(self, record: dict[str, Any]) -> None:
        """Write the present fields, and keep the numbers for the next checkpoint.

        Args:
            record: The numbers of the present output time.
        """
        self._series.write(record["time"], self._simulation.fields())
        self._history.append(record)

    def save(self, time: float) -> None:
        """Write a checkpoint and the new rows, if that is due. At the end it always is.

        Args:
            time: The present time.
        """
        simulation, began = self._simulation, perf_counter()
        if self._is_sparing and time < simulation.case.end and self._comm.bcast(began < self._due):
            return
        state, mesh = simulation.problem.state(), simplices_of(simulation.named_mesh.mesh)
        self._checkpoint.manifest.warnings = list(simulation.warnings)
        self._checkpoint.save(mesh, time, state.scalars, state.cells, *self._history[self._saved :])
        on_first_rank(self._comm, self.append_rows)
        self._saved = len(self._history)
        self._due = perf_counter() + max(PAUSE, 9 * (perf_counter() - began))

    def append_rows(self) -> None:
        """Add to the table the rows since the last save. Does not communicate."""
        if self._comm.rank == 0:
            with self._results.probes.open("ab") as file:
                file.write(csv_rows(self._history[self._saved :]))
