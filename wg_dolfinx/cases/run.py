"""Run a case from its start or from its checkpoint, and save the results as they come.

`open_run` does the set-up and gives a `Run`. The caller then calls `march`, `plot` and `summarise`,
in that order. A case with a `frequency` table gives a `FrequencyRun` instead.

A run solves from one *stop* to the next: these are the output times and the end. At an output time
it takes a *record* of the reactions, the energies and the values at the probes (named points). At
any stop it may save a *checkpoint*, the state from which a later run can resume.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from wg_dolfinx.cases.frequency_run import FrequencyRun
from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.cases.results.continuation import check_continuation
from wg_dolfinx.cases.results.directory import Results
from wg_dolfinx.cases.results.journal import Journal
from wg_dolfinx.cases.results.probe_plot import draw_probes
from wg_dolfinx.cases.results.stopwatch import Stopwatch
from wg_dolfinx.cases.results.summary import Summary, summary_in_time, write_summary
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.setup.reading import read_case
from wg_dolfinx.cases.setup.records import Reading, Record
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.cases.setup.size import load_mesh
from wg_dolfinx.errors import InputError, SolveError, named, on_first_rank
from wg_dolfinx.output import plot_fields
from wg_dolfinx.polytopes import simplices_of
from wg_dolfinx.viscoelastic.conditions.timeline import time_text
from wg_dolfinx.viscoelastic.loads.time.outside import BUT_THE_RUN


@contextmanager
def open_run(
    comm: MPI.Comm, path: Path, *, resume: bool = False, force: bool = False
) -> Iterator[Run | FrequencyRun]:
    """Check a case and reserve its results directory. A mistake leaves the directory as it was.

    Args:
        comm: The ranks to run on.
        path: The case file.
        resume: Go on from the directory's checkpoint, if it has one.
        force: Replace earlier results.

    Yields:
        The run, which has solved nothing yet.

    Raises:
        InputError: If the case has a mistake, or the directory holds results that would be lost.
        SolveError: If the caller's `with` block cannot write its files.
    """
    stopwatch = Stopwatch()
    case = on_first_rank(comm, lambda: read_case(path))  # Every rank gets the case or the error.
    directory = case.output.directory.replace("\\", "/")  # It may have been written on Windows.
    results = Results(comm, path.parent / directory)

    with named(str(path)):  # This puts the file's name before any `InputError`.
        _protect_earlier_results(results, case, resume=resume, force=force)
        named_mesh = load_mesh(comm, case, path.parent).named_mesh
        simulation = Simulation(case, named_mesh)

        with (
            simulation.problem,  # This frees the solver when the run ends.
            simulation.collecting_warnings(),
            results.reserved(),  # This locks the directory.
        ):
            # Another run may have come and gone during the set-up.
            _protect_earlier_results(results, case, resume=resume, force=force)
            try:
                if case.frequency:
                    yield FrequencyRun(simulation, results, stopwatch, case.frequency)
                else:
                    yield Run(simulation, results, stopwatch, resume=resume)
            except OSError as error:
                if error.errno is None:  # A library has raised it, with advice of its own.
                    raise
                raise SolveError(
                    f"cannot write in {results.folder}: {error}. What was saved is safe. "
                    "Make room, and continue with --resume"
                ) from None


def _protect_earlier_results(results: Results, case: Case, *, resume: bool, force: bool) -> None:
    """Raise if the run would replace results, and the user has not asked for that."""
    if force or not results.exist():
        return

    # Resuming loses nothing if it goes on from a checkpoint, or replaces unfinished results.
    has_checkpoint = results.have_checkpoint() and not case.frequency
    if has_checkpoint or results.are_unfinished():
        if resume:
            return
        advice = "holds earlier results. Continue them with --resume, replace them with --force"
    elif case.frequency:
        advice = "holds earlier results. Replace them with --force"
    else:
        advice = "holds earlier results, and no checkpoint. Replace them with --force"
    raise InputError(f"output.directory: {results.folder} {advice}, or choose another directory")


class Run:
    """A run in time, or a static one. Every rank must make it, and call its methods.

    Args:
        simulation: The case, ready to solve. Its `problem` holds the present state.
        results: The directory, already reserved.
        stopwatch: It has been running since the set-up began.
        resume: Whether to go on from the directory's checkpoint, if it has one.

    Attributes:
        resumed_at: The time of the checkpoint that the run goes on from, or None.
    """

    def __init__(
        self, simulation: Simulation, results: Results, stopwatch: Stopwatch, *, resume: bool
    ) -> None:
        self.simulation = simulation
        self.results = results
        self.resumed_at: float | None = None
        self._comm = simulation.comm
        self._stopwatch = stopwatch
        self._checkpoint: Checkpoint | None = None
        self._history: list[Record] = []
        # The probes on both sides of each jump of the loads since the last output time.
        self._jumps: list[Reading] = []

        if resume and results.have_checkpoint():
            self._resume()

    def _resume(self) -> None:
        """Take the state, the warnings and the history from the checkpoint."""
        checkpoint = Checkpoint.open(self._comm, self.results.checkpoint)
        manifest = checkpoint.manifest  # It describes the saved state.
        if manifest.time is None:  # The earlier run stopped before its first result.
            return

        simulation = self.simulation
        # This raises if the case or its mesh has changed in a way that forbids going on.
        check_continuation(simulation.case, simulation.named_mesh.fingerprint, manifest)
        simulation.problem.restore(checkpoint.state(simplices_of(simulation.named_mesh.mesh)))
        for text in manifest.warnings:
            # The histories have been judged anew, against an end that may have changed.
            if BUT_THE_RUN not in text:
                simulation.add_warning(text)

        self.resumed_at = manifest.time
        self._checkpoint = checkpoint
        self._history = checkpoint.history()

    def march(self, on_progress: Callable[[float], None]) -> None:
        """Solve to the end time, and save the results as they come.

        Args:
            on_progress: Called after each step with the share of the work that is done.

        Raises:
            SolveError: If a solve fails. The results up to then are kept.
        """
        problem = self.simulation.problem
        # Those of "dt", "tolerance" and "max_step" that the case gives. "dt" means fixed steps.
        stepping = self.simulation.case.stepping
        output_times = self._missing_output_times()
        stops = self._remaining_stops(output_times)
        share_done_at = self._progress_measure(stops)

        # This solves nothing yet. Each `next` solves up to one more stop.
        marching = problem.march(
            stops,
            on_step=lambda time: on_progress(share_done_at(time)),
            on_jump=self._note_jump,
            **stepping,
        )
        # Assemble and factor. `problem.march` must come first, because it tells the solver how
        # many solves are to come, and the choice of method depends on that.
        problem.prepare(stepping.get("dt"))
        # Asking for the reactions forces the solve at the start. It is done before the `Journal`
        # deletes earlier results, so that a case which cannot be solved does not cost them.
        self.simulation.reactions_and_energies()
        self._stopwatch.end_setup()

        with self._stopwatch.timing("output"):
            # The journal writes the records, fields and checkpoints. Making it deletes earlier
            # results, or on resuming cuts them back to the checkpoint's time. It appends each new
            # record to `_history` itself.
            journal = Journal(self.simulation, self.results, self._checkpoint, self._history)
        try:
            for time in stops:
                with self._stopwatch.timing("solve"):
                    next(marching)
                with self._stopwatch.timing("output"):
                    if time in output_times:
                        journal.add(self._take_record(time))
                    # Write a checkpoint and the new rows of probes.csv. To save time, it may skip
                    # a stop that comes soon after the last save, but never the end.
                    journal.save(time)
        except SolveError:
            with suppress(OSError):
                # Add the unsaved records to probes.csv, as they show what led to the failure.
                journal.append_rows()
            raise

    def _missing_output_times(self) -> set[float]:
        """The output times that have no record yet."""
        recorded = {record["time"] for record in self._history}
        return set(self.simulation.case.output_times) - recorded

    def _remaining_stops(self, output_times: set[float]) -> list[float]:
        """The times to stop and save at: these output times and the end, unless they are past."""
        stops = sorted(output_times | {self.simulation.case.end})
        if self.resumed_at is None:
            return stops

        later = [time for time in stops if time > self.resumed_at]
        # The checkpoint's own time may still lack its record. That happens if the earlier run ended
        # there, and the user has since made it an output time.
        if self.resumed_at in output_times:
            return [self.resumed_at, *later]
        return later

    def _progress_measure(self, stops: list[float]) -> Callable[[float], float]:
        """A function from the time reached to the share of the work that is done."""
        case = self.simulation.case
        start = self.simulation.problem.time

        # Choose milestones with about the same work between each and the next.
        if "dt" in case.stepping:
            # Fixed steps all cost the same, so the work is proportional to the time.
            milestones = np.array([start, case.end])
        else:
            # Adaptive steps tend to be long where the output times are far apart.
            milestones = np.array(sorted({start, *stops}))
        shares = np.linspace(0, 1, len(milestones))
        return lambda time: float(np.interp(time, milestones, shares))

    def _note_jump(self, time: float) -> None:
        """Keep the probes' present values, on one side of a jump, for the next record."""
        self._jumps.append({"time": time, "probes": self.simulation.probe_rows()})

    def _take_record(self, time: float) -> Record:
        """The record of the present output time, with the jumps since the previous one."""
        record = self.simulation.record(time)
        if self._jumps:
            record["jumps"] = self._jumps
            self._jumps = []
        return record

    def plot(self) -> None:
        """Draw the probes' histories, and the body in its final state. This frees the solver."""
        case = self.simulation.case
        units = case.units.labels if case.units else {}
        self.simulation.problem.close()  # Free the solver, to leave memory for the pictures.

        with self._stopwatch.timing("plots"):
            if case.output.probes and any(record["probes"] for record in self._history):
                on_first_rank(self._comm, lambda: self._plot_probes(units))
            self._plot_body(units)

    def _plot_probes(self, units: dict[str, str]) -> None:
        figure = draw_probes(self._history, self.simulation.dim, units)
        figure.savefig(self.results.probes_plot)

    def _plot_body(self, units: dict[str, str]) -> None:
        problem = self.simulation.problem
        displacement = problem.displacement
        title = (
            f"time {time_text(problem.time, self.simulation.case.start)} {units.get('time', '')}"
        )
        plot_fields(
            self.simulation.named_mesh.mesh,
            {"displacement": displacement, "von Mises stress": problem.von_mises},
            self.results.fields_plot,
            displacement=displacement,
            title=title if self.simulation.case.time else None,
            units={
                "displacement": units.get("length", ""),
                "von Mises stress": units.get("stress", ""),
            },
            length_unit=units.get("length"),
        )

    def summarise(self) -> Summary:
        """Write summary.json, and return its content."""
        summary = summary_in_time(self.simulation, self._stopwatch.timings(), self._history)
        write_summary(self._comm, self.results.summary, summary)
        return summary
