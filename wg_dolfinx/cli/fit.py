"""The command `fit`, which fits a Prony series to measurements."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path

from wg_dolfinx.cli.status import do_once
from wg_dolfinx.errors import AccuracyWarning, InputError


def add_commands(subparsers: argparse._SubParsersAction) -> None:
    """Add `fit` to the command line."""
    parser = subparsers.add_parser(
        "fit",
        help="fit a Prony series to measurements, and print it as a [[material]]",
        description="Fit a Prony series to a relaxation modulus (columns t and E or G), a creep "
        "compliance (t and D or J), or storage and loss moduli (f, E' and E'', or G' and G''). "
        "With a column T of temperatures, also fit a WLF shift.",
        epilog="Standard output is a [[material]] table in the file's units. "
        "The columns read and the misfit go to standard error.",
    )
    parser.set_defaults(handler=_fit)
    parser.add_argument("data", type=Path, metavar="DATA.csv", help="a text table, or .xlsx")
    parser.add_argument(
        "--terms", type=int, metavar="N", help="the most terms (default: the fewest justified)"
    )
    parser.add_argument("--nu", type=float, help="Poisson's ratio (default: 0.35)")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the data, the fit and the misfit"
    )
    parser.add_argument(
        "--reference", type=float, metavar="T", help="the temperature of the master curve"
    )
    parser.add_argument(
        "--temperatures", type=float, nargs=2, metavar=("LOW", "HIGH"), help="use only this range"
    )
    parser.add_argument("--storage-only", action="store_true", help="leave the loss modulus out")

    hints = parser.add_argument_group("where the header does not say")
    hints.add_argument(
        "--kind", choices=["relaxation", "creep", "dynamic"], help="what was measured"
    )
    hints.add_argument(
        "--modulus", choices=["young", "shear"], help="which modulus (default: young)"
    )
    hints.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the name or number of the column that holds the time, frequency, temperature, "
        "relaxation, creep, creep-modulus, storage, loss, tan-delta, phase, complex, stress or "
        "strain",
    )
    hints.add_argument(
        "--unit",
        action="append",
        default=[],
        metavar="ROLE=UNIT",
        help="the unit of such a column, as in frequency=rad/s; it overrides the header's",
    )


def _fit(options: argparse.Namespace) -> None:
    do_once(lambda: _fit_and_print(options))  # Under mpiexec, rank 0 does it alone.


def _fit_and_print(options: argparse.Namespace) -> None:
    from wg_dolfinx.fitting import fit_prony  # Imported here, so that `--help` answers at once.

    # The same warnings are in `fit.doubts`, and are printed after the report.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        fit = fit_prony(
            options.data,
            terms=options.terms,
            nu=options.nu,
            kind=options.kind,
            modulus=options.modulus,
            columns=_by_role(options.column, "--column takes ROLE=NAME, as in time=2"),
            units=_by_role(options.unit, "--unit takes ROLE=UNIT, as in frequency=rad/s"),
            reference=options.reference,
            temperatures=options.temperatures,
            storage_only=options.storage_only,
        )

    print(fit.toml(), end="", flush=True)
    print(fit.report(), file=sys.stderr)
    for doubt in fit.doubts:
        print(f"Warning: {doubt}.", file=sys.stderr)
    if options.plot:
        fit.plot(options.plot)


def _by_role(assignments: list[str], usage: str) -> dict[str, str]:
    """Read the values of a flag, such as "time=2". `usage` starts the error for a bad one."""
    values = {}
    for assignment in assignments:
        role, _, value = assignment.partition("=")
        if not value:
            raise InputError(f"{usage}, not {assignment!r}")
        values[role] = value
    return values
