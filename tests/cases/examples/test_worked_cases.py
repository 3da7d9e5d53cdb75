"""The worked cases with linear materials, as shipped, against closed forms or a refined run."""

import linear_answers
import numpy as np
import pytest
from example_runs import FinishedRun, relative_error, write_example

from wg_dolfinx.cli import main


@pytest.fixture(params=[1, pytest.param(2, marks=pytest.mark.slow)], ids="ranks={}".format)
def run_example(request, run_command, tmp_path_factory, monkeypatch):
    """Run a worked case, perhaps with the text `old` in its file replaced by `new`.

    One rank runs in this process, without the plots. Two run the command itself.
    """
    ranks = request.param
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)

    def run_example(name, old="", new=""):
        case_file = write_example(name, tmp_path_factory.mktemp(name) / name)
        case_file.write_text(case_file.read_text().replace(old, new))
        if ranks == 1:
            assert main(["run", str(case_file)]) == 0
        else:
            done = run_command("run", case_file, ranks=ranks, timeout=900)
            assert done.returncode == 0, done.stderr
        return FinishedRun(case_file)

    return run_example


@pytest.mark.thorough
def test_tube_follows_lame(run_example):
    tube = run_example("tube")
    bore_displacement = linear_answers.tube_bore_displacement(tube.times)
    axial_stress = linear_answers.tube_axial_stress(tube.times)
    hoop_stress = linear_answers.tube_hoop_stress(radius=15)

    assert relative_error(tube.probe("bore", "ux"), bore_displacement) < 1e-3
    assert relative_error(tube.probe("wall", "szz"), axial_stress) < 1e-3
    assert relative_error(tube.probe("wall", "syy"), hoop_stress) < 1e-3
    assert tube.summary["reactions"]["cuts"] == pytest.approx([-20, -20], rel=1e-6)


@pytest.mark.thorough
def test_crust_follows_the_layered_solution(run_example):
    crust = run_example("crust")
    uplift = crust.probes(["crest", "flank", "far"], "uy")
    # The exact answer is slow to evaluate, so every fourth time will do.
    assert relative_error(uplift[::4], linear_answers.crust_uplift(crust.times[::4])) < 1e-4


@pytest.mark.thorough
def test_bracket_creeps_as_its_material_does(run_example):
    bracket = run_example("bracket")
    sag = bracket.probe("tip", "uz")
    assert relative_error(sag / sag[0], linear_answers.bracket_creep_factor(bracket.times)) < 2e-4
    assert bracket.summary["reactions"]["wall"] == pytest.approx([0, 0, 72], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("run_example", [2], indirect=True)
def test_bracket_agrees_with_a_higher_degree(run_example):
    coarse = run_example("bracket")
    fine = run_example("bracket", old="degree = 1", new="degree = 2")
    assert relative_error(coarse.probe("tip", "uz"), fine.probe("tip", "uz")) < 0.02


@pytest.mark.thorough
def test_rebound_follows_the_hankel_integral(run_example):
    rebound = run_example("rebound")
    uplift = rebound.probes(["centre", "flank", "forebulge"], "uy")
    exact = linear_answers.rebound_uplift(rebound.times)
    away_from_the_jump = rebound.times != linear_answers.CAP_MELTS_AT
    assert relative_error(uplift[away_from_the_jump], exact[away_from_the_jump]) < 1e-3


def test_earthquake_starts_as_a_dislocation_in_a_half_space(run_example):
    earthquake = run_example("earthquake", old="end = 200", new="end = 10")
    probes = ["hinterland", "hanging wall", "footwall"]
    first_motion = np.array([earthquake.probes(probes, column)[0] for column in ("ux", "uy")])
    assert relative_error(first_motion, linear_answers.earthquake_first_motion()) < 1e-2


def test_magma_follows_a_point_source_in_a_creeping_shell(run_example):
    magma = run_example("magma")
    uplift = magma.probes(["summit", "flank", "plain"], "uy")
    assert relative_error(uplift, linear_answers.magma_uplift(magma.times)) < 0.01
