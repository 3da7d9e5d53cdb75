"""Block systems for the tests of condensation, and the comparison with DOLFINx's own solver.

A *system* is any object with the attributes `a` and `L`, and perhaps `bcs` and `entity_maps`.
`condensed` makes our problem of it, and `stock` makes DOLFINx's.
"""

from types import SimpleNamespace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, grad

import wg_dolfinx as wg

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# Two solutions agree if each field differs by less than this share of its own size.
AGREEMENT = 1e-9


def square(n=3, comm=MPI.COMM_WORLD, ghosts=dmesh.GhostMode.shared_facet):
    """Distorted triangles of the unit square."""
    mesh = dmesh.create_unit_square(comm, n, n, ghost_mode=ghosts)
    x = mesh.geometry.x
    x[:, 0] += 0.2 * x[:, 0] * (1 - x[:, 0]) * np.cos(3 * x[:, 1])
    return mesh


def polygons(n=3):
    """Distorted quadrilaterals of the unit square."""
    return wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], n, distortion=0.2)


class Skeleton(NamedTuple):
    submesh: dmesh.Mesh  # Of all facets.
    entity_map: dmesh.EntityMap
    dK: ufl.Measure  # Over the boundary of each cell.


def skeleton(mesh):
    """The facets of a mesh, made with DOLFINx alone."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    facet_map = mesh.topology.index_map(dim - 1)
    all_facets = np.arange(facet_map.size_local + facet_map.num_ghosts, dtype=np.int32)
    submesh, entity_map, *_ = dmesh.create_submesh(mesh, dim - 1, all_facets)

    num_cells = mesh.topology.index_map(dim).size_local
    cell_facet_pairs = list(np.ndindex(num_cells, mesh.ufl_cell().num_facets))
    entities = np.array(cell_facet_pairs, dtype=np.int32).ravel()
    return Skeleton(submesh, entity_map, ufl.ds(1, domain=mesh, subdomain_data=[(1, entities)]))


def quadratic(x):
    """A function whose negative Laplacian is -6."""
    return 1 + x[0] ** 2 + 2 * x[1] ** 2 - x[0] * x[1]


def hdg_poisson(mesh):
    """-div(κ ∇u) = f by hybridised interior penalty. For κ = 1 its solution is `quadratic`."""
    submesh, entity_map, dK = skeleton(mesh)
    cell_space = fem.functionspace(mesh, ("DG", 2))
    trace_space = fem.functionspace(submesh, ("DG", 2))
    W = ufl.MixedFunctionSpace(cell_space, trace_space)
    u, ub = ufl.TrialFunctions(W)
    v, vb = ufl.TestFunctions(W)

    kappa = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    kappa.x.array[:] = 1
    f = fem.Constant(mesh, -6.0)
    penalty = fem.Constant(mesh, 100.0)

    n = ufl.FacetNormal(mesh)
    dx = ufl.dx(domain=mesh)
    facet_terms = penalty / ufl.CellDiameter(mesh) * (u - ub) * (v - vb)
    facet_terms -= dot(grad(u), n) * (v - vb) + dot(grad(v), n) * (u - ub)

    boundary_data = fem.Function(trace_space)
    boundary_data.interpolate(quadratic)
    facet_dim = submesh.topology.dim
    submesh.topology.create_connectivity(facet_dim, facet_dim)
    boundary_facets = dmesh.exterior_facet_indices(mesh.topology)
    boundary_in_submesh = entity_map.sub_topology_to_topology(boundary_facets, True)
    boundary_dofs = fem.locate_dofs_topological(trace_space, facet_dim, boundary_in_submesh)

    return SimpleNamespace(
        a=kappa * dot(grad(u), grad(v)) * dx + kappa * facet_terms * dK,
        L=f * v * dx,
        bcs=[fem.dirichletbc(boundary_data, boundary_dofs)],
        entity_maps=[entity_map],
        mesh=mesh,
        spaces=[cell_space, trace_space],
        kappa=kappa,
        f=f,
        penalty=penalty,
        boundary_data=boundary_data,
        exact=quadratic,
    )


class WeakLaplace(NamedTuple):
    a: ufl.Form
    u: list  # The trial functions in the cells and on the facets.
    w: list  # The test functions in the cells and on the facets.


def weak_laplace(V, stabiliser_weight=None):
    """-Δu by weak Galerkin, in the fields (gradient, u0, ub)."""
    W = ufl.MixedFunctionSpace(V.gradient_space, V.cell, V.trace)
    g, *u = ufl.TrialFunctions(W)
    q, *w = ufl.TestFunctions(W)
    a = V.weak_gradient(u, q) - dot(g, q) * V.dx
    a += V.weak_gradient(w, g) + V.stabiliser(u, w, stabiliser_weight)
    return WeakLaplace(a, u, w)


class WeakStokes(NamedTuple):
    a: ufl.Form
    w: list  # The velocity's test functions in the cells and on the facets.
    p: ufl.Argument  # The pressure's trial function.
    q: ufl.Argument  # The pressure's test function.


def weak_stokes(V):
    """Stokes flow by weak Galerkin, in the fields (strain, u0, ub, pressure)."""
    W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace, V.divergence_space)
    strain, *u, p = ufl.TrialFunctions(W)
    tau, *w, q = ufl.TestFunctions(W)
    a = V.weak_symmetric_gradient(u, tau) - ufl.inner(strain, tau) * V.dx - V.weak_divergence(u, q)
    a += V.weak_symmetric_gradient(w, 2 * strain) + V.stabiliser(u, w) - V.weak_divergence(w, p)
    return WeakStokes(a, w, p, q)


def mixed_space(mesh, *elements):
    """A `ufl.MixedFunctionSpace` with all its fields on one mesh."""
    return ufl.MixedFunctionSpace(*(fem.functionspace(mesh, element) for element in elements))


def condensed(system=None, **overrides):
    """A `CondensedProblem` with the arguments that `system` has, unless keywords replace them."""
    arguments = {name: getattr(system, name, None) for name in ("a", "L", "bcs", "entity_maps")}
    arguments["petsc_options_prefix"] = "condensed_"
    return wg.CondensedProblem(**(arguments | overrides))


def stock(system):
    """DOLFINx's own problem, which solves for all fields at once."""
    a = ufl.extract_blocks(system.a)
    L = list(ufl.extract_blocks(system.L))
    L += [None] * (len(a) - len(L))

    # DOLFINx needs a zero form, with its test function, for each block that is missing.
    for field, row in enumerate(a):
        if not L[field]:
            any_block = next(block for block in row if block)
            test = any_block.arguments()[0]
            L[field] = ufl.ZeroBaseForm((test,))

    return LinearProblem(
        a,
        L,
        bcs=getattr(system, "bcs", None),
        entity_maps=getattr(system, "entity_maps", None),
        petsc_options_prefix="stock_",
        petsc_options=MUMPS | {"ksp_error_if_not_converged": True},
    )


def assert_agree(functions, expected_functions):
    """Compare two solutions field by field, ghost values included."""
    for function, expected in zip(functions, expected_functions, strict=True):
        comm = expected.function_space.mesh.comm
        size = comm.allreduce(np.abs(expected.x.array).max(initial=0), MPI.MAX)
        assert size > 0
        np.testing.assert_allclose(
            function.x.array, expected.x.array, rtol=0, atol=AGREEMENT * size
        )
