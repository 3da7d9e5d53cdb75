"""Iterations of the iterative trace solver to 1e-8, from a zero guess."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx.mesh import create_unit_cube, create_unit_square

import wg_dolfinx as wg
from benchmarks.harness import table

OPTIONS = {"ksp_rtol": 1e-8, "ksp_max_it": 1000}
STEPS = (1, 1e3, 1e6)
SIZES = {(2, 1): (16, 64, 128), (2, 2): (16, 48), (3, 1): (4, 8, 12), (3, 2): (3, 5)}
# Where the body is elastic. Elsewhere it relaxes in shear, so the contrast is the step.
ELASTIC: dict[str, Callable[[Any], Any]] = {
    "a plate on a mantle": lambda x: x[1] > 0.75,
    "that plate, with buoyancy and ν = 0.5": lambda x: x[1] > 0.75,
    "that plate, on cells 4 times as wide as high": lambda x: x[1] > 0.75,
    "a jagged, dipping plate": lambda x: x[1] > 0.8 - 0.37 * x[0],
    "a stiff ball": lambda x: (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 + (x[2] - 0.3) ** 2 < 0.15,
    "a checkerboard": lambda x: (4 * x).astype(int).sum(axis=0) % 2 == 0,
}
PROBLEMS = ("ν = 0.5", *ELASTIC, "Voronoi cells", "the paper's stabiliser")


def materials(name: str) -> list[Any]:
    elasticity = wg.Isotropic(E=1, nu=0.5) if "ν" in name else wg.Isotropic(mu=1, lam=1)
    if name not in ELASTIC:
        relaxes = "all" if "paper" in name else "shear"
        return [wg.Maxwell(elasticity, relaxes=relaxes, relaxation_time=1)]
    elastic = ELASTIC[name]
    return [
        wg.Elastic(elasticity, region=elastic, density=0.8),
        wg.Maxwell(
            elasticity, relaxes="shear", relaxation_time=1, density=1, region=lambda x: ~elastic(x)
        ),
    ]


def counts(dim: int, k: int, M: int, name: str = "uniform", steps: Any = STEPS) -> list[Any]:
    """For each step size, on a box that is clamped on three sides."""
    if "Voronoi" in name:
        mesh = wg.voronoi_mesh(MPI.COMM_WORLD, [[0] * dim, [1] * dim], M**dim)
    else:
        divisions = [M // 2, 2 * M, M // 2] if "wide" in name else [M] * 3
        create = create_unit_square if dim == 2 else create_unit_cube
        mesh = create(MPI.COMM_WORLD, *divisions[:dim])
    force = wg.BodyForce(lambda x, t: [t * ufl.sin(1 + 3 * c + 2 * x[0]) for c in x])
    walls = wg.Displacement(lambda x: (x[1] < 1e-9) | (abs(x[0] - 0.5) > 0.5 - 1e-9), 0)
    gravity = [wg.Buoyancy([0, -1, 0][:dim])] if "buoyancy" in name else []
    found: list[Any] = []
    with wg.ViscoelasticProblem(
        mesh,
        materials(name),
        [walls, force, *gravity],
        degree=k,
        stabiliser="diameter" if "paper" in name else "matched",
        solver="iterative",
        petsc_options=OPTIONS,
    ) as problem:
        for dt in steps:
            before, solves = problem.iterations, problem.solves
            try:
                problem.step(dt)
                # With buoyancy, a step also solves to check that the body is stable.
                found.append(round((problem.iterations - before) / (problem.solves - solves)))
            except wg.SolveError:
                found.append("over 1,000")
    return found


def main() -> None:
    # The jagged regions and the long steps are meant.
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    header = [f"Δt = {dt:g} τ" for dt in STEPS]
    rows = [
        [f"{dim}D, k = {k}, M = {M}", *counts(dim, k, M)]
        for (dim, k), sizes in SIZES.items()
        for M in sizes
    ]
    table("iterations", ["Mesh", *header], rows)
    rows = [
        [name, f"{dim}D, M = {M}", *counts(dim, 1, M, name)]
        for name in PROBLEMS
        for dim, M in ((2, 48), (3, 4 if "Voronoi" in name or "buoyancy" in name else 8))
    ]
    table("hard-iterations", ["Problem", "Mesh", *header], rows)
