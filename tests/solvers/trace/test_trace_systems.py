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
    return contrast ** (-1.0 * SOFT[layout](box.centres))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bulk", [None, 3.0, 1e3, 1e9, np.inf])
@pytest.mark.parametrize(("dim", "divisions"), [(2, 1), (2, 5), (3, 2)])
def test_traces_pressures_and_reactions(dim, divisions, bulk, method):
    box = sample(dim, divisions)
    errors, _ = box.errors(box.solver(method=method, options=TIGHT), moduli(box, "uniform"), bulk)
    assert max(errors) < 1e-9


@pytest.mark.parametrize("unit", [1e-9, 3e10])
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_unit_of_stress_does_not_matter(method, unit):
    box = sample(2, 8)
    runs = [
        box.errors(box.solver(method=method), scale * moduli(box, "mantle"), np.inf)
        for scale in (1, unit)
    ]
    assert max(runs[1][0][:2]) < 1e-6
    assert abs(runs[0][1] - runs[1][1]) <= 1


@pytest.mark.parallel
@pytest.mark.parametrize("bulk", [2.0, np.inf])
@pytest.mark.parametrize("contrast", [1e3, 1e6, 1e9, 1e12])
def test_a_plate_on_a_relaxed_mantle_is_exact(contrast, bulk):
    box = sample(2, 8)
    mu = moduli(box, "mantle", contrast)
    errors, _ = box.errors(box.solver(), mu, bulk)
    assert max(errors) < 1e-9
    # Round-off in the forces of a pressure of order one drives a flow of 1e-16 times the contrast.
    errors, _ = box.errors(box.solver(), mu, bulk, pressures=1.0)
    assert errors[0] < 1e-9 + 1e-15 * contrast
    assert max(errors[1:]) < 1e-9


@pytest.mark.parametrize("layout", SOFT)
def test_iterations_are_few_for_any_layout_and_mesh(layout):
    for divisions in (8, 24):
        box = sample(2, divisions)
        solver = box.solver(method="iterative", options={"ksp_rtol": 1e-8})
        errors, iterations = box.errors(solver, moduli(box, layout), np.inf, pressures=1.0)
        assert max(errors[:2]) < 2e-5
        assert iterations <= 60


@pytest.mark.parallel
@pytest.mark.parametrize(("divisions", "layout"), [(1, "uniform"), (8, "checkerboard")])
def test_ranks_share_pockets_and_hinges(divisions, layout):
    runs = []
    for box in (sample(2, divisions), Sample(2, divisions, MPI.COMM_SELF)):
        solver = box.solver(method="iterative", options={"ksp_rtol": 1e-8})
        runs.append(box.errors(solver, moduli(box, layout), np.inf, pressures=1.0))
    assert max(runs[0][0][:2]) < 2e-5
    assert runs[0][1] <= runs[1][1] + 4


@pytest.mark.parametrize("coarse", ["cholesky", "gamg"])
def test_iterations_are_few_in_3d(coarse):
    box = sample(3, 4)
    options = {"ksp_rtol": 1e-8, "mg_coarse_pc_type": coarse}
    solver = box.solver(method="iterative", options=options)
    errors, iterations = box.errors(solver, moduli(box, "slab"), 2.0, pressures=1.0)
    assert max(errors[:2]) < 2e-5
    assert iterations <= 80


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bulk", [None, np.inf])
def test_an_indefinite_matrix(bulk, method):
    box = sample(2, 8)
    errors, iterations = box.errors(
        box.solver(method=method, options=TIGHT), moduli(box, "uniform"), bulk, shift=0.1
    )
    assert max(errors) < 1e-9
    assert iterations <= 120


def test_pivoting_takes_over_where_block_lu_is_unstable():
    box = sample(2, 5)
    mu = moduli(box, "uniform")
    inner = np.flatnonzero(np.bincount(box.facets.ravel()) == 2)[:, None] * box.block
    names = set()
    for facet in inner[:3] + np.arange(box.block):
        shift = np.linalg.eigvalsh(box.matrix(mu).toarray()[np.ix_(facet, facet)])[-1] / 2
        solver = box.solver()
        assert max(box.errors(solver, mu, None, shift=shift * (1 + 1e-9))[0]) < 1e-9
        names.add(solver.name)
    assert "sparse cholesky (mumps)" in names


@pytest.mark.parametrize("method", METHODS)
def test_a_sealed_incompressible_body_is_refused(method):
    box = sample(2, 5)
    mu, solver = moduli(box, "uniform"), box.solver(lid=True, method=method)
    with pytest.raises(InputError, match=r"sealed in.*Poisson"):
        box.errors(solver, mu, np.inf, lid=True)
    solver.destroy()
    one_soft_cell = np.where(box.centres.sum(axis=1) < 0.25, 1.0, np.inf)
    solver = box.solver(lid=True, method=method, options=TIGHT)
    assert max(box.errors(solver, mu, one_soft_cell, 1.0, lid=True)[0]) < 1e-9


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
    box, database = sample(2, 5), PETSc.Options("mine_")
    solvers = [box.solver(options=options)]
    for key, value in options.items():
        database[key] = value
    try:
        before = PETSc.Options().getAll()
        solvers.append(box.solver(prefix="mine_"))
        assert [solver.name for solver in solvers] == [name, name]
        runs = [box.errors(solver, moduli(box, "uniform"), bulk) for solver in solvers]
        assert PETSc.Options().getAll() == before
    finally:
        for key in options:
            del database[key]
    assert solvers[0].name == solvers[1].name
    assert runs[0][1] == runs[1][1]
    assert max(runs[0][0] + runs[1][0]) < 1e-9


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
    monkeypatch.setattr("wg_dolfinx.solvers.options.has_package", packages.__contains__)
    box = sample(3, 2)
    solver = box.solver(method=method, options=TIGHT)
    assert max(box.errors(solver, moduli(box, "uniform"), bulk)[0]) < 1e-9
    assert "mumps" not in solver.name


@pytest.mark.parallel
def test_a_saddle_solve_that_does_not_converge_is_an_error():
    box = sample(2, 5)
    solver = box.solver(method="iterative", options={"ksp_max_it": 2})
    with pytest.raises(SolveError, match="DIVERGED"):
        box.errors(solver, moduli(box, "uniform"), np.inf)
