"""Turn Ctrl-C, and the SIGTERM or SIGUSR1 of batch systems and mpiexec, into exceptions.

There are two layers. `Signals` is active for the whole command, and raises wherever the process
happens to be. During a solve on several ranks, `stopping_together` is put on top of it. That holds
a signal back until the end of a step, and then calls the handler of `Signals` on every rank.
"""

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

# Open MPI's mpiexec does not pass the first two on. It sends SIGTERM, kills the ranks a quarter of
# a second later, and drops their output and status. SIGUSR1 is one that it does pass on.
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# Slurm and mpiexec may both pass a signal on, and the second must not cut the clean-up short. So
# after an exception, signals are ignored for this many seconds. A later one raises again, in case
# a library has swallowed the first exception.
_CLEAN_UP_SECONDS = 1.0
# `stopping_together` holds a signal back for at most this many seconds.
_LONGEST_DELAY_SECONDS = 2.0
# Every real signal has a higher number than this.
_NO_SIGNAL = 0


class Signals:
    """Within its block, notes the first signal, and raises for it if a command is running.

    Attributes:
        received: The first signal, if one has come.
        in_command: The caller sets this while a signal should raise an exception.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self.in_command = False
        self._raised_at = -math.inf

    def __enter__(self) -> Self:
        # A handler that was installed outside Python shows as None, and cannot be put back.
        self._previous_handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
        for number in _STOP_SIGNALS:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.received is None:
            self.received = signal.Signals(number)

        is_cleaning_up = time.monotonic() <= self._raised_at + _CLEAN_UP_SECONDS
        if is_cleaning_up or not self.in_command:
            return

        self._raised_at = time.monotonic()
        if _is_compiling_a_form(frame):
            # FFCx removes a half-compiled form from its cache only after an `Exception`, which a
            # `KeyboardInterrupt` is not. The caller still sees the interrupt, in `received`.
            raise RuntimeError
        raise KeyboardInterrupt


def _is_compiling_a_form(frame: FrameType | None) -> bool:
    modules = [caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame)]
    return "ffcx.codegeneration.jit" in modules


@contextmanager
def stopping_together(comm: MPI.Comm) -> Iterator[Callable[[], None]]:
    """Hold a signal back until every rank can stop at the same place.

    Otherwise one rank may stop while another waits for it, which only `MPI_Abort` can end. If no
    such place comes soon, the signal acts wherever the rank is. Use this inside `Signals`.

    Yields:
        A function for all ranks to call together, often. If any rank has had a signal, the
        function raises on every rank.
    """
    if comm.size == 1:
        yield lambda: None
        return

    holder = _SignalHolder(comm)
    try:
        holder.install()
        yield holder.stop_if_asked
    finally:
        holder.uninstall()


class _SignalHolder:
    """Stands in for the signal handlers, and passes the first signal on to them later.

    Between `install` and `uninstall`, a signal only calls `_hold`. It is passed on by the next
    `stop_if_asked`, or by `_stop_alone` if the alarm comes first.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._held_signal = _NO_SIGNAL
        self._usual_handlers: dict[int, Any] = {
            number: signal.getsignal(number) for number in (*_STOP_SIGNALS, signal.SIGALRM)
        }

    def install(self) -> None:
        signal.signal(signal.SIGALRM, self._stop_alone)
        for number in _STOP_SIGNALS:
            signal.signal(number, self._hold)

    def uninstall(self) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, self._usual_handlers[number])
        signal.setitimer(signal.ITIMER_REAL, 0)  # This cancels the alarm.
        # A handler that was installed outside Python shows as None, and cannot be put back.
        signal.signal(signal.SIGALRM, self._usual_handlers[signal.SIGALRM] or signal.SIG_DFL)

    def stop_if_asked(self) -> None:
        """If any rank holds a signal, call its usual handler on every rank. Collective."""
        if on_any_rank(self._comm, self._held_signal != _NO_SIGNAL):
            # A real signal wins over `_NO_SIGNAL`, and all ranks pick the same one.
            number = max(self._comm.allgather(self._held_signal))
            self._call_usual_handler(number, frame=None)

    def _hold(self, number: int, _frame: FrameType | None) -> None:
        """Keep the first signal, and start a repeating alarm that calls `_stop_alone`."""
        if self._held_signal == _NO_SIGNAL:
            self._held_signal = number
            signal.setitimer(signal.ITIMER_REAL, _LONGEST_DELAY_SECONDS, _LONGEST_DELAY_SECONDS)

    def _stop_alone(self, _alarm: int, frame: FrameType | None) -> None:
        """The ranks have not met in time, so pass the signal on here."""
        self._call_usual_handler(self._held_signal, frame)

    def _call_usual_handler(self, number: int, frame: FrameType | None) -> None:
        handler = self._usual_handlers[number]
        handler(number, frame)
