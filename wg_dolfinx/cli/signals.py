"""Ctrl-C, and the SIGTERM of batch systems and mpiexec, as exceptions."""

from __future__ import annotations

import math
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, Any, Self

from wg_dolfinx.errors import on_any_rank

if TYPE_CHECKING:
    from mpi4py import MPI

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LONGEST_DELAY = 2.0  # seconds


class Signals:
    """Within its block, notes the first signal, and raises for it while a command runs.

    Slurm and mpiexec may both pass a signal on, and the second must not cut the clean-up short.

    Attributes:
        received: The first signal, if one has come.
        in_command: Whether a signal raises an exception now.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self.in_command = False
        self._raised_at = -math.inf

    def __enter__(self) -> Self:
        self._previous = {number: signal.signal(number, self._handle) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or signal.Signals(number)
        # A later signal raises again, in case a library has swallowed the first exception.
        if self.in_command and time.monotonic() > self._raised_at + 1:
            self._raised_at = time.monotonic()
            # FFCx removes a half-compiled form from its cache only after an Exception.
            stack = traceback.walk_stack(frame)
            modules = (caller.f_globals.get("__name__") for caller, _ in stack)
            raise RuntimeError if "ffcx.codegeneration.jit" in modules else KeyboardInterrupt


@contextmanager
def stopping_together(comm: MPI.Comm) -> Iterator[Callable[[], None]]:
    """Hold a signal back until every rank can stop at the same place.

    Otherwise one rank may stop while another waits for it, which only `MPI_Abort` can end. If no
    such place comes soon, the signal acts where the rank is. Use it inside `Signals`.

    Args:
        comm: The ranks.

    Yields:
        A collective function, which acts on every rank on a signal that any has had.
    """
    if comm.size == 1:
        yield lambda: None
        return
    held = 0

    def hold(number: int, _frame: FrameType | None) -> None:
        nonlocal held
        if not held:
            held = number
            signal.setitimer(signal.ITIMER_REAL, _LONGEST_DELAY, _LONGEST_DELAY)

    def stop_if_asked() -> None:
        if on_any_rank(comm, held):
            number = max(comm.allgather(held))
            previous[number](number, None)

    previous: dict[int, Any] = {number: signal.getsignal(number) for number in _SIGNALS}
    previous[signal.SIGALRM] = signal.signal(signal.SIGALRM, lambda _, at: previous[held](held, at))
    try:
        for number in _SIGNALS:
            signal.signal(number, hold)
        yield stop_if_asked
    finally:
        for number in _SIGNALS:
            signal.signal(number, previous[number])
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous[signal.SIGALRM] or signal.SIG_DFL)
