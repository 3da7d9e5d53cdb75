"""Tell the lock of a killed compiler from that of a live one, in FFCx's cache.

FFCx locks a form by creating `NAME.c`, and adds `NAME.c.cached` when it is done. A kill in between
leaves the lock for ever, and every later run waits for it and fails. So each of our compilations
first makes a *notice*: a file that it holds with `flock`, which ends with the process. A lock can
belong only to a compilation whose notice is older than the lock, and is still held.
"""

from __future__ import annotations

import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

LONGEST_COMPILATION = 120  # seconds
# Other programs post no notice. Their locks get the seconds that DOLFINx itself would wait.
_GRACE = 10
_NOTICES = "wg-dolfinx-compiling"


@contextmanager
def announced(cache: Path) -> Iterator[None]:
    """Hold a notice while the block compiles.

    Args:
        cache: FFCx's cache folder. If it is read-only, there is no notice.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            (cache / _NOTICES).mkdir(parents=True, exist_ok=True)
            notice = stack.enter_context(tempfile.NamedTemporaryFile(dir=cache / _NOTICES))
            fcntl.flock(notice, fcntl.LOCK_EX)
        yield


def clear_if_abandoned(lock: Path) -> None:
    """Remove a lock, unless its compilation has ended well or may still be going.

    Args:
        lock: The file `NAME.c` in FFCx's cache.
    """
    with suppress(FileNotFoundError), lock.open("r+b") as file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)  # so that no second waiter removes the next lock
        status = os.fstat(file.fileno())
        notices = [*(lock.parent / _NOTICES).glob("*")]
        ours = [state for notice in notices if (state := _state(notice, status.st_mtime))]
        if "held" in ours or (not ours and abs(time.time() - status.st_mtime) < _GRACE):
            return
        if os.path.samestat(status, lock.stat()) and not lock.with_suffix(".c.cached").exists():
            lock.unlink()


def _state(notice: Path, locked_at: float) -> str | None:
    """Whether a notice is "held", or "left" by a kill. None if it cannot be that of the lock."""
    try:
        with notice.open("r+b") as file:
            posted = os.fstat(file.fileno()).st_mtime
            if posted > locked_at:
                return None
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return "held"
            except OSError:  # Some cluster file systems have no `flock`.
                if time.time() - posted < LONGEST_COMPILATION:
                    return "held"
        notice.unlink()
    except OSError:  # It has just ended, or is another user's.
        return None
    return "left"
