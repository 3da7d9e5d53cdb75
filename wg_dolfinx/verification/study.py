"""Many runs on many ranks, none of them done twice.

A *run* solves one problem with an exact solution, and measures the errors. Each rank first does its
share of the small runs alone. All ranks then do the large runs together.
A result is stored as soon as its run ends, so an interrupted study can go on later.
"""

from __future__ import annotations

import tempfile
import time
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.verification.run import Result, StudyRun
from wg_dolfinx.verification.schedule import cost, schedule, setup_cost, total_cost
from wg_dolfinx.verification.store import Store
from wg_dolfinx.verification.verify import require_memory, verify

# A rank that waits for the others sleeps this long between two looks.
_POLL_SECONDS = 0.01


class Study:
    """A set of runs, which are stored as they finish. Every rank must make it.

    Making it solves nothing. Call `complete` on every rank, and then read `results`.

    Args:
        comm: The ranks that share the runs.
        runs: The runs. One that is repeated is done once.
        directory: The results are stored in its folder `runs`.
        reuse: Whether `results` starts with the runs that are already stored.

    Attributes:
        results: The result of each finished run. It is the same on all ranks, except during
            `complete`.

    Raises:
        InputError: If a run cannot fit in memory, or the directory cannot be written.
    """

    def __init__(
        self, comm: MPI.Comm, runs: Iterable[StudyRun], directory: Path, *, reuse: bool = True
    ) -> None:
        self.comm = comm
        self.runs = list(dict.fromkeys(runs))
        self._store = Store(directory / "runs")

        require_memory(comm, max(self.runs, key=lambda run: run.expected_bytes))
        on_first_rank(comm, lambda: _require_writable(self._store.folder))
        self.results: dict[StudyRun, Result] = on_first_rank(comm, self.stored) if reuse else {}

    def stored(self) -> dict[StudyRun, Result]:
        """Read the results that any rank has stored so far. This does not communicate."""
        results = {}
        for run in self.runs:
            result = self._store.load(run)
            if result is not None:
                results[run] = result
        return results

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
        alone_by_rank, together = schedule(missing, comm.size)
        alone = alone_by_rank[comm.rank]

        # The costs are rough estimates of work, which serve here only to show the progress.
        work_of_this_rank = total_cost(alone) + total_cost(together) / comm.size
        meter = _WorkMeter(work_of_this_rank, on_progress)

        with _working_apart(comm):
            for run in alone:
                self._carry_out(run, MPI.COMM_SELF, meter, on_saved)
        for run in together:
            self._carry_out(run, comm, meter, on_saved)

        results_of_all_ranks = ChainMap(*comm.allgather(self.results))
        self.results = {run: results_of_all_ranks[run] for run in self.runs}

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
            if comm.rank == 0:
                self._store.save(run, result)
                on_saved()
        self.results[run] = result
        meter.finished_work += all_work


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
            f"Cannot write to {folder.parent} ({error.strerror}). Choose another output folder."
        ) from error
