"""summary.json: the case, the versions, the sizes and costs of the run, and its main results.

Users' scripts read this file, so its keys do not change. Every rank must call each public function.
"""

from __future__ import annotations

import json
import platform
import resource
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from wg_dolfinx import __version__
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.setup.records import Record
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.errors import on_first_rank
from wg_dolfinx.storage import replace_file
from wg_dolfinx.viscoelastic.results.frequency import Complexes

FORMAT = 1

# The content of the file, or a part of it.
type Summary = dict[str, Any]


def summary_in_time(
    simulation: Simulation, timings: dict[str, float], history: Sequence[Record]
) -> Summary:
    """The summary of a run in time, or of a static one.

    Args:
        simulation: What was solved. Its present reactions and energies are the final ones.
        timings: Seconds, by their names in the file.
        history: The record of each output time.
    """
    summary = _description(simulation, timings)
    summary["time"] = float(simulation.problem.time)
    summary.update(simulation.reactions_and_energies())
    summary["history"] = [
        {"time": record["time"], "reactions": record["reactions"], "energy": record["energy"]}
        for record in history
    ]
    return summary


def summary_by_frequency(
    simulation: Simulation,
    timings: dict[str, float],
    frequencies: Sequence[float],
    reactions: Mapping[str, Complexes],
    loss: Floats,
) -> Summary:
    """The summary of a run with oscillating loads.

    Args:
        simulation: What was solved.
        timings: Seconds, by their names in the file.
        frequencies: The frequencies.
        reactions: Each support's complex force, by frequency and axis.
        loss: The energy that is lost in a cycle, by frequency.
    """
    summary = _description(simulation, timings)
    summary["response"] = []
    for index, frequency in enumerate(frequencies):
        forces = {
            name: {"re": force[index].real.tolist(), "im": force[index].imag.tolist()}
            for name, force in reactions.items()
        }
        entry = {"frequency": frequency, "reactions": forces, "loss": float(loss[index])}
        summary["response"].append(entry)
    return summary


def write_summary(comm: MPI.Comm, path: Path, summary: Summary) -> None:
    """Write the file on rank 0."""
    on_first_rank(comm, lambda: replace_file(path, f"{json.dumps(summary, indent=2)}\n".encode()))


def _description(simulation: Simulation, timings: dict[str, float]) -> Summary:
    """The part of the summary that holds no results."""
    problem = simulation.problem
    tables = simulation.case.model_dump(exclude_none=True)
    if simulation.dim == 2:
        tables["model"].setdefault("plane", "strain")

    return {
        "format": FORMAT,
        "case": tables,
        "versions": _versions(),
        "sizes": {
            "dimension": simulation.dim,
            "cells": int(simulation.named_mesh.num_cells),
            "trace_unknowns": int(problem.num_trace_unknowns),
            "ranks": simulation.comm.size,
            "peak_memory_bytes": simulation.comm.allreduce(_peak_memory_bytes()),
        },
        "solver": {
            "name": problem.solver_name,
            "method": problem.solver_method,
            "steps": int(problem.steps),
            "solves": int(problem.solves),
            "iterations": int(problem.iterations),
            "factorisations": int(problem.factorisations),
        },
        "timings": timings,
        "warnings": simulation.warnings,
    }


def _versions() -> dict[str, str]:
    mpi_name, mpi_version = MPI.get_vendor()
    return {
        "wg-dolfinx": __version__,
        "dolfinx": dolfinx.__version__,
        "petsc": _dotted(PETSc.Sys.getVersion()),
        "mpi": f"{mpi_name} {_dotted(mpi_version)}",
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def _dotted(version: Iterable[int]) -> str:
    return ".".join(str(number) for number in version)


def _peak_memory_bytes() -> int:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # macOS counts it in bytes, and Linux in KiB.
    return peak if sys.platform == "darwin" else 1024 * peak
