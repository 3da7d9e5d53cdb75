"""How a `CondensedProblem` is called, what it reuses, and what it refuses."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from condensation_samples import (
    assert_agree,
    condensed,
    hdg_poisson,
    mixed_space,
    square,
    stock,
    weak_stokes,
)
from dolfinx import fem
from dolfinx import mesh as dmesh
from hypothesis import given, settings
from hypothesis import strategies as st
from petsc4py import PETSc

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel


@pytest.fixture
def hdg():
    """Poisson's equation, with the local field 0 in the cells and the global field 1 on facets."""
    return hdg_poisson(square())


def named(spaces, *names):
    """A function in each space, with a name for the errors to use."""
    return [fem.Function(space, name=name) for space, name in zip(spaces, names, strict=True)]


def on_rank_0(function, value):
    """Change one cell's value, which the other ranks may not see."""
    if function.function_space.mesh.comm.rank == 0:
        function.x.array[0] = value
    function.x.scatter_forward()


def test_it_is_called_like_linear_problem(hdg):
    u = named(hdg.spaces, "u", "trace")
    L = [ufl.extract_blocks(hdg.L, 0), ufl.ZeroBaseForm((ufl.TestFunction(hdg.spaces[1]),))]
    with wg.CondensedProblem(
        ufl.extract_blocks(hdg.a),
        L,
        bcs=hdg.bcs,
        u=u,
        P=None,
        kind="mpi",
        petsc_options_prefix="mine_",
        petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13},
        form_compiler_options={},
        jit_options={"timeout": 100},
        entity_maps=hdg.entity_maps,
    ) as problem:
        assert problem.solve() is problem.u is u
        assert_agree(u, stock(hdg).solve())
        assert (problem.solver.getType(), problem.solver.getOptionsPrefix()) == ("cg", "mine_")
        assert problem.solver.getIterationNumber() > 1
        assert isinstance(problem.a[0][1], fem.Form)
        assert isinstance(problem.L[0], fem.Form)
        assert (problem.A @ problem.x - problem.b).norm() < 1e-10 * problem.b.norm()

    assert not [key for key in PETSc.Options().getAll() if key.startswith("mine_")]
    with pytest.raises(wg.InputError, match="closed"):
        problem.solve()


@pytest.mark.parametrize("zero", [lambda L: 0 * L, lambda L: 0, lambda L: [None, None]])
def test_a_zero_load_can_be_written_in_any_way(hdg, zero):
    hdg.f.value = 0
    with condensed(hdg, L=zero(hdg.L)) as problem:
        assert_agree(problem.solve(), stock(hdg).solve())


def test_a_preconditioning_form_is_condensed_too(hdg):
    penalty = fem.Constant(hdg.mesh, 200.0)
    P = ufl.replace(hdg.a, {hdg.penalty: penalty})
    with condensed(hdg, P=P, petsc_options={"ksp_rtol": 1e-13}) as problem:
        assert_agree(problem.solve(), stock(hdg).solve())
        assert problem.solver.getIterationNumber() > 3
        penalty.value = hdg.penalty.value
        problem.solve()
        assert problem.solver.getIterationNumber() <= 2


def test_it_factors_again_only_when_the_matrix_changes(hdg):
    reference = stock(hdg)
    boundary_dofs, _ = hdg.bcs[0].dof_indices()
    heights = hdg.spaces[1].tabulate_dof_coordinates()[boundary_dofs, 1]
    lower_dofs = boundary_dofs[heights < 0.6]

    def move_mesh():
        hdg.mesh.geometry.x[:, 1] *= 2

    def free_some_dofs():
        problem.bcs = [fem.dirichletbc(hdg.boundary_data, lower_dofs)]
        reference.bcs = problem.bcs

    # Each change, and how many factorisations there have been after the solve that follows it.
    changes = [
        (lambda: None, 1),
        (lambda: hdg.f.value.fill(40), 1),
        (lambda: hdg.boundary_data.interpolate(lambda x: np.sin(x[0])), 1),
        (lambda: hdg.penalty.value.fill(50), 2),
        (lambda: on_rank_0(hdg.kappa, 7), 3),
        (lambda: None, 3),
        (move_mesh, 4),
        (free_some_dofs, 5),
    ]
    with condensed(hdg) as problem:
        solver = problem.solver
        for change, factorisations in changes:
            change()
            assert_agree(problem.solve(), reference.solve())
            assert problem.factorisations == factorisations
        assert problem.solver is solver


