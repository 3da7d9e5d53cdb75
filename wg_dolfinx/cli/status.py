"""End a command with one message and one exit status, however many ranks fail."""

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
from typing import TYPE_CHECKING

from wg_dolfinx.cli.signals import Signals
from wg_dolfinx.environment import SetupError
from wg_dolfinx.errors import InputError, SolveError

if TYPE_CHECKING:
    from mpi4py import MPI

FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 130, 143
_ENDINGS = {
    signal.SIGINT: (INTERRUPTED, "interrupted"),
    signal.SIGTERM: (TERMINATED, "interrupted by SIGTERM"),
}
# Seconds that a failed rank waits for the others before it ends them.
_PATIENCE = {BAD_INPUT: 20.0, FAILED: 5.0, INTERRUPTED: 3.0, TERMINATED: 3.0}


def exit_status(command: Callable[[], int | None], *, with_mpi: bool = True) -> int:
    """Run a command on every rank, and report how it ended. Only rank 0 keeps its output.

    Args:
        command: Returns an exit status, or None for success.
        with_mpi: False if this process is known to be alone, which saves starting MPI.

    Returns:
        The status of the first rank that failed, or 0.
    """
    with Signals() as signals:
        everyone = world() if with_mpi else None
        # On a copy, no unfinished call of the command can be pending.
        comm = None if everyone is None else everyone.Dup()
        if comm is None or comm.size == 1:
            status, message = _attempt(command, signals)
        else:
            with contextlib.redirect_stdout(sys.stdout if comm.rank == 0 else io.StringIO()):
                status, message = _attempt(command, signals)
            status, message = _agree(comm, status, message)
        if comm is not None:
            comm.Free()
        if message:
            print(message, file=sys.stderr, flush=True)
    return status


def world() -> MPI.Comm | None:
    """Start MPI.

    Returns:
        The communicator of all ranks, or None if MPI is not installed.
    """
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD


def _attempt(command: Callable[[], int | None], signals: Signals) -> tuple[int, str]:
    try:
        signals.in_command = True
        if signals.received:  # while MPI was starting
            raise KeyboardInterrupt
        status = command() or 0
        sys.stdout.flush()
        return status, ""
    except SystemExit as request:  # from --help
        return int(request.code or 0), ""
    except BrokenPipeError:  # as in `wg-dolfinx tables | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED, ""
    except (KeyboardInterrupt, Exception) as error:
        if signals.received or isinstance(error, KeyboardInterrupt):
            status, word = _ENDINGS[signals.received or signal.SIGINT]
            return status, " ".join([f"wg-dolfinx: {word}.", *getattr(error, "__notes__", [])])
        return _describe(error)
    finally:
        signals.in_command = False


def _describe(error: BaseException) -> tuple[int, str]:
    match error:
        case InputError() | SetupError():
            return BAD_INPUT, f"wg-dolfinx: {error}"
        case SolveError() | OSError():
            return FAILED, f"wg-dolfinx: {error}"
        case MemoryError():
            return FAILED, "wg-dolfinx: out of memory. Use a coarser mesh or a lower degree."
    return FAILED, "".join(traceback.format_exception(error)).rstrip()


def _agree(comm: MPI.Comm, status: int, message: str) -> tuple[int, str]:
    """Give every rank the first failure's status, and rank 0 its message."""
    statuses = array("i", [0] * comm.size)
    own = array("i", [status])
    request = comm.Iallgather(own, statuses)
    # Lower ranks give up first, so that the message is printed once.
    deadline = time.monotonic() + _PATIENCE.get(status, math.inf) + 0.5 * min(comm.rank, 10)
    while not request.Test():
        if time.monotonic() > deadline:
            print(message, file=sys.stderr, flush=True)
            time.sleep(0.1)  # lets mpiexec pass the message on
            comm.Abort(status)
        time.sleep(0.005)
    first = next((rank for rank, found in enumerate(statuses) if found), 0)
    message = comm.bcast(message, root=first)
    return statuses[first], message if comm.rank == 0 else ""
