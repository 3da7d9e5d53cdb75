"""Many runs on many ranks, none of them done twice.

A *run* solves one problem with an exact solution, and measures the errors. Each rank first does its
share of the small runs alone. All ranks then do the large runs together. In a *timed* study
they do every run together.
A result is stored as soon as its run ends, so an interrupted study can go on later.
"""

from __future__ import annotations

import tempfile
import time
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.verification.run import Result, StudyRun
from wg_dolfinx.verification.schedule import Schedule, cost, schedule, setup_cost, total_cost
from wg_dolfinx.verification.store import Store
from wg_dolfinx.verification.verify import require_memory, verify

# A rank that waits for the others sleeps this long between two looks.
_POLL_SECONDS = 0.01
# The folder of timed runs has this name, followed by the number of ranks.
_TIMED = "ranks-"


class Study:
    """A set of runs, which are stored as they finish. Every rank must make it.

    Making it solves nothing. Call `complete` on every rank, and then read `results`.

    Args:
        comm: The ranks that share the runs.
        runs: The runs. One that is repeated is done once.
        directory: The results are stored in its folder `runs`. With None, nothing is stored.
        keep: Whether to store the results.
        reuse: Whether `results` starts with the runs that are already stored.
        timed: Whether the runs are timed. Those of each number of ranks are then stored apart.

    Attributes:
        results: The result of each finished run. It is the same on all ranks, except during
            `complete`.

    Raises:
        InputError: If a run cannot fit in memory, or the directory cannot be written.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        runs: Iterable[StudyRun],
        directory: Path | None,
        *,
        keep: bool = True,
        reuse: bool = True,
        timed: bool = False,
    ) -> None:
        self.comm = comm
        self.runs = list(dict.fromkeys(runs))
        self.is_timed = timed
        self.results: dict[StudyRun, Result] = {}
        self._store: Store | None = None

        require_memory(comm, max(self.runs, key=lambda run: run.expected_bytes))
        if directory is None:
            return
        on_first_rank(comm, lambda: _require_writable(directory))
        if keep:
            folder = directory / "runs"
            on_first_rank(comm, lambda: _require_writable(folder))
            self._store = Store(folder / f"{_TIMED}{comm.size}" if timed else folder)
        if reuse:
            self._take(on_first_rank(comm, lambda: self._by_number(self.stored())))

    def stored(self) -> dict[StudyRun, Result]:
        """Read the results that any rank has stored so far. This does not communicate."""
        if self._store is None:
            return {}
        results = {run: self._store.load(run) for run in self.runs}
        return {run: result for run, result in results.items() if result is not None}

    def timings(self) -> dict[StudyRun, list[Result]]:
        """The results of each run of a timed study, on every number of ranks that has stored one.

        They start with the fewest ranks. This does not communicate.
        """
        if self._store is None:
            return {run: [result] for run, result in self.results.items()}

        stores = [Store(folder) for folder in self._store.folder.parent.glob(f"{_TIMED}*")]
        timings = {}
        for run in self.runs:
            results = filter(None, (store.load(run) for store in stores))
            timings[run] = sorted(results, key=lambda result: result.ranks)
        return timings

    def _by_number(self, results: dict[StudyRun, Result]) -> dict[int, Result]:
        """Results by their runs' positions. A run may hold a function, which cannot be sent."""
        return {self.runs.index(run): result for run, result in results.items()}

    def _take(self, by_number: Mapping[int, Result]) -> None:
        self.results = {self.runs[number]: by_number[number] for number in sorted(by_number)}

    def complete(
        self,
        on_progress: Callable[[float], None] = lambda share_done: None,
        on_saved: Callable[[], None] = lambda: None,
    ) -> None:
        """Do the missing runs. Every rank then has all `results`, in the order of `runs`.

        Args:
            on_progress: Called with the share of this rank's work that is done.
            on_saved: Called by a rank that has just stored a result. It must not communicate.

        Raises:
            SolveError: If a run fails. Those that have finished are kept.
        """
        comm = self.comm
        missing = [run for run in self.runs if run not in self.results]
        # Every rank works out the same schedule.
        if self.is_timed:
            plan = Schedule(shares=[[]] * comm.size, together=sorted(missing, key=cost))
            _warm_up(comm, plan.together)
        else:
            plan = schedule(missing, comm.size)
        alone_by_rank, together = plan
        alone = alone_by_rank[comm.rank]

        # The costs are rough estimates of work, which serve here only to show the progress.
        work_of_this_rank = total_cost(alone) + total_cost(together) / comm.size
        meter = _WorkMeter(work_of_this_rank, on_progress)

        with _working_apart(comm):
            for run in alone:
                self._carry_out(run, MPI.COMM_SELF, meter, on_saved)
        for run in together:
            self._carry_out(run, comm, meter, on_saved)

        self._take(ChainMap(*comm.allgather(self._by_number(self.results))))

    def _carry_out(
        self, run: StudyRun, comm: MPI.Comm, meter: _WorkMeter, on_saved: Callable[[], None]
    ) -> None:
        """Do one run on the ranks of `comm`, and store its result."""
        setup_work = setup_cost(run) / comm.size
        all_work = cost(run) / comm.size

        def after_step(time_reached: float) -> None:
            # The set-up is done, and the rest of the work goes with the simulated time.
            meter.report(setup_work + (all_work - setup_work) * time_reached / run.end)

        result = verify(comm, run, after_step)
        with collective(comm):  # This raises an error of rank 0 on every rank.
            if comm.rank == 0 and self._store is not None:
                self._store.save(run, result)
                on_saved()
        self.results[run] = result
        meter.finished_work += all_work


def _warm_up(comm: MPI.Comm, runs_by_cost: list[StudyRun]) -> None:
    """Do the cheapest run of each k and λ once, so that no timed run compiles its forms."""
    cheapest = {(run.k, run.lam): run for run in reversed(runs_by_cost)}
    for run in cheapest.values():
        verify(comm, run)


class _WorkMeter:
    """Tells `on_progress` what share of this rank's estimated work is done."""

    def __init__(self, total_work: float, on_progress: Callable[[float], None]) -> None:
        self.finished_work = 0.0
        self._total_work = total_work
        self._on_progress = on_progress

    def report(self, work_in_present_run: float) -> None:
        self._on_progress((self.finished_work + work_in_present_run) / self._total_work)


@contextmanager
def _working_apart(comm: MPI.Comm) -> Iterator[None]:
    """A block in which each rank works alone. At its end, one rank's error is raised on all."""
    # `collective` shares the error, but would keep the processor busy while it waits for the slower
    # ranks. So each rank first sleeps until all have arrived.
    with collective(comm):
        try:
            yield
        except Exception:  # Not `finally`: Ctrl-C must not wait for the other ranks.
            _sleep_until_all_arrive(comm)
            raise
        _sleep_until_all_arrive(comm)


def _sleep_until_all_arrive(comm: MPI.Comm) -> None:
    """A barrier that leaves the processor to others. MPI's own would keep it busy."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(_POLL_SECONDS)


def _require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder} ({error.strerror}). Choose another output folder."
        ) from error
