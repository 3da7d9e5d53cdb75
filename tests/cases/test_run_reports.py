"""What `check` and `run` tell the user, and runs with no output times or with very many."""

import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from matplotlib.figure import Figure

from wg_dolfinx import ViscoelasticProblem
from wg_dolfinx.cases.results import journal
from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.cases.setup.simulation import Simulation
from wg_dolfinx.cli import main
from wg_dolfinx.errors import SolveError, warn

# A block on rollers, pulled along x. With a [time], it creeps to twice its elastic stretch.
STATIC = """\
units = { length = "mm", stress = "MPa", time = "h" }
mesh = { box = [[0, 0], [2, 1]], divisions = [4, 2] }
material = { E = 10, nu = 0.25, prony = [{ time = 0.5, shear = 0.5, bulk = 0.5 }] }
boundary = [
  { on = "xmin", displacement = { x = 0 } },
  { on = "ymin", displacement = { y = 0 } },
  { on = "xmax", traction = [3, 0] },
]
output.probes.corner = [2, 1]
"""
CREEP = STATIC + "output.every = 0.25\ntime = { end = 2, step = 0.05 }\n"
# Its length, times the stress over E, in plane strain.
ELASTIC_STRETCH = 2 * 0.3 * (1 - 0.25**2)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Give a case's text to a command, check the exit status, and return what was printed."""

    def command(name, text, *flags, status=0, plot=False):
        (tmp_path / "case.toml").write_text(text)
        with monkeypatch.context() as patch:
            if not plot:
                patch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
            assert main([name, "case.toml", *flags]) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return command


def corner_history():
    """Rows of (time, ux) from probes.csv."""
    return np.loadtxt("results/probes.csv", delimiter=",", skiprows=1, usecols=(0, 2), ndmin=2)


def summary():
    return json.loads(Path("results/summary.json").read_text())


def test_a_case_with_no_time_is_static_and_can_be_continued(command, tmp_path):
    assert "elastic response" in command("check", STATIC).out
    assert "Reaction on xmin: -3, 0 N/mm\n" in command("run", STATIC, plot=True).out
    np.testing.assert_allclose(corner_history(), [[0, ELASTIC_STRETCH]])
    assert (tmp_path / "results" / "fields.png").exists()
    solver = summary()["solver"]
    assert (solver["steps"], solver["solves"], solver["iterations"]) == (0, 1, 1)

    command("run", CREEP.replace("step = 0.05", "tolerance = 1e-7"), "--resume")
    times, ux = corner_history().T
    assert len(times) == 9
    np.testing.assert_allclose(ux, ELASTIC_STRETCH * (2 - np.exp(-times)), rtol=1e-6)


def test_check_and_run_show_materials_and_loads(command):
    text = CREEP.replace("[3, 0]", '["3 * t", 0]') + "load.body_force = [0, -4]\n"
    for printed in [command("check", text).out, command("run", text).err]:
        assert "volume 2 mm^2, relaxation time 0.5 h\n" in printed
        assert "boundary[3].traction: area 1 mm, total force 6, 0 N/mm at time 2 h\n" in printed
        assert "load.body_force: volume 2 mm^2, total force 0, -8 N/mm" in printed
        assert "far shorter" not in printed

    slow_to_relax = text.replace("time = 0.5", "time = 500")
    assert "far shorter" in command("check", slow_to_relax).out


def test_check_finds_a_brief_load_between_the_output_times(command):
    pulse = "amplitude = [[0.61, 0], [0.61, -5], [0.62, -5], [0.62, 0]]"
    text = CREEP.replace("traction", f"{pulse}, traction")
    assert "total force -15, 0" in command("check", text).out


def test_check_names_the_parts_of_a_slip_and_doubts_gravity_that_points_up(command):
    text = """
        mesh = { box = [[0, -2], [2, 0]], divisions = [2, 2] }
        material = [{ mu = 100, nu = 0.25, density = 1 }]
        boundary = [{ on = "ymin", displacement = [0, 0] }]
        fault = [{ on = "x == 1", slip = { opening = 3 } }]
        buoyancy.gravity = [0, 1]
    """
    printed = command("check", text)
    assert "slip times area 0, 6 (reverse, opening)\n" in printed.out
    assert "gravity needs a minus sign" in printed.err

    gravity_down = text.replace("[0, 1]", "[0, -1]")
    assert "minus" not in command("check", gravity_down).err

    # Where y is positive it may be the depth, so gravity along y raises no doubt.
    by_depth = text.replace("[[0, -2], [2, 0]]", "[[0, 0], [2, 2]]")
    slip_along_axes = by_depth.replace("{ opening = 3 }", "[3, 0], side = [1, 0]")
    printed = command("check", slip_along_axes)
    assert "slip times area 6, 0\n" in printed.out
    assert "minus" not in printed.err


