"""A shear-thinning fluid in a closed box of Voronoi cells, by Newton's method with condensation.

    -div (2 η(ε) ε - p I) = f,    div u = 0,    η(ε) = (1 + |ε|²)^(-1/4),    ε = ε(u).

The velocity is given on the whole boundary, so the pressure is known only up to a constant. A weak
strain is defined only against polynomials, so the viscous stress t is a field beside the strain e.
For all test functions τ, ρ, w = (w0, wb) and q,

    (εw u, τ) - (e, τ) = 0,
    (2 η(e) e - t, ρ) = 0,
    (t, εw w) + s(u, w) - (p, ∇w · w) = (f, w0),
    -(∇w · u, q) = 0.

Run it with `python demo_enclosed_flow.py`, or under `mpiexec -n 2`.
"""

from mpi4py import MPI

import ufl
from dolfinx import fem

import wg_dolfinx as wg


def viscous_stress(strain):
    return 2 * (1 + ufl.inner(strain, strain)) ** -0.25 * strain


mesh = wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 100)
V = wg.WeakSpace(mesh, 2, shape=(2,))
x = ufl.SpatialCoordinate(V.mesh)
u_exact, p_exact = ufl.as_vector([x[1] ** 3, x[0] ** 3]), x[0] * x[1] - 1 / 4
f = ufl.grad(p_exact) - ufl.div(viscous_stress(ufl.sym(ufl.grad(u_exact))))

tensors = V.symmetric_gradient_space
spaces = tensors, tensors, V.cell, V.trace, V.divergence_space
t, e, *u, p = fields = [fem.Function(space) for space in spaces]
tau, rho, *w, q = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))

dx = V.dx(degree=4)
F = V.weak_symmetric_gradient(u, tau) - ufl.inner(e, tau) * dx
F += ufl.inner(viscous_stress(e) - t, rho) * dx
F += V.weak_symmetric_gradient(w, t) + V.stabiliser(u, w) - ufl.dot(f, w[0]) * dx
F -= V.weak_divergence(w, p) + V.weak_divergence(u, q)

with wg.CondensedNonlinearProblem(
    F,
    fields,
    bcs=[V.dirichletbc(u_exact)],
    local=[0, 1, 2],
    nullspace=[[None, None, None, None, 1]],
    entity_maps=V.entity_maps,
    petsc_options_prefix="flow_",
) as problem:
    problem.solve()
    steps = problem.solver.getIterationNumber()

velocity_error = wg.l2_norm(u[0] - u_exact, mesh) / wg.l2_norm(u_exact, mesh)
pressure_error = wg.l2_norm(p - p_exact, mesh) / wg.l2_norm(p_exact, mesh)
if mesh.comm.rank == 0:
    print(f"{steps} Newton steps")
    print(f"Relative errors: velocity {velocity_error:.2e}, pressure {pressure_error:.2e}")
assert steps <= 6 and velocity_error < 2e-3 and pressure_error < 2e-2
