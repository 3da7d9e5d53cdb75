"""The command `wg-dolfinx`: arguments, progress and exit status."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from wg_dolfinx.cli.commands import dispatch
from wg_dolfinx.cli.status import exit_status

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # The work is shared out by MPI; BLAS threads would only compete with the ranks.
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        threadpool_limits(1)  # for NumPy's BLAS, which is loaded already
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))  # for PETSc's and SciPy's
    arguments = sys.argv[1:] if argv is None else list(argv)
    return exit_status(lambda: dispatch(arguments))
