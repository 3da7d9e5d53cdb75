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
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

_PROGRAM = Path(__file__).with_name("reader_program.py")


class ReaderProcess:
    """A context in which one child serves any number of requests.

    The child starts at the first request, so a context with no request costs nothing.
    """

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._child is not None:
            # The child only reads, so it can be ended at any moment, also after a Ctrl-C.
            self._child.kill()
            with suppress(BrokenPipeError):
                self._child.communicate()  # Closes the pipes, and waits for the end.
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
            self._child = _start_child()
        requests = self._child.stdin
        replies = self._child.stdout
        assert requests is not None and replies is not None

        try:
            pickle.dump((reader, arguments), requests)
            requests.flush()
            reply = pickle.load(replies)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the library that reads it stopped") from None
        if isinstance(reply, Exception):
            raise reply
        return reply


def _start_child() -> subprocess.Popen[bytes]:
    environment = os.environ | {
        # The child must find the packages that this process finds.
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        # A library that was built for MPI may import mpi4py, but the child is no rank of the run.
        "MPI4PY_RC_INITIALIZE": "0",
    }
    # -P keeps this folder's modules, such as `numbers`, from hiding the standard library's.
    return subprocess.Popen(
        [sys.executable, "-P", _PROGRAM],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
