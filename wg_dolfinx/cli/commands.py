"""Parse the command line and call the command's handler."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from wg_dolfinx.environment import require_dolfinx
from wg_dolfinx.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _load_dolfinx() -> None:
    """PETSc would report a batch system's time limit, or a closed pipe, as a crash."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGPIPE)}
    require_dolfinx()
    for number, handler in handlers.items():
        if handler is not None:
            signal.signal(number, handler)


def dispatch(arguments: Sequence[str]) -> int | None:
    """Run the command that `arguments` name."""
    release = f"wg-dolfinx {version('wg-dolfinx')}"
    if arguments == ["--version"]:  # answered even where DOLFINx is missing
        print(release)
        return 0
    _load_dolfinx()
    from wg_dolfinx.cli import cases, verification

    parser = _Parser(
        prog="wg-dolfinx",
        description="Weak Galerkin finite elements for quasistatic viscoelasticity.",
        epilog="Every command also runs under `mpiexec -n N`. "
        "Exit status: 0 done, 1 the solve failed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=release)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    cases.add_commands(subparsers)
    verification.add_commands(subparsers)
    options = parser.parse_args(arguments)
    return options.handler(options)
