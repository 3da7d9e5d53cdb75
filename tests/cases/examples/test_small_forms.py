"""Every worked case is listed, and is right in a *small form*: degree 1 and a loose tolerance.

Each case has a function `check_NAME` below. It compares the run with what is known without the
solver: closed forms, the balance of forces, and signs.
"""

import re

import creep_answers
import linear_answers
import numpy as np
import pytest
from example_runs import FinishedRun, make_small, relative_error

from wg_dolfinx.cases import examples
from wg_dolfinx.cli import main

# The small forms ask for this accuracy in time. Closed forms must hold to the same accuracy, which
# these meshes reach even with degree 1.
COARSE = 0.03
# Forces balance on any mesh, up to the accuracy with which the loads are integrated.
STATICS = 1e-6


def check_bracket(run):
    sag = -run.probe("tip", "uz")
    # Beam theory leaves out shear and the give of the upright leg, so the true sag is a bit larger.
    assert 1 < sag[0] / linear_answers.bracket_beam_sag() < 1.25
    assert relative_error(sag / sag[0], linear_answers.bracket_creep_factor(run.times)) < COARSE
    assert relative_error(run.reaction("wall"), [0, 0, 72]) < STATICS


def check_cavern(run):
    amplitude = run.case["boundary"][2]["amplitude"]
    exact = creep_answers.cavern_wall_displacement(amplitude, run.times)
    assert relative_error(run.probe("wall", "ux"), exact) < COARSE

    # The equator carries the rock's pressure on the outer disc, less the gas's on the inner one.
    from_rock = creep_answers.ROCK_PRESSURE * np.pi * creep_answers.SALT_RADIUS**2
    gas_pressure = creep_answers.gas_pressure(amplitude, run.times)
    from_gas = gas_pressure * np.pi * creep_answers.CAVERN_RADIUS**2
    assert relative_error(run.reaction("equator")[:, 1], from_rock - from_gas) < STATICS


def check_cooling(run):
    stress = run.probes(["core", "face"], "sxx")
    exact = creep_answers.cooling_plate_stress(run.case["material"][0]["prony"], run.times)
    assert relative_error(stress, exact) < COARSE

    # The core hardens last, so it ends in tension, and the face in compression.
    final_core, final_face = stress[-1]
    assert final_face < 0 < final_core
    # No force acts on the disc, so none passes through its plane of symmetry.
    assert np.abs(run.reaction("ymin")).max() < STATICS * final_core * np.pi * 50**2


def check_crust(run):
    uplift = run.probes(["crest", "flank", "far"], "uy")
    # The exact answer is slow to evaluate, so every eighth time will do.
    assert relative_error(uplift[::8], linear_answers.crust_uplift(run.times[::8])) < COARSE

    has_ice = run.times < linear_answers.ICE_REMOVED_AT
    weight = np.where(has_ice, linear_answers.ICE_WEIGHT, 0)
    support = run.reaction("axis") + run.reaction("far side") + run.reaction("base")
    assert relative_error(support, np.outer(weight, [0, 1])) < STATICS


def check_earthquake(run):
    probes = ["hinterland", "hanging wall", "footwall"]
    first_motion = np.array([run.probes(probes, column)[0] for column in ("ux", "uy")])
    assert relative_error(first_motion, linear_answers.earthquake_first_motion()) < COARSE
    first_stress = run.probes(probes, "sxx")[0]
    assert relative_error(first_stress, linear_answers.earthquake_first_stress()) < COARSE

    # Slip is no net force. The measure of force here is the shear modulus times the slip.
    assert np.abs(run.reaction("ymin")).max() < STATICS * 30e3 * 0.004
    # The slip does all its work at once. The mantle then lets the stored energy out.
    assert run.energy("work") == pytest.approx(run.energy("stored")[0], rel=STATICS)
    assert (np.diff(run.energy("stored")) < 0).all()


def check_magma(run):
    uplift = run.probes(["summit", "flank", "plain"], "uy")
    assert relative_error(uplift, linear_answers.magma_uplift(run.times)) < COARSE

    # At first the chamber grows by π a³ p / μ, as in an infinite body, and stores p / 2 times that.
    pressure = 20
    added_volume = np.pi * pressure / 1e4
    assert run.energy("stored")[0] == pytest.approx(pressure * added_volume / 2, rel=COARSE)
    # The pressure in a closed chamber is no net force.
    assert np.abs(run.reaction("far")[:, 1]).max() < STATICS * pressure * np.pi


