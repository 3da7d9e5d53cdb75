"""The Maxwell forms in your own time loop: a strip is stretched while it heats up.

The temperature T, in continuous Lagrange elements, sets the relaxation time θ = exp(-T):

    T_t = ΔT + 1,    -div σ = 0,    σ_t + σ / θ = C ε(v)    in the unit square.

The strip has μ = λ = 1, and starts with T = y and no stress. Its base and top are held at
T = y + t, and its ends are insulated. It has rollers at x = 0 and y = 0, its top is free, and its
end x = 1 is pulled at the speed exp(t). Then T = y + t, v = exp(t) (x, -y/3), and each layer
relaxes at its own pace:

    σ_xx = 8/3 exp(-y) (1 - exp(-exp(y) (exp(t) - 1))).

Each step finds T, and then σ and v by backward Euler. For all τ and w = (w0, wb),

    a((σ - σ_old) / Δt, τ) + a(σ / θ, τ) - b(τ, v) = 0,    b(σ, w) + s(v, w) = 0.

Run it with `python demo_thermal_maxwell.py`, or under `mpiexec -n 2`.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import create_unit_square

import wg_dolfinx as wg

mesh = create_unit_square(MPI.COMM_WORLD, 8, 8)
y = ufl.SpatialCoordinate(mesh)[1]
end, steps = 0.2, 20
dt = end / steps

Q = fem.functionspace(mesh, ("Lagrange", 1))
T, T_old, T_wall = fem.Function(Q), fem.Function(Q), fem.Function(Q)
T.interpolate(lambda x: x[1])
T_wall.interpolate(T)
S, r = ufl.TrialFunction(Q), ufl.TestFunction(Q)
walls = fem.locate_dofs_geometrical(Q, lambda x: np.isclose(x[1] * (1 - x[1]), 0))
heat = LinearProblem(
    (S * r / dt + ufl.dot(ufl.grad(S), ufl.grad(r))) * ufl.dx,
    (T_old / dt + 1) * r * ufl.dx,
    u=T,
    bcs=[fem.dirichletbc(T_wall, walls)],
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
)

V = wg.WeakSpace(mesh, 2, shape=(2,))
forms = wg.MaxwellForms(V, wg.Isotropic(mu=1.0, lam=1.0))
W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
(sigma, *v), (tau, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
sigma_old = fem.Function(V.symmetric_gradient_space)
theta = ufl.exp(-T)
a = forms.a(sigma / dt + sigma / theta, tau) - forms.b(tau, v) + forms.b(sigma, w) + forms.s(v, w)
L = forms.a(sigma_old / dt, tau)
rollers = [
    V.dirichletbc(0, lambda x: np.isclose(x[0], 0), components=0),
    V.dirichletbc(0, lambda x: np.isclose(x[1], 0), components=1),
]
problem = wg.CondensedProblem(a, L, entity_maps=V.entity_maps, petsc_options_prefix="wg_")

for t in dt * np.arange(1, steps + 1):
    T_old.x.array[:] = T.x.array
    T_wall.x.array[:] += dt
    heat.solve()
    pull = V.dirichletbc(np.exp(t), lambda x: np.isclose(x[0], 1), components=0)
    problem.bcs = [*rollers, pull]
    stress, v0, vb = problem.solve()  # T has changed, so this assembles and factors again.
    sigma_old.x.array[:] = stress.x.array

sigma_xx = 8 / 3 * ufl.exp(-y) * (1 - ufl.exp(-ufl.exp(y) * np.expm1(end)))
exact = ufl.as_matrix([[sigma_xx, 0], [0, 0]])
error = wg.l2_norm(stress - exact, mesh) / wg.l2_norm(exact, mesh)
if mesh.comm.rank == 0:
    print(f"Relative stress error at t = {end}: {error:.2e}")
assert error < 1e-2
