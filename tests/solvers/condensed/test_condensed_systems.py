"""Condensation gives what DOLFINx's own solver gives, for block systems of every kind."""

import runpy
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from condensation_samples import (
    assert_agree,
    condensed,
    hdg_poisson,
    mixed_space,
    skeleton,
    square,
    stock,
    weak_laplace,
)
from dolfinx import fem
from dolfinx import mesh as dmesh
from hypothesis import given, settings
from hypothesis import strategies as st
from ufl import div, dot, grad, inner

import wg_dolfinx as wg

WORLD = MPI.COMM_WORLD
parallel = pytest.mark.parallel


def check_against_stock(system, **options):
    """Compare with DOLFINx's solver, and return the number of unknowns after condensation."""
    with condensed(system, **options) as problem:
        assert_agree(problem.solve(), stock(system).solve())
        return problem.A.size[0]


def check_hdg(mesh):
    """The solution is exact, and only the trace is left after condensation."""
    system = hdg_poisson(mesh)
    with condensed(system) as problem:
        expected = [fem.Function(space) for space in system.spaces]
        for function in expected:
            function.interpolate(system.exact)
        assert_agree(problem.solve(), expected)
        assert problem.A.size[0] == system.spaces[1].dofmap.index_map.size_global


@parallel
@pytest.mark.parametrize("name", ["poisson", "stokes", "elasticity", "thermal_maxwell"])
@pytest.mark.mostly_thorough
def test_linear_demo_agrees_with_the_stock_solver(name, pytestconfig):
    script = pytestconfig.rootpath / "demos" / f"demo_{name}.py"
    demo = SimpleNamespace(**runpy.run_path(script))
    demo.bcs = demo.problem.bcs
    demo.entity_maps = demo.V.entity_maps
    with demo.problem as problem:
        assert_agree(problem.solve(), stock(demo).solve())


@parallel
@pytest.mark.parametrize("ghosts", [dmesh.GhostMode.none, dmesh.GhostMode.shared_facet])
@pytest.mark.parametrize("n", [1, 4], ids=["two cells", "32 cells"])
def test_hdg_poisson_is_exact_for_a_quadratic(ghosts, n):
    check_hdg(square(n, ghosts=ghosts))


@parallel
def test_sub_communicators_solve_problems_of_their_own():
    comm = WORLD.Split(WORLD.rank % 2)
    check_hdg(square(2 + WORLD.rank % 2, comm))
    comm.Free()


@pytest.mark.thorough
def test_hdg_poisson_on_tetrahedra():
    check_hdg(dmesh.create_unit_cube(WORLD, 2, 2, 1))


def test_hdg_poisson_on_quadrilaterals():
    check_hdg(dmesh.create_unit_square(WORLD, 3, 2, dmesh.CellType.quadrilateral))


@parallel
@pytest.mark.parametrize("ghosts", [dmesh.GhostMode.none, dmesh.GhostMode.shared_facet])
def test_weak_galerkin_with_more_ranks_than_cells(ghosts):
    V = wg.WeakSpace(square(1, ghosts=ghosts), 2)
    a, _, w = weak_laplace(V)
    exact = ufl.SpatialCoordinate(V.mesh)[0] ** 2
    with condensed(V, a=a, L=-2 * w[0] * V.dx, bcs=[V.dirichletbc(exact)]) as problem:
        assert wg.l2_norm(problem.solve()[1] - exact, V.mesh) < 1e-13


@pytest.mark.parametrize(
    "length, mu, ratio", [(1e-6, 1e19, 1), (1e5, 3e10, 1), (1e-5, 1e-9, 1e5), (1, 1.0, 1e8)]
)
@pytest.mark.thorough
def test_elasticity_in_extreme_units_is_exact_for_a_quadratic(length, mu, ratio):
    mesh = square(12)
    mesh.geometry.x[:] *= length
    V = wg.WeakSpace(mesh, 2, shape=(2,))
    forms = wg.MaxwellForms(V, wg.Isotropic(mu=mu, lam=ratio * mu))
    W = ufl.MixedFunctionSpace(V.symmetric_gradient_space, V.cell, V.trace)
    sigma, *u = ufl.TrialFunctions(W)
    tau, *w = ufl.TestFunctions(W)

    x = ufl.SpatialCoordinate(mesh)
    mu = fem.Constant(mesh, mu)
    exact = ufl.as_vector([x[1] ** 2, x[0] ** 2])
    a = forms.a(sigma, tau) - forms.b(tau, u) + forms.b(sigma, w) + mu * forms.s(u, w)
    L = -2 * mu * (w[0][0] + w[0][1]) * V.dx
    with condensed(V, a=a, L=L, bcs=[V.dirichletbc(exact)]) as problem:
        _, u0, _ = problem.solve()
    # The exact solution's norm scales with length³, and round-off grows with λ / μ.
    assert wg.l2_norm(u0 - exact, mesh) < (1e-13 + 1e-15 * ratio) * length**3


