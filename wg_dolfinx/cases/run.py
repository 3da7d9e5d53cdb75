"""Run a case from time 0 or from its checkpoint, saving the results as they come."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np

from wg_dolfinx.cases.checkpoint import Checkpoint
from wg_dolfinx.cases.continuation import check_continuation
from wg_dolfinx.cases.probes import HEADER, csv_rows, plot_probes
from wg_dolfinx.cases.reading import read_case
from wg_dolfinx.cases.results import Results
from wg_dolfinx.cases.simulation import Simulation
from wg_dolfinx.cases.size import load_mesh
from wg_dolfinx.cases.summary import summarise
from wg_dolfinx.errors import InputError, SolveError, named, on_first_rank
from wg_dolfinx.output import TimeSeries, plot_fields
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.storage import replace_file
from wg_dolfinx.viscoelastic.results.state import State


@contextmanager
def open_run(
    comm: MPI.Comm, path: Path, *, resume: bool = False, force: bool = False
) -> Iterator[Run]:
    """Check the case and claim its results directory. A mistake leaves that as it was."""
    began = perf_counter()
    case = on_first_rank(comm, lambda: read_case(path))
    results = Results(comm, path.parent / Path(case.output.directory.replace("\\", "/")))
    with named(str(path)):
        _protect(results, resume=resume, force=force)
        named_mesh, _ = load_mesh(comm, case, path.parent)
        simulation = Simulation(case, named_mesh)
        with simulation.problem, results.reserved():
            # Another run may have come and gone in the meantime.
            _protect(results, resume=resume, force=force)
            try:
                yield Run(simulation, results, resume=resume, began=began)
            except OSError as error:
                raise SolveError(
                    f"cannot write in {results.folder}: {error}. What was saved is safe. "
                    "Make room, and continue with --resume"
                ) from None


def _protect(results: Results, *, resume: bool, force: bool) -> None:
    if force or not results.exist():
        return
    resumable = results.have_checkpoint()
    if resume and resumable:
        return
    found, advice = ("", "Continue them with --resume, replace")
    if not resumable:
        found, advice = (", and no checkpoint", "Replace")
    raise InputError(
        f"output.directory: {results.folder} holds earlier results{found}. "
        f"{advice} them with --force, or choose another directory"
    )


class Run:
    """One process's share of a run. Its methods are collective."""

    def __init__(
        self, simulation: Simulation, results: Results, *, resume: bool, began: float
    ) -> None:
        self.simulation, self.results = simulation, results
        self._comm, self._mesh = simulation.comm, simplices_of(simulation.named_mesh.mesh)
        self._began = began
        self._seconds: dict[str, float] = defaultdict(float)
        self._checkpoint = self._resume() if resume and results.have_checkpoint() else None
        self.resumed_at = self._checkpoint.manifest.time if self._checkpoint else None
        self._history = self._checkpoint.history() if self._checkpoint else []
        simulation.problem.prepare(simulation.case.time.step)
        simulation.balance()  # solves for time 0: if that fails, earlier results are still there
        self._seconds["setup_s"] = perf_counter() - began

    def march(self, on_progress: Callable[[float], None]) -> None:
        """Solve to the end time. After each step, report the share of the work that is done."""
        problem, case = self.simulation.problem, self.simulation.case
        outputs = set(case.output_times)
        stops = sorted(outputs | {case.time.end})
        if self.resumed_at is not None:
            # The checkpoint may be at an earlier end time, which only now is an output time.
            outputs -= {record["time"] for record in self._history}
            due = {self.resumed_at} & outputs
            stops = [*due, *(time for time in stops if time > self.resumed_at)]
        stepping = {"dt": case.time.step} if case.time.step else {"tolerance": case.time.tolerance}
        # Fixed steps cost the same. Adaptive ones grow as the gaps between output times do.
        knots = [problem.time, case.time.end] if case.time.step else sorted({problem.time, *stops})
        done = partial(np.interp, xp=np.array(knots), fp=np.linspace(0, 1, len(knots)))
        times = problem.march(stops, on_step=lambda t: on_progress(float(done(t))), **stepping)
        with self._timing("output_s"):
            checkpoint, series = self._open_outputs()
        for time in stops:
            with self._timing("solve_s"):
                next(times)
            with self._timing("output_s"):
                record = self.simulation.record(time) if time in outputs else None
                if record:
                    series.write(time, self.simulation.fields())
                state = problem.state()
                checkpoint.save(
                    self._mesh, time, state.scalars, state.cells, *filter(None, [record])
                )
                # Only now, so that every row in the table outlives a crash.
                if record:
                    self._append(record)

    def plot(self) -> None:
        simulation, problem = self.simulation, self.simulation.problem
        with self._timing("plots_s"):
            if simulation.case.output.probes and any(r["probes"] for r in self._history):
                path = self.results.probes_plot
                on_first_rank(self._comm, lambda: plot_probes(self._history, simulation.dim, path))
            plot_fields(
                simulation.named_mesh.mesh,
                {"displacement": problem.displacement, "von Mises stress": problem.von_mises},
                self.results.fields_plot,
                displacement=problem.displacement,
                title=f"time {problem.time:g}",
            )

    def summarise(self) -> dict[str, Any]:
        timings = {key: self._seconds[key] for key in ("setup_s", "solve_s", "output_s", "plots_s")}
        timings["total_s"] = perf_counter() - self._began
        summary = summarise(self.simulation, self._history, timings)
        text = json.dumps(summary, indent=2) + "\n"
        on_first_rank(self._comm, lambda: replace_file(self.results.summary, text.encode()))
        return summary

    def _resume(self) -> Checkpoint | None:
        checkpoint = Checkpoint.open(self._comm, self.results.checkpoint)
        saved = checkpoint.manifest
        if saved.time is None:
            return None
        check_continuation(self.simulation.case, self.simulation.named_mesh.fingerprint, saved)
        self.simulation.problem.restore(State(saved.scalars, checkpoint.cells(self._mesh)))
        return checkpoint

    def _open_outputs(self) -> tuple[Checkpoint, TimeSeries]:
        """Bring the files back to what the checkpoint has, or to nothing."""
        results, named_mesh = self.results, self.simulation.named_mesh
        case = self.simulation.case.model_dump(exclude_none=True)
        if checkpoint := self._checkpoint:
            checkpoint.manifest.case = case
        else:
            results.remove()
            checkpoint = Checkpoint.create(
                self._comm, results.checkpoint, named_mesh.fingerprint, case
            )

        def rewind() -> None:
            results.summary.unlink(missing_ok=True)
            replace_file(results.probes, HEADER + csv_rows(self._history))

        on_first_rank(self._comm, rewind)
        return checkpoint, TimeSeries(named_mesh.mesh, results.fields, keep_until=self.resumed_at)

    def _append(self, record: dict[str, Any]) -> None:
        def append() -> None:
            with self.results.probes.open("ab") as file:
                file.write(csv_rows([record]))

        self._history.append(record)
        on_first_rank(self._comm, append)

    @contextmanager
    def _timing(self, key: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self._seconds[key] += perf_counter() - began
