"""A child process that reads netCDF and HDF5 files, whichever libraries this process has loaded.

PETSc, h5py and netCDF4 may each bring a copy of the HDF5 library. In some orders of import one of
them calls another's copy, and fails. So this package never imports h5py or netCDF4 itself. It asks
a fresh Python process, which runs `reader_program.py`.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

_PROGRAM = Path(__file__).with_name("reader_program.py")


class ReaderProcess:
    """A context in which one child serves any number of requests.

    The child starts at the first request, so a context with no request costs nothing.
    """

    def __init__(self) -> None:
        self._child: _Child | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._child is not None:
            self._child.stop()
            self._child = None

    def call(self, reader: str, *arguments: object) -> Any:
        """Run a function of `reader_program.READERS` in the child.

        Args:
            reader: The function's name.
            arguments: The function's arguments.

        Returns:
            What the function returns. What it raises is raised here.

        Raises:
            ChildProcessError: The child died, as a library may do on a damaged file.
        """
        if self._child is None:
            self._child = _Child()
        reply = self._child.exchange((reader, arguments))
        if isinstance(reply, Exception):
            raise reply
        return reply


class _Child:
    """The running program, with a pipe for requests and one for replies."""

    def __init__(self) -> None:
        environment = os.environ | {
            # The child must find the packages that this process finds.
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            # A library that was built for MPI may import mpi4py, but the child is not a rank.
            "MPI4PY_RC_INITIALIZE": "0",
        }
        # This process keeps the reading end open too. A request to a dead child would otherwise
        # raise the signal SIGPIPE, on which PETSc aborts the whole run.
        self._reading_end, writing_end = os.pipe()
        self._requests = os.fdopen(writing_end, "wb")

        # -P keeps this folder's modules, such as `numbers`, from hiding the standard library's.
        self._process = subprocess.Popen(
            [sys.executable, "-P", _PROGRAM],
            env=environment,
            stdin=self._reading_end,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def exchange(self, request: object) -> object:
        """Send a request, and wait for its reply."""
        pickle.dump(request, self._requests)
        self._requests.flush()

        replies = self._process.stdout
        assert replies is not None
        try:
            return pickle.load(replies)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the library that reads it stopped") from None

    def stop(self) -> None:
        """End the program. It writes no files, so it can be killed at any moment."""
        with self._process:  # Leaving this closes the pipe of replies, and waits for the end.
            self._process.kill()
        self._requests.close()
        os.close(self._reading_end)
