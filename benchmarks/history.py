"""How many solves a history takes, with fixed steps and with a tolerance, on one core."""

from __future__ import annotations

from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_rectangle

import wg_dolfinx as wg
from benchmarks.harness import table
from wg_dolfinx.verification.run import StudyRun
from wg_dolfinx.verification.verify import verify


def beam(rows: int, tolerance: float) -> list[Any]:
    """A polymer cantilever with eight Prony terms, under a rough table of pressures."""
    start, times = perf_counter(), 10.0 * np.arange(rows)
    factors = np.random.default_rng(0).uniform(0.5, 1, rows) * (times > 0)
    amplitude = wg.Amplitude(np.column_stack([times, factors]))
    terms = [wg.PronyTerm(10.0**power, 0.11) for power in range(-3, 5)]
    conditions = [
        wg.Displacement(lambda x: x[0] < 1e-9, 0),
        wg.Pressure(lambda x: x[1] > 20 - 1e-9, 0.01, amplitude=amplitude),
    ]
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [100, 20]], [30, 6])
    polymer = wg.Prony(wg.Isotropic(E=2000, nu=0.4), terms)
    with wg.ViscoelasticProblem(mesh, polymer, conditions, degree=2) as problem:
        probes = problem.probes({"tip": [99, 10]})
        stops = np.linspace(0, times[-1], 11)
        tips = [probes()["tip"].displacement[1] for _ in problem.march(stops, tolerance=tolerance)]
        counts = problem.solves, problem.factorisations, perf_counter() - start
    return [rows, f"{tolerance:.0e}", *counts, f"{tips[-1]:.7f}"]


def paper(dt: float | None, tolerance: float | None) -> list[Any]:
    """The last row of the paper's Table 5."""
    run = StudyRun("sine", k=2, M=32, dt=dt, tolerance=tolerance, stabiliser="published")
    start, result = perf_counter(), verify(MPI.COMM_SELF, run)
    label = f"Backward Euler, Δt = {dt:.0e}" if dt else f"A tolerance of {tolerance:.0e}"
    errors = f"{result.stress:.3e}", f"{result.velocity:.3e}"
    return [label, *errors, result.solves, perf_counter() - start]


def main() -> None:
    beam(3, 1e-2)  # fills the caches
    rows = [beam(300, 1e-5), beam(1200, 1e-5), beam(300, 1e-8)]
    header = ["Rows", "Tolerance", "Solves", "Factorisations", "Time, s", "Last deflection"]
    table("long-history", header, rows)
    verify(MPI.COMM_SELF, StudyRun("sine", k=2, M=2, stabiliser="published"))
    rows = [paper(5e-5, None), paper(None, 1e-5), paper(None, 1e-7)]
    table("paper", ["Stepping", "Stress error", "Velocity error", "Solves", "Time, s"], rows)
