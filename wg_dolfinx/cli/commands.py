"""Parse the command line, and call the handler of the command.

Each module in `_COMMAND_MODULES` adds its commands to the parser. It gives each one a `handler`,
which takes the parsed options. With `needs_dolfinx` set, DOLFINx is checked and loaded first.
"""

from __future__ import annotations

import argparse
import signal
from collections.abc import Sequence
from typing import NoReturn

from wg_dolfinx import __version__
from wg_dolfinx.cli import cases, fit, init, verification
from wg_dolfinx.cli.progress import note
from wg_dolfinx.environment import require_dolfinx
from wg_dolfinx.errors import InputError

_COMMAND_MODULES = (init, cases, fit, verification)
# PETSc takes these over as it loads, and would report a batch system's time limit, or a closed
# pipe, as a crash.
_SIGNALS_TO_KEEP = (signal.SIGTERM, signal.SIGPIPE)
# PETSc's options for a linear solver begin like this.
_SOLVER_OPTIONS = ("ksp_", "pc_", "mg_", "mat_mumps_")


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, so that only one rank prints the message."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def dispatch(arguments: Sequence[str]) -> int | None:
    """Run a command.

    Args:
        arguments: The command line, without the program's name.

    Returns:
        The handler's exit status, or None for success.

    Raises:
        InputError: If the arguments are not understood.
    """
    options = _build_parser().parse_args(arguments)
    if getattr(options, "needs_dolfinx", False):
        _load_dolfinx()
        _warn_of_options_without_prefix()
    return options.handler(options)


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="wg-dolfinx",
        description="Weak Galerkin finite elements for quasistatic viscoelasticity.",
        epilog="Every command also runs under `mpiexec -n N`. Exit status: 0 done, "
        "1 the solve failed, 2 bad input, 130 interrupted, 143 terminated.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMAND_MODULES:
        module.add_commands(subparsers)
    return parser


def _load_dolfinx() -> None:
    """Load DOLFINx and PETSc, and then put our own signal handlers back."""
    our_handlers = {number: signal.getsignal(number) for number in _SIGNALS_TO_KEEP}
    # A signal that comes in the meantime waits until the handlers are back.
    usual_mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS_TO_KEEP)
    try:
        require_dolfinx()
    finally:
        for number, handler in our_handlers.items():
            if handler is not None:  # None stands for a handler that Python cannot restore.
                signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, usual_mask)


def _warn_of_options_without_prefix() -> None:
    """A command's solvers all have the prefix "wg_", so they never see such options."""
    from wg_dolfinx.solvers.options import in_database

    for name in in_database(prefix=""):
        if name.startswith(_SOLVER_OPTIONS):
            note(f"Warning: The PETSc option -{name} has no effect. Write it as -wg_{name}.")
