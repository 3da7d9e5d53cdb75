"""The command `wg-dolfinx`: arguments, progress and exit status.

Start at `commands`, which builds the parser from one module for each group of commands. Those
modules import the heavy libraries only inside their handlers, so that `--help` answers at once.
`status` turns errors and signals into one message and one exit status.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from wg_dolfinx.cli.commands import dispatch
from wg_dolfinx.cli.status import exit_status

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_QUESTIONS = {"-h", "--help", "--version", "--list"}
# The beginnings of the variables that MPI's launchers set.
_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        argv: The arguments after the program's name. By default, those of this process.

    Returns:
        The exit status.
    """
    # The work is shared out by MPI; BLAS threads would only compete with the ranks.
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
        if "numpy" in sys.modules:  # Its BLAS has read the settings already.
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
    arguments = sys.argv[1:] if argv is None else list(argv)
    launched = any(name.startswith(_LAUNCHERS) for name in os.environ)
    needs_mpi = launched or _QUESTIONS.isdisjoint(arguments)
    return exit_status(lambda: dispatch(arguments), with_mpi=needs_mpi)