def check_mount(run):
    response = run.summary["response"]
    frequencies = np.array([entry["frequency"] for entry in response])

    def axial_force(place):
        forces = [entry["reactions"][place] for entry in response]
        return np.array([complex(force["re"][1], force["im"][1]) for force in forces])

    force = axial_force("ymax")
    assert force == pytest.approx(linear_answers.mount_force(frequencies), rel=COARSE)
    assert axial_force("ymin") == pytest.approx(-force, rel=STATICS)
    # The rubber loses what the plate does as work in a cycle, with its amplitude of 0.1.
    loss = [entry["loss"] for entry in response]
    assert loss == pytest.approx(np.pi * 0.1 * force.imag, rel=STATICS)


def check_rebound(run):
    uplift = run.probes(["centre", "flank", "forebulge"], "uy")
    assert relative_error(uplift, linear_answers.rebound_uplift(run.times)) < COARSE

    # The rock keeps its volume, so its buoyancy adds up to nothing, and the base bears all the ice.
    has_ice = run.times < linear_answers.CAP_MELTS_AT
    cap_weight = linear_answers.CAP_PRESSURE * np.pi * linear_answers.CAP_RADIUS**2
    assert relative_error(run.reaction("ymin")[:, 1], np.where(has_ice, cap_weight, 0)) < STATICS


def check_seal(run):
    clamping_force = run.reaction("ymax")[:, 1]
    assert (clamping_force < 0).all()
    assert relative_error(run.reaction("ymin")[:, 1], -clamping_force) < STATICS
    computed, exact = creep_answers.seal_force_lost(run.times, clamping_force)
    assert relative_error(computed, exact) < COARSE

    # At the bore, the radial stress is the pressure of 10.
    radial = run.probe("bore", "sxx")
    assert relative_error(radial, -10) < COARSE
    # At first, Hooke's law gives the hoop strain there, which is the displacement over the radius.
    axial = run.probe("bore", "syy")
    hoop = run.probe("bore", "szz")
    hoop_strain = (hoop[0] - 0.45 * (radial[0] + axial[0])) / 780.7248
    assert run.probe("bore", "ux")[0] / 20 == pytest.approx(hoop_strain, rel=COARSE)


def check_tube(run):
    bore_displacement = linear_answers.tube_bore_displacement(run.times)
    assert relative_error(run.probe("bore", "ux"), bore_displacement) < COARSE
    assert relative_error(run.probe("wall", "syy"), linear_answers.tube_hoop_stress(15)) < COARSE

    # The pressure on a quarter of the bore is the pressure times the radius, along each axis.
    force = linear_answers.TUBE_PRESSURE * linear_answers.TUBE_BORE
    assert relative_error(run.reaction("cuts"), [-force, -force]) < STATICS
    # At first the tube stores half the pressure, times the area by which the bore grows.
    stored = force * np.pi / 2 * bore_displacement[0] / 2
    assert run.energy("stored")[0] == pytest.approx(stored, rel=COARSE)


CHECKS = {
    "bracket": check_bracket,
    "cavern": check_cavern,
    "cooling": check_cooling,
    "crust": check_crust,
    "earthquake": check_earthquake,
    "magma": check_magma,
    "mount": check_mount,
    "rebound": check_rebound,
    "seal": check_seal,
    "tube": check_tube,
}


def check_energy_balance(run):
    """What goes in is stored or lost, and what is lost never comes back."""
    supplied = run.energy("initial") + run.energy("work")
    accounted_for = run.energy("stored") + run.energy("dissipated") + run.energy("numerical")
    assert np.abs(supplied - accounted_for).max() < COARSE * run.energy("work").max()
    assert run.energy("dissipated")[-1] > 0
    assert np.diff(run.energy("dissipated")).min() > -STATICS * run.energy("work").max()


@pytest.mark.parametrize("name", examples.descriptions())
def test_every_example_is_listed_and_is_right_in_a_small_form(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    monkeypatch.chdir(tmp_path)
    assert main(["init", "--list"]) == 0
    listing = capsys.readouterr().out

    assert main(["init", "--example", name]) == 0
    case_file = tmp_path / "case.toml"
    description = re.match(r"# (.*\.)\n", case_file.read_text())[1]
    assert re.search(f"^{name} +{re.escape(description)}$", listing, re.MULTILINE)

    make_small(case_file, tolerance=COARSE)
    assert main(["run", "case.toml"]) == 0
    (table,) = (tmp_path / "results").glob("*.csv")
    values = np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(2, 11))
    assert np.isfinite(values).all()
    assert values.any()

    run = FinishedRun(case_file)
    CHECKS[name](run)
    if "time" in run.case:
        check_energy_balance(run)


def test_an_example_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "tube.msh").write_text("mine")
    write_tube = ["init", "--example", "tube", str(tmp_path / "pipe.toml")]
    assert main(write_tube) == 2
    assert main(["init", "--example", "..", str(tmp_path)]) == 2
    assert re.search(r"tube.msh exists.*\n.*Choose from .*tube", capsys.readouterr().err)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

    assert main([*write_tube, "--force"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"pipe.toml", "tube.geo", "tube.msh"}
