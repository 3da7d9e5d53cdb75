"""The commands `check` and `run`, which take a case file.

The handlers import the heavy libraries themselves, so that `--help` answers at once.

Every rank runs a handler. A case either marches in time, as a `Run`, or has a `[frequency]` table
and sweeps over frequencies, as a `FrequencyRun`. Only the first kind keeps checkpoints.
"""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from wg_dolfinx.cli import report
from wg_dolfinx.cli.progress import note, progress
from wg_dolfinx.cli.signals import stopping_together
from wg_dolfinx.errors import named, on_first_rank

if TYPE_CHECKING:
    from wg_dolfinx.cases.frequency_run import FrequencyRun
    from wg_dolfinx.cases.run import Run


def add_commands(subparsers: argparse._SubParsersAction) -> None:
    """Add `check` and `run` to the command line."""
    check = subparsers.add_parser(
        "check",
        help="look for mistakes in a case, and describe its mesh",
        description="Look for mistakes in a case, and describe its mesh.",
    )
    check.set_defaults(handler=_check, needs_dolfinx=True)
    check.add_argument("case", type=Path, metavar="CASE.toml")

    run = subparsers.add_parser(
        "run",
        help="solve a case, and write its results",
        description="Solve a case, and write its results.",
    )
    run.set_defaults(handler=_run, needs_dolfinx=True)
    run.add_argument("case", type=Path, metavar="CASE.toml")
    start = run.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="continue from the checkpoint")
    start.add_argument("--force", action="store_true", help="replace earlier results")


class _WarningPrinter:
    """Prints each warning once, from a list that grows as the command goes on."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def print_new(self, warnings: Iterable[str]) -> None:
        for text in warnings:
            if text not in self._printed:
                self._printed.add(text)
                note(f"Warning: {text}")


def _check(options: argparse.Namespace) -> None:
    """Set a case up and describe it. A mistake raises `InputError`."""
    from mpi4py import MPI

    from wg_dolfinx.cases.setup.reading import read_case
    from wg_dolfinx.cases.setup.simulation import Simulation
    from wg_dolfinx.cases.setup.size import load_mesh

    comm = MPI.COMM_WORLD
    path = options.case
    warnings = _WarningPrinter()
    case = on_first_rank(comm, lambda: read_case(path))  # Every rank gets the result.

    with named(str(path)):  # This puts the file's name before any `InputError`.
        # The mesh comes with the names of its groups, and the memory that a run should need.
        named_mesh, expected_bytes = load_mesh(comm, case, path.parent)
        warnings.print_new(named_mesh.warnings)
        # The mesh's names come before the checks, because they help most when a name is wrong.
        print(*report.mesh_groups(named_mesh), sep="\n")

        simulation = Simulation(case, named_mesh)
        # As a context manager, the problem frees its solver on leaving. Meanwhile, warnings about
        # accuracy go into `simulation.warnings`, and are printed after the report.
        with simulation.problem, simulation.collecting_warnings():
            lines = report.checked_case(simulation, expected_bytes)

    print(*lines, sep="\n", flush=True)
    warnings.print_new(simulation.warnings)
    print(f"{path} is valid.")


def _run(options: argparse.Namespace) -> None:
    """Solve a case, write its results, and print a summary."""
    from mpi4py import MPI

    from wg_dolfinx.cases.run import open_run
    from wg_dolfinx.viscoelastic.conditions.timeline import time_text

    path = options.case
    warnings = _WarningPrinter()
    with open_run(MPI.COMM_WORLD, path, resume=options.resume, force=options.force) as run:
        simulation = run.simulation
        keeps_checkpoints = not simulation.case.frequency

        note("\n".join(report.before_run(simulation)))
        warnings.print_new(simulation.warnings)
        start = simulation.case.start
        if run.resumed_at is not None:
            note(f"Resuming from time {time_text(run.resumed_at, start)}")
        elif options.resume and keeps_checkpoints:
            note(f"There is no checkpoint yet, so the run starts from time {start:.12g}")

        try:
            _march_with_progress(run, warnings)
            run.plot()
            summary = run.summarise()
        except BaseException as error:
            if keeps_checkpoints:  # The note is printed if the user has interrupted the run.
                error.add_note(f"Continue with: wg-dolfinx run {shlex.quote(str(path))} --resume")
            raise
        finally:
            warnings.print_new(simulation.warnings)

    print(*report.after_run(simulation, summary), sep="\n")
    print(f"Results: {run.results.folder}")


def _march_with_progress(run: Run | FrequencyRun, warnings: _WarningPrinter) -> None:
    """Solve. After each step, show new warnings and the progress, and act on any interrupt."""
    with (
        progress("Solving", total=1) as show_progress,
        # This holds Ctrl-C back until all ranks call `stop_if_asked`, which then raises on each.
        stopping_together(run.simulation.comm) as stop_if_asked,
    ):

        def after_step(share_done: float) -> None:
            warnings.print_new(run.simulation.warnings)
            show_progress(share_done)
            stop_if_asked()

        run.march(after_step)
