"""The commands `check` and `run`."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wg_dolfinx.cli.progress import note, progress
from wg_dolfinx.errors import named, on_first_rank

if TYPE_CHECKING:
    from wg_dolfinx.cases.simulation import Simulation
    from wg_dolfinx.meshes import NamedMesh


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

    from wg_dolfinx.cases.reading import read_case
    from wg_dolfinx.cases.simulation import Simulation
    from wg_dolfinx.cases.size import load_mesh

    comm = MPI.COMM_WORLD
    case = on_first_rank(comm, lambda: read_case(args.case))
    with named(str(args.case)):
        named_mesh, memory = load_mesh(comm, case, args.case.parent)
        # Listed first, because a case with a wrong name is when the list is needed.
        _list_groups(named_mesh)
        simulation = Simulation(case, named_mesh)
    with simulation.problem:
        print(f"Size: {_size(simulation)}")
        print(f"Extent: {simulation.extent}")
        print(f"Expected memory: {memory / 1e9:.2f} GB")
        print(f"Output times: {len(case.output_times)}, from 0 to {case.output_times[-1]:g}")
        print(f"{args.case} is valid.")


def _run(args: argparse.Namespace) -> None:
    from mpi4py import MPI

    from wg_dolfinx.cases.run import open_run

    with open_run(MPI.COMM_WORLD, args.case, resume=args.resume, force=args.force) as run:
        simulation = run.simulation
        _warn(simulation.named_mesh)
        note(_size(simulation))
        if run.resumed_at is not None:
            note(f"Resuming from time {run.resumed_at:g}")
        elif args.resume:
            note("There is no checkpoint yet, so the run starts from time 0")
        try:
            with progress("Solving", 1) as update:
                run.march(update)
            run.plot()
            summary = run.summarise()
        except BaseException as error:
            error.add_note(f"Continue with: wg-dolfinx run {shlex.quote(str(args.case))} --resume")
            raise
    solver, seconds = summary["solver"], summary["timings"]["total_s"]
    print(f"Reached time {summary['time']:g} in {solver['steps']:,} steps and {seconds:.1f} s")
    print(f"Solver: {solver['name']}")
    for name, force in summary["reactions"].items():
        print(f"Reaction on {name}: {', '.join(f'{part:.6g}' for part in force)}")
    print(f"Results: {run.results.folder}")


def _list_groups(named_mesh: NamedMesh) -> None:
    _warn(named_mesh)
    for title, groups, unit in (
        ("Regions", named_mesh.regions, "cells"),
        ("Boundaries", named_mesh.boundaries, "facets"),
    ):
        print(f"{title}:" if groups else f"{title}: none named; use conditions on x, y, z")
        for name, group in groups.items():
            tag = "" if group.tag is None else f" (tag {group.tag})"
            inside = ", inside the body" if group.interior else ""
            print(f"  {name}{tag}: {group.size:,} {unit}{inside}")
    if unused := ", ".join(named_mesh.other_groups):
        print(f"Groups of points or edges, which are not used: {unused}")


def _size(simulation: Simulation) -> str:
    return (
        f"{simulation.named_mesh.num_cells:,} cells in {simulation.dim}D, "
        f"degree {simulation.case.model.degree}, "
        f"{simulation.problem.num_trace_unknowns:,} trace unknowns"
    )


def _warn(named_mesh: NamedMesh) -> None:
    for warning in named_mesh.warnings:
        note(f"Warning: {warning}")
