"""Clear from FFCx's cache what a killed compiler, a crash or a purge of old files has left.

FFCx locks a form by creating `NAME.c`, compiles it into a library `NAME.*.so`, and adds the *mark*
`NAME.c.cached` when it is done. A kill in between leaves the lock for ever, and every later run
waits for it and fails.

So each of our compilations first posts a *notice*: a file that it holds with `flock`. The system
lets go of that hold when the process ends, however it ends. A lock can belong only to a compilation
whose notice is older than the lock. If no such notice is still held, the lock is abandoned.
Other programs post no notice, so a lock that no notice fits is abandoned only after a short wait.

Compile within `announced`. If FFCx times out on a lock, call `clear_if_abandoned` and try again.
If it fails on a file, call `mend`.
"""

from __future__ import annotations

import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

# The seconds after which a compilation is taken for dead, where nothing else can tell.
LONGEST_COMPILATION = 120
# Other programs post no notice. Their locks get the seconds that DOLFINx itself would wait.
_OTHER_PROGRAMS_SECONDS = 10
# The folder of the notices, within the cache.
_NOTICES = "wg-dolfinx-compiling"


class _Notice(Enum):
    """What a notice says about one lock."""

    HELD = auto()  # Its compilation is still going, and may own the lock.
    LEFT = auto()  # Its compilation was killed, and may have owned the lock.
    UNRELATED = auto()


@contextmanager
def announced(cache: Path) -> Iterator[None]:
    """Hold a notice while the block compiles.

    After Ctrl-C, FFCx leaves its lock as a kill does. So then the notice is left too.

    Args:
        cache: FFCx's cache folder. If it is read-only, there is no notice.
    """
    folder = cache / _NOTICES
    with ExitStack() as hold, ExitStack() as removal:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            notice = hold.enter_context(tempfile.NamedTemporaryFile(dir=folder, delete=False))
            removal.callback(Path(notice.name).unlink, missing_ok=True)
            fcntl.flock(notice, fcntl.LOCK_EX)
        try:
            yield
        except KeyboardInterrupt:
            removal.pop_all()
            raise


def clear_if_abandoned(lock: Path) -> None:
    """Remove a lock, unless its compilation has ended well or may still be going.

    Args:
        lock: The file `NAME.c` in FFCx's cache.

    Raises:
        OSError: If this user may not remove it.
    """
    with suppress(FileNotFoundError), lock.open("r+b") as file:
        # Waiting processes take turns. Else one could remove the new lock that another has made.
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError:
            pass  # Some cluster file systems have no `flock`.

        status = os.fstat(file.fileno())
        if _owner_may_live(lock.parent, locked_at=status.st_mtime):
            return

        # While this process waited its turn, another may have put a new lock at the same path.
        is_same_lock = os.path.samestat(status, lock.stat())
        ended_well = lock.with_suffix(".c.cached").exists()
        if is_same_lock and not ended_well:
            lock.unlink()


def mend(cache: Path) -> None:
    """Clear all abandoned locks, and have the forms that have lost a file compiled again.

    Args:
        cache: FFCx's cache folder. What cannot be changed in it is left as it is.
    """
    if not os.access(cache, os.W_OK):
        return

    # The marks are listed first, so that a form which is finished meanwhile does not seem damaged.
    marks = list(cache.glob("libffcx_*.c.cached"))
    libraries = cache.glob("libffcx_*.so")
    names_with_code = {path.name.partition(".")[0] for path in libraries if _has_content(path)}
    for mark in marks:
        lock = mark.with_suffix("")
        with suppress(OSError):
            if lock.stem not in names_with_code or not lock.exists():
                mark.unlink()  # If several processes are mending, only one gets past this line.
                lock.unlink()

    for lock in cache.glob("libffcx_*.c"):
        with suppress(OSError):
            if not lock.with_suffix(".c.cached").exists():
                clear_if_abandoned(lock)


def _has_content(path: Path) -> bool:
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


def _owner_may_live(cache: Path, locked_at: float) -> bool:
    """Whether the compilation that made a lock at this time may still be going."""
    paths = list((cache / _NOTICES).glob("*"))
    notices = [_read_notice(path, locked_at) for path in paths]
    if _Notice.HELD in notices:
        return True
    if _Notice.LEFT in notices:
        return False
    # No notice fits, so the lock is another program's, and only its age can tell.
    return abs(time.time() - locked_at) < _OTHER_PROGRAMS_SECONDS


def _read_notice(path: Path, locked_at: float) -> _Notice:
    """What a notice says about a lock of this time. One that was left by a kill is deleted."""
    try:
        with path.open("r+b") as file:
            posted_at = os.fstat(file.fileno()).st_mtime
            if posted_at > locked_at:
                return _Notice.UNRELATED
            if _is_held(file, posted_at):
                return _Notice.HELD
        path.unlink()
    except OSError:  # It has just ended, or is another user's.
        return _Notice.UNRELATED
    return _Notice.LEFT


def _is_held(notice: BinaryIO, posted_at: float) -> bool:
    """Whether a live process holds the notice, which shows in that this one cannot take it."""
    try:
        fcntl.flock(notice, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:  # Some cluster file systems have no `flock`, so only its age can tell.
        return time.time() - posted_at < LONGEST_COMPILATION
    return False
