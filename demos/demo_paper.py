"""The scheme of Xiao, Zhu and Xie on one page, checked against their tables.

A Maxwell body fills the unit square. It is clamped, starts with no stress, and has μ = λ = 1:

    -div σ = f,    σ + σ_t = C ε(v),    v = u_t.

The stress σ has degree k in each cell. The velocity is a pair: v0 of degree k + 1 in each cell, and
vb of degree k on each edge. A backward Euler step finds them such that, for all τ and w = (w0, wb),

    a((σ - σ_old) / Δt, τ) + a(σ, τ) - b(τ, v) = 0,    b(σ, w) + s(v, w) = (f, w0).

Part 1 solves the paper's two examples with nothing but UFL, DOLFINx and PETSc. Parts 2 and 3 get
the same stress from this package, with less code and in less time.

Run it with `python demo_paper.py`, or under `mpiexec -n 2`.
"""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import DiagonalType, create_submesh, create_unit_square, exterior_facet_indices
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner, sym, tr

import wg_dolfinx as wg

# The second row of the paper's Tables 3 and 6.
k = 1
M = 64
dt = 0.25
times = dt * np.arange(1, round(1 / dt) + 1)
mu, lam = 1.0, 1.0
alpha = 2.0 * M  # the stabiliser's weight in the paper's tables

# ---- Part 1: plain DOLFINx. First the mesh, a mesh of its edges, and the three spaces.

mesh = create_unit_square(MPI.COMM_WORLD, M, M, diagonal=DiagonalType.left)
mesh.topology.create_connectivity(1, 2)
edge_map = mesh.topology.index_map(1)
all_edges = np.arange(edge_map.size_local + edge_map.num_ghosts, dtype=np.int32)
skeleton, skeleton_to_mesh, *_ = create_submesh(mesh, 1, all_edges)

symmetric = basix.ufl.element("DG", "triangle", k, shape=(2, 2), symmetry=True)
Sigma = fem.functionspace(mesh, symmetric)
V0 = fem.functionspace(mesh, ("DG", k + 1, (2,)))
Vb = fem.functionspace(skeleton, ("DG", k, (2,)))

outer_edges = exterior_facet_indices(mesh.topology)
boundary = skeleton_to_mesh.sub_topology_to_topology(outer_edges, inverse=True)
skeleton.topology.create_connectivity(1, 1)
clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(Vb, 1, boundary), Vb)

# dK integrates round every cell. Its rule has k + 1 Gauss points on an edge. There v0 equals its
# projection Qb v0 onto degree k, since they differ by a Legendre polynomial. So s needs no Qb.
sides = [(cell, edge) for cell in range(mesh.topology.index_map(2).size_local) for edge in range(3)]
side_data = [(1, np.array(sides, dtype=np.int32).ravel())]
dK = ufl.Measure("ds", mesh, subdomain_id=1, subdomain_data=side_data)(degree=2 * k + 1)
n = ufl.FacetNormal(mesh)
identity = ufl.Identity(2)
x = ufl.SpatialCoordinate(mesh)


def weak_gradient(v0, vb, q):  # (∇w v, q), for any q of degree k in each cell
    return -inner(v0, div(q)) * dx + inner(vb, dot(q, n)) * dK


def a(sigma, tau):  # (C⁻¹σ, τ)
    return inner(sigma - lam / (2 * mu + 2 * lam) * tr(sigma) * identity, tau) / (2 * mu) * dx


def s(v, w):  # <α (Qb v0 - vb), Qb w0 - wb>
    return alpha * inner(v[0] - v[1], w[0] - w[1]) * dK


