"""The command `wg-dolfinx`: its arguments, what it prints, and its exit status.

Start at `commands`, which builds the parser from `init`, `cases`, `fit` and `verification`. Those
modules import heavy libraries only inside their handlers, so that `--help` answers at once.

    status, signals              turn errors and signals into one message and one exit status
    progress                     notes and progress on standard error
    report, overview, suffixes   what `check` and `run` print
    data_files                   what `check` says of the files that a case reads
    own_study                    the formulas and mesh files that `study` takes
    verification_report          what `verify`, `study` and `tables` print
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from wg_dolfinx.cli.commands import dispatch
from wg_dolfinx.cli.status import exit_status

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# These flags only ask for information, which is printed sooner if MPI is not started.
_QUESTIONS = {"-h", "--help", "--version", "--list"}
# Launchers such as mpiexec set environment variables that begin like this.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        argv: The arguments after the program's name. By default, those of this process.

    Returns:
        The exit status.
    """
    _default_to_one_thread()
    arguments = sys.argv[1:] if argv is None else list(argv)

    is_question = any(argument in _QUESTIONS for argument in arguments)
    # Under a launcher even a question needs MPI, so that only one rank answers it.
    is_launched = any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ)
    return exit_status(lambda: dispatch(arguments), with_mpi=is_launched or not is_question)


def _default_to_one_thread() -> None:
    """MPI shares out the work, so threads in BLAS would only compete with the ranks."""
    if any(name in os.environ for name in _THREAD_SETTINGS):
        return
    for name in _THREAD_SETTINGS:
        os.environ[name] = "1"

    if "numpy" in sys.modules:  # Its BLAS has read the settings already.
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