def test_check_names_the_plane_model_which_an_abaqus_file_does_not_choose(command, tmp_path):
    nodes = "*Node\n1,0,0\n2,2,0\n3,2,1\n4,0,1\n"
    (tmp_path / "plate.inp").write_text(nodes + "*Element, type=CPS3\n1,1,2,3\n2,1,3,4\n")
    text = 'mesh.file = "plate.inp"\nmaterial = { E = 1, nu = 0.3 }\n'
    text += 'boundary = { on = "x == 0", displacement = [0, 0] }\n'
    printed = command("check", text).out
    assert "2 cells in plane strain" in printed
    assert "also for CPS elements" in printed

    printed = command("check", text + 'model.plane = "stress"').out
    assert "2 cells in plane stress" in printed
    assert "CPS" not in printed


def test_a_power_law_is_shown_and_may_relax_in_a_short_run(command):
    law = "power_law = { rate = 1, stress = 3, exponent = 8 }, prony = [{ time = 500"
    printed = command("check", CREEP.replace("prony = [{ time = 0.5", law)).out
    assert "relaxation time 500 h, power-law creep\n" in printed
    assert "far shorter" not in printed


@pytest.mark.parametrize("stepping", ["step = 0.05", "tolerance = 1e-6"])
def test_the_plot_has_both_sides_of_each_jump_and_the_table_neither(command, monkeypatch, stepping):
    # The load goes at time 0.6, and comes back doubled at time 1, where the first run ends.
    on_and_off = "amplitude = [[0, 1], [0.6, 1], [0.6, 0], [1, 0], [1, 2]]"
    text = CREEP.replace("traction", f"{on_and_off}, traction").replace("step = 0.05", stepping)
    command("run", text.replace("end = 2", "end = 1"))

    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: figures.append(self))
    monkeypatch.setattr("wg_dolfinx.cases.run.plot_fields", lambda *_, **__: None)
    command("run", text, "--resume", plot=True)
    assert corner_history()[:, 0].tolist() == [quarter / 4 for quarter in range(9)]

    times, ux = figures[0].axes[0].lines[0].get_data()
    assert np.diff(ux[np.isclose(times, 0.6)]) == pytest.approx([-ELASTIC_STRETCH])
    # Time 1 is also an output time, whose point repeats the one after the jump.
    assert np.diff(ux[np.isclose(times, 1)]) == pytest.approx([2 * ELASTIC_STRETCH, 0])


def make_warn(monkeypatch, owner, method, text):
    """Make a method of the class `owner` give this warning at every call."""
    original = getattr(owner, method)

    def warn_and_call(self, *arguments, **options):
        warn(MPI.COMM_WORLD, text)
        return original(self, *arguments, **options)

    monkeypatch.setattr(owner, method, warn_and_call)


def test_each_warning_is_printed_once_and_kept(command, monkeypatch):
    make_warn(monkeypatch, ViscoelasticProblem, "probes", "early")
    assert command("check", CREEP).err == "Warning: early\n"

    with monkeypatch.context() as patch:
        make_warn(patch, Simulation, "record", "late")
        printed = command("run", CREEP).err
    assert printed.count("Warning: early\n") == 1
    assert printed.count("Warning: late\n") == 1
    assert printed.index("Warning: late") < printed.index("100%")

    # The resumed run does not give the late warning again, so it must come from the checkpoint.
    command("run", CREEP.replace("end = 2", "end = 2.5"), "--resume")
    assert summary()["warnings"] == ["early", "late"]


def test_many_outputs_share_checkpoints_and_lose_no_row(command, monkeypatch, tmp_path):
    command("run", CREEP)
    expected = corner_history()

    saved_times = []
    save = Checkpoint.save
    record = Simulation.record

    def note_and_save(self, mesh, time, *others):
        saved_times.append(time)
        save(self, mesh, time, *others)

    def record_or_fail_late(self, time):
        if time > 1:
            raise SolveError("diverged")
        return record(self, time)

    # With an endless pause, a run saves only at its first stop and at its end.
    monkeypatch.setattr(journal, "MANY_OUTPUTS", 3)
    monkeypatch.setattr(journal, "PAUSE", 1e6)
    monkeypatch.setattr(Checkpoint, "save", note_and_save)

    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "record", record_or_fail_late)
        command("run", CREEP, "--force", status=1)
    np.testing.assert_allclose(corner_history(), expected[:5])

    (tmp_path / "results" / "fields.pvd.0f.partial").touch()  # as a kill may leave it
    command("run", CREEP, "--resume")
    assert not any(tmp_path.rglob("*.partial"))
    assert saved_times == [0, 0.25, 2]
    np.testing.assert_allclose(corner_history(), expected)
    assert len(summary()["history"]) == 9
