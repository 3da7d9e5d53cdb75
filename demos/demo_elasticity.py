"""Nearly incompressible elasticity: weak Galerkin beside Lagrange elements, as ν → 0.5.

    -div σ = f,    σ = 2 μ ε(u) + λ (div u) I    in the unit square,    u given on the boundary.

The exact displacement has no divergence, so it and the load are the same for every λ. Lagrange
elements lock: too few of their functions are free of divergence. Weak Galerkin needs only the
weak divergence to vanish, and its error does not depend on λ. For all τ and w = (w0, wb),

    (εw u, τ) - (C⁻¹σ, τ) = 0,    (σ, εw w) + μ s(u, w) = (f, w0).

Both methods have quadratic displacements. Run it with `python demo_elasticity.py`, or under
`mpiexec -n 2`.
"""

from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import create_unit_square, exterior_facet_indices

import wg_dolfinx as wg

mesh = create_unit_square(MPI.COMM_WORLD, 16, 16)
x = ufl.SpatialCoordinate(mesh)
mu, lam = 1.0, fem.Constant(mesh, 1.0)
stream = (ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])) ** 2
exact = ufl.as_vector([stream.dx(1), -stream.dx(0)])  # zero on the boundary
f = -mu * ufl.div(ufl.grad(exact))

V = wg.WeakSpace(mesh, 2, shape=(2,))
W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
(sigma, *u), (tau, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
strain = ufl.dev(sigma) / (2 * mu) + ufl.tr(sigma) * ufl.Identity(2) / (4 * (lam + mu))
a = V.weak_symmetric_gradient(u, tau) - ufl.inner(strain, tau) * V.dx
a += V.weak_symmetric_gradient(w, sigma) + mu * V.stabiliser(u, w)
L = ufl.dot(f, w[0]) * V.dx(degree=8)
bcs = [V.dirichletbc(0)]
problem = wg.CondensedProblem(a, L, bcs=bcs, entity_maps=V.entity_maps, petsc_options_prefix="wg_")

P2 = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
v, z = ufl.TrialFunction(P2), ufl.TestFunction(P2)
stress = 2 * mu * ufl.sym(ufl.grad(v)) + lam * ufl.div(v) * ufl.Identity(2)
boundary = fem.locate_dofs_topological(P2, 1, exterior_facet_indices(mesh.topology))
lagrange = LinearProblem(
    ufl.inner(stress, ufl.grad(z)) * ufl.dx,
    ufl.dot(f, z) * ufl.dx(degree=8),
    bcs=[fem.dirichletbc(fem.Function(P2), boundary)],
    petsc_options_prefix="lagrange_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
)

errors = []
for nu in 0.3, 0.49, 0.499, 0.49999:
    lam.value = 2 * mu * nu / (1 - 2 * nu)  # Both problems notice, and assemble again.
    solutions = problem.solve()[1], lagrange.solve()
    weak, plain = (wg.l2_norm(u - exact, mesh, 8) / wg.l2_norm(exact, mesh, 8) for u in solutions)
    errors.append((weak, plain))
    if mesh.comm.rank == 0:
        print(f"nu = {nu:<8} relative error: weak Galerkin {weak:.2e}, Lagrange {plain:.2e}")

assert weak < 1.1 * errors[0][0] < 1e-2
assert plain > 10 * errors[0][1]