def test_a_solve_with_the_same_matrix_leaves_it_untouched(hdg):
    with condensed(hdg) as problem:
        problem.solve()
        state = problem.A.stateGet()
        hdg.f.value = 1
        problem.solve()
        assert problem.A.stateGet() == state


@pytest.mark.parametrize(
    "value, cause", [(0, r"field 0 \('pressure'\).* singular"), (np.nan, "not finite")]
)
def test_one_bad_cell_is_an_error_on_every_rank_and_can_be_mended(hdg, value, cause):
    with condensed(hdg, u=named(hdg.spaces, "pressure", "trace")) as problem:
        before = [function.copy() for function in problem.solve()]
        on_rank_0(hdg.kappa, value)
        with pytest.raises(wg.InputError, match=cause):
            problem.solve()
        assert_agree(problem.u, before)
        on_rank_0(hdg.kappa, 1)
        assert_agree(problem.solve(), before)


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_a_singular_block_names_the_field_at_fault(seed):
    """Stokes flow, whose mean pressure no cell determines. Round-off decides how that shows."""
    rng = np.random.default_rng(seed)
    mesh = square(1, MPI.COMM_SELF)
    mesh.geometry.x[:, :2] += rng.uniform(-0.2, 0.2, (4, 2))
    mesh.geometry.x[:] *= 10 ** rng.uniform(-5, 5)

    V = wg.WeakSpace(mesh, 2, shape=(2,))
    spaces = V.symmetric_gradient_space, V.cell, V.trace, V.divergence_space
    fields = named(spaces, "strain", "u0", "ub", "pressure")
    problem = condensed(V, a=weak_stokes(V).a, L=[None] * 4, u=fields)
    with problem, pytest.raises(wg.InputError, match=r"field 3 \('pressure'\).* singular"):
        problem.solve()


def test_a_block_of_pure_round_off_is_singular():
    """A bubble's divergence has no mean, so it does not determine a constant pressure."""
    mesh = square()
    W = mixed_space(mesh, ("Bubble", 3, (2,)), ("DG", 0), ("P", 1, (2,)))
    b, p, u = ufl.TrialFunctions(W)
    c, q, v = ufl.TestFunctions(W)
    a = (ufl.inner(b + u, c + v) - p * ufl.div(c + v) - q * ufl.div(b + u)) * ufl.dx
    problem = condensed(a=a, L=[None] * 3)
    with problem, pytest.raises(wg.InputError, match=r"field 1: .* singular"):
        problem.solve()


def test_a_load_that_is_not_finite_is_refused(hdg):
    hdg.f.value = np.inf
    with condensed(hdg) as problem, pytest.raises(wg.InputError, match="not finite"):
        problem.solve()


def test_a_condition_may_give_its_space_as_a_python_wrapper(hdg, monkeypatch):
    """DOLFINx does so after version 0.11."""
    monkeypatch.setattr(fem.DirichletBC, "function_space", hdg.spaces[1])
    with condensed(hdg) as problem:
        _, trace = problem.solve()
    assert np.allclose(trace.x.array, hdg.boundary_data.x.array)


# With no boundary condition the matrix is singular, and the load leaves no solution.
NO_SOLUTION = [
    {"bcs": [], "petsc_options": {"ksp_type": ksp, "pc_type": pc}}
    for ksp in ("cg", "gmres", "bcgs")
    for pc in ("lu", "jacobi", "gamg")
]
TOO_FEW_ITERATIONS = {"petsc_options": {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2}}


@pytest.mark.parametrize("options", [{"bcs": []}, TOO_FEW_ITERATIONS, *NO_SOLUTION], ids=str)
def test_a_failed_solve_is_an_error(hdg, options):
    with condensed(hdg, **options) as problem, pytest.raises(wg.SolveError):
        problem.solve()


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"pc_type": "jacobi"}, ("gmres", "jacobi")),
        ({"pc_type": "cholesky"}, ("preonly", "cholesky")),
        ({"ksp_type": "cg"}, ("cg", "lu")),
        ({"ksp_max_it": 50}, ("preonly", "lu")),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The PETSc option ksp_max_it has no effect")
def test_options_mean_the_same_in_the_database(hdg, options, expected):
    from_argument = condensed(hdg, petsc_options=options)

    database = PETSc.Options("condensed_")
    for key, value in options.items():
        database[key] = value
    from_database = condensed(hdg)
    for key in options:
        del database[key]

    exact_trace = fem.Function(hdg.spaces[1])
    exact_trace.interpolate(hdg.exact)
    for problem in from_argument, from_database:
        with problem:
            _, trace = problem.solve()
            np.testing.assert_allclose(trace.x.array, exact_trace.x.array, atol=1e-6)
            assert (problem.solver.getType(), problem.solver.getPC().getType()) == expected