@pytest.fixture(scope="module")
def coupled():
    """Five fields, tied by the constants `c` with no symmetry. Each has a factor in `units`."""
    mesh = square()
    submesh, entity_map, dK = skeleton(mesh)
    spaces = [
        fem.functionspace(mesh, ("DG", 1, (2,))),  # 0: local
        fem.functionspace(mesh, ("P", 2, (2,))),  # 1: global
        fem.functionspace(mesh, ("DG", 0)),  # 2: local
        fem.functionspace(submesh, ("DG", 1)),  # 3: global, on the facets
        fem.functionspace(mesh, ("RT", 2)),  # 4: global
    ]
    W = ufl.MixedFunctionSpace(*spaces)
    c = fem.Constant(mesh, np.zeros(8))
    units = fem.Constant(mesh, np.ones(5))
    u = [units[i] * trial for i, trial in enumerate(ufl.TrialFunctions(W))]
    v = [units[i] * test for i, test in enumerate(ufl.TestFunctions(W))]

    x = ufl.SpatialCoordinate(mesh)
    n = ufl.FacetNormal(mesh)
    dx = ufl.dx(domain=mesh)
    # A mass matrix for each field keeps the system regular. The other terms tie the fields.
    a = 3 * sum(inner(u[i], v[i]) for i in (0, 1, 2, 4)) * dx + u[3] * v[3] * dK
    a += (c[0] * dot(u[0], v[4]) + c[1] * div(u[4]) * v[2] + c[2] * u[2] * v[0][1]) * dx
    a += (c[3] * dot(u[1], v[0]) + c[4] * u[0][0] * v[1][1] + c[5] * dot(u[4], v[1])) * dx
    a += (c[6] * u[3] * dot(v[0], n) + c[7] * u[2] * v[3] + c[0] * u[1][0] * v[3]) / 10 * dK
    L = (dot(x, v[0] + v[4]) + v[1][1] + x[0] * v[2]) * dx + x[1] * v[3] * dK

    component = spaces[1].sub(0)
    dofs = fem.locate_dofs_topological(component, 1, dmesh.exterior_facet_indices(mesh.topology))
    bcs = [fem.dirichletbc(2.0, dofs, component)]
    system = SimpleNamespace(a=a, L=L, bcs=bcs, entity_maps=[entity_map])
    with condensed(system) as problem:
        yield SimpleNamespace(problem=problem, stock=stock(system), c=c, units=units)


@parallel
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
@pytest.mark.thorough
def test_random_systems_with_no_symmetry(coupled, seed):
    coupled.c.value = np.random.default_rng(seed).uniform(-1, 1, 8)
    coupled.units.value = 1
    assert_agree(coupled.problem.solve(), coupled.stock.solve())


@settings(max_examples=10)
@given(exponents=st.tuples(st.integers(-12, 12), st.integers(-12, 12)))
def test_the_units_of_local_fields_do_not_matter(coupled, exponents):
    coupled.c.value = np.linspace(-1, 0.9, 8)
    coupled.units.value = 1
    expected = coupled.stock.solve()

    local_fields = [0, 2]
    coupled.units.value[local_fields] = 10.0 ** np.array(exponents)
    solution = coupled.problem.solve()

    for function, unit in zip(solution, coupled.units.value, strict=True):
        function.x.array[:] *= unit
    assert_agree(solution, expected)


@parallel
@pytest.mark.thorough
def test_hybridised_mixed_method_written_with_dS():
    """The local field is one mixed element, and both sides of a facet share an integral."""
    mesh = square()
    submesh, entity_map, _ = skeleton(mesh)
    flux = basix.ufl.element("RT", "triangle", 2, discontinuous=True)
    inside = basix.ufl.mixed_element([flux, basix.ufl.element("DG", "triangle", 1)])
    spaces = fem.functionspace(mesh, inside), fem.functionspace(submesh, ("DG", 1))
    W = ufl.MixedFunctionSpace(*spaces)
    u, ub = ufl.TrialFunctions(W)
    v, vb = ufl.TestFunctions(W)

    # The mixed element holds the flux q, and then the potential p. Their tests are r and w.
    q = ufl.as_vector([u[0], u[1]])
    p = u[2]
    r = ufl.as_vector([v[0], v[1]])
    w = v[2]

    n = ufl.FacetNormal(mesh)
    dx = ufl.dx(domain=mesh)
    ds = ufl.ds(domain=mesh)
    dS = ufl.dS(domain=mesh)
    sides = ub * dot(r, n) + vb * dot(q, n)
    a = (dot(q, r) - p * div(r) - w * div(q)) * dx + (sides - ub * vb) * ds
    a += (sides("+") + sides("-") - p("+") * w("+") - p("-") * w("-")) * dS
    check_against_stock(SimpleNamespace(a=a, L=w * dx + vb("+") * dS, entity_maps=[entity_map]))


