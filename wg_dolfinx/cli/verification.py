"""The commands that solve problems with exact solutions, and measure the errors.

A run has a degree k, a time step dt, and a mesh that is cut into M boxes along each side. `verify`
does one run, and `study` one for each combination of several k, λ, M and dt. A study may also take
the user's own solution and meshes, by `own_study`.
`tables` does the runs of the tables in the paper by Xiao, Zhu and Xie.

A `StudyRun` holds the options of one run. A `Study` shares many runs among the ranks, and stores
each result in the output folder, so that a repeated command does only the missing runs.
The handlers import the heavy libraries themselves, so that `--help` answers at once.
Every rank runs the handler. `Results` maps each finished `StudyRun` to its errors.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wg_dolfinx.cli import own_study
from wg_dolfinx.cli import verification_report as report
from wg_dolfinx.cli.progress import progress
from wg_dolfinx.errors import collective
from wg_dolfinx.verification.convergence import Results, remarks, study_rows, write_csv
from wg_dolfinx.verification.layout import error_table, scaling_table
from wg_dolfinx.verification.output import scaling_rows, write_errors, write_scaling
from wg_dolfinx.verification.run import CELLS, EXAMPLES, STABILISERS, StudyRun
from wg_dolfinx.verification.tables import Table, paper_tables

if TYPE_CHECKING:
    from wg_dolfinx.verification.study import Study

_DEFAULTS = StudyRun()
_DEFAULT_MESHES_OF_A_STUDY = [2, 4, 8]


def add_commands(subparsers: argparse._SubParsersAction) -> None:
    """Add `verify`, `study` and `tables` to the command line."""

    def add_command(
        name: str, purpose: str, handler: Callable[[argparse.Namespace], None]
    ) -> argparse.ArgumentParser:
        parser = subparsers.add_parser(name, help=purpose, description=purpose)
        # `needs_dolfinx` has the command line check and load DOLFINx before it calls the handler.
        parser.set_defaults(handler=handler, needs_dolfinx=True)
        return parser

    verify = add_command("verify", "one run against an exact solution", _verify)
    _add_run_options(verify, is_study=False)
    verify.add_argument("--json", action="store_true", help="print one JSON object")

    study = add_command(
        "study", "orders of convergence, also for your own solution and meshes", _study
    )
    _add_run_options(study, is_study=True)
    study.add_argument(
        "--timings",
        action="store_true",
        help="time each run on all ranks; repeat with other rank counts for strong scaling",
    )
    own_study.add_options(study)
    _add_output_options(study, "results/study")

    tables = add_command(
        "tables", "recompute the paper's six tables, beside the printed values", _tables
    )
    tables.add_argument("--quick", action="store_true", help="leave out the slow rows")
    _add_output_options(tables, "results/tables")


def _add_run_options(parser: argparse.ArgumentParser, *, is_study: bool) -> None:
    """Add the fields of `StudyRun` as options. In a study, k, M, dt and lam each take a list."""

    def add(
        flag: str,
        meaning: str,
        default: object,
        choices: Sequence[object] | None = None,
        group: argparse._ActionsContainer = parser,
    ) -> None:
        """Add an option. Its default tells its type, and whether it takes a list."""
        values = default if isinstance(default, list) else [default]
        group.add_argument(
            flag,
            type=type(values[0]),
            nargs="+" if isinstance(default, list) else None,
            default=None if is_study and flag in own_study.REPLACEABLE else default,
            choices=choices,
            help=f"{meaning} (default: {' '.join(map(str, values))})",
        )

    add("--example", "the exact solution", _DEFAULTS.example, choices=EXAMPLES)
    add("--dim", "dimension", _DEFAULTS.dim, choices=(2, 3))
    # A list as the default makes the option take several values.
    add("-k", "degree of the stress", [_DEFAULTS.k] if is_study else _DEFAULTS.k)
    add("-M", "boxes a side", _DEFAULT_MESHES_OF_A_STUDY if is_study else _DEFAULTS.M)

    stepping = parser.add_mutually_exclusive_group()
    add("--dt", "backward Euler step", [_DEFAULTS.dt] if is_study else _DEFAULTS.dt, group=stepping)
    stepping.add_argument(
        "--tolerance", type=float, help="relative accuracy in time, in place of --dt"
    )

    add("--end", "final time", _DEFAULTS.end)
    add(
        "--lam",
        "Lame's first parameter, with mu = 1",
        [_DEFAULTS.lam] if is_study else _DEFAULTS.lam,
    )
    add("--stabiliser", "weight of the stabiliser", _DEFAULTS.stabiliser, choices=STABILISERS)
    add("--cells", "kind of mesh", _DEFAULTS.cells, choices=list(CELLS))


def _add_output_options(parser: argparse.ArgumentParser, default_folder: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=default_folder,
        metavar="DIR",
        help="folder for CSV, plots and finished runs (default: %(default)s)",
    )
    parser.add_argument("--force", action="store_true", help="compute finished runs again")


def _run_from(options: argparse.Namespace, dt: float, **chosen: Any) -> StudyRun:
    """The run with this dt and these `chosen` fields, and the other options as they were given.

    A `--tolerance` makes the run choose its own steps, and `dt` is then ignored.
    """
    shared = ("example", "dim", "end", "stabiliser", "cells", "tolerance")
    given = {name: getattr(options, name) for name in shared if getattr(options, name) is not None}
    return StudyRun(dt=dt if options.tolerance is None else None, **(given | chosen))


def _verify(options: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.verification.verify import verify

    run = _run_from(options, options.dt, k=options.k, M=options.M, lam=options.lam)
    with progress("verify", total=run.end) as show_progress:
        result = verify(MPI.COMM_WORLD, run, on_step=show_progress)
    measured = asdict(result)
    del measured["remark"]  # Only a user's solution has one.
    print(json.dumps(measured) if options.json else report.one_run(run, result))


def _study(options: argparse.Namespace) -> None:
    from mpi4py import MPI

    folder = options.output
    own_study.refuse_clashes(options)
    of_solution = own_study.solution_options(options)
    of_meshes = own_study.options_of_meshes(MPI.COMM_WORLD, options)
    if not of_meshes:
        of_meshes = [{"M": M} for M in options.M or _DEFAULT_MESHES_OF_A_STUDY]

    runs = []
    for k, lam, dt, of_mesh in product(options.k, options.lam, options.dt, of_meshes):
        runs.append(_run_from(options, dt, k=k, lam=lam, **(of_solution | of_mesh)))
    study = _open_study(runs, options, timed=options.timings)

    def write_finished_runs() -> None:
        """Rewrite the CSV after each run, so that it is there even if the command is killed.

        It is called by whichever rank saved the run. `stored` reads all ranks' runs from the disk.
        """
        write_csv(folder / "study.csv", study_rows(study.stored()))

    _complete(study, "study", on_saved=write_finished_runs)
    with collective(study.comm):  # This raises an error of rank 0 on every rank.
        if study.comm.rank == 0:
            _present_study(study, folder)


def _present_study(study: Study, folder: Path) -> None:
    write_errors(folder, study.results)
    paragraphs = [report.aligned(error_table(study_rows(study.results))), *remarks(study.results)]
    if study.is_timed:
        rows = scaling_rows(study.timings())
        write_scaling(folder, rows)
        paragraphs.append(report.aligned(scaling_table(rows)))
    print(*paragraphs, f"CSV, LaTeX and plots are in {folder}", sep="\n\n")


def _tables(options: argparse.Namespace) -> None:
    tables = paper_tables(quick=options.quick)
    runs: list[StudyRun] = []
    for table in tables:
        runs.extend(table.runs)

    study = _open_study(runs, options)
    _complete(study, "tables")
    with collective(study.comm):
        if study.comm.rank == 0:
            _present_tables(tables, study.results, options.output)


def _present_tables(tables: list[Table], results: Results, folder: Path) -> None:
    rows = []
    paragraphs = [report.TABLES_PREAMBLE]
    for table in tables:
        comparisons = table.compare(results)
        rows += [asdict(comparison) for comparison in comparisons]
        paragraphs.append(report.paper_table(table, comparisons))

    write_csv(folder / "tables.csv", rows)
    for table in tables:
        table.plot(folder / f"table{table.number}.png", results)
    print(*paragraphs, f"CSV and plots are in {folder}", sep="\n\n")


def _open_study(runs: list[StudyRun], options: argparse.Namespace, timed: bool = False) -> Study:
    from mpi4py import MPI

    from wg_dolfinx.verification.study import Study

    return Study(MPI.COMM_WORLD, runs, options.output, reuse=not options.force, timed=timed)


def _complete(study: Study, description: str, on_saved: Callable[[], None] = lambda: None) -> None:
    """Do a study's missing runs, and show the progress under this description. Collective."""
    # So far, `results` has only the runs that an earlier command stored.
    if study.results and study.comm.rank == 0:
        count = f"{len(study.results)} of {len(study.runs)}"
        print(f"Reusing {count} runs; --force computes them again.", file=sys.stderr)
    try:
        with progress(description, total=1.0) as show_progress:
            study.complete(show_progress, on_saved)
    except BaseException as error:  # Ctrl-C in the form compiler arrives as another exception.
        error.add_note("Finished runs are kept; the same command goes on.")
        raise
