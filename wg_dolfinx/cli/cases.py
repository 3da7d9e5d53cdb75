"""The commands `check` and `run`."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from wg_dolfinx.cli import report
from wg_dolfinx.cli.progress import note, progress
from wg_dolfinx.cli.signals import stopping_together
from wg_dolfinx.errors import named, on_first_rank


def add_commands(subparsers: Any) -> None:
    """Add `check` and `run` to the command line.

    Args:
        subparsers: What `ArgumentParser.add_subparsers` returned.
    """

    def add(name: str, purpose: str, handler: Any) -> argparse.ArgumentParser:
        parser = subparsers.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        parser.set_defaults(handler=handler, needs_dolfinx=True)
        return parser

    check = add("check", "look for mistakes in a case, and describe its mesh", _check)
    check.add_argument("case", type=Path, metavar="CASE.toml")

    run = add("run", "solve a case, and write its results", _run)
    run.add_argument("case", type=Path, metavar="CASE.toml")
    start = run.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="continue from the checkpoint")
    start.add_argument("--force", action="store_true", help="replace earlier results")


def _check(args: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.cases.setup.reading import read_case
    from wg_dolfinx.cases.setup.simulation import Simulation
    from wg_dolfinx.cases.setup.size import load_mesh

    comm, warn = MPI.COMM_WORLD, _Warnings()
    case = on_first_rank(comm, lambda: read_case(args.case))
    with named(str(args.case)):
        named_mesh, memory = load_mesh(comm, case, args.case.parent)
        # Listed first, because a case with a wrong name is when the list is needed.
        warn(named_mesh.warnings)
        print(*report.groups(named_mesh), sep="\n")
        simulation = Simulation(case, named_mesh)
        with simulation.problem, simulation.gathering():
            lines = report.check(simulation, memory)
    print(*lines, sep="\n", flush=True)
    warn(simulation.warnings)
    print(f"{args.case} is valid.")


def _run(args: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.cases.run import open_run

    with open_run(MPI.COMM_WORLD, args.case, resume=args.resume, force=args.force) as run:
        simulation, warn = run.simulation, _Warnings()
        note("\n".join(report.start(simulation)))
        warn(simulation.warnings)
        if run.resumed_at is not None:
            note(f"Resuming from time {run.resumed_at:g}")
        elif args.resume and not simulation.case.frequency:
            note("There is no checkpoint yet, so the run starts from time 0")
        try:
            with progress("Solving", 1) as update, stopping_together(simulation.comm) as check:

                def on_progress(share: float) -> None:
                    warn(simulation.warnings)
                    update(share)
                    check()

                run.march(on_progress)
            run.plot()
            summary = run.summarise()
        except BaseException as error:
            if not simulation.case.frequency:
                path = shlex.quote(str(args.case))
                error.add_note(f"Continue with: wg-dolfinx run {path} --resume")
            raise
        finally:
            warn(simulation.warnings)
    print(*report.end(simulation, summary), f"Results: {run.results.folder}", sep="\n")


class _Warnings:
    """Prints each warning once, however often it is given the list."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def __call__(self, warnings: Iterable[str]) -> None:
        for text in warnings:
            if text not in self._printed:
                self._printed.add(text)
                note(f"Warning: {text}")