@parallel
@pytest.mark.thorough
def test_tagged_measures_and_a_local_field_on_part_of_the_mesh():
    mesh = square(4)
    lower_cells = dmesh.locate_entities(mesh, 2, lambda x: x[1] < 0.51)
    lower_half, entity_map, *_ = dmesh.create_submesh(mesh, 2, lower_cells)

    lower = 7
    upper = 3
    all_cells = dmesh.locate_entities(mesh, 2, lambda x: x[1] < 2)
    ids = np.where(np.isin(all_cells, lower_cells), lower, upper).astype(np.int32)
    dx = ufl.dx(domain=mesh, subdomain_data=dmesh.meshtags(mesh, 2, all_cells, ids))

    W = ufl.MixedFunctionSpace(
        fem.functionspace(lower_half, ("DG", 1)),
        fem.functionspace(mesh, ("P", 1)),
        fem.functionspace(mesh, ("DG", 1)),
    )
    p, u, s = ufl.TrialFunctions(W)
    q, v, t = ufl.TestFunctions(W)
    a = (p * q + u.dx(0) * q + p * v + s * q) * dx(lower) + (dot(grad(u), grad(v)) + u * v) * dx
    a += s * t * dx + 2 * s * t * dx(upper) + 5 * s * t * dx(lower, degree=1)
    a += u * t * dx((upper, lower))
    L = q * dx(lower) + ufl.SpatialCoordinate(mesh)[0] * v * dx(upper)

    num_vertices = 25
    assert check_against_stock(SimpleNamespace(a=a, L=L, entity_maps=[entity_map])) == num_vertices


@pytest.mark.thorough
def test_a_varying_weight_at_a_degree_with_bubbles():
    """The stabiliser's diagonal entry for a bubble is then round-off, and not zero."""
    V = wg.WeakSpace(square(), 3)
    x = ufl.SpatialCoordinate(V.mesh)[0]
    a, _, w = weak_laplace(V, stabiliser_weight=1 + x)
    with condensed(V, a=a, L=-6 * x * w[0] * V.dx, bcs=[V.dirichletbc(x**3)]) as problem:
        assert wg.l2_norm(problem.solve()[1] - x**3, V.mesh) < 1e-13


@parallel
def test_global_blocks_with_rectangular_dof_blocks_and_dS_terms():
    mesh = square()
    W = mixed_space(mesh, ("DG", 0), ("P", 1, (2,)), ("P", 1))
    s, u, p = ufl.TrialFunctions(W)
    t, v, q = ufl.TestFunctions(W)
    a = (s * t + p * t + dot(u, v) + p * q + s * v[0]) * ufl.dx + u[0]("+") * q("+") * ufl.dS
    check_against_stock(SimpleNamespace(a=a, L=t * ufl.dx))


@parallel
def test_a_discontinuous_global_field_with_dS_terms():
    mesh = square()
    W = mixed_space(mesh, ("DG", 0), ("DG", 1))
    u, p = ufl.TrialFunctions(W)
    v, q = ufl.TestFunctions(W)
    a = (u * v + p * q + p.dx(0) * v + u * q) * ufl.dx + ufl.jump(u) * ufl.jump(v) * ufl.dS
    system = SimpleNamespace(a=a, L=ufl.SpatialCoordinate(mesh)[0] * q * ufl.dx)

    num_cells = 18
    assert check_against_stock(system, local=[1]) == num_cells

    problem = condensed(system, local=[0])
    with problem, pytest.raises(wg.InputError, match=r"field 0: .* dS"):
        problem.solve()


@parallel
def test_a_global_block_may_integrate_over_a_submesh():
    mesh = square()
    submesh, entity_map, dK = skeleton(mesh)
    W = ufl.MixedFunctionSpace(
        fem.functionspace(mesh, ("DG", 0)), fem.functionspace(submesh, ("DG", 0))
    )
    u, ub = ufl.TrialFunctions(W)
    v, vb = ufl.TestFunctions(W)
    on_facets = ufl.dx(domain=submesh)
    x = ufl.SpatialCoordinate(submesh)
    a = (u * v - ub * v - u * vb) * dK + 3 * ub * vb * on_facets
    check_against_stock(SimpleNamespace(a=a, L=x[0] * vb * on_facets, entity_maps=[entity_map]))


@parallel
def test_the_local_blocks_must_integrate_over_one_mesh():
    mesh = square()
    cells = dmesh.locate_entities(mesh, 2, lambda x: x[1] < 0.7)
    part, entity_map, *_ = dmesh.create_submesh(mesh, 2, cells)
    W = ufl.MixedFunctionSpace(
        fem.functionspace(part, ("DG", 0)), fem.functionspace(mesh, ("P", 1))
    )
    p, u = ufl.TrialFunctions(W)
    q, v = ufl.TestFunctions(W)
    a = p * q * ufl.dx(domain=part) + u * v * ufl.dx(domain=mesh)
    a += u * q * ufl.dx(domain=part)
    L = v * ufl.dx(domain=mesh)
    check_against_stock(SimpleNamespace(a=a, L=L, entity_maps=[entity_map]))

    in_part = ufl.dx(1, domain=mesh, subdomain_data=dmesh.meshtags(mesh, 2, cells, 1))
    a += p * v * in_part
    with pytest.raises(wg.InputError, match=r"field 0: .* submesh"):
        condensed(a=a, L=0, entity_maps=[entity_map])
