"""A Maxwell body on Voronoi cells, which DOLFINx itself does not have.

On the clamped unit square, with μ = λ = 1 and a relaxation time of 1,

    -div σ = f,    σ + σ_t = C ε(v).

With U = sin(πx) sin(πy) (1, 1) and S = C ε(U), the load f = -div S and the initial stress S
keep the body in steady flow: v = U and σ = S. So all the error is the mesh's.

Each polygon has one stress polynomial of degree k and one velocity polynomial of degree k + 1,
and the stress converges with order k + 1. Only the line that makes the mesh differs from a run
on triangles. Run it with `python demo_voronoi.py`, or under `mpiexec -n 2`.
"""

from math import log2
from pathlib import Path

from mpi4py import MPI

import ufl

import wg_dolfinx as wg

comm, folder, k = MPI.COMM_WORLD, Path("results/voronoi"), 2
errors = []

for num_cells in 128, 512:
    mesh = wg.voronoi_mesh(comm, [[0, 0], [1, 1]], num_cells, seed=1)

    # UFL sees the triangles that the polygons are cut into for quadrature.
    x = ufl.SpatialCoordinate(mesh.simplices)
    U = ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1]) * ufl.as_vector([1, 1])
    S = 2 * ufl.sym(ufl.grad(U)) + ufl.div(U) * ufl.Identity(2)

    with wg.MaxwellProblem(
        mesh, wg.Isotropic(mu=1.0, lam=1.0), degree=k, body_force=-ufl.div(S), initial_stress=S
    ) as problem:
        problem.advance(1.0, dt=0.1)
        errors.append(wg.l2_norm(problem.stress - S, mesh, 10) / wg.l2_norm(S, mesh, 10))
        if comm.rank == 0:
            print(f"{num_cells} cells: relative stress error {errors[-1]:.3e}")

        fields = {"velocity": problem.velocity, "von Mises stress": problem.von_mises}
        wg.plot_fields(mesh, fields, folder / f"cells_{num_cells}.png")
        series = wg.TimeSeries(mesh, folder / f"cells_{num_cells}.pvd")
        series.write(problem.time, {**fields, "stress": problem.stress})

order = log2(errors[0] / errors[1])  # Four times the cells are half as wide.
if comm.rank == 0:
    print(f"Order {order:.2f}, against {k + 1} in theory.")
    print(f"The pictures and the ParaView files are in {folder}")
assert order > k + 0.8
