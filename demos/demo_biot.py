"""Biot's consolidation: a loaded column of soil settles as its water drains away.

    -div(σ - p I) = 0,    σ = 2 μ ε(u) + λ div u I,    ∂(div u)/∂t - κ Δp = 0.

Grains and water are incompressible. The column has the height 1, and stands between smooth, sealed
walls. From time 0 its top carries a load, and lets the water out. At first the pore pressure p
carries all of the load. Terzaghi's series gives its decay, and the settlement.

Both u = (u0, ub) and p = (p0, pb) are weak functions. The weak strain e and the weak gradient g of
p are fields of their own. A backward Euler step is, for all τ, w, r and q,

    (εw u, τ) - (e, τ) = 0,    (σ(e) - p0 I, εw w) + μ s(u, w) = <t, wb>,
    (∇w p, r) - (g, r) = 0,    (tr e - tr e_old, q0) + Δt κ ((g, ∇w q) + s(p, q)) = 0.

All fields but ub and pb are eliminated cell by cell, and one factorisation serves every step.
Run it with `python demo_biot.py`, or under `mpiexec -n 2`.
It draws `results/biot.png`.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from matplotlib.figure import Figure

import wg_dolfinx as wg

mu = 1.0
lam = 2.0
kappa = 0.25  # The permeability over the water's viscosity.
load = 0.01
width = 0.125
dt = 0.001
checked_steps = [50, 150, 400]


def base(x):
    return np.isclose(x[1], 0)


def top(x):
    return np.isclose(x[1], 1)


def walls(x):
    return np.isclose(x[0], 0) | np.isclose(x[0], width)


mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [width, 1]], [3, 24])
V = wg.WeakSpace(mesh, 2, shape=(2,))
Q = wg.WeakSpace(V, 1)  # Made from V, it shares V's facets. p0 has the degree of the strain.
W = ufl.MixedFunctionSpace(
    V.symmetric_gradient_space, V.cell, V.trace, Q.gradient_space, Q.cell, Q.trace
)
e, u0, ub, g, p0, pb = ufl.TrialFunctions(W)
tau, w0, wb, r, q0, qb = ufl.TestFunctions(W)
u = (u0, ub)
p = (p0, pb)
w = (w0, wb)
q = (q0, qb)
e_old = fem.Function(V.symmetric_gradient_space)

total_stress = 2 * mu * e + (lam * ufl.tr(e) - p0) * ufl.Identity(2)
a = V.weak_symmetric_gradient(u, tau) - ufl.inner(e, tau) * V.dx
a += V.weak_symmetric_gradient(w, total_stress) + mu * V.stabiliser(u, w)
a += Q.weak_gradient(p, r) - ufl.dot(g, r) * V.dx
a += ufl.tr(e) * q0 * V.dx + dt * kappa * (Q.weak_gradient(q, g) + Q.stabiliser(p, q))
L = -load * wb[1] * V.ds(top) + ufl.tr(e_old) * q0 * V.dx
bcs = [V.dirichletbc(0, base), V.dirichletbc(0, walls, components=0), Q.dirichletbc(0, top)]


def terzaghi(y, time):
    """The pressure over the load at the heights y, and the settlement over its final value."""
    waves = np.pi * (np.arange(50) + 0.5)
    decays = np.exp(-(waves**2) * kappa * (lam + 2 * mu) * time)
    pressure = np.sin(np.outer(1 - y, waves)) @ (2 / waves * decays)
    return pressure, 1 - np.sum(2 / waves**2 * decays)


def joined(values):
    """A value for each of this rank's cells, from all ranks."""
    num_owned = mesh.topology.index_map(2).size_local
    return np.concatenate(mesh.comm.allgather(values[:num_owned]))


means = Q.cell_space(0)
heights = joined(means.tabulate_dof_coordinates()[:, 1])
final_settlement = load / (lam + 2 * mu)
figure = Figure(figsize=(5, 4.5), layout="constrained")
axes = figure.subplots()

problem = wg.CondensedProblem(a, L, bcs=bcs, entity_maps=V.entity_maps, petsc_options_prefix="wg_")
for step in range(1, checked_steps[-1] + 1):
    strain, _, _, _, pressure, _ = problem.solve()
    e_old.x.array[:] = strain.x.array
    if step not in checked_steps:
        continue

    time = step * dt
    pressures = joined(Q.project_cell(pressure, means).x.array) / load
    shortening = mesh.comm.allreduce(V.cell_integrals(-strain[1, 1] * V.dx).sum()) / width
    settlement = shortening / final_settlement
    exact_pressures, exact_settlement = terzaghi(heights, time)
    pressure_error = np.abs(pressures - exact_pressures).max()
    if mesh.comm.rank == 0:
        print(
            f"t = {time:.2f}: settled by {settlement:.2%} (Terzaghi: {exact_settlement:.2%}), "
            f"largest error of p / load {pressure_error:.1e}"
        )
    assert pressure_error < 0.01 and abs(settlement - exact_settlement) < 0.005

    y = np.linspace(0, 1, 100)
    axes.plot(pressures, heights, ".", label=f"t = {time:g}")
    axes.plot(terzaghi(y, time)[0], y, "k", linewidth=0.8)

assert problem.factorisations == 1
problem.close()

if mesh.comm.rank == 0:
    axes.set(xlabel="pore pressure / load", ylabel="height")
    axes.set_title("The cells' means, on Terzaghi's curves")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/biot.png")
