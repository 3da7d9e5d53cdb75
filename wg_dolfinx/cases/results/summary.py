"""The content of summary.json."""

from __future__ import annotations

import platform
import resource
import sys
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from wg_dolfinx import __version__
from wg_dolfinx.cases.setup.simulation import Simulation

FORMAT = 1


def summarise(
    simulation: Simulation, history: list[dict[str, Any]], timings: dict[str, float]
) -> dict[str, Any]:
    """Describe the run as it stands. Collective.

    Args:
        simulation: What was solved.
        history: The record of each output time.
        timings: Seconds, by their names in the file.

    Returns:
        The content, ready for `json.dumps`.
    """
    return describe(simulation, timings) | {
        "time": float(simulation.problem.time),
        **simulation.balance(),
        "history": [{key: r[key] for key in ("time", "reactions", "energy")} for r in history],
    }


def describe(simulation: Simulation, timings: dict[str, float]) -> dict[str, Any]:
    """The part of the summary that holds no results. Collective.

    Args:
        simulation: What was solved.
        timings: Seconds, by their names in the file.

    Returns:
        The case, the versions, the sizes and the costs.
    """
    problem, comm = simulation.problem, simulation.comm
    case = simulation.case.model_dump(exclude_none=True)
    if simulation.dim == 2:
        case["model"].setdefault("plane", "strain")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "format": FORMAT,
        "case": case,
        "versions": {
            "wg-dolfinx": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": MPI.get_vendor()[0] + " " + ".".join(map(str, MPI.get_vendor()[1])),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "sizes": {
            "dimension": simulation.dim,
            "cells": int(simulation.named_mesh.num_cells),
            "trace_unknowns": int(problem.num_trace_unknowns),
            "ranks": comm.size,
            "peak_memory_bytes": comm.allreduce(peak * (1 if sys.platform == "darwin" else 1024)),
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
