"""End a command with one message and one exit status, however many ranks fail."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING

import numpy as np

from wg_dolfinx.environment import SetupError
from wg_dolfinx.errors import InputError, SolveError

if TYPE_CHECKING:
    from mpi4py import MPI

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
# Seconds that a failed rank waits for the others before it ends them.
_PATIENCE = {BAD_INPUT: 20.0, FAILED: 5.0, INTERRUPTED: 3.0}


def exit_status(command: Callable[[], int | None]) -> int:
    """Run `command` on every rank. Only rank 0 keeps its standard output."""
    comm = _private_world()
    if comm is None or comm.size == 1:
        status, message = _attempt(command)
    else:
        with contextlib.redirect_stdout(sys.stdout if comm.rank == 0 else io.StringIO()):
            status, message = _attempt(command)
        status, message = _agree(comm, status, message)
    if comm is not None:
        comm.Free()
    if message:
        print(message, file=sys.stderr, flush=True)
    return status


def _private_world() -> MPI.Comm | None:
    """A communicator on which no unfinished call of the command can be pending."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD.Dup()


def _attempt(command: Callable[[], int | None]) -> tuple[int, str]:
    interrupted = False

    def interrupt(_signal: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        # FFCx removes a half-compiled form only after an Exception. If it stays in the cache,
        # every later run waits for it and fails.
        modules = (caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame))
        raise RuntimeError if "ffcx.codegeneration.jit" in modules else KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        status = command() or 0
        sys.stdout.flush()
        return status, ""
    except SystemExit as request:  # from --help
        return int(request.code or 0), ""
    except BrokenPipeError:  # as in `wg-dolfinx tables | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED, ""
    except (KeyboardInterrupt, Exception) as error:
        if interrupted or isinstance(error, KeyboardInterrupt):
            advice = getattr(error, "__notes__", [])
            return INTERRUPTED, " ".join(["wg-dolfinx: interrupted.", *advice])
        return _describe(error)
    finally:
        signal.signal(signal.SIGINT, previous)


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
    statuses = np.zeros(comm.size, dtype=np.intc)
    own = np.array([status], dtype=np.intc)
    request = comm.Iallgather(own, statuses)
    # Lower ranks give up first, so that the message is printed once.
    deadline = time.monotonic() + _PATIENCE.get(status, np.inf) + 0.5 * min(comm.rank, 10)
    while not request.Test():
        if time.monotonic() > deadline:
            print(message, file=sys.stderr, flush=True)
            time.sleep(0.1)  # lets mpiexec pass the message on
            comm.Abort(status)
        time.sleep(0.005)
    first = int(np.argmax(statuses != 0))
    message = comm.bcast(message, root=first)
    return int(statuses[first]), message if comm.rank == 0 else ""
