"""Keep a second run out of a results directory, also one on another node of a cluster.

Network file systems such as NFS share only some locks between nodes. The surest is a POSIX lock on
a regular file that is open for writing, so a run holds one on the *lock file*. The system lets go
of it when the process ends, however it ends. So a lock file that a kill has left blocks nobody.

A POSIX lock does not keep out a second run in the same process, and a full disk may have no room
for the lock file. So the run also locks the directory itself, which holds within one node.
"""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_LOCK_FILE = ".wg-dolfinx.lock"
# If the lock file seems replaced so many times in a row, its file system cannot tell files apart.
_TRIES = 3


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Lock a directory during the block, as far as its file system can.

    Args:
        folder: The directory, which must exist.

    Yields:
        False if another run has it.
    """
    with ExitStack() as stack:
        directory = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        stack.callback(os.close, directory)
        yield _try_lock(fcntl.flock, directory) and _hold_file(folder / _LOCK_FILE, stack)


def _hold_file(path: Path, stack: ExitStack) -> bool:
    """Hold the lock file until `stack` closes, and then delete it. False if another run has it."""
    for _ in range(_TRIES):
        try:
            file = stack.enter_context(path.open("ab"))
        except OSError:  # The disk is full, or the file is another user's.
            return True
        if not _try_lock(fcntl.lockf, file.fileno()):
            return False

        # A run that has just ended may have deleted the file. A lock on that keeps nobody out.
        if _is_at(path, file.fileno()):
            stack.callback(_delete, path)  # The stack does this before it lets go of the lock.
            return True
    return True


def _try_lock(lock: Callable[[int, int], object], descriptor: int) -> bool:
    """Lock an open file or directory, without waiting. False if another holds the lock."""
    try:
        lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error is from a file system that has no locks. The run goes on without one.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _is_at(path: Path, descriptor: int) -> bool:
    """Whether an open file is still the one at its path."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
