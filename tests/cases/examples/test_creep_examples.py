"""The worked cases with temperature or power-law creep, against answers from outside the solver."""

import tomllib

import creep_answers
import pytest
from example_runs import FinishedRun, make_small, relative_error, write_example

from wg_dolfinx.cases import examples
from wg_dolfinx.cli import main


@pytest.fixture(params=["small", pytest.param("shipped", marks=pytest.mark.slow)])
def form(request):
    """Whether a case is run in a quick form, or just as it is shipped."""
    return request.param


@pytest.fixture
def run_example(form, tmp_path, monkeypatch):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)

    def run_example(name):
        case_file = write_example(name, tmp_path / name)
        if form == "small":
            make_small(case_file, tolerance=0.02)
        assert main(["run", str(case_file)]) == 0
        return FinishedRun(case_file)

    return run_example


def test_the_seal_has_the_material_that_its_data_give(capsys):
    case_file, data_file = examples.files_of("seal")
    assert main(["fit", str(data_file), "--nu", "0.45", "--reference", "23"]) == 0

    (fitted,) = tomllib.loads(capsys.readouterr().out)["material"]
    (shipped,) = tomllib.loads(case_file.read_text())["material"]
    assert fitted["E"] == pytest.approx(shipped["E"], rel=0.01)
    assert fitted["wlf"] == pytest.approx(shipped["wlf"], rel=0.01)


@pytest.mark.thorough
def test_the_seal_loses_its_force_as_the_curve_behind_its_data(run_example):
    seal = run_example("seal")
    clamping_force = seal.reaction("ymax")[:, 1]
    computed, exact = creep_answers.seal_force_lost(seal.times, clamping_force)
    assert relative_error(computed, exact) < 5e-3


@pytest.mark.thorough
def test_the_cooling_disc_follows_a_wide_plate(run_example, form):
    disc = run_example("cooling")
    exact = creep_answers.cooling_plate_stress(disc.case["material"][0]["prony"], disc.times)
    computed = disc.probes(["core", "face"], "sxx")
    assert relative_error(computed, exact) < (0.02 if form == "small" else 5e-3)


@pytest.mark.thorough
def test_the_cavern_closes_as_a_hollow_sphere(run_example, form):
    cavern = run_example("cavern")
    gas_amplitude = cavern.case["boundary"][2]["amplitude"]
    exact = creep_answers.cavern_wall_displacement(gas_amplitude, cavern.times)
    computed = cavern.probe("wall", "ux")
    assert relative_error(computed, exact) < (0.02 if form == "small" else 5e-3)
