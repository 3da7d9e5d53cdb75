"""Time to a stress error on one core: weak Galerkin against Taylor-Hood and plain Lagrange."""

from __future__ import annotations

import importlib
from time import perf_counter
from typing import Any

from benchmarks.harness import Figures, isolated, table

SIDES = ("weak_galerkin", "lagrange")
STEPS = 100
# (λ / μ, dim, k, M of each side). The meshes are those that give the nearest errors.
ONE_SOLVE = [
    (1e4, 2, 2, (32, 35)),
    (1e4, 2, 2, (96, 105)),
    (1e4, 3, 1, (6, 8)),
    (1e4, 3, 1, (10, 13)),
    (1e4, 3, 2, (7, 8)),
    (1.5, 2, 2, (96, 122)),
]
LONG_RUN = [(1e4, 2, 2, (64, 70)), (1e4, 3, 1, (7, 9)), (1.5, 2, 2, (64, 81))]


def run(side: str, lam: float, dim: int, k: int, M: int, steps: int) -> Figures:
    """The seconds of the imports, and those from before the mesh is made to the stress."""
    launch = perf_counter()
    problem = importlib.import_module("benchmarks.manufactured")
    solve = importlib.import_module(f"benchmarks.with_{side}").solve
    start = perf_counter()
    mesh = problem.unit_mesh(dim, M)
    stress = solve(mesh, k, lam, steps)
    figures = {"imports_s": start - launch, "solve_s": perf_counter() - start}
    return figures | {"error": problem.stress_error(stress, mesh, k, lam, steps)}


def compared(lam: float, dim: int, k: int, meshes: tuple[int, int], steps: int) -> list[Any]:
    """A row of a table."""
    shared = {"lam": lam, "dim": dim, "k": k}
    runs = []
    for side, M in zip(SIDES, meshes, strict=True):
        isolated("lagrange.run", side=side, M=2, steps=min(steps, 1), **shared)  # fills the caches
        runs.append(isolated("lagrange.run", side=side, M=M, steps=steps, **shared))
    errors, seconds, peaks = ([run[key] for run in runs] for key in ("error", "solve_s", "peak_mb"))
    if not 0.9 < errors[0] / errors[1] < 1.1:
        raise SystemExit(f"The errors of {shared} are not alike: {errors}. Choose other meshes.")
    pairs = [(meshes, "d"), (errors, ".2e"), (peaks, ",.0f")]
    both = [" / ".join(format(value, style) for value in pair) for pair, style in pairs]
    return [f"{dim}D, `k = {k}`", f"{lam:,g}", *both, *seconds, seconds[1] / seconds[0]]


def start_up(side: str) -> list[float]:
    """The seconds of a solve on so few cells that only its fixed costs count."""
    tiny = {"side": side, "lam": 1e4, "dim": 2, "k": 2, "M": 2, "steps": 0}
    warm, cold = (isolated("lagrange.run", cold=cold, **tiny) for cold in (False, True))
    return [warm["imports_s"], warm["solve_s"], cold["solve_s"]]


def main() -> None:
    header = ["Problem", "λ / μ", "`M`", "Stress error", "Peak, MB"]
    header += ["Weak Galerkin, s", "Continuous, s", "Speed-up"]
    table("one-solve", header, [compared(*case, steps=0) for case in ONE_SOLVE])
    table("long-run", header, [compared(*case, steps=STEPS) for case in LONG_RUN])
    names = "Weak Galerkin", "Taylor-Hood"
    rows = [[name, *start_up(side)] for name, side in zip(names, SIDES, strict=True)]
    table("start-up", ["", "Imports, s", "A tiny solve, s", "The first ever, s"], rows)
