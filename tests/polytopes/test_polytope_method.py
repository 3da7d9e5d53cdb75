"""The weak Galerkin scheme on polygons and polyhedra: its spaces, its exactness and its orders.

Throughout, k is the degree of the stress and of the traces, which are the unknowns on the facets.
The displacement or velocity in the cells has the degree k + 1.
"""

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

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF
ELASTICITY = {"mu": 1.0, "lam": 1.0}
KINDS = ["voronoi", "distorted", "hanging"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def parallel(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


def unit_grid(comm, dim, n, *cell_type):
    """DOLFINx's unit square or cube with n divisions a side. By default it is of simplices."""
    if dim == 2:
        return dm.create_unit_square(comm, n, n, *cell_type)
    return dm.create_unit_cube(comm, n, n, n, *cell_type)


def make(kind, dim, n, comm=WORLD):
    """A mesh of the unit square or cube, with about n cells a side where the kind allows."""
    box = [[0] * dim, [1] * dim]
    if kind == "voronoi":
        return wg.voronoi_mesh(comm, box, n**dim)
    if kind == "distorted":
        return wg.box_mesh(comm, box, n, distortion=0.25)
    if kind == "hanging":
        return wg.polytopal_mesh(comm, *samples.chequered(dim, n))
    if kind == "agglomerated":
        # Each polytope is two boxes of the grid.
        mesh = unit_grid(comm, dim, n)
        simplices_per_polytope = 4 if dim == 2 else 12
        return wg.agglomerate(mesh, mesh.topology.original_cell_index // simplices_per_polytope)
    if kind == "concave":
        plan = samples.thin_l_and_square()
        points, cells = plan if dim == 2 else samples.extruded(*plan)
        return wg.polytopal_mesh(comm, points, cells)
    assert kind == "mixed"
    return wg.polytopal_mesh(comm, *samples.mixed_solids())


def strain(u):
    return ufl.sym(ufl.grad(u))


def stress(u):
    """Hooke's law with the moduli in ELASTICITY."""
    return 2 * strain(u) + ufl.div(u) * ufl.Identity(len(u))


def error(computed, exact, mesh, degree):
    """The relative L2 error, by a quadrature of the given degree."""
    # The constant lets one compiled form give both the error and the norm of the exact solution.
    weight = fem.Constant(simplices_of(mesh), 1.0)
    distance = wg.l2_norm(weight * computed - exact, mesh, degree)
    weight.value = 0.0
    return distance / wg.l2_norm(weight * computed - exact, mesh, degree)


def steady_flow(mesh, k):
    """The errors of stress and strain rate for the steady velocity U, which has none in time."""
    x = ufl.SpatialCoordinate(simplices_of(mesh))
    bump = prod(ufl.sin(ufl.pi * coordinate) for coordinate in x)
    U = bump * ufl.as_vector([1, -2, 3][: len(x)])

    data = {"body_force": -ufl.div(stress(U)), "initial_stress": stress(U)}
    with wg.MaxwellProblem(mesh, wg.Isotropic(**ELASTICITY), degree=k, **data) as problem:
        problem.advance(1.0, dt=0.5)
        stress_error = error(problem.stress, stress(U), mesh, 2 * k + 4)
        strain_error = error(strain(problem.velocity), strain(U), mesh, 2 * k + 4)
    return np.array([stress_error, strain_error])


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
        stress_error = error(problem.stress, stress(U), mesh, 2 * k + 2)
        displacement_error = error(problem.displacement, 2 * U, mesh, 2 * k + 2)
    return np.max([stress_error, displacement_error])  # Python's `max` can hide a NaN.


def poisson(mesh, degree, exact):
    """The relative error of -Δu = f, and the size of the condensed matrix."""
    space = wg.WeakSpace(mesh, degree)
    solution = exact(ufl.SpatialCoordinate(space.mesh))

    # The weak gradient g is an unknown of its own, beside the parts of u in cells and on facets.
    fields = ufl.MixedFunctionSpace(space.gradient_space, space.cell, space.trace)
    g, u0, ub = ufl.TrialFunctions(fields)
    q, w0, wb = ufl.TestFunctions(fields)
    a = ufl.inner(g, q) * space.dx - space.weak_gradient((u0, ub), q)
    a += space.weak_gradient((w0, wb), g) + space.stabiliser((u0, ub), (w0, wb))

    with wg.CondensedProblem(
        a,
        -ufl.div(ufl.grad(solution)) * w0 * space.dx,
        bcs=[space.dirichletbc(solution)],
        entity_maps=space.entity_maps,
        petsc_options_prefix="polytopes_",
    ) as problem:
        _, in_cells, _ = problem.solve()
        return error(in_cells, solution, mesh, 2 * degree + 4), problem.A.size[0]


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
@pytest.mark.mostly_thorough
def test_stress_and_strain_converge_with_order_k_plus_1(kind, dim, k, sizes):
    coarse_n, fine_n = sizes
    coarse_errors = steady_flow(make(kind, dim, coarse_n), k)
    fine_errors = steady_flow(make(kind, dim, fine_n), k)
    orders = np.log(coarse_errors / fine_errors) / np.log(fine_n / coarse_n)
    assert orders.min() > k + 0.8


@pytest.mark.parametrize("kind", [*KINDS, "agglomerated", parallel("concave")])
@pytest.mark.parametrize("dim, k", [(2, 1), slow(2, 2), (2, 3), (3, 1), slow(3, 2)])
def test_polynomial_solutions_are_exact(kind, dim, k):
    assert polynomial_error(make(kind, dim, 4 if dim == 2 else 2), k) < 1e-10


def test_polynomial_solutions_are_exact_on_wedges_and_pyramids():
    assert polynomial_error(make("mixed", 3, 1), 1) < 1e-10


def tagged_by_half(mesh, dim, entities):
    """Tags on some entities: 0 on those left of x = 1/2, and 1 on those right of it."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    entities = np.sort(entities)
    is_right = dm.compute_midpoints(mesh, dim, entities)[:, 0] > 0.5
    return dm.meshtags(mesh, dim, entities, is_right.astype(np.int32))


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["quadrilateral", slow("hexahedron")])
def test_tags_give_warped_cells_their_materials_and_loads(cell):
    """A bar of two halves with ν = 0, pulled at its end."""
    cell_type = getattr(dm.CellType, cell)
    dim = dm.cell_dim(cell_type)
    source = unit_grid(WORLD, dim, 4, cell_type)
    cells = dm.locate_entities(source, dim, lambda x: x[0] >= 0)
    ends = dm.locate_entities_boundary(source, dim - 1, lambda x: np.abs(x[0] - 0.5) > 0.49)
    cell_tags = tagged_by_half(source, dim, cells)
    facet_tags = tagged_by_half(source, dim - 1, ends)

    # The warp leaves the ends and the plane between the halves where they are.
    x = source.geometry.x
    x[:, 0] += 0.08 * np.sin(2 * np.pi * x[:, 0]) * np.cos(7 * x[:, 1] + 20 * x[:, 1] * x[:, 2])
    mesh = wg.polytopes_from_mesh(source, cell_tags=cell_tags, facet_tags=facet_tags)

    halves = [
        wg.Elastic(wg.Isotropic(E=1.0, nu=0.0), region=(mesh.cell_tags, 0)),
        wg.Elastic(wg.Isotropic(E=4.0, nu=0.0), region=(mesh.cell_tags, 1)),
    ]
    pull = np.eye(dim)[0]
    conditions = [wg.Displacement((mesh.facet_tags, 0), 0), wg.Traction((mesh.facet_tags, 1), pull)]

    # The strain is 1 in the left half, and 1/4 in the right.
    along = ufl.SpatialCoordinate(mesh.simplices)[0]
    exact = ufl.min_value(along, 0.5 + (along - 0.5) / 4) * ufl.as_vector(pull)
    with wg.ViscoelasticProblem(mesh, halves, conditions) as problem:
        assert error(problem.displacement, exact, mesh, 4) < 1e-11


@pytest.mark.thorough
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
    rotation = [[0.8, 0.6], [-0.6, 0.8]]
    x[:, :2] = (x[:, :2] * [1, thickness]) @ rotation + origin

    # Far away, the coordinates themselves are rounded.
    assert polynomial_error(mesh, 3, origin) < 1e-10 + 1e-13 * origin


@pytest.mark.parametrize("dim, k", [parallel(2, 1), (2, 3), slow(3, 1)])
def test_one_simplex_a_polytope_is_the_simplex_path(dim, k):
    mesh = unit_grid(WORLD, dim, 3)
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
    num_facets = 24 if dim == 2 else 2 * 108  # In 3D, each face is two triangles.
    polynomials_per_facet = comb(k + dim - 1, k)

    material = wg.Isotropic(**ELASTICITY)
    x = ufl.SpatialCoordinate(mesh.simplices)
    with wg.MaxwellProblem(mesh, material, degree=k, body_force=ufl.sin(5 * x[0]) * x) as problem:
        problem.step(1.0)
        assert problem.num_trace_unknowns == num_facets * dim * polynomials_per_facet

        for field, degree in (problem.stress, k), (problem.velocity, k + 1):
            points, values = nodal_values(field, simplices=mesh.polytope == 4)
            assert misfit(points, values, degree) < 1e-10
            assert misfit(points, values, degree - 1) > 1e-6


def nodal_values(field, simplices):
    """The positions of a field's nodes in some simplices, and its values there. A row a node."""
    space = field.function_space
    nodes = np.unique(space.dofmap.list[simplices])
    points = space.tabulate_dof_coordinates()[nodes, : space.mesh.geometry.dim]
    return points, field.x.array.reshape(-1, space.dofmap.bs)[nodes]


def misfit(points, values, degree):
    """How far the values are from any one polynomial of a degree, relative to the largest."""
    all_powers = np.ndindex((degree + 1,) * points.shape[1])
    powers = np.array([power for power in all_powers if sum(power) <= degree])
    centred = points - points.mean(axis=0)
    monomials = np.prod(centred[:, None] ** powers, axis=2)  # (point, monomial)

    coefficients = np.linalg.lstsq(monomials, values)[0]
    return np.abs(monomials @ coefficients - values).max() / np.abs(values).max()


@pytest.mark.parallel
def test_the_toolkit_solves_poisson_on_polytopes():
    def quadratic(x):
        return (1 + x[0] - 2 * x[1]) ** 2

    def smooth(x):
        return ufl.sin(3 * x[0]) * ufl.exp(x[1])

    quadratic_error, matrix_size = poisson(make("distorted", 2, 3), 2, quadratic)
    assert quadratic_error < 1e-11
    assert matrix_size == 24 * 2  # Two unknowns on each edge.

    coarse_error, _ = poisson(make("voronoi", 2, 6), 2, smooth)
    fine_error, _ = poisson(make("voronoi", 2, 18), 2, smooth)
    assert np.log(coarse_error / fine_error) / np.log(3) > 2.8
