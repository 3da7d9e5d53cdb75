"""The common families of weak Galerkin elements, with DOLFINx's own solver. And what is refused.

A weak function is a pair: a polynomial in each cell, and a *trace* on each facet. A family is a
choice of the degrees of these two and of the weak gradient.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.cpp.graph import AdjacencyList_int32
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from weak_samples import integral, irregular_box, largest_moment, random_function

import wg_dolfinx as wg
from wg_dolfinx.calculus.degrees import polynomial_degree

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


class Family(NamedTuple):
    """The degrees of an element, and the degree of the solutions for which it is exact."""

    cell: int
    trace: int
    gradient: int | str  # "RT" is the lowest Raviart-Thomas space.
    stabilised: bool
    exact_for: int


FAMILIES = {
    "reduced, lowest order": Family(cell=1, trace=0, gradient=0, stabilised=True, exact_for=1),
    "full traces": Family(cell=2, trace=2, gradient=1, stabilised=True, exact_for=2),
    "no stabiliser": Family(cell=1, trace=1, gradient=2, stabilised=False, exact_for=1),
    "Raviart-Thomas gradient": Family(
        cell=0, trace=0, gradient="RT", stabilised=False, exact_for=1
    ),
}


def poisson(V, gradients, exact, stabilised=True, robin=None):
    """Solve -Δu = f for a known solution, and return the gradient, the cell part and the trace.

    Args:
        V: The weak space of u.
        gradients: The space of its weak gradient g, which is an unknown of its own.
        exact: The solution, as UFL.
        stabilised: Whether to add the stabiliser.
        robin: A measure over the boundary, to give u + ∂u/∂n there in place of u.
    """
    fields = ufl.MixedFunctionSpace(gradients, V.cell, V.trace)
    g, u0, ub = ufl.TrialFunctions(fields)
    q, w0, wb = ufl.TestFunctions(fields)

    a = V.weak_gradient((u0, ub), q) - ufl.dot(g, q) * V.dx + V.weak_gradient((w0, wb), g)
    if stabilised:
        a += V.stabiliser((u0, ub), (w0, wb))
    else:
        # The boundary condition needs a diagonal block for the traces to go into.
        a += fem.Constant(V.mesh, 0.0) * ub * wb * V.dK

    cell_load = ufl.ZeroBaseForm((w0,))
    if polynomial_degree(exact) > 1:
        cell_load = -ufl.div(ufl.grad(exact)) * w0 * V.dx

    trace_load = ufl.ZeroBaseForm((wb,))
    if robin:
        a += ub * wb * robin
        trace_load = (exact + ufl.dot(ufl.grad(exact), ufl.FacetNormal(V.mesh))) * wb * robin

    return LinearProblem(
        ufl.extract_blocks(a),
        [ufl.ZeroBaseForm((q,)), cell_load, trace_load],
        bcs=[] if robin else [V.dirichletbc(exact)],
        entity_maps=V.entity_maps,
        petsc_options_prefix="families_",
        petsc_options=LU,
    ).solve()


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.mostly_thorough
def test_family_is_exact_for_its_polynomials(name):
    family = FAMILIES[name]
    mesh = irregular_box(2, 3)
    if family.gradient == "RT":
        V = wg.WeakSpace(mesh, family.cell, trace_degree=family.trace)
        element = basix.ufl.element("RT", "triangle", 1, discontinuous=True)
        gradients = fem.functionspace(mesh, element)
    else:
        V = wg.WeakSpace(
            mesh, family.cell, trace_degree=family.trace, gradient_degree=family.gradient
        )
        gradients = V.gradient_space

    x = ufl.SpatialCoordinate(mesh)
    exact = (1 + x[0] - 2 * x[1]) ** family.exact_for
    g, u0, _ = poisson(V, gradients, exact, family.stabilised)

    assert wg.l2_norm(g - ufl.grad(exact), mesh) < 1e-12
    np.testing.assert_allclose(u0.x.array, V.project_cell(exact).x.array, atol=1e-12)


def test_a_plain_ds_can_join_the_forms():
    V = wg.WeakSpace(irregular_box(2, 3), 2, trace_degree=2)
    x = ufl.SpatialCoordinate(V.mesh)
    exact = (1 + x[0] - 2 * x[1]) ** 2
    g, *_ = poisson(V, V.gradient_space, exact, robin=ufl.ds(domain=V.mesh))
    assert wg.l2_norm(g - ufl.grad(exact), V.mesh) < 1e-12


def test_two_weak_spaces_share_a_form():
    V = wg.WeakSpace(irregular_box(2, 2), 1, shape=(2,))
    P = wg.WeakSpace(V, 0)
    v = (random_function(V.cell, 0), random_function(V.trace, 1))
    p = (random_function(P.cell, 0), random_function(P.trace, 1))

    form_of_v = V.stabiliser(v, v)
    form_of_p = P.stabiliser(p, p)
    separately = integral(form_of_v, V) + integral(form_of_p, P)
    assert integral(form_of_v + form_of_p, V) == pytest.approx(separately)


def test_polynomial_degree():
    mesh = irregular_box(2, 1)
    x = ufl.SpatialCoordinate(mesh)
    c = fem.Constant(mesh, 2.0)
    u = fem.Function(fem.functionspace(mesh, ("DG", 3, (2,))))
    cases = [
        (ufl.sqrt(c) * ufl.FacetNormal(mesh), 0),
        (x[0] ** 2 * x / c, 3),
        (ufl.dev(ufl.sym(ufl.grad(u))) + ufl.outer(x, x), 2),
        (ufl.conditional(c > 0, ufl.dot(u, x), 1), 4),
        (ufl.sin(x[0]), math.inf),
        (1 / x[0], math.inf),
        (x[0] ** 1.5, math.inf),
        (x[0] ** -1, math.inf),
        (abs(u[0]), math.inf),
        (ufl.conditional(x[0] > 0, 1, 0), math.inf),
    ]
    for expression, degree in cases:
        assert polynomial_degree(expression) == degree, expression


def q_of(V):
    """A test function for the weak gradient."""
    return ufl.TestFunction(V.gradient_space)


@pytest.mark.parametrize(
    "mistake, reason",
    [
        (lambda V, v, x: wg.WeakSpace(V, -1), "cell degree"),
        (lambda V, v, x: wg.WeakSpace(V, 2, trace_degree=1.5), "trace degree"),
        (lambda V, v, x: wg.WeakSpace(V, 2, gradient_degree=-1), "gradient degree"),
        (lambda V, v, x: wg.WeakSpace(V, 2, shape=(2, 2)), "shape"),
        (lambda V, v, x: wg.WeakSpace(V, 2, shape=(0,)), "length"),
        (lambda V, v, x: V.divergence_space, "needs a vector"),
        (lambda V, v, x: V.compute_symmetric_gradient(v), "needs a vector"),
        (lambda V, v, x: V.Qb(ufl.sin(x[0])), "exact only for polynomials"),
        (lambda V, v, x: V.stabiliser((v[0] ** 2, v[1]), v), "exact only for polynomials"),
        (lambda V, v, x: V.stabiliser(v, (x[0] ** 3, 0)), "exact only for polynomials"),
        (lambda V, v, x: V.stabiliser(v, v, math.nan), "finite"),
        (lambda V, v, x: V.weak_gradient(v, (1 + v[0]) * q_of(V)), "leaves that space"),
        (lambda V, v, x: V.weak_gradient(v, q_of(V)[0]), r"shape \(2,\)"),
        (lambda V, v, x: V.weak_gradient(v[0], q_of(V)), "pair"),
        (lambda V, v, x: V.weak_gradient(v[::-1], q_of(V)), "cell part first"),
        (lambda V, v, x: V.compute_gradient((ufl.TrialFunction(V.cell), 0)), "no value"),
        (lambda V, v, x: V.project_cell(x), "scalar"),
        (lambda V, v, x: V.project_cell(lambda x: np.sin(x[0])), "not NumPy's"),
        (lambda V, v, x: V.project_cell(1, V.trace), "cell_space"),
        (lambda V, v, x: V.project_cell(1, fem.functionspace(V.mesh, ("P", 1))), "cell_space"),
    ],
)
def test_what_cannot_be_exact_is_refused(mistake, reason):
    """Each mistake is made with a scalar weak space V, a weak function v and the coordinate x."""
    V = wg.WeakSpace(irregular_box(2, 1), 2)
    v = (fem.Function(V.cell), fem.Function(V.trace))
    with pytest.raises(wg.InputError, match=reason):
        mistake(V, v, ufl.SpatialCoordinate(V.mesh))


def test_a_mesh_that_has_moved_is_refused():
    V = wg.WeakSpace(irregular_box(2, 1), 2)
    V.mesh.geometry.x[:] *= 2
    for use in V.Qb, V.project_trace, V.dirichletbc:
        with pytest.raises(wg.InputError, match="moved"):
            use(fem.Function(V.cell))


def one_triangle(points, degree=1):
    """A mesh of one triangle with the given nodes. Rank 0 alone gives it to DOLFINx."""
    nodes = np.array(points, dtype=float)
    cells = np.arange(len(nodes)).reshape(1, -1)
    element = basix.ufl.element("P", "triangle", degree, shape=(nodes.shape[1],))
    if MPI.COMM_WORLD.rank != 0:
        nodes = nodes[:0]
        cells = cells[:0]
    # The cell stays on rank 0, since ParMETIS fails on a single one.
    ranks = AdjacencyList_int32(np.zeros((len(cells), 1), np.int32))
    return dmesh.create_mesh(MPI.COMM_WORLD, cells, ufl.Mesh(element), nodes, lambda *_: ranks)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "make, reason",
    [
        (lambda c: dmesh.create_unit_square(c, 2, 2, dmesh.CellType.quadrilateral), "quadrilat"),
        (lambda c: dmesh.create_unit_cube(c, 2, 2, 1, dmesh.CellType.hexahedron), "hexahedron"),
        (lambda c: dmesh.create_unit_interval(c, 4), "interval"),
        (lambda c: dmesh.create_unit_square(c, 2, 2, dtype=np.float32), "precision"),
        (lambda c: one_triangle([[0, 0], [2, 0], [0, 2], [1.2, 1], [0, 1], [1, 0]], 2), "Curved"),
        (lambda c: one_triangle([[0, 0, 0], [1, 0, 0], [0, 1, 1]]), "Surface"),
        (lambda c: one_triangle([[0, 0], [1, 1], [2, 2]]), "no volume"),
        (lambda c: "mesh.msh", "not str"),
    ],
)
def test_unsupported_meshes_are_refused_on_every_rank(make, reason):
    with pytest.raises(wg.InputError, match=reason):
        wg.WeakSpace(make(MPI.COMM_WORLD), 1)


# The stock problems' destructors fail if their constructors did.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_stock_solvers_refuse_polytopes():
    V = wg.WeakSpace(wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], [2, 2]), 1)
    with pytest.raises(wg.InputError, match="use CondensedProblem"):
        poisson(V, V.gradient_space, ufl.SpatialCoordinate(V.mesh)[0])

    u = fem.Function(V.cell), fem.Function(V.trace)
    F = V.stabiliser(u, ufl.TestFunctions(ufl.MixedFunctionSpace(V.cell, V.trace)))
    with pytest.raises(wg.InputError, match="use CondensedProblem"):
        NonlinearProblem(
            ufl.extract_blocks(F), u, entity_maps=V.entity_maps, petsc_options_prefix="refused_"
        )


def test_forms_of_known_functions_still_assemble_on_polytopes():
    V = wg.WeakSpace(wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], [2, 2]), 1)
    v = V.project_cell(lambda x: 3 * x[0]), V.project_trace(lambda x: 3 * x[0])
    np.testing.assert_allclose(V.compute_gradient(v).x.array.reshape(-1, 2) - [3, 0], 0, atol=1e-13)
    assert largest_moment(V.stabiliser(v, (0, ufl.TestFunction(V.trace))), V) < 1e-14
    # The four squares have 16 sides, and α is one over a side's length.
    assert integral(V.stabiliser((0, 1), (0, 1)), V) == pytest.approx(16)
