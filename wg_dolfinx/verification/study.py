"""Many runs on many ranks, none of them done twice."""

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
from wg_dolfinx.verification.schedule import cost, schedule, setup_cost
from wg_dolfinx.verification.store import Store
from wg_dolfinx.verification.verify import require_memory, verify


class Study:
    """A set of runs, which are kept as they finish. Construction is collective.

    Args:
        comm: The ranks that share the runs.
        runs: The runs. One that is repeated is done once.
        directory: The results go in its folder `runs`.
        reuse: Whether `results` starts with the runs that are already there.

    Raises:
        InputError: If a run cannot fit in memory, or the directory cannot be written.
    """

    def __init__(
        self, comm: MPI.Comm, runs: Iterable[StudyRun], directory: Path, *, reuse: bool = True
    ) -> None:
        self.comm, self.runs = comm, list(dict.fromkeys(runs))
        self._store = Store(directory / "runs")
        require_memory(comm, max(self.runs, key=lambda run: run.expected_bytes))
        on_first_rank(comm, lambda: _require_writable(self._store.folder))
        self.results: dict[StudyRun, Result] = on_first_rank(comm, self.stored) if reuse else {}

    def stored(self) -> dict[StudyRun, Result]:
        """Read what any rank has finished so far. Does not communicate.

        Returns:
            The result of each such run.
        """
        return {run: result for run in self.runs if (result := self._store.load(run))}

    def complete(
        self,
        on_progress: Callable[[float], None] = lambda fraction: None,
        on_saved: Callable[[], None] = lambda: None,
    ) -> None:
        """Carry out the missing runs. Every rank then has all `results`, in the order of `runs`.

        Args:
            on_progress: Called with the share of this rank's work that is done.
            on_saved: Called by a rank that has just saved a run. It must not communicate.

        Raises:
            SolveError: If a run fails. Those that have finished are kept.
        """
        comm = self.comm
        shares, together = schedule([r for r in self.runs if r not in self.results], comm.size)
        own = shares[comm.rank]
        total = sum(map(cost, own)) + sum(map(cost, together)) / comm.size
        done = 0.0

        def carry_out(group: MPI.Comm, run: StudyRun) -> None:
            nonlocal done
            setup, whole = setup_cost(run) / group.size, cost(run) / group.size
            result = verify(
                group,
                run,
                lambda t: on_progress((done + setup + (whole - setup) * t / run.end) / total),
            )
            with collective(group):
                if group.rank == 0:
                    self._store.save(run, result)
                    on_saved()
            self.results[run] = result
            done += whole

        with _apart(comm):
            for run in own:
                carry_out(MPI.COMM_SELF, run)
        for run in together:
            carry_out(comm, run)
        gathered = ChainMap(*comm.allgather(self.results))
        self.results = {run: gathered[run] for run in self.runs}


@contextmanager
def _apart(comm: MPI.Comm) -> Iterator[None]:
    """A block in which ranks work alone. Those that finish early sleep, where MPI would spin."""
    with collective(comm):
        try:
            yield
        except Exception:
            _wait_for_all(comm)
            raise
        _wait_for_all(comm)


def _wait_for_all(comm: MPI.Comm) -> None:
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.01)


def _require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder.parent} ({error.strerror}). Choose another output folder."
        ) from error
