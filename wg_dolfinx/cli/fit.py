"""The command `fit`."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

from wg_dolfinx.cli.status import world
from wg_dolfinx.errors import AccuracyWarning, InputError, on_first_rank


def add_commands(subparsers: Any) -> None:
    """Add `fit` to the command line.

    Args:
        subparsers: What `ArgumentParser.add_subparsers` returned.
    """
    parser = subparsers.add_parser(
        "fit",
        help="fit a Prony series to measurements, and print it as a [[material]]",
        description="Fit a Prony series to a relaxation modulus (columns t and E or G), a creep "
        "compliance (t and D or J), or storage and loss moduli (f, E' and E'', or G' and G''). "
        "With a column T of temperatures, also fit a WLF shift.",
        epilog="Standard output is a [[material]] table in the file's units. "
        "The misfit goes to standard error.",
    )
    parser.set_defaults(handler=_fit)
    add = parser.add_argument
    add("data", type=Path, metavar="DATA.csv")
    add("--terms", type=int, metavar="N", help="the most terms (default: the fewest justified)")
    add("--nu", type=float, help="Poisson's ratio (default: 0.35)")
    add("--plot", type=Path, metavar="FILE", help="draw the data, the fit and the misfit")
    add("--reference", type=float, metavar="T", help="the temperature of the master curve")
    add("--temperatures", type=float, nargs=2, metavar=("LOW", "HIGH"), help="use only this range")
    add("--storage-only", action="store_true", help="leave the loss modulus out")
    add = parser.add_argument_group("where the header does not say").add_argument
    add("--kind", choices=["relaxation", "creep", "dynamic"], help="what was measured")
    add("--modulus", choices=["young", "shear"], help="which modulus (default: young)")
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the name or number of the column that holds the time, frequency, temperature, "
        "relaxation, creep, creep-modulus, storage, loss or tan-delta",
    )


def _fit(args: argparse.Namespace) -> None:
    if (comm := world()) is None:
        _fit_and_print(args)
    else:
        on_first_rank(comm, lambda: _fit_and_print(args))


def _fit_and_print(args: argparse.Namespace) -> None:
    from wg_dolfinx.fitting import fit_prony

    for column in args.column:
        if "=" not in column:
            raise InputError(f"--column takes ROLE=NAME, as in time=2, not {column!r}")
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        fit = fit_prony(
            args.data,
            terms=args.terms,
            nu=args.nu,
            kind=args.kind,
            modulus=args.modulus,
            columns=dict(column.split("=", 1) for column in args.column),
            reference=args.reference,
            temperatures=args.temperatures,
            storage_only=args.storage_only,
        )
    print(fit.toml(), end="", flush=True)
    print(fit.report(), *(f"Warning: {doubt}." for doubt in fit.doubts), sep="\n", file=sys.stderr)
    if args.plot:
        fit.plot(args.plot)
