"""Poisson's equation by the weak Galerkin method.

    -Δu = f in the unit square,    u given on the boundary.

A weak function u = (u0, ub) has a polynomial in each cell and another on each edge. Its weak
gradient g is a third field. For all test functions q and w = (w0, wb),

    (∇w u, q) - (g, q) = 0,    (g, ∇w w) + s(u, w) = (f, w0).

g and u0 belong to single cells, so `CondensedProblem` eliminates them and solves for ub alone.
Run it with `python demo_poisson.py`, or under `mpiexec -n 2`.
"""

from mpi4py import MPI

import ufl
from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg

mesh = create_unit_square(MPI.COMM_WORLD, 16, 16)
x = ufl.SpatialCoordinate(mesh)
exact = ufl.exp(x[0]) * ufl.sin(ufl.pi * x[1])

V = wg.WeakSpace(mesh, 2)  # quadratic in the cells, with linear traces and gradients
W = ufl.MixedFunctionSpace(V.gradient_space, V.cell, V.trace)
(g, *u), (q, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
a = V.weak_gradient(u, q) - ufl.dot(g, q) * V.dx + V.weak_gradient(w, g) + V.stabiliser(u, w)
L = -ufl.div(ufl.grad(exact)) * w[0] * V.dx
bcs = [V.dirichletbc(exact)]

problem = wg.CondensedProblem(a, L, bcs=bcs, entity_maps=V.entity_maps, petsc_options_prefix="wg_")
gradient, u0, ub = problem.solve()

error = wg.l2_norm(u0 - exact, mesh)
if mesh.comm.rank == 0:
    print(f"L2 error {error:.2e}")
assert error < 3e-4
