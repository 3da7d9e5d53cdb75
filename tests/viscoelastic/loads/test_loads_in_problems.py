"""Brief, narrow and gridded data in whole problems, from Python and from case files."""

import json
import math
import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import side, unit_box

import wg_dolfinx as wg
from wg_dolfinx.cli import main

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")

# A block in simple shear, with a viscosity of 1. After its LOAD has ended, the top stays displaced
# by the load's integral over time.
BLOCK = """\
mesh = { box = [[0, 0], [1, 1]], divisions = [2, 2] }
material = { mu = 1, bulk = 2, relaxation_time = 1, relaxes = "all" }
output.probes.top = [0.5, 1]
boundary = [
  { on = "ymin", displacement = [0, 0] },
  { on = ["xmin", "xmax"], displacement = { y = 0 } },
  { on = "ymax", traction = ["LOAD", 0] },
]
"""
PULSE = "1e-3 * max(0, 1 - abs(t - 221.3) / 0.1)"
# In a bar of it, the stress is 2 × the strain, and relaxes in a time of 1.
FLUID = wg.Maxwell(wg.Isotropic(mu=1, lam=0), relaxation_time=1, relaxes="all")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs the text of a case file, without its plots, and returns the summary."""

    def run(text):
        (tmp_path / "case.toml").write_text(text)
        assert main(["run", "case.toml"]) == 0
        return json.loads((tmp_path / "results" / "summary.json").read_text())

    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    monkeypatch.chdir(tmp_path)
    return run


def top_of_block():
    """The last displacement along x of the probe in BLOCK."""
    return np.loadtxt("results/probes.csv", delimiter=",", skiprows=1, usecols=2)[-1]


@pytest.mark.slow
def test_a_block_keeps_the_impulse_of_200_peaks(run):
    case = BLOCK.replace("LOAD", "0.02 * max(0, sin(2*pi*t) - 0.95)")
    assert not run(case + "time = { end = 199.8, tolerance = 1e-5 }")["warnings"]
    impulse = 4 * (math.sqrt(1 - 0.95**2) - 0.95 * math.acos(0.95)) / math.pi
    assert top_of_block() == pytest.approx(impulse, rel=1e-3)


def test_a_run_with_fixed_steps_warns_of_a_pulse(run, capsys):
    summary = run(BLOCK.replace("LOAD", PULSE) + "time = { end = 600, step = 100 }")
    (warning,) = summary["warnings"]
    assert "from t = 200 to 300" in warning
    assert "from t = 200 to 300" in " ".join(capsys.readouterr().err.split())


def bar(end_condition, material=FLUID):
    """The unit square, held at x = 0, with one more condition."""
    conditions = [wg.Displacement(side(0, 0), 0), end_condition]
    return wg.ViscoelasticProblem(unit_box(2, 2), material, conditions)


def bell(t, peak=4.4, width=1e-2):
    return ufl.exp(-(((t - peak) / width) ** 2))


@pytest.mark.parallel
def test_single_steps_warn_once_and_not_of_a_smooth_load():
    def load(x, t):
        return [ufl.cos(t - 0.1) + 5 * bell(t, 4.5) + 5 * bell(t, 5.5), 0]

    problem = bar(wg.Traction(side(0, 1), load))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(30):
            problem.step(0.2)

    (warning,) = caught
    assert "from t = 4.4 to 4.6" in str(warning.message)


def test_single_steps_warn_of_a_pulse_at_the_end_of_one():
    problem = bar(wg.Traction(side(0, 1), lambda x, t: [bell(t, 3), 0]))
    for _ in range(3):
        problem.step(1)
    with pytest.warns(wg.AccuracyWarning, match="at t = 3,"):
        problem.step(1)


@pytest.mark.parallel
def test_a_brief_displacement_leaves_a_stress():
    problem = bar(wg.Displacement(side(0, 1), x=lambda x, t: bell(t)))
    problem.advance(6, tolerance=1e-6)

    # The material flows by the pulse's integral, and the stress from that fades for a time of 1.6.
    exact = -2e-2 * math.sqrt(math.pi) * math.exp(-1.6 + 1e-4 / 4)
    assert problem.reaction(side(0, 1))[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parallel
def test_max_step_finds_a_pulse_in_a_python_function():
    def pulled():
        return bar(wg.Traction(side(0, 1), [2, 0], amplitude=lambda t: float(4.4 < t < 4.6)))

    problem = pulled()
    with pytest.warns(wg.AccuracyWarning, match="Give max_step"):
        problem.advance(1, tolerance=1e-4)
    problem.advance(2, tolerance=1e-5)  # A second warning would be an error.

    problem = pulled()
    problem.advance(6, tolerance=1e-4, max_step=0.15)
    probes = problem.probes({"end": [1, 0.5]})
    assert probes()["end"].displacement[0] == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parallel
def test_a_gridded_viscosity_relaxes_each_layer_at_its_own_rate():
    grid = wg.Grid({"y": [0, 0.5, 0.5 + 1e-12, 1]}, [1, 1, 20, 20])
    layers = wg.Maxwell(wg.Isotropic(mu=1, lam=0), viscosity=grid, relaxes="all")
    problem = bar(wg.Displacement(side(0, 1), x=1), layers)
    problem.advance(2, tolerance=1e-7)
    exact = math.exp(-2 / 1) + math.exp(-2 / 20)
    assert problem.reaction(side(0, 1))[0] == pytest.approx(exact, rel=1e-6)


def test_data_files_give_a_viscosity_and_a_history(run, tmp_path):
    (tmp_path / "eta.csv").write_text("y,eta\n0,1\n1,2\n")
    pull_at_time = {0: 0, 4.2: 0, 4.3: 1, 4.4: 0, 10: 0}
    rows = [f"{x},{t},{pull}" for x in (0, 1) for t, pull in pull_at_time.items()]
    (tmp_path / "pull.csv").write_text("\n".join(["x,t,pull", *rows]))

    case = BLOCK.replace("relaxation_time = 1", 'viscosity = "eta"').replace("LOAD", "pull")
    data = 'data = { eta = "eta.csv", pull = "pull.csv" }\n'
    assert not run(case + data + "time = { end = 10, tolerance = 1e-6 }")["warnings"]

    # The pull's impulse is 0.1, and 1 / viscosity has the mean log 2.
    assert top_of_block() == pytest.approx(0.1 * math.log(2), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("polytopes", [False, True])
@pytest.mark.parametrize("plane", [None, "axisymmetric"])
def test_a_narrow_and_brief_body_force(plane, polytopes):
    dim = 2 if plane else 3
    box = [[0] * dim, [1] * dim]
    mesh = wg.box_mesh(MPI.COMM_WORLD, box, [2] * dim) if polytopes else unit_box(dim, 2)

    def spot(x, t):
        in_space = math.prod(bell(x[i], peak=0.37) for i in range(dim))
        return bell(t) * in_space * ufl.unit_vector(1, dim)

    def advanced(material, end):
        conditions = [wg.Displacement(side(1, 0), 0), wg.BodyForce(spot)]
        problem = wg.ViscoelasticProblem(mesh, material, conditions, plane=plane)
        problem.advance(end, tolerance=1e-5)
        return problem

    def rise_of_top(problem):
        probes = problem.probes({"top": [0.6, 1, 0.6][:dim]})
        return probes()["top"].displacement[1]

    bell_integral = 1e-2 * math.sqrt(math.pi)
    circumference = math.tau * 0.37 if plane else 1
    solid_at_peak = advanced(wg.Elastic(FLUID.elasticity), end=4.4)
    force = bell_integral**dim * circumference
    assert solid_at_peak.reaction(side(1, 0))[1] == pytest.approx(-force, rel=1e-5)

    # The fluid keeps the integral over time of the solid's displacement.
    kept = bell_integral * rise_of_top(solid_at_peak)
    assert rise_of_top(advanced(FLUID, end=100)) == pytest.approx(kept, rel=1e-3, abs=0)


def test_a_data_file_gives_an_initial_stress(run, tmp_path):
    (tmp_path / "pull.csv").write_text("y,pull\n0,1\n1,3\n")
    summary = run("""\
mesh = { box = [[0, 0], [1, 1]], divisions = [2, 2] }
material = { mu = 1, nu = 0 }
data.pull = "pull.csv"
initial.stress.xx = "pull"
boundary = [{ on = "xmin", displacement = [0, 0] }, { on = "xmax", displacement = [0, 0] }]
""")
    assert summary["history"][-1]["reactions"]["xmax"] == pytest.approx([2, 0])
