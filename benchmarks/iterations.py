"""Iterations of the iterative trace solver to 1e-8, from a zero guess."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import ufl
from dolfinx.mesh import create_unit_cube, create_unit_square

import wg_dolfinx as wg
from benchmarks.harness import table

OPTIONS = {"ksp_type": "cg", "ksp_rtol": 1e-8, "ksp_max_it": 1000}
STEPS = (1e-4, 1e-2, 1, 1e2)
SIZES = {(2, 1): (16, 32, 64, 128), (2, 2): (16, 32, 64, 128), (3, 1): (4, 8, 12, 16)}


def materials(name: str) -> list[wg.Maxwell]:
    elasticity = wg.Isotropic(E=1, nu=0.4999) if "ν" in name else wg.Isotropic(mu=1, lam=1)
    if "contrast" not in name:
        return [wg.Maxwell(elasticity, relaxes="all", relaxation_time=1)]
    relaxes = name.split()[-1]
    return [
        wg.Maxwell(elasticity, relaxes=relaxes, viscosity=1, region=lambda x: x[0] < 0.5),
        wg.Maxwell(elasticity, relaxes=relaxes, viscosity=1e-6, region=lambda x: x[0] > 0.5),
    ]


def counts(dim: int, k: int, M: int, name: str = "matched") -> list[Any]:
    """For each step size."""
    create = create_unit_square if dim == 2 else create_unit_cube
    force = wg.BodyForce(lambda x, t: [t * ufl.sin(1 + 3 * c + 2 * x[0]) for c in x])
    found: list[Any] = []
    with wg.ViscoelasticProblem(
        create(MPI.COMM_WORLD, *[M] * dim),
        materials(name),
        [wg.Displacement(None, 0), force],
        degree=k,
        stabiliser="diameter" if name == "diameter" else "matched",
        petsc_options=OPTIONS,
    ) as problem:
        for dt in STEPS:
            before = problem.iterations
            try:
                problem.step(dt)
                found.append(problem.iterations - before)
            except wg.SolveError:
                found.append("over 1,000")
    return found


def main() -> None:
    header = [f"Δt = {dt:g}" for dt in STEPS]
    rows = [
        [f"{dim}D, k = {k}, M = {M}", *counts(dim, k, M)]
        for (dim, k), sizes in SIZES.items()
        for M in sizes
    ]
    table("Iterations with the matched stabiliser (target: 40)", ["Mesh", *header], rows)
    hard = ("diameter", "ν = 0.4999", "contrast 1e6, relaxes all", "contrast 1e6, relaxes shear")
    rows = [
        [name, f"{dim}D, M = {M}", *counts(dim, 1, M, name)]
        for name in hard
        for dim, M in ((2, 32), (3, 6))
    ]
    table("Iterations on hard problems, k = 1", ["Problem", "Mesh", *header], rows)