W = ufl.MixedFunctionSpace(Sigma, V0, Vb)
(sigma, *v), (tau, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
# A stress is symmetric and of degree k. So b(τ, v) = (εw v, τ) is the weak gradient with q = τ.
step = a(sigma / dt + sigma, tau) - weak_gradient(*v, tau) + weak_gradient(*w, sigma) + s(v, w)

# Every step has the same matrix, so PETSc factors it once.
step_blocks = fem.form(ufl.extract_blocks(step), entity_maps=[skeleton_to_mesh])
matrix = petsc.assemble_matrix(step_blocks, bcs=[clamp])
matrix.assemble()
solver = PETSc.KSP().create(mesh.comm)
solver.setOperators(matrix)
solver.setType("preonly")
solver.setErrorIfNotConverged(True)
solver.getPC().setType("lu")
solver.getPC().setFactorSolverType("mumps")


def solve_with_petsc(force):
    """The stress, v0 and vb at t = 1."""
    stress, v0, vb = fem.Function(Sigma), fem.Function(V0), fem.Function(Vb)
    t = fem.Constant(mesh, 0.0)
    loads = [a(stress / dt, tau), inner(force(x, t), w[0]) * dx, ufl.ZeroBaseForm((w[1],))]
    load_blocks = fem.form(loads)
    unknowns = petsc.create_vector([Sigma, V0, Vb])
    for time in times:
        t.value = time
        load = petsc.assemble_vector(load_blocks)  # It is 0 on the edges, as the clamp needs.
        load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        solver.solve(load, unknowns)
        unknowns.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        petsc.assign(unknowns, [stress, v0, vb])
        load.destroy()
    unknowns.destroy()
    return stress, v0, vb


def project_gradient(v0, vb):
    """∇w v itself: the G of degree k with (G, q) = (∇w v, q). No cell depends on another."""
    Q = fem.functionspace(mesh, ("DG", k, (2, 2)))
    G, q = ufl.TrialFunction(Q), ufl.TestFunction(Q)
    projection = petsc.LinearProblem(
        inner(G, q) * dx,
        weak_gradient(v0, vb, q),
        entity_maps=[skeleton_to_mesh],
        petsc_options_prefix="gradient_",
        petsc_options={"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "lu"},
    )
    return projection.solve()


# ---- Part 2: the package's spaces and forms, which also serve in 3D. Condensation eliminates
# σ and v0 cell by cell, and leaves PETSc a system for vb alone.

elasticity = wg.Isotropic(mu=mu, lam=lam)
V = wg.WeakSpace(mesh, k + 1, shape=(2,))
forms = wg.MaxwellForms(V, elasticity, weight=alpha)


def solve_condensed(force):
    """The stress at t = 1, and the weak gradient of the velocity."""
    W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
    (sigma, *v), (tau, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    old_stress = fem.Function(V.symmetric_gradient_space)
    t = fem.Constant(mesh, 0.0)
    with wg.CondensedProblem(
        forms.a(sigma / dt + sigma, tau) - forms.b(tau, v) + forms.b(sigma, w) + forms.s(v, w),
        forms.a(old_stress / dt, tau) + inner(force(x, t), w[0]) * V.dx,
        bcs=[V.dirichletbc(0)],
        entity_maps=V.entity_maps,
        petsc_options_prefix="condensed_",
    ) as problem:
        for time in times:
            t.value = time
            stress, v0, vb = problem.solve()
            old_stress.x.array[:] = stress.x.array
    return stress, V.compute_gradient((v0, vb))


# ---- Part 3: the fast path, which has the time loop too.


def solve_fast(force, name):
    """The stress at t = 1. It also saves the fields, as a picture and for ParaView."""
    with wg.MaxwellProblem(mesh, elasticity, degree=k, body_force=force, stabiliser=alpha) as paper:
        paper.advance(1.0, dt=dt)
        fields = {"velocity": paper.velocity, "von Mises stress": paper.von_mises}
        wg.plot_fields(mesh, fields, folder / f"{name}.png")
        wg.TimeSeries(mesh, folder / f"{name}.pvd").write(paper.time, fields)
        return paper.stress


# ---- The examples. A profile U gives v = exp(-t) U and σ = t exp(-t) C ε(U), with f = -div σ.

px, py = (z**2 * (1 - z) ** 2 for z in x)
sines = ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])


def relative_error(computed, exact):
    return wg.l2_norm(computed - exact, mesh, 6) / wg.l2_norm(exact, mesh, 6)


def check(example, U, printed):
    """Solve in all three ways. The paper prints √Δt times the relative error of ε(v0) at t = 1."""

    def force(x, t):
        return -t * ufl.exp(-t) * div(2 * mu * sym(grad(U)) + lam * div(U) * identity)

    stress, v0, vb = solve_with_petsc(force)
    error = np.sqrt(dt) * relative_error(sym(grad(v0)), np.exp(-1) * sym(grad(U)))
    condensed_stress, gradient = solve_condensed(force)
    fast_stress = solve_fast(force, f"example_{example}")
    difference = max(
        relative_error(condensed_stress, stress),
        relative_error(gradient, project_gradient(v0, vb)),
        relative_error(fast_stress, stress),
    )
    PETSc.Sys.Print(f"Example {example}: the error is {error:.4e}. The paper prints {printed:.4e}.")
    PETSc.Sys.Print(f"  Parts 2 and 3 differ from part 1 by {difference:.0e} at most.")
    assert abs(error / printed - 1) < 1e-4
    assert difference < 1e-8


folder = Path("results/paper")
folder.mkdir(parents=True, exist_ok=True)
check("5.1", ufl.as_vector([px * py.dx(1), px.dx(0) * py]), printed=7.4798e-02)  # Table 3
check("5.2", ufl.as_vector([sines, sines]), printed=7.4196e-02)  # Table 6
PETSc.Sys.Print(f"The pictures and the ParaView files are in {folder}")
solver.destroy()
matrix.destroy()
