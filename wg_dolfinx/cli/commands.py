"""Parse the command line and call the command's handler."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Sequence
from typing import NoReturn

from wg_dolfinx import __version__
from wg_dolfinx.cli import cases, fit, init, verification
from wg_dolfinx.environment import require_dolfinx
from wg_dolfinx.errors import InputError

_COMMANDS = (init, cases, fit, verification)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _load_dolfinx() -> None:
    """PETSc would report a batch system's time limit, or a closed pipe, as a crash."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGPIPE)}
    # Until our handlers are back, the signals wait.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
    try:
        require_dolfinx()
    finally:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def dispatch(arguments: Sequence[str]) -> int | None:
    """Run a command. DOLFINx is loaded first if its parser has set `needs_dolfinx`.

    Args:
        arguments: The command line, without the program's name.

    Returns:
        The handler's exit status, or None for success.

    Raises:
        InputError: If the arguments are not understood.
    """
    parser = _Parser(
        prog="wg-dolfinx",
        description="Weak Galerkin finite elements for quasistatic viscoelasticity.",
        epilog="Every command also runs under `mpiexec -n N`. Exit status: 0 done, "
        "1 the solve failed, 2 bad input, 130 interrupted, 143 terminated.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(subparsers)
    options = parser.parse_args(arguments)
    if getattr(options, "needs_dolfinx", False):
        _load_dolfinx()
    return options.handler(options)
