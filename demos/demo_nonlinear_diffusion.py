"""Nonlinear diffusion, with `ufl.derivative` and DOLFINx's own Newton solver.

    -div(κ(u) ∇u) = f,    κ(u) = 1 + u²    in the unit square,    u given on the boundary.

A weak gradient is defined only against polynomials, so the flux p = κ ∇u is a field of its own.
For all test functions q and w = (w0, wb),

    (∇w u, q) - (p / κ(u0), q) = 0,    (p, ∇w w) + s(u, w) = (f, w0).

The residual is plain UFL, and none of this package's solvers is used.
Run it with `python demo_nonlinear_diffusion.py`, or under `mpiexec -n 2`.
"""

from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg


def kappa(u):
    return 1 + u**2


mesh = create_unit_square(MPI.COMM_WORLD, 16, 16)
x = ufl.SpatialCoordinate(mesh)
exact = x[0] + ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])
f = -ufl.div(kappa(exact) * ufl.grad(exact))

V = wg.WeakSpace(mesh, 2)
spaces = V.gradient_space, V.cell, V.trace
W = ufl.MixedFunctionSpace(*spaces)
p, *u = fields = [fem.Function(space) for space in spaces]
q, *w = ufl.TestFunctions(W)

dx = V.dx(degree=6)
F = V.weak_gradient(u, q) - ufl.dot(p / kappa(u[0]), q) * dx
F += V.weak_gradient(w, p) + V.stabiliser(u, w) - f * w[0] * dx
J = ufl.derivative(F, fields, ufl.TrialFunctions(W))

problem = NonlinearProblem(
    ufl.extract_blocks(F),
    fields,
    J=ufl.extract_blocks(J),
    bcs=[V.dirichletbc(exact)],
    entity_maps=V.entity_maps,
    petsc_options_prefix="diffusion_",
    petsc_options={
        "snes_rtol": 1e-10,
        "snes_linesearch_type": "none",
        "snes_error_if_not_converged": True,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
    },
)
problem.solve()

steps = problem.solver.getIterationNumber()
error = wg.l2_norm(u[0] - exact, mesh) / wg.l2_norm(exact, mesh)
if mesh.comm.rank == 0:
    print(f"{steps} Newton steps, relative error {error:.2e}")
assert steps <= 7 and error < 1e-3
