"""Notes, and progress with the time left. Rank 0 prints them on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple

# Takes the amount of work that is complete. It is cheap, and does not communicate.
type Update = Callable[[float], None]

# In a log, the gap between two lines is this share of the time so far, within the limits below.
_GAP_SHARE = 0.25
_SHORTEST_GAP_SECONDS = 2.0
_LONGEST_GAP_SECONDS = 60.0
# A wild estimate is cut to this, about 30 years, because a `timedelta` can overflow.
_MOST_SECONDS_SHOWN = 1e9


def note(message: str) -> None:
    """Print a line on rank 0."""
    if _is_first_rank():
        _print_line(message)


@contextmanager
def progress(description: str, total: float) -> Iterator[Update]:
    """Show progress on rank 0: a bar on a terminal, and lines in a log.

    Args:
        description: What is being done.
        total: The amount of work, in any unit.

    Yields:
        A function to call with the amount of work that is complete.
    """
    if not _is_first_rank() or total <= 0:
        yield lambda completed: None
    elif sys.stderr.isatty():
        with _bar(description, total) as update:
            yield update
    else:
        log = _ProgressLog(description, total)
        yield log.update
        log.finish()


@contextmanager
def _bar(description: str, total: float) -> Iterator[Update]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, ProgressColumn

    # The last default column is the remaining time, and the word "left" follows it.
    columns: list[ProgressColumn | str] = [*Progress.get_default_columns(), "left"]
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda completed: bar.update(task, completed=completed)


class _Milestone(NamedTuple):
    """How much work was complete at one reading of the clock."""

    clock: float
    completed: float


class _ProgressLog:
    """Progress for log files and mpiexec: whole lines, which grow rarer as the work goes on."""

    def __init__(self, description: str, total: float) -> None:
        self._description = description
        self._total = total
        self._began = time.monotonic()
        # The pace is measured from the first update on, because compiling and set-up do not recur.
        self._first_update: _Milestone | None = None
        self._next_line_due = _SHORTEST_GAP_SECONDS  # seconds after the first update

    def update(self, completed: float) -> None:
        now = time.monotonic()
        if self._first_update is None:
            self._first_update = _Milestone(now, completed)
        elapsed = now - self._first_update.clock
        gained = completed - self._first_update.completed

        if elapsed >= self._next_line_due and gained > 0 and completed < self._total:
            share = completed / self._total
            seconds_left = elapsed * (self._total - completed) / gained
            _print_line(f"{self._description}: {share:.0%}, {_duration(seconds_left)} left")

            gap = min(max(_SHORTEST_GAP_SECONDS, _GAP_SHARE * elapsed), _LONGEST_GAP_SECONDS)
            self._next_line_due = elapsed + gap

    def finish(self) -> None:
        elapsed = time.monotonic() - self._began
        _print_line(f"{self._description}: 100%, done in {_duration(elapsed)}")


def _is_first_rank() -> bool:
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank == 0


def _print_line(line: str) -> None:
    # In one write, or else mpiexec could put standard output between a line and its end.
    sys.stderr.write(f"{line}\n")


def _duration(seconds: float) -> str:
    """Such as "0:09:57"."""
    return str(timedelta(seconds=round(min(seconds, _MOST_SECONDS_SHOWN))))
