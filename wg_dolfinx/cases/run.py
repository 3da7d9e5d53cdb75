"""Run a case from time 0 or from its checkpoint, saving the results as they come."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np

from wg_dolfinx.cases.frequency_run import FrequencyRun
from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.cases.results.continuation import check_continuation
from wg_dolfinx.cases.results.directory import Results
from wg_dolfinx.cases.results.journal import Journal
from wg_dolfinx.cases.results.probe_plot import draw_probes
from wg_dolfinx.cases.results.summary import summarise
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.setup.reading import read_case
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.cases.setup.size import load_mesh
from wg_dolfinx.errors import InputError, SolveError, named, on_first_rank
from wg_dolfinx.output import plot_fields
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.storage import replace_file
from wg_dolfinx.viscoelastic.results.saving import State


@contextmanager
def open_run(
    comm: MPI.Comm, path: Path, *, resume: bool = False, force: bool = False
) -> Iterator[Run | FrequencyRun]:
    """Check the case and claim its results directory. A mistake leaves that as it was.

    Args:
        comm: The ranks to run on.
        path: The case file.
        resume: Go on from the directory's checkpoint, if it has one.
        force: Replace earlier results.

    Yields:
        The run, which has solved nothing yet.

    Raises:
        InputError: If the case has a mistake, or the directory holds results that would be lost.
        SolveError: If the block cannot write its files.
    """
    began = perf_counter()
    case = on_first_rank(comm, lambda: read_case(path))
    results = Results(comm, path.parent / Path(case.output.directory.replace("\\", "/")))
    with named(str(path)):
        _protect(results, case, resume=resume, force=force)
        named_mesh, _ = load_mesh(comm, case, path.parent)
        simulation = Simulation(case, named_mesh)
        with simulation.problem, simulation.gathering(), results.reserved():
            # Another run may have come and gone in the meantime.
            _protect(results, case, resume=resume, force=force)
            try:
                if case.frequency:
                    yield FrequencyRun(simulation, results, case.frequency, began)
                else:
                    yield Run(simulation, results, resume=resume, began=began)
            except OSError as error:
                again = "run again with --force" if case.frequency else "continue with --resume"
                raise SolveError(
                    f"cannot write in {results.folder}: {error}. What was saved is safe. "
                    f"Make room, and {again}"
                ) from None


def _protect(results: Results, case: Case, *, resume: bool, force: bool) -> None:
    if force or not results.exist():
        return
    resumable = results.have_checkpoint() and not case.frequency
    if resume and resumable:
        return
    found, advice = ("", "Continue them with --resume, replace")
    if not resumable:
        found, advice = ("" if case.frequency else ", and no checkpoint", "Replace")
    raise InputError(
        f"output.directory: {results.folder} holds earlier results{found}. "
        f"{advice} them with --force, or choose another directory"
    )


class Run:
    """One process's share of a run, from `open_run`. Its methods are collective.

    Args:
        simulation: What is solved.
        results: The directory, already reserved.
        resume: Whether to go on from its checkpoint.
        began: When the command began, by `time.perf_counter`.

    Attributes:
        resumed_at: The time of the checkpoint that the run goes on from, or None.
    """

    def __init__(
        self, simulation: Simulation, results: Results, *, resume: bool, began: float
    ) -> None:
        self.simulation, self.results = simulation, results
        self._comm, self._began = simulation.comm, began
        self._seconds: dict[str, float] = defaultdict(float)
        self._checkpoint = self._resume() if resume and results.have_checkpoint() else None
        self.resumed_at = self._checkpoint.manifest.time if self._checkpoint else None
        self._history = self._checkpoint.history() if self._checkpoint else []

    def march(self, on_progress: Callable[[float], None]) -> None:
        """Solve to the end time, saving the results as they come.

        Args:
            on_progress: Called after each step with the share of the work that is done.

        Raises:
            SolveError: If a solve fails. The results up to then are kept.
        """
        simulation, problem, case = self.simulation, self.simulation.problem, self.simulation.case
        dt = case.stepping.get("dt")
        stops, outputs = self._stops()
        # Fixed steps cost the same. Adaptive ones grow as the gaps between output times do.
        knots = [problem.time, case.end] if dt else sorted({problem.time, *stops})
        done = partial(np.interp, xp=np.array(knots), fp=np.linspace(0, 1, len(knots)))
        jumps: list[dict[str, Any]] = []  # the probes on each side of a jump, for their plot
        times = problem.march(
            stops,
            on_step=lambda t: on_progress(float(done(t))),
            on_jump=lambda t: jumps.append({"time": t, "probes": simulation.probe_rows()}),
            **case.stepping,
        )
        # Only now, since the choice of solver weighs the solves that `march` has announced.
        problem.prepare(dt)
        simulation.balance()  # solves for time 0: if that fails, earlier results are still there
        self._seconds["setup_s"] = perf_counter() - self._began
        with self._timing("output_s"):
            journal = Journal(simulation, self.results, self._checkpoint, self._history)
        try:
            for time in stops:
                with self._timing("solve_s"):
                    next(times)
                with self._timing("output_s"):
                    if time in outputs:
                        journal.add(
                            simulation.record(time) | ({"jumps": jumps[:]} if jumps else {})
                        )
                        jumps.clear()
                    journal.save(time)
        except SolveError:
            with suppress(OSError):
                journal.append_rows()  # They show what led to the failure.
            raise

    def plot(self) -> None:
        """Draw the probes' histories, and the body as it is now."""
        simulation, problem, case = self.simulation, self.simulation.problem, self.simulation.case
        problem.close()  # The pictures need the solver's memory.
        units = case.units.labels if case.units else {}
        with self._timing("plots_s"):
            if case.output.probes and any(record["probes"] for record in self._history):
                draw = partial(draw_probes, self._history, simulation.dim, units)
                on_first_rank(self._comm, lambda: draw().savefig(self.results.probes_plot))
            fields = {"displacement": problem.displacement, "von Mises stress": problem.von_mises}
            plot_fields(
                simulation.named_mesh.mesh,
                fields,
                self.results.fields_plot,
                displacement=fields["displacement"],
                title=f"time {problem.time:g} {units.get('time', '')}" if case.time else None,
                units=dict(
                    zip(fields, (units.get(n, "") for n in ("length", "stress")), strict=True)
                ),
                length_unit=units.get("length"),
            )

    def summarise(self) -> dict[str, Any]:
        """Write `summary.json`.

        Returns:
            Its content.
        """
        timings = {key: self._seconds[key] for key in ("setup_s", "solve_s", "output_s", "plots_s")}
        timings["total_s"] = perf_counter() - self._began
        summary = summarise(self.simulation, self._history, timings)

        def write() -> None:
            replace_file(self.results.summary, f"{json.dumps(summary, indent=2)}\n".encode())

        on_first_rank(self._comm, write)
        return summary

    def _stops(self) -> tuple[list[float], set[float]]:
        """The times that are left to stop at, and those of them that are output times."""
        case = self.simulation.case
        outputs = set(case.output_times)
        stops = sorted(outputs | {case.end})
        if self.resumed_at is not None:
            # The checkpoint may be at an earlier end time, which only now is an output time.
            outputs -= {record["time"] for record in self._history}
            due = {self.resumed_at} & outputs
            stops = [*due, *(time for time in stops if time > self.resumed_at)]
        return stops, outputs

    def _resume(self) -> Checkpoint | None:
        checkpoint = Checkpoint.open(self._comm, self.results.checkpoint)
        saved = checkpoint.manifest
        if saved.time is None:
            return None
        simulation, named_mesh = self.simulation, self.simulation.named_mesh
        check_continuation(simulation.case, named_mesh.fingerprint, saved)
        cells = checkpoint.cells(simplices_of(named_mesh.mesh))
        simulation.problem.restore(State(saved.scalars, cells))
        simulation.warnings += [text for text in saved.warnings if text not in simulation.warnings]
        return checkpoint

    @contextmanager
    def _timing(self, key: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self._seconds[key] += perf_counter() - began
