"""Large 3D runs with the iterative solver, and memory over many steps."""

from __future__ import annotations

import resource
from time import perf_counter

from mpi4py import MPI

import ufl
from dolfinx.mesh import GhostMode, create_unit_cube, create_unit_square

import wg_dolfinx as wg
from benchmarks.harness import Figures, isolated, table
from benchmarks.with_dolfinx import sine_force
from benchmarks.works import DT, moving_force

UNIT, STEPS = wg.Isotropic(mu=1, lam=1), 4
SMALL, LARGE = 11, 24


def iterative(M: int) -> Figures:
    """The load moves, so that earlier steps do not give the answer away."""
    start = perf_counter()
    mesh = create_unit_cube(MPI.COMM_WORLD, M, M, M, ghost_mode=GhostMode.none)
    with wg.MaxwellProblem(
        mesh,
        UNIT,
        body_force=lambda x, t: [*moving_force(ufl, x, t), 0],
        stabiliser="matched",
        petsc_options={"ksp_type": "cg", "ksp_rtol": 1e-8},
    ) as problem:
        problem.prepare(0.02)
        ready = perf_counter()
        problem.advance(0.02 * STEPS, dt=0.02)
        return {
            "unknowns": problem.num_trace_unknowns,
            "iterations": problem.iterations / STEPS,
            "setup_s": ready - start,
            "step_s": (perf_counter() - ready) / STEPS,
            "total_s": perf_counter() - start,
        }


def growth() -> Figures:
    mesh, peaks = create_unit_square(MPI.COMM_WORLD, 32, 32), {}
    with wg.MaxwellProblem(mesh, UNIT, degree=2, body_force=sine_force) as problem:
        for _ in problem.march([100 * DT, 5000 * DT], dt=DT):
            peaks[problem.steps] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"peaks": list(peaks.items())}


def main() -> None:
    peaks = isolated("scaling.growth")["peaks"]
    table("Peak memory at 2D, k = 2, M = 32", ["After steps", "MB"], peaks)
    isolated("scaling.iterative", M=2)
    cases = [(SMALL, 1), (LARGE, 1), (LARGE, 2)]
    small, large, shared = runs = [isolated("scaling.iterative", ranks=n, M=M) for M, n in cases]
    keys = ("unknowns", "iterations", "setup_s", "step_s", "total_s", "peak_mb")
    table(
        f"3D, k = 1, iterative, {STEPS} steps",
        ["M", "Ranks", "Unknowns", "Iterations", "Set-up, s", "Step, s", "Whole run, s", "MB"],
        [[*case, *(run[key] for key in keys)] for case, run in zip(cases, runs, strict=True)],
    )
    tenfold = 10 / (LARGE / SMALL) ** 3
    table(
        "Ratios",
        ["", "Measured", "Target"],
        [
            ["Time for ten times the cells", tenfold * large["total_s"] / small["total_s"], 13],
            ["Memory for ten times the cells", tenfold * large["peak_mb"] / small["peak_mb"], 11],
            ["Speed of 2 ranks against 1", large["total_s"] / shared["total_s"], 1.5],
        ],
    )
