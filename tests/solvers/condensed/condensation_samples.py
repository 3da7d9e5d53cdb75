"""Block systems written directly in DOLFINx, and the comparison with its own solver."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, grad

import wg_dolfinx as wg

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def square(n=3, comm=MPI.COMM_WORLD, ghosts=dmesh.GhostMode.shared_facet, **options):
    mesh = dmesh.create_unit_square(comm, n, n, ghost_mode=ghosts, **options)
    x = mesh.geometry.x
    x[:, 0] += 0.2 * x[:, 0] * (1 - x[:, 0]) * np.cos(3 * x[:, 1])
    return mesh


def skeleton(mesh):
    """The submesh of all facets, its entity map, and a measure over each cell's boundary."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = mesh.topology.index_map(dim - 1)
    every = np.arange(facets.size_local + facets.num_ghosts, dtype=np.int32)
    submesh, entity_map, *_ = dmesh.create_submesh(mesh, dim - 1, every)
    sides = np.indices((mesh.topology.index_map(dim).size_local, mesh.ufl_cell().num_facets))
    pairs = sides.transpose(1, 2, 0).ravel().astype(np.int32)
    return submesh, entity_map, ufl.ds(1, domain=mesh, subdomain_data=[(1, pairs)])


def hdg_poisson(mesh):
    """-div(κ ∇u) = f by hybridised interior penalty. For κ = 1 its solution is a quadratic."""
    submesh, entity_map, dK = skeleton(mesh)
    spaces = [fem.functionspace(domain, ("DG", 2)) for domain in (mesh, submesh)]
    W = ufl.MixedFunctionSpace(*spaces)
    (u, ub), (v, vb) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    kappa, f = fem.Function(fem.functionspace(mesh, ("DG", 0))), fem.Constant(mesh, -6.0)
    kappa.x.array[:] = 1
    penalty, n, dx = fem.Constant(mesh, 100.0), ufl.FacetNormal(mesh), ufl.dx(domain=mesh)
    edge = penalty / ufl.CellDiameter(mesh) * (u - ub) * (v - vb)
    edge -= dot(grad(u), n) * (v - vb) + dot(grad(v), n) * (u - ub)

    def exact(x):
        return 1 + x[0] ** 2 + 2 * x[1] ** 2 - x[0] * x[1]

    data = fem.Function(spaces[1])
    data.interpolate(exact)
    outer = entity_map.sub_topology_to_topology(dmesh.exterior_facet_indices(mesh.topology), True)
    submesh.topology.create_connectivity(submesh.topology.dim, submesh.topology.dim)
    dofs = fem.locate_dofs_topological(spaces[1], submesh.topology.dim, outer)
    return SimpleNamespace(
        a=kappa * dot(grad(u), grad(v)) * dx + kappa * edge * dK,
        L=f * v * dx,
        bcs=[fem.dirichletbc(data, dofs)],
        entity_maps=[entity_map],
        **dict(mesh=mesh, spaces=spaces, kappa=kappa, f=f, penalty=penalty, data=data, exact=exact),
    )


def condensed(system, **options):
    usual = {name: getattr(system, name, None) for name in ("a", "L", "bcs", "entity_maps")}
    return wg.CondensedProblem(**usual | {"petsc_options_prefix": "condensed_"} | options)


def stock(system):
    a, L = ufl.extract_blocks(system.a), [*ufl.extract_blocks(system.L)]
    L += [None] * (len(a) - len(L))
    tests = [next(filter(None, row)).arguments()[0] for row in a]
    return LinearProblem(
        a,
        [form or ufl.ZeroBaseForm((test,)) for form, test in zip(L, tests, strict=True)],
        bcs=getattr(system, "bcs", None),
        entity_maps=getattr(system, "entity_maps", None),
        petsc_options_prefix="stock_",
        petsc_options=MUMPS | {"ksp_error_if_not_converged": True},
    )


def assert_agree(found, expected):
    """Each field to 1e-9 of its own size, ghost values included."""
    for f, e in zip(found, expected, strict=True):
        size = e.function_space.mesh.comm.allreduce(np.abs(e.x.array).max(initial=0), MPI.MAX)
        assert size > 0
        np.testing.assert_allclose(f.x.array, e.x.array, rtol=0, atol=1e-9 * size)


def weak_laplace(V):
    """-Δu in the fields (gradient, u0, ub): the bilinear form, and the weak u and w."""
    W = ufl.MixedFunctionSpace(V.gradient_space, V.cell, V.trace)
    (g, *u), (q, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = V.weak_gradient(u, q) - dot(g, q) * V.dx + V.weak_gradient(w, g) + V.stabiliser(u, w)
    return a, u, w


def weak_stokes(V):
    """Stokes flow in the fields (strain, u0, ub, pressure): the form, and the test functions."""
    W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace, V.divergence_space)
    (e, *u, p), (tau, *w, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = V.weak_symmetric_gradient(u, tau) - ufl.inner(e, tau) * V.dx - V.weak_divergence(u, q)
    a += V.weak_symmetric_gradient(w, 2 * e) + V.stabiliser(u, w) - V.weak_divergence(w, p)
    return a, w, (p, q)


def polygons(n=3):
    """Distorted quadrilaterals of the unit square."""
    return wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], n, distortion=0.2)
