"""The commands `verify`, `study` and `tables`."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wg_dolfinx.cli import layout
from wg_dolfinx.cli.progress import progress
from wg_dolfinx.errors import collective
from wg_dolfinx.verification.convergence import AXES, plot_study, study_rows, write_csv
from wg_dolfinx.verification.run import CELLS, EXAMPLES, STABILISERS, StudyRun
from wg_dolfinx.verification.tables import paper_tables

if TYPE_CHECKING:
    from wg_dolfinx.verification.study import Study

_SHARED_OPTIONS = ("example", "dim", "end", "lam", "stabiliser", "cells")


def add_commands(subparsers: argparse._SubParsersAction) -> None:
    """Add `verify`, `study` and `tables` to the command line.

    Args:
        subparsers: What `ArgumentParser.add_subparsers` returned.
    """

    def add(name: str, summary: str, handler: object) -> argparse.ArgumentParser:
        parser = subparsers.add_parser(name, help=summary, description=summary)
        parser.set_defaults(handler=handler, needs_dolfinx=True)
        return parser

    parser = add("verify", "one run against an exact solution", _verify)
    _add_run_options(parser, sweep=False)
    parser.add_argument("--json", action="store_true", help="print one JSON object")

    parser = add("study", "verify, for every combination of several k, M and dt", _study)
    _add_run_options(parser, sweep=True)
    _add_output_options(parser, "results/study")

    parser = add("tables", "recompute the paper's six tables, beside the printed values", _tables)
    parser.add_argument("--quick", action="store_true", help="leave out the slow rows")
    _add_output_options(parser, "results/tables")


def _add_run_options(parser: argparse.ArgumentParser, *, sweep: bool) -> None:
    def add(group: Any, flag: str, meaning: str, *, swept: bool = False, **options: Any) -> None:
        default = options.pop("default", getattr(StudyRun, flag.lstrip("-")))
        values = default if isinstance(default, list) else [default]
        if default is not None:
            meaning += f" (default: {' '.join(map(str, values))})"
        if sweep and swept:
            default, options["nargs"] = values, "+"
        group.add_argument(flag, default=default, help=meaning, **options)

    add(parser, "--example", "the exact solution", choices=EXAMPLES)
    add(parser, "--dim", "dimension", type=int, choices=(2, 3))
    add(parser, "-k", "degree of the stress", swept=True, type=int)
    add(
        parser,
        "-M",
        "boxes a side",
        swept=True,
        type=int,
        default=[2, 4, 8] if sweep else StudyRun.M,
    )
    stepping = parser.add_mutually_exclusive_group()
    add(stepping, "--dt", "backward Euler step", swept=True, type=float)
    add(stepping, "--tolerance", "relative accuracy in time, in place of --dt", type=float)
    add(parser, "--end", "final time", type=float)
    add(parser, "--lam", "Lame's first parameter, with mu = 1", type=float)
    add(parser, "--stabiliser", "weight of the stabiliser", choices=STABILISERS)
    add(parser, "--cells", "kind of mesh", choices=list(CELLS))


def _add_output_options(parser: argparse.ArgumentParser, default: str) -> None:
    meaning = "folder for CSV, plots and finished runs (default: %(default)s)"
    parser.add_argument("-o", "--output", type=Path, default=default, metavar="DIR", help=meaning)
    parser.add_argument("--force", action="store_true", help="compute finished runs again")


def _run(options: argparse.Namespace, k: int, boxes: int, dt: float) -> StudyRun:
    shared = {name: getattr(options, name) for name in _SHARED_OPTIONS}
    step = dt if options.tolerance is None else None
    return StudyRun(k=k, M=boxes, dt=step, tolerance=options.tolerance, **shared)


def _verify(options: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.verification.verify import verify

    run = _run(options, options.k, options.M, options.dt)
    with progress("verify", run.end) as update:
        result = verify(MPI.COMM_WORLD, run, update)
    print(json.dumps(asdict(result)) if options.json else layout.one_run(run, result))


def _study(options: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.verification.study import Study

    comm, folder = MPI.COMM_WORLD, options.output
    runs = [
        _run(options, k, boxes, dt) for k, dt, boxes in product(options.k, options.dt, options.M)
    ]
    study = Study(comm, runs, folder, reuse=not options.force)
    # The CSV grows as runs finish, so that it also outlasts a kill.
    _complete(study, "study", lambda: write_csv(folder / "study.csv", study_rows(study.stored())))
    with collective(comm):
        if comm.rank == 0:
            rows = study_rows(study.results)
            write_csv(folder / "study.csv", rows)
            for axis in AXES:
                if not plot_study(path := folder / f"convergence_{axis}.png", study.results, axis):
                    path.unlink(missing_ok=True)  # it would show an earlier study
            print(f"{layout.study(rows)}\n\nCSV and plots are in {folder}")


def _tables(options: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.verification.study import Study

    comm, folder = MPI.COMM_WORLD, options.output
    tables = paper_tables(quick=options.quick)
    runs = [run for table in tables for run in table.printed]
    study = Study(comm, runs, folder, reuse=not options.force)
    _complete(study, "tables")
    with collective(comm):
        if comm.rank == 0:
            rows = [table.compare(study.results) for table in tables]
            write_csv(folder / "tables.csv", [row for part in rows for row in part])
            for table in tables:
                table.plot(folder / f"table{table.number}.png", study.results)
            parts = [layout.TABLES_PREAMBLE, *map(layout.paper_table, tables, rows)]
            print(*parts, f"CSV and plots are in {folder}", sep="\n\n")


def _complete(study: Study, description: str, on_saved: Callable[[], None] = lambda: None) -> None:
    if study.results and study.comm.rank == 0:
        count = f"{len(study.results)} of {len(study.runs)}"
        print(f"Reusing {count} runs; --force computes them again.", file=sys.stderr)
    try:
        with progress(description, 1.0) as update:
            study.complete(update, on_saved)
    except BaseException as error:  # Ctrl-C in the form compiler arrives as another exception.
        error.add_note("Finished runs are kept; the same command goes on.")
        raise