@pytest.mark.parametrize("kind", ["aij", "baij"])
def test_the_matrix_is_of_the_kind_asked_for(hdg, kind):
    with condensed(hdg, kind=kind) as problem:
        assert problem.A.getType() in (f"seq{kind}", f"mpi{kind}")
        assert_agree(problem.solve(), stock(hdg).solve())


def product_of_traces(system):
    W = ufl.MixedFunctionSpace(*system.spaces)
    return ufl.TrialFunctions(W)[1] * ufl.TestFunctions(W)[1]


def test_a_user_s_tags_may_join_a_plain_form(hdg):
    """A Robin term on the whole boundary: by tags for us, and by a plain `ds` for DOLFINx.

    The form's own `ds` terms, over the boundaries of cells, have the same id as the tags.
    """
    facets = dmesh.exterior_facet_indices(hdg.mesh.topology)
    tags = dmesh.meshtags(hdg.mesh, 1, facets, 1)
    robin = product_of_traces(hdg)
    tagged = hdg.a + robin * ufl.ds(1, domain=hdg.mesh, subdomain_data=tags)
    hdg.a += robin * ufl.ds(domain=hdg.mesh)
    hdg.bcs = []
    with condensed(hdg, a=tagged) as problem:
        assert_agree(problem.solve(), stock(hdg).solve())


def test_a_loose_tolerance_is_no_failure(hdg):
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-2}
    with condensed(hdg, petsc_options=options) as problem:
        problem.solve()
        assert (problem.A @ problem.x - problem.b).norm() > 1e-4 * problem.b.norm()


def with_no_tags(system):
    return product_of_traces(system) * ufl.ds(1, domain=system.mesh)


def bc_on(space):
    return [fem.dirichletbc(fem.Function(space), np.zeros(0, dtype=np.int32))]


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (lambda hdg: {"local": [1], "u": named(hdg.spaces, "u", "hat")}, "'hat'.* not cell-local"),
        (lambda hdg: {"local": [2]}, "by number"),
        (lambda hdg: {"local": []}, "both a cell-local field and a global one"),
        (lambda hdg: {"bcs": bc_on(hdg.spaces[0])}, "field 0: it has a Dirichlet"),
        (lambda hdg: {"bcs": bc_on(hdg.spaces[1].clone())}, "none of the fields"),
        (lambda hdg: {"u": named(hdg.spaces[::-1], "hat", "u")}, "Reorder"),
        (lambda hdg: {"u": hdg.boundary_data}, "list of 2 functions"),
        (lambda hdg: {"a": hdg.L}, "rank 2"),
        (lambda hdg: {"a": hdg.a - hdg.L}, "rank 2"),
        (lambda hdg: {"L": hdg.a}, "rank 1"),
        (lambda hdg: {"L": [hdg.L]}, "2 blocks"),
        (lambda hdg: {"L": [None, hdg.L]}, "field 1 must come from one space"),
        (lambda hdg: {"L": ufl.TestFunction(hdg.spaces[0]) * ufl.dx}, "MixedFunctionSpace"),
        (lambda hdg: {"a": [ufl.extract_blocks(hdg.a)[0], [None, None]]}, "field 1 in a is empty"),
        (lambda hdg: {"P": [row[::-1] for row in ufl.extract_blocks(hdg.a)]}, "P.* same spaces"),
        (lambda hdg: {"a": hdg.a + with_no_tags(hdg)}, "id 1 but no tags"),
        (lambda hdg: {"entity_maps": None}, "entity_maps"),
        (lambda hdg: {"kind": "nest"}, "kind"),
        (lambda hdg: {"petsc_options_prefix": ""}, "prefix"),
    ],
)
def test_mistakes_are_named_on_every_rank(hdg, mistake, cause):
    with pytest.raises(wg.InputError, match=cause), condensed(hdg, **mistake(hdg)) as problem:
        problem.solve()


def test_a_continuous_field_is_not_local():
    mesh = square()
    spaces = [fem.functionspace(mesh, ("P", 1)) for _ in range(2)]
    W = ufl.MixedFunctionSpace(*spaces)
    u, p = ufl.TrialFunctions(W)
    v, q = ufl.TestFunctions(W)
    a = (u * v + p * q) * ufl.dx
    fields = named(spaces, "salt", "heat")
    with pytest.raises(wg.InputError, match=r"'heat'.* cells share its dofs"):
        condensed(a=a, L=v * ufl.dx, u=fields, local=[1])
