"""Example 5.1 of the paper: the stress converges with order k + 1.

On the unit square, with μ = λ = 1 and a relaxation time of 1,

    -div σ = f,    σ + σ_t = C ε(v),    v = u_t,    u = 0 on the boundary.

With p(s) = s²(1 - s)² and U = (p(x) p'(y), p'(x) p(y)), the load f = -t exp(-t) div C ε(U) gives

    u = -exp(-t) U,    v = exp(-t) U,    σ = t exp(-t) C ε(U).

This demo solves the problem on three meshes, and saves the fields of the finest.
Run it with `python demo_paper_polynomial.py`, or under `mpiexec -n 2`.
"""

import math
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx.mesh import DiagonalType, create_unit_square

import wg_dolfinx as wg

comm, k = MPI.COMM_WORLD, 2
folder = Path("results/paper_polynomial")
folder.mkdir(parents=True, exist_ok=True)


def stress_error(M, save=False):
    """The relative error at t = 1, on M × M boxes."""
    mesh = create_unit_square(comm, M, M, diagonal=DiagonalType.left)
    x = ufl.SpatialCoordinate(mesh)
    px, py = (s**2 * (1 - s) ** 2 for s in x)
    U = ufl.as_vector([px * py.dx(1), px.dx(0) * py])
    S = 2 * ufl.sym(ufl.grad(U)) + ufl.div(U) * ufl.Identity(2)  # C ε(U)

    with wg.MaxwellProblem(
        mesh,
        wg.Isotropic(mu=1.0, lam=1.0),
        degree=k,
        body_force=lambda x, t: -t * ufl.exp(-t) * ufl.div(S),
        initial_displacement=-U,
    ) as problem:
        # The stress of this example has almost no error in time, so long steps do.
        problem.advance(1.0, dt=0.01)
        if save:
            fields = {"velocity": problem.velocity, "von Mises stress": problem.von_mises}
            wg.plot_fields(mesh, fields, folder / "fields.png", title="Example 5.1 at t = 1")
            fields |= {"stress": problem.stress, "displacement": problem.displacement}
            wg.TimeSeries(mesh, folder / "fields.pvd").write(problem.time, fields)
        exact = math.exp(-1) * S
        return wg.l2_norm(problem.stress - exact, mesh, 12) / wg.l2_norm(exact, mesh, 12)


errors = {M: stress_error(M, save=M == 16) for M in (4, 8, 16)}
order = math.log2(errors[8] / errors[16])
if comm.rank == 0:
    for M, error in errors.items():
        print(f"M = {M:2}: relative stress error {error:.4e}")
    print(f"Order {order:.2f}, with k = {k}. The picture and the ParaView files are in {folder}")
assert abs(order - (k + 1)) < 0.1
