"""Stokes flow, with the mass conserved exactly in every cell.

    -div σ = f,    σ = 2 ε(u) - p I,    div u = 0    in the unit square.

The velocity is given on three sides, and the traction t = σ n on the outlet x = 1. With the weak
strain e as a field of its own, for all test functions τ, w = (w0, wb) and q,

    (εw u, τ) - (e, τ) = 0,
    2 (e, εw w) + s(u, w) - (p, ∇w · w) = (f, w0) + <t, wb>,
    -(∇w · u, q) = 0.

Run it with `python demo_stokes.py`, or under `mpiexec -n 2`.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg

mesh = create_unit_square(MPI.COMM_WORLD, 24, 24)
x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
stream = ufl.sin(2 * x[0]) * ufl.cos(3 * x[1])
u_exact = ufl.as_vector([stream.dx(1), -stream.dx(0)])
p_exact = ufl.exp(x[0] * x[1])
stress = 2 * ufl.sym(ufl.grad(u_exact)) - p_exact * ufl.Identity(2)

V = wg.WeakSpace(mesh, 2, shape=(2,))
W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace, V.divergence_space)
(e, *u, p), (tau, *w, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)

a = V.weak_symmetric_gradient(u, tau) - ufl.inner(e, tau) * V.dx
a += V.weak_symmetric_gradient(w, 2 * e) + V.stabiliser(u, w) - V.weak_divergence(w, p)
a -= V.weak_divergence(u, q)
outlet = V.ds(lambda x: np.isclose(x[0], 1))
L = -ufl.dot(ufl.div(stress), w[0]) * V.dx + ufl.dot(stress * n, w[1]) * outlet
bcs = [V.dirichletbc(u_exact, lambda x: np.isclose(x[0] * x[1] * (1 - x[1]), 0))]

# The traces around a cell fix its pressure only up to a constant, so p must stay global.
problem = wg.CondensedProblem(
    a, L, bcs=bcs, local=[0, 1], entity_maps=V.entity_maps, petsc_options_prefix="stokes_"
)
strain, u0, ub, pressure = problem.solve()

velocity_error = wg.l2_norm(u0 - u_exact, mesh) / wg.l2_norm(u_exact, mesh)
pressure_error = wg.l2_norm(pressure - p_exact, mesh) / wg.l2_norm(p_exact, mesh)
divergence = wg.l2_norm(V.compute_divergence((u0, ub)), mesh)
if mesh.comm.rank == 0:
    print(f"Relative errors: velocity {velocity_error:.2e}, pressure {pressure_error:.2e}")
    print(f"Weak divergence {divergence:.1e}")
assert velocity_error < 1e-3 and pressure_error < 1e-2 and divergence < 1e-10
