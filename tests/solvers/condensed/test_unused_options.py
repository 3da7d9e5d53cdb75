"""An option that nothing reads gets one warning, and a good one gets none."""

import warnings

import pytest
from condensation_samples import condensed, hdg_poisson, square
from petsc4py import PETSc

import wg_dolfinx as wg
from wg_dolfinx.cli import main
from wg_dolfinx.solvers.options import applied, with_database

pytestmark = pytest.mark.parallel


@pytest.fixture
def database():
    """PETSc's database, from which the test's options are removed again."""
    options = PETSc.Options()
    before = options.getAll()
    yield options
    for name in options.getAll().keys() - before.keys():
        del options[name]


def warnings_of(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return [str(each.message) for each in caught if each.category is wg.AccuracyWarning]


def run_engine(method="auto", options=None):
    """Steps of two sizes, so with several matrices."""
    material = wg.Maxwell(wg.Isotropic(E=1, nu=0.3), relaxes="shear", relaxation_time=1)
    walls = wg.Displacement(None, lambda x, t: [x[1], 0])
    given = {"solver": method, "petsc_options": options}
    with wg.ViscoelasticProblem(square(), material, walls, **given) as problem:
        problem.step(1)
        problem.step(2)


def run_condensed(options):
    with condensed(hdg_poisson(square()), petsc_options=options) as problem:
        problem.solve()
        problem.solve()


@pytest.mark.parametrize("method", ["auto", "direct", "iterative"])
@pytest.mark.parametrize("name", ["ksp_rtoll", "mg_levels_ksp_maxit", "wg_ksp_rtol"])
def test_the_engine_names_a_misspelt_option_once(method, name):
    (message,) = warnings_of(lambda: run_engine(method, {name: 1, "ksp_max_it": 900}))
    assert f"option {name} has no effect" in message


def test_an_option_for_a_solver_that_is_ruled_out_is_named():
    options = {"pc_type": "lu", "mg_levels_ksp_max_it": 2}
    (message,) = warnings_of(lambda: run_engine("auto", options))
    assert "mg_levels_ksp_max_it" in message


def test_options_for_solvers_that_a_later_matrix_may_get_pass():
    options = {
        "KSP_RTOL": 1e-10,
        "ksp_gmres_restart": 30,
        "ksp_guess_fischer_model": "1,4",
        "mat_mumps_icntl_14": 50,
        "mg_levels_1_ksp_max_it": 2,
        "mg_levels_sub_pc_factor_mat_ordering_type": "nd",
        "mg_coarse_pc_type": "gamg",
        "mg_coarse_mg_levels_ksp_max_it": 2,
    }
    assert warnings_of(lambda: run_engine("auto", options)) == []


def test_an_option_that_is_read_in_the_first_solve_takes_effect():
    options = {
        "pc_type": "composite",
        "pc_composite_pcs": "lu",
        "sub_0_pc_factor_mat_solver_type": "mumps",
        "sub_0_mat_mumps_icntl_7": 2,
    }
    assert warnings_of(lambda: run_condensed(options)) == []
    (message,) = warnings_of(lambda: run_condensed(options | {"ksp_tpye": "cg"}))
    assert "option ksp_tpye has" in message


def test_a_misspelt_option_is_named_even_if_the_solve_fails():
    options = {"pc_type": "none", "ksp_max_it": 1, "ksp_rtoll": 1}
    with pytest.warns(wg.AccuracyWarning, match="ksp_rtoll"), pytest.raises(wg.SolveError):
        run_condensed(options)


def test_the_database_is_watched_but_for_longer_prefixes(database):
    database.insertString("-wg_ksp_rtoll 1 -wg_ksp_rtol 1e-9 -wg_heat_ksp_type cg")
    (message,) = warnings_of(run_engine)
    assert "option -wg_ksp_rtoll has" in message


def test_a_command_names_an_option_that_lacks_its_prefix(database, capsys):
    database["ksp_rtol"] = 1e-3
    main(["check", "no such case.toml"])
    is_printed = "Write it as -wg_ksp_rtol" in capsys.readouterr().err
    assert is_printed == (PETSc.COMM_WORLD.rank == 0)


def test_a_flag_does_not_take_the_next_option_for_its_value(database):
    database.insertString("-a_ksp_monitor -b_ksp_type cg -a_shift -1")
    before = database.getAll()
    assert with_database("a_", None) == {"ksp_monitor": None, "shift": "-1"}
    with applied("a_", {"ksp_monitor": "::ascii_info"}, override=True):
        pass
    assert database.getAll() == before


@pytest.mark.parametrize("wanted", [True, False])
def test_true_and_false_switch_a_report(wanted, capfd):
    run_engine("iterative", {"ksp_converged_reason": wanted})
    is_printed = "CONVERGED" in capfd.readouterr().out
    assert is_printed == (wanted and PETSc.COMM_WORLD.rank == 0)


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "gang"},
        {"pc_factor_mat_solver_type": "mump"},
        {"ksp_type": "cg", "ksp_rtol": "a"},
    ],
    ids=str,
)
def test_a_misspelt_value_is_blamed_on_the_options(options):
    with pytest.raises(wg.SolveError, match="Check the values of the PETSc options"):
        run_engine("auto", options)
