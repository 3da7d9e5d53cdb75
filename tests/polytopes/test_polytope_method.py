"""The scheme on polytopes: its spaces, its exactness and its orders."""

from math import comb, prod

from mpi4py import MPI

import dolfinx.mesh as dm
import numpy as np
import polytope_samples as samples
import pytest
import ufl
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.polytopes import simplices_of

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
ELASTICITY = {"mu": 1.0, "lam": 1.0}
KINDS = ["voronoi", "distorted", "hanging"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def parallel(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


def make(kind, dim, n, comm=WORLD):
    """A mesh of the unit square or cube with about n cells a side."""
    box = [[0] * dim, [1] * dim]
    if kind == "voronoi":
        return wg.voronoi_mesh(comm, box, n**dim)
    if kind == "distorted":
        return wg.box_mesh(comm, box, n, distortion=0.25)
    if kind == "agglomerated":
        mesh = (dm.create_unit_square if dim == 2 else dm.create_unit_cube)(comm, *[n] * dim)
        return wg.agglomerate(mesh, mesh.topology.original_cell_index // (2 * dim - 2) // dim)
    if kind == "concave":
        body = samples.thin_l_and_square()
        return wg.polytopal_mesh(comm, *(body if dim == 2 else samples.extruded(*body)))
    body = samples.chequered(dim, n) if kind == "hanging" else samples.mixed_solids()
    return wg.polytopal_mesh(comm, *body)


def strain(u):
    return ufl.sym(ufl.grad(u))


def stress(u):
    return 2 * strain(u) + ufl.div(u) * ufl.Identity(len(u))


def error(found, exact, mesh, degree):
    """The relative L2 error. The constant lets one compiled form give both norms."""
    weight = fem.Constant(simplices_of(mesh), 1.0)
    distance = wg.l2_norm(weight * found - exact, mesh, degree)
    weight.value = 0.0
    return distance / wg.l2_norm(weight * found - exact, mesh, degree)


def steady_flow(mesh, k):
    """Errors of the paper's scheme for v = U and σ = C ε(U), which has no error in time."""
    x = ufl.SpatialCoordinate(simplices_of(mesh))
    U = prod(ufl.sin(ufl.pi * s) for s in x) * ufl.as_vector([1, -2, 3][: len(x)])
    data = {"body_force": -ufl.div(stress(U)), "initial_stress": stress(U)}
    with wg.MaxwellProblem(mesh, wg.Isotropic(**ELASTICITY), degree=k, **data) as problem:
        problem.advance(1.0, dt=0.5)
        pairs = (problem.stress, stress(U)), (strain(problem.velocity), strain(U))
        return np.array([error(*pair, mesh, 2 * k + 4) for pair in pairs])


def polynomial_error(mesh, k, origin=0.0):
    """The largest error for u = (1 + t) U and σ = C ε(U), with U of degree k + 1."""
    simplices = simplices_of(mesh)
    dim = simplices.topology.dim
    x = ufl.SpatialCoordinate(simplices) - fem.Constant(simplices, np.full(dim, origin))
    slopes = np.array([[1, 2, -1], [-3, 1, 2], [2, -1, 1]])[:dim, :dim]
    U = ufl.as_vector([(0.5 + ufl.dot(ufl.as_vector(row), x)) ** (k + 1) for row in slopes])
    material = wg.Maxwell(wg.Isotropic(**ELASTICITY), relaxes="all", relaxation_time=1.0)
    conditions = [
        wg.Displacement(lambda x: np.full(x.shape[1], True), lambda _, t: (1 + t) * U),
        wg.BodyForce(-ufl.div(stress(U))),
    ]
    with wg.ViscoelasticProblem(mesh, [material], conditions, degree=k) as problem:
        problem.advance(1.0, dt=0.5)
        pairs = (problem.stress, stress(U)), (problem.displacement, 2 * U)
        return np.max([error(*pair, mesh, 2 * k + 2) for pair in pairs])  # `max` can hide a NaN.


def poisson(mesh, degree, exact):
    """The relative error of -Δu = f, and the size of the condensed matrix."""
    space = wg.WeakSpace(mesh, degree)
    fields = ufl.MixedFunctionSpace(space.gradient_space, space.cell, space.trace)
    (g, *u), (q, *w) = ufl.TrialFunctions(fields), ufl.TestFunctions(fields)
    solution = exact(ufl.SpatialCoordinate(space.mesh))
    a = ufl.inner(g, q) * space.dx - space.weak_gradient(u, q)
    a += space.weak_gradient(w, g) + space.stabiliser(u, w)
    with wg.CondensedProblem(
        a,
        -ufl.div(ufl.grad(solution)) * w[0] * space.dx,
        bcs=[space.dirichletbc(solution)],
        entity_maps=space.entity_maps,
        petsc_options_prefix="polytopes_",
    ) as problem:
        return error(problem.solve()[1], solution, mesh, 2 * degree + 4), problem.A.size[0]


@pytest.mark.parametrize(
    "kind, dim, k, sizes",
    [
        *((kind, 2, 1, (8, 24)) for kind in KINDS),
        *(slow(kind, 2, 2, (8, 24)) for kind in KINDS),
        *((kind, 2, 3, (6, 18)) for kind in KINDS),
        *(slow(kind, 3, 1, (3, 6)) for kind in ("voronoi", "distorted")),
        *(slow(kind, 3, 2, (3, 5)) for kind in ("voronoi", "distorted")),
        slow("hanging", 3, 1, (4, 6)),
    ],
)
def test_stress_and_strain_converge_with_order_k_plus_1(kind, dim, k, sizes):
    coarse, fine = (steady_flow(make(kind, dim, n), k) for n in sizes)
    orders = np.log(coarse / fine) / np.log(sizes[1] / sizes[0])
    assert orders.min() > k + 0.8


@pytest.mark.parametrize("kind", [*KINDS, "agglomerated", parallel("concave")])
@pytest.mark.parametrize("dim, k", [(2, 1), slow(2, 2), (2, 3), (3, 1), slow(3, 2)])
def test_polynomial_solutions_are_exact(kind, dim, k):
    assert polynomial_error(make(kind, dim, 4 if dim == 2 else 2), k) < 1e-10


def test_polynomial_solutions_are_exact_on_wedges_and_pyramids():
    assert polynomial_error(make("mixed", 3, 1), 1) < 1e-10


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["quadrilateral", slow("hexahedron")])
def test_tags_give_warped_cells_their_materials_and_loads(cell):
    """A bar of two halves with ν = 0, pulled at its end."""
    dim = dm.cell_dim(cell := getattr(dm.CellType, cell))
    source = (dm.create_unit_square if dim == 2 else dm.create_unit_cube)(WORLD, *[4] * dim, cell)
    cells = dm.locate_entities(source, dim, lambda x: x[0] >= 0)
    ends = dm.locate_entities_boundary(source, dim - 1, lambda x: np.abs(x[0] - 0.5) > 0.49)
    source.topology.create_connectivity(dim - 1, dim)
    source.topology.create_connectivity(dim, dim)
    cell_tags, facet_tags = (
        dm.meshtags(source, d, some, np.int32(dm.compute_midpoints(source, d, some)[:, 0] > 0.5))
        for d, some in [(dim, cells), (dim - 1, np.sort(ends))]
    )
    x = source.geometry.x
    x[:, 0] += 0.08 * np.sin(2 * np.pi * x[:, 0]) * np.cos(7 * x[:, 1] + 20 * x[:, 1] * x[:, 2])
    mesh = wg.polytopes_from_mesh(source, cell_tags=cell_tags, facet_tags=facet_tags)

    halves = [
        wg.Elastic(wg.Isotropic(E=E, nu=0.0), region=(mesh.cell_tags, tag))
        for tag, E in enumerate([1.0, 4.0])
    ]
    pull = np.eye(dim)[0]
    conditions = [wg.Displacement((mesh.facet_tags, 0), 0), wg.Traction((mesh.facet_tags, 1), pull)]
    along = ufl.SpatialCoordinate(mesh.simplices)[0]
    exact = ufl.min_value(along, 0.5 + (along - 0.5) / 4) * ufl.as_vector(pull)
    with wg.ViscoelasticProblem(mesh, halves, conditions) as problem:
        assert error(problem.displacement, exact, mesh, 4) < 1e-11


def test_the_slivers_in_voronoi_polyhedra_do_no_harm():
    mesh = wg.voronoi_mesh(SELF, [[0, 0, 0], [1, 1, 1]], 60, iterations=0)
    volumes = samples.simplex_volumes(mesh.simplices)
    assert volumes.min() < 1e-5 * volumes.max()
    assert polynomial_error(mesh, 1) < 1e-10


@pytest.mark.parametrize("thickness, origin", [(1e-3, 0.0), (1, 1e6), (1e-2, 1e4)])
@pytest.mark.parametrize("kind", KINDS)
def test_degree_3_stays_exact_on_thin_cells_and_far_from_the_origin(kind, thickness, origin):
    mesh = make(kind, 2, 4)
    x = mesh.simplices.geometry.x
    x[:, :2] = (x[:, :2] * [1, thickness]) @ [[0.8, 0.6], [-0.6, 0.8]] + origin
    # Far away, the coordinates themselves are rounded.
    assert polynomial_error(mesh, 3, origin) < 1e-10 + 1e-13 * origin


@pytest.mark.parametrize("dim, k", [parallel(2, 1), (2, 3), slow(3, 1)])
def test_one_simplex_a_polytope_is_the_simplex_path(dim, k):
    mesh = (dm.create_unit_square if dim == 2 else dm.create_unit_cube)(WORLD, *[3] * dim)
    polytopes = wg.agglomerate(mesh, mesh.topology.original_cell_index)
    assert steady_flow(polytopes, k) == pytest.approx(steady_flow(mesh, k), rel=1e-10, abs=0)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "kind, dim, n", [("voronoi", 2, 5), ("hanging", 2, 3), ("concave", 2, 1), slow("voronoi", 3, 2)]
)
def test_any_number_of_ranks_agree(kind, dim, n):
    alone = WORLD.bcast(steady_flow(make(kind, dim, n, SELF), 1) if WORLD.rank == 0 else None)
    assert steady_flow(make(kind, dim, n), 1) == pytest.approx(alone, rel=1e-9, abs=0)


@pytest.mark.parametrize("dim, k", [(2, 1), (2, 3), (3, 1)])
def test_the_unknowns_are_those_of_the_papers_spaces(dim, k):
    """Traces are on the cells' sides only, and each field is one polynomial in each cell."""
    mesh = make("distorted", dim, 3, SELF)
    sides = 24 if dim == 2 else 2 * 108
    material = wg.Isotropic(**ELASTICITY)
    x = ufl.SpatialCoordinate(mesh.simplices)
    with wg.MaxwellProblem(mesh, material, degree=k, body_force=ufl.sin(5 * x[0]) * x) as problem:
        problem.step(1.0)
        assert problem.num_trace_unknowns == sides * dim * comb(k + dim - 1, k)
        for field, degree in (problem.stress, k), (problem.velocity, k + 1):
            space = field.function_space
            nodes = np.unique(space.dofmap.list[mesh.polytope == 4])
            points = space.tabulate_dof_coordinates()[nodes, :dim]
            values = field.x.array.reshape(-1, space.dofmap.bs)[nodes]
            assert (
                misfit(points, values, degree) < 1e-10 < 1e-6 < misfit(points, values, degree - 1)
            )


def misfit(points, values, degree):
    """How far the values are from any one polynomial in physical coordinates."""
    powers = [p for p in np.ndindex(*[degree + 1] * points.shape[1]) if sum(p) <= degree]
    basis = np.prod((points - points.mean(axis=0))[:, None] ** np.array(powers), axis=2)
    return np.abs(basis @ np.linalg.lstsq(basis, values)[0] - values).max() / np.abs(values).max()


@pytest.mark.parallel
def test_the_toolkit_solves_poisson_on_polytopes():
    quadratic, size = poisson(make("distorted", 2, 3), 2, lambda x: (1 + x[0] - 2 * x[1]) ** 2)
    assert quadratic < 1e-11 and size == 24 * 2
    coarse, fine = (
        poisson(make("voronoi", 2, n), 2, lambda x: ufl.sin(3 * x[0]) * ufl.exp(x[1]))[0]
        for n in (6, 18)
    )
    assert np.log(coarse / fine) / np.log(3) > 2.8
