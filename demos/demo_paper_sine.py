"""Example 5.2 of the paper: a clamped Maxwell body under a load that swells and fades.

On the unit square, with μ = λ = 1 and a relaxation time of 1,

    -div σ = f,    σ + σ_t = C ε(v),    v = u_t,    u = 0 on the boundary.

With U = sin(πx) sin(πy) (1, 1), the load f = -t exp(-t) div C ε(U) gives

    u = -exp(-t) U,    v = exp(-t) U,    σ = t exp(-t) C ε(U).

This demo owns the time loop: it takes backward Euler steps and saves the fields as it goes.
Run it with `python demo_paper_sine.py`, or under `mpiexec -n 2`.
"""

from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx.mesh import DiagonalType, create_unit_square

import wg_dolfinx as wg

folder = Path("results/paper_sine")
folder.mkdir(parents=True, exist_ok=True)

M, dt = 16, 0.0005
mesh = create_unit_square(MPI.COMM_WORLD, M, M, diagonal=DiagonalType.left)
x = ufl.SpatialCoordinate(mesh)
U = ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1]) * ufl.as_vector([1, 1])
S = 2 * ufl.sym(ufl.grad(U)) + ufl.div(U) * ufl.Identity(2)  # C ε(U)

# The load is a product g(t) F(x), so it is assembled only once.
problem = wg.MaxwellProblem(
    mesh,
    wg.Isotropic(mu=1.0, lam=1.0),
    degree=1,
    body_force=lambda x, t: -t * ufl.exp(-t) * ufl.div(S),
    initial_displacement=-U,
    stabiliser="published",  # the weight behind the paper's tables
)

with problem:
    series = wg.TimeSeries(mesh, folder / "fields.pvd")
    for t in problem.march([0.2, 0.4, 0.6, 0.8, 1.0], dt=dt):
        fields = {"velocity": problem.velocity, "von Mises stress": problem.von_mises}
        series.write(t, {**fields, "stress": problem.stress, "displacement": problem.displacement})
    wg.plot_fields(mesh, fields, folder / "fields.png", title="Example 5.2 at t = 1")

    exact = ufl.exp(-1.0) * S
    error = wg.l2_norm(problem.stress - exact, mesh, 12) / wg.l2_norm(exact, mesh, 12)

printed = 2.2206e-03  # Table 4 of the paper, M = 16
if mesh.comm.rank == 0:
    print(f"Relative stress error at t = 1: {error:.4e}. The paper prints {printed:.4e}.")
    print(f"The picture and the ParaView files are in {folder}")
assert abs(error / printed - 1) < 1e-4
