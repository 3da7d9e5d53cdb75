"""Notes, and progress with the time left, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Update = Callable[[float], None]


def note(message: str) -> None:
    """Print a line on rank 0.

    Args:
        message: The line.
    """
    if _is_first_rank():
        _say(message)


@contextmanager
def progress(description: str, total: float) -> Iterator[Update]:
    """Show progress on rank 0: a bar on a terminal, and lines in a log.

    Args:
        description: What is being done.
        total: The amount of work, in any unit.

    Yields:
        `update(completed)`, which is cheap and does not communicate.
    """
    if not _is_first_rank() or total <= 0:
        yield lambda completed: None
    else:
        with (_bar if sys.stderr.isatty() else _lines)(description, total) as update:
            yield update


@contextmanager
def _bar(description: str, total: float) -> Iterator[Update]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, ProgressColumn

    columns: list[ProgressColumn | str] = [*Progress.get_default_columns(), "left"]
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda completed: bar.update(task, completed=completed)


@contextmanager
def _lines(description: str, total: float) -> Iterator[Update]:
    """For logs and mpiexec: whole lines, which grow rarer as the run goes on."""
    start = time.monotonic()
    first: tuple[float, float] | None = None
    due = 2.0

    def update(completed: float) -> None:
        nonlocal due, first
        # The pace is taken from the first update on: compiling and set-up do not recur.
        first = first or (time.monotonic(), completed)
        elapsed, gained = time.monotonic() - first[0], completed - first[1]
        if elapsed >= due and gained > 0 and completed < total:
            due = elapsed + min(max(2.0, elapsed / 4), 60.0)
            left = _clock(elapsed * (total - completed) / gained)
            _say(f"{description}: {completed / total:.0%}, {left} left")

    yield update
    elapsed = _clock(time.monotonic() - start)
    _say(f"{description}: 100%, done in {elapsed}")


def _is_first_rank() -> bool:
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank == 0


def _say(line: str) -> None:
    # One write: mpiexec could put standard output between a line and its end.
    sys.stderr.write(f"{line}\n")


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))
