"""End a command with one message and one exit status, however many ranks fail.

Each rank runs the command and notes how it has ended. The ranks then meet, and agree on the outcome
of the first that failed. But the others may be stuck, waiting for the failed rank inside the
command. So a failed rank waits only a few seconds, and then aborts them all.
"""

from __future__ import annotations

import contextlib
import io
import math
import os
import signal
import sys
import time
import traceback
from array import array
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from wg_dolfinx.cli.signals import Signals
from wg_dolfinx.environment import SetupError
from wg_dolfinx.errors import InputError, SolveError, is_out_of_memory, on_first_rank

if TYPE_CHECKING:
    from mpi4py import MPI

SUCCESS = 0
FAILED = 1
BAD_INPUT = 2
# By the shell's convention, a process that a signal has ended exits with 128 plus its number.
INTERRUPTED = 128 + int(signal.SIGINT)
TERMINATED = 128 + int(signal.SIGTERM)

# The seconds that a failed rank waits for the others before it aborts them, by its status.
# With any other status, such as SUCCESS, a rank waits without limit.
_PATIENCE = {BAD_INPUT: 20.0, FAILED: 5.0, INTERRUPTED: 3.0, TERMINATED: 3.0}
# Each rank waits this much longer than the one before, so that only the first prints its message.
_STAGGER_SECONDS = 0.5
# Ranks above this one wait no longer than it does.
_LAST_STAGGERED_RANK = 10
# The sleep between two looks at whether all ranks have arrived.
_POLL_SECONDS = 0.005
# The time that mpiexec gets to pass a message on before an abort.
_DELIVERY_SECONDS = 0.1

# Returns an exit status, or None for success.
type Command = Callable[[], int | None]


class _Outcome(NamedTuple):
    """How a command has ended: its exit status, and any message for standard error."""

    status: int
    message: str = ""


def exit_status(command: Command, *, with_mpi: bool = True) -> int:
    """Run a command on every rank, and report how it has ended. Only rank 0 keeps its output.

    Args:
        command: The command.
        with_mpi: False if this process is known to be alone, which saves starting MPI.

    Returns:
        The status of the first rank that failed, or 0.
    """
    # `Signals` notes a signal to stop in `received`. It raises an exception for one only while
    # `in_command` is set, so a signal cannot break off the start of MPI or the ranks' meeting.
    with Signals() as signals:
        comm = _world() if with_mpi else None
        if comm is None or comm.size == 1:
            outcome = _attempt(command, signals)
        else:
            outcome = _attempt_together(comm, command, signals)
        if outcome.message:
            print(outcome.message, file=sys.stderr, flush=True)
    return outcome.status


def do_once(action: Callable[[], None]) -> None:
    """Do something on rank 0, and raise its error on every rank. This also works without MPI."""
    comm = _world()
    if comm is None:
        action()
    else:
        on_first_rank(comm, action)


def _world() -> MPI.Comm | None:
    """Start MPI, and return the communicator of all ranks. It is None if MPI is not installed."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD


def _attempt_together(world: MPI.Comm, command: Command, signals: Signals) -> _Outcome:
    """Run the command on several ranks, and agree on how it has ended."""
    # The ranks meet on a copy of the communicator. On the original, their meeting could be matched
    # with a collective call in which another rank is still stuck.
    comm = world.Dup()
    output = sys.stdout if comm.rank == 0 else io.StringIO()
    with contextlib.redirect_stdout(output):
        outcome = _attempt(command, signals)
    outcome = _agree(comm, outcome)
    comm.Free()
    return outcome


def _attempt(command: Command, signals: Signals) -> _Outcome:
    """Run the command on this rank, and catch whatever it raises."""
    try:
        signals.in_command = True
        if signals.received:  # It came while MPI was starting.
            raise KeyboardInterrupt
        status = command() or SUCCESS
        sys.stdout.flush()
        return _Outcome(status)
    except SystemExit as request:  # from --help or --version
        return _Outcome(int(request.code or SUCCESS))
    except BrokenPipeError:  # as in `wg-dolfinx tables | head`
        # Python flushes standard output as it exits, which would fail again. So send it nowhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _Outcome(FAILED)
    except (KeyboardInterrupt, Exception) as error:
        # A signal may surface as any exception, so what has been received decides.
        if signals.received or isinstance(error, KeyboardInterrupt):
            return _interruption(error, signals.received)
        return _failure(error)
    finally:
        signals.in_command = False


def _interruption(error: BaseException, received: signal.Signals | None) -> _Outcome:
    """The outcome of a signal. The exception's notes tell the user how to go on."""
    advice = "".join(f" {note}" for note in getattr(error, "__notes__", []))
    if received in (signal.SIGTERM, signal.SIGUSR1):
        return _Outcome(TERMINATED, f"wg-dolfinx: interrupted by {received.name}.{advice}")
    return _Outcome(INTERRUPTED, f"wg-dolfinx: interrupted.{advice}")


def _failure(error: Exception) -> _Outcome:
    """The outcome of an error. Only an unexpected one, which is a bug, gets a traceback."""
    if isinstance(error, InputError | SetupError):
        return _Outcome(BAD_INPUT, f"wg-dolfinx: {error}")
    if isinstance(error, SolveError | OSError):
        return _Outcome(FAILED, f"wg-dolfinx: {error}")
    if is_out_of_memory(error):
        return _Outcome(FAILED, "wg-dolfinx: out of memory. Use a coarser mesh or a lower degree.")
    return _Outcome(FAILED, "".join(traceback.format_exception(error)).rstrip())


def _agree(comm: MPI.Comm, outcome: _Outcome) -> _Outcome:
    """Give every rank the status of the first rank that failed, and give rank 0 its message."""
    statuses = _gather_statuses_or_abort(comm, outcome)
    failed_ranks = [rank for rank, status in enumerate(statuses) if status != SUCCESS]
    speaker = failed_ranks[0] if failed_ranks else 0
    message = comm.bcast(outcome.message, root=speaker)
    return _Outcome(statuses[speaker], message if comm.rank == 0 else "")


def _gather_statuses_or_abort(comm: MPI.Comm, outcome: _Outcome) -> list[int]:
    """Gather the status of every rank.

    A rank that has failed aborts all ranks if they do not arrive soon. A rank that has succeeded
    waits as long as it takes.
    """
    this_status = array("i", [outcome.status])
    statuses = array("i", [0] * comm.size)
    request = comm.Iallgather(this_status, statuses)  # It does not block, so the wait can be timed.

    patience = _PATIENCE.get(outcome.status, math.inf)
    stagger = _STAGGER_SECONDS * min(comm.rank, _LAST_STAGGERED_RANK)
    deadline = time.monotonic() + patience + stagger
    while not request.Test():
        if time.monotonic() > deadline:
            print(outcome.message, file=sys.stderr, flush=True)
            time.sleep(_DELIVERY_SECONDS)
            comm.Abort(outcome.status)
        time.sleep(_POLL_SECONDS)
    return statuses.tolist()
