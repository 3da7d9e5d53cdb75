"""Time to a stress error: weak Galerkin against continuous Lagrange with internal variables.

The solution is nearly free of divergence, so that its stress stays bounded as ν nears 0.5. Both
sides take 100 steps on the coarsest mesh that reaches the error, on one core, with forms cached.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh, create_unit_square, exterior_facet_indices
from petsc4py import PETSc
from scipy import sparse
from ufl.core.expr import Expr

import wg_dolfinx as wg
from benchmarks.harness import table

DT, STEPS, FINEST = 0.01, 100, 200
# The error to reach with each degree of the stress.
ERRORS = {1: 1e-3, 2: 1e-4, 3: 1e-5}

type Method = Callable[[Mesh, int, float, int], Expr]


def hooke(u: Expr, lam: fem.Constant) -> Expr:
    return 2 * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(2)


def profile(mesh: Mesh, lam: float) -> Expr:
    """S, where the stress is t exp(-t) S."""
    x, modulus = ufl.SpatialCoordinate(mesh), fem.Constant(mesh, lam)
    bump = ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])
    return hooke(ufl.perp(ufl.grad(bump**2)) + ufl.as_vector([bump, bump]) / modulus, modulus)


def weak_galerkin(mesh: Mesh, k: int, lam: float, steps: int) -> Expr:
    force = -ufl.div(profile(mesh, lam))
    with wg.MaxwellProblem(
        mesh,
        wg.Isotropic(mu=1, lam=lam),
        degree=k,
        stabiliser="matched",
        body_force=lambda x, t: t * ufl.exp(-t) * force,
    ) as problem:
        problem.advance(steps * DT, dt=DT)
        return problem.stress


def lagrange(mesh: Mesh, k: int, lam: float, steps: int) -> Expr:
    """The stress is the internal variable. Every operator is assembled once."""
    V = fem.functionspace(mesh, ("P", k + 1, (2,)))
    orthogonal = {"lagrange_variant": basix.LagrangeVariant.legendre, "symmetry": True}
    S = fem.functionspace(mesh, basix.ufl.element("DG", "triangle", k, shape=(2, 2), **orthogonal))
    u, w, sigma, tau = (f(W) for W in (V, S) for f in (ufl.TrialFunction, ufl.TestFunction))
    modulus, dx = fem.Constant(mesh, lam), ufl.dx
    mesh.topology.create_connectivity(1, 2)
    walls = fem.locate_dofs_topological(V, 1, exterior_facet_indices(mesh.topology))
    clamp = fem.dirichletbc(np.zeros(2), walls, V)
    stiffness = fem.form(ufl.inner(hooke(u, modulus), ufl.grad(w)) * dx)
    K = petsc.assemble_matrix(stiffness, bcs=[clamp], kind="baij")
    K.assemble()
    solver = PETSc.PC().create(mesh.comm)
    solver.setOperators(K)
    solver.setType("lu")
    solver.setFactorOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")

    forces = matrix(ufl.inner(sigma, ufl.grad(w)) * dx)
    stresses = matrix(ufl.inner(hooke(u, modulus), tau) * dx)
    masses = matrix(ufl.inner(sigma, tau) * dx).diagonal()
    load = fem.assemble_vector(fem.form(-ufl.inner(ufl.div(profile(mesh, lam)), w) * dx)).array
    stress, (change, rhs), fixed = fem.Function(S), K.createVecs(), clamp.dof_indices()[0]
    for time in DT * np.arange(1, steps + 1):
        rhs.array[:] = (1 + DT) * time * math.exp(-time) * load - forces @ stress.x.array
        rhs.array[fixed] = 0
        solver.apply(rhs, change)
        stress.x.array[:] = (stress.x.array + stresses @ change.array_r / masses) / (1 + DT)
    for item in (solver, K, change, rhs):
        item.destroy()
    return stress


def matrix(form: ufl.Form) -> sparse.csr_array:
    assembled = petsc.assemble_matrix(fem.form(form))
    assembled.assemble()
    found = sparse.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.size)
    assembled.destroy()
    found.eliminate_zeros()
    return found


def run(method: Method, k: int, lam: float, M: int, steps: int) -> tuple[float, float]:
    """The relative stress error, and the seconds."""
    start = perf_counter()
    mesh = create_unit_square(MPI.COMM_SELF, M, M)
    stress = method(mesh, k, lam, steps)
    seconds, end = perf_counter() - start, steps * DT
    exact = fem.Constant(mesh, end * math.exp(-end)) * profile(mesh, lam)
    return wg.l2_norm(stress - exact, mesh, 12) / wg.l2_norm(exact, mesh, 12), seconds


def time_to_error(method: Method, k: int, lam: float) -> str:
    # The relative error is the same after one step as after all.
    M = 8
    while (error := run(method, k, lam, M, 1)[0]) > ERRORS[k]:
        if M == FINEST:
            return f"not reached: {error:.0e} at M = {M}"
        M = min(math.ceil(M * min((error / ERRORS[k]) ** (1 / (k + 1)), 2)), FINEST)
    error, seconds = min((run(method, k, lam, M, STEPS) for _ in range(2)), key=lambda r: r[1])
    if error > 1.01 * ERRORS[k]:
        raise SystemExit(f"{method.__name__}, k = {k}: the error grew to {error} with time.")
    return f"{seconds:.2f} s, M = {M}"


def main() -> None:
    rows = [
        [f"{nu}", k, f"{ERRORS[k]:.0e}"]
        + [time_to_error(method, k, 2 * nu / (1 - 2 * nu)) for method in (weak_galerkin, lagrange)]
        for nu in (0.3, 0.4999)
        for k in ERRORS
    ]
    header = ["ν", "k", "Stress error", "Weak Galerkin", "Lagrange of degree k + 1"]
    table("Set-up and 100 steps to reach a stress error, in 2D", header, rows)
