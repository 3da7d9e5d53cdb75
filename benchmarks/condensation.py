"""`CondensedProblem` against the stock `LinearProblem` with MUMPS, on WG Poisson.

    python -m benchmarks.condensation

All sides get the same blocks on 20,000 triangles, and their errors must agree. A side's time runs
from the construction of its problem to its solution. Each has a process of its own, on one core,
and first solves a tiny problem, so that no import or compilation counts.
`CondensedProblem` asks MUMPS for the AMD ordering in 2D, so the stock side is also run with that.
"""

import math
from time import perf_counter

from mpi4py import MPI

import ufl
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg
from benchmarks.harness import isolated, table

DIVISIONS, DEGREE = 100, 3
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
SIDES = {
    "LinearProblem": (LinearProblem, MUMPS),
    "LinearProblem, AMD": (LinearProblem, MUMPS | {"mat_mumps_icntl_7": 0}),
    "CondensedProblem": (wg.CondensedProblem, None),
}


def solve(side, degree, divisions):
    mesh = create_unit_square(MPI.COMM_SELF, divisions, divisions)
    x = ufl.SpatialCoordinate(mesh)
    exact = ufl.sin(40 * x[0]) * ufl.cos(30 * x[1])  # Its error stays well above round-off.
    V = wg.WeakSpace(mesh, degree)
    W = ufl.MixedFunctionSpace(V.gradient_space, V.cell, V.trace)
    (g, *u), (q, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = V.weak_gradient(u, q) + V.weak_gradient(w, g) + V.stabiliser(u, w) - ufl.dot(g, q) * V.dx
    L = [ufl.ZeroBaseForm((q,)), 2500 * exact * w[0] * V.dx, ufl.ZeroBaseForm((w[1],))]
    blocks = ufl.extract_blocks(a)
    options = {"bcs": [V.dirichletbc(exact)], "entity_maps": V.entity_maps}
    Problem, options["petsc_options"] = SIDES[side]

    start = perf_counter()
    problem = Problem(blocks, L, petsc_options_prefix="poisson_", **options)
    _, u0, _ = problem.solve()
    return {
        "wall_s": perf_counter() - start,
        "unknowns": problem.A.size[0],
        "error": wg.l2_norm(u0 - exact, mesh, 2 * degree + 2),
    }


def warm_solve(side, degree):
    solve(side, degree, divisions=2)
    return solve(side, degree, DIVISIONS)


def main():
    runs = {side: isolated("condensation.warm_solve", side=side, degree=DEGREE) for side in SIDES}
    for run in runs.values():
        assert math.isclose(run["error"], runs["CondensedProblem"]["error"], rel_tol=1e-4)
    rows = [[side, run["unknowns"], run["wall_s"], run["peak_mb"]] for side, run in runs.items()]
    table("condensation", ["Solver", "Unknowns", "Time, s", "Peak, MB"], rows)


if __name__ == "__main__":
    main()
