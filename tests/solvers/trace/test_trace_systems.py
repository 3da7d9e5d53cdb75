"""The trace solver finds solutions that were chosen beforehand, whatever the moduli."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from trace_samples import Sample

from wg_dolfinx.errors import InputError, SolveError

sample = cache(Sample)
# Ranks that outnumber the cores iterate very slowly, so only two tests do that on several.
METHODS = [pytest.param("direct", marks=pytest.mark.parallel), "iterative"]
TIGHT = {"ksp_rtol": 1e-12}
# Where the soft material lies: 1 at the centres x of soft cells, and 0 at those of stiff ones.
SOFT = {
    "uniform": lambda x: 0 * x[:, 0],
    "mantle": lambda x: x[:, -1] < 0.75,
    "slab": lambda x: x[:, -1] < 0.8 - 0.37 * x[:, 0],
    "grain": lambda x: np.square(x - 0.5).sum(axis=1) > 0.1,
    "pores": lambda x: ((8 * x).astype(int) % 2 == 1).all(axis=1) & (x.max(axis=1) < 7 / 8),
    "checkerboard": lambda x: (4 * x).astype(int).sum(axis=1) % 2,
    "graded": lambda x: 1 - x[:, -1],
}


def moduli(box, layout, contrast=1e6):
    """The shear modulus of each cell: 1 where it is stiff, and 1 / contrast where soft."""
    return contrast ** (-1.0 * SOFT[layout](box.centres))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bulk", [None, 3.0, 1e3, 1e9, np.inf])
@pytest.mark.parametrize(("dim", "divisions"), [(2, 1), (2, 5), (3, 2)])
def test_traces_pressures_and_reactions(dim, divisions, bulk, method):
    box = sample(dim, divisions)
    solver = box.solver(method=method, options=TIGHT)
    assert box.solve(solver, moduli(box, "uniform"), bulk).worst_error < 1e-9


@pytest.mark.parametrize("unit", [1e-9, 3e10])
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_unit_of_stress_does_not_matter(method, unit):
    box = sample(2, 8)
    mu = moduli(box, "mantle")
    plain = box.solve(box.solver(method=method), mu, np.inf)
    scaled = box.solve(box.solver(method=method), unit * mu, np.inf)
    assert scaled.solution_error < 1e-6
    assert abs(plain.iterations - scaled.iterations) <= 1


@pytest.mark.parallel
@pytest.mark.parametrize("bulk", [2.0, np.inf])
@pytest.mark.parametrize("contrast", [1e3, 1e6, 1e9, 1e12])
def test_a_plate_on_a_relaxed_mantle_is_exact(contrast, bulk):
    box = sample(2, 8)
    mu = moduli(box, "mantle", contrast)
    assert box.solve(box.solver(), mu, bulk).worst_error < 1e-9

    # Round-off in the forces of a pressure of order one drives a flow of 1e-16 times the contrast.
    outcome = box.solve(box.solver(), mu, bulk, mean_pressure=1.0)
    assert outcome.trace_error < 1e-9 + 1e-15 * contrast
    assert outcome.pressure_error < 1e-9
    assert outcome.reaction_error < 1e-9


@pytest.mark.parametrize("layout", SOFT)
def test_iterations_are_few_for_any_layout_and_mesh(layout):
    for divisions in (8, 24):
        box = sample(2, divisions)
        solver = box.solver(method="iterative", options={"ksp_rtol": 1e-8})
        outcome = box.solve(solver, moduli(box, layout), np.inf, mean_pressure=1.0)
        assert outcome.solution_error < 2e-5
        assert outcome.iterations <= 60


@pytest.mark.parallel
@pytest.mark.parametrize(("divisions", "layout"), [(1, "uniform"), (8, "checkerboard")])
def test_ranks_share_pockets_and_hinges(divisions, layout):
    def outcome_on(box):
        solver = box.solver(method="iterative", options={"ksp_rtol": 1e-8})
        return box.solve(solver, moduli(box, layout), np.inf, mean_pressure=1.0)

    shared = outcome_on(sample(2, divisions))
    alone = outcome_on(Sample(2, divisions, MPI.COMM_SELF))
    assert shared.solution_error < 2e-5
    assert shared.iterations <= alone.iterations + 4


@pytest.mark.parametrize("coarse", ["cholesky", "gamg"])
def test_iterations_are_few_in_3d(coarse):
    box = sample(3, 4)
    options = {"ksp_rtol": 1e-8, "mg_coarse_pc_type": coarse}
    solver = box.solver(method="iterative", options=options)
    outcome = box.solve(solver, moduli(box, "slab"), 2.0, mean_pressure=1.0)
    assert outcome.solution_error < 2e-5
    assert outcome.iterations <= 80


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bulk", [None, np.inf])
def test_an_indefinite_matrix(bulk, method):
    box = sample(2, 8)
    solver = box.solver(method=method, options=TIGHT)
    outcome = box.solve(solver, moduli(box, "uniform"), bulk, shift=0.1)
    assert outcome.worst_error < 1e-9
    assert outcome.iterations <= 120


def test_pivoting_takes_over_where_block_lu_is_unstable():
    box = sample(2, 5)
    mu = moduli(box, "uniform")
    matrix = box.matrix(mu).toarray()
    inner_facets = np.flatnonzero(np.bincount(box.facets.ravel()) == 2)

    names = set()
    for facet in inner_facets[:3]:
        # Both cells at the facet take the shift off, which leaves its block nearly singular.
        unknowns = facet * box.block_size + np.arange(box.block_size)
        largest_eigenvalue = np.linalg.eigvalsh(matrix[np.ix_(unknowns, unknowns)])[-1]
        shift = largest_eigenvalue / 2 * (1 + 1e-9)
        solver = box.solver()
        assert box.solve(solver, mu, None, shift=shift).worst_error < 1e-9
        names.add(solver.name)
    assert "sparse cholesky (mumps)" in names


@pytest.mark.parametrize("method", METHODS)
def test_a_sealed_incompressible_body_is_refused(method):
    box = sample(2, 5)
    mu = moduli(box, "uniform")
    solver = box.solver(lid=True, method=method)
    with pytest.raises(InputError, match=r"sealed in.*Poisson"):
        box.solve(solver, mu, np.inf, lid=True)
    solver.destroy()

    # One compressible corner is enough to determine the pressure.
    bulk = np.where(box.centres.sum(axis=1) < 0.25, 1.0, np.inf)
    solver = box.solver(lid=True, method=method, options=TIGHT)
    assert box.solve(solver, mu, bulk, mean_pressure=1.0, lid=True).worst_error < 1e-9


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"ksp_rtol": 1e-3}, "block LU"),
        ({"mat_mumps_icntl_14": 50}, "block LU"),
        ({"ksp_type": "preonly"}, "block LU"),
        ({"pc_type": "cholesky"}, "sparse cholesky (mumps)"),
        ({"pc_type": "lu"}, "sparse lu (mumps)"),
        ({"pc_factor_mat_solver_type": "superlu_dist"}, "sparse lu (superlu_dist)"),
        ({"ksp_type": "cg", **TIGHT}, "CG with a P1 coarse space"),
        ({"pc_type": "gamg", **TIGHT}, "cg with gamg"),
    ],
)
@pytest.mark.parametrize("bulk", [None, np.inf])
def test_options_mean_the_same_from_the_dictionary_and_the_database(options, name, bulk):
    box = sample(2, 5)
    mu = moduli(box, "uniform")
    by_dictionary = box.solver(options=options)

    database = PETSc.Options("mine_")
    for key, value in options.items():
        database[key] = value
    try:
        before = PETSc.Options().getAll()
        by_database = box.solver(prefix="mine_")
        assert by_dictionary.name == name
        assert by_database.name == name
        first = box.solve(by_dictionary, mu, bulk)
        second = box.solve(by_database, mu, bulk)
        assert PETSc.Options().getAll() == before
    finally:
        for key in options:
            del database[key]

    assert by_dictionary.name == by_database.name
    assert first.iterations == second.iterations
    assert first.worst_error < 1e-9
    assert second.worst_error < 1e-9


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"method": "fast"}, '"auto", "direct" or "iterative"'),
        ({"method": "direct", "options": {"ksp_type": "cg"}}, "ask for the iterative"),
        ({"method": "iterative", "options": {"pc_type": "lu"}}, "ask for the direct"),
        ({"options": {"ksp_type": "preonly", "pc_type": "jacobi"}}, "does not solve"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        sample(2, 1).solver(**given)


@pytest.mark.parametrize("packages", [[], ["superlu_dist"]])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bulk", [None, np.inf])
def test_petsc_without_mumps(monkeypatch, bulk, method, packages):
    monkeypatch.setattr("wg_dolfinx.solvers.options.has_package", lambda name: name in packages)
    box = sample(3, 2)
    solver = box.solver(method=method, options=TIGHT)
    assert box.solve(solver, moduli(box, "uniform"), bulk).worst_error < 1e-9
    assert "mumps" not in solver.name


@pytest.mark.parallel
def test_a_saddle_solve_that_does_not_converge_is_an_error():
    box = sample(2, 5)
    solver = box.solver(method="iterative", options={"ksp_max_it": 2})
    with pytest.raises(SolveError, match="DIVERGED"):
        box.solve(solver, moduli(box, "uniform"), np.inf)
