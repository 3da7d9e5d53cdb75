"""What `check` and `run` tell the user, and runs with no time or with very many."""

import json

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


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    def command(name, text, *flags, status=0, plot=False):
        (tmp_path / "case.toml").write_text(text)
        with monkeypatch.context() as patch:
            if not plot:
                patch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
            assert main([name, "case.toml", *flags]) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return command


def table():
    return np.loadtxt("results/probes.csv", delimiter=",", skiprows=1, usecols=(0, 2), ndmin=2)


def summary():
    with open("results/summary.json") as file:
        return json.load(file)


def test_a_case_with_no_time_is_static_and_can_be_continued(command, tmp_path):
    assert "elastic response" in command("check", STATIC).out
    assert "Reaction on xmin: -3, 0 N/mm\n" in command("run", STATIC, plot=True).out
    elastic = 2 * 0.3 * (1 - 0.25**2)
    np.testing.assert_allclose(table(), [[0, elastic]])
    assert (tmp_path / "results" / "fields.png").exists()
    assert [summary()["solver"][key] for key in ("steps", "solves", "iterations")] == [0, 1, 1]
    command("run", CREEP.replace("step = 0.05", "tolerance = 1e-7"), "--resume")
    times, found = table().T
    assert len(times) == 9
    np.testing.assert_allclose(found, elastic * (2 - np.exp(-times)), rtol=1e-6)


def test_check_and_run_show_materials_and_loads(command):
    text = CREEP.replace("[3, 0]", '["3 * t", 0]') + "load.body_force = [0, -4]\n"
    for printed in command("check", text).out, command("run", text).err:
        assert "volume 2 mm^2, relaxation time 0.5 h\n" in printed
        assert "boundary[3].traction: area 1 mm, total force 6, 0 N/mm at time 2 h\n" in printed
        assert "load.body_force: volume 2 mm^2, total force 0, -8 N/mm" in printed
        assert "far shorter" not in printed
    assert "far shorter" in command("check", text.replace("time = 0.5", "time = 500")).out
    brief = "amplitude = [[0.61, 0], [0.61, -5], [0.62, -5], [0.62, 0]], traction"
    assert "total force -15, 0" in command("check", CREEP.replace("traction", brief)).out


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
    assert "minus" not in command("check", text.replace("[0, 1]", "[0, -1]")).err
    by_depth = text.replace("[[0, -2], [2, 0]]", "[[0, 0], [2, 2]]")
    printed = command("check", by_depth.replace("{ opening = 3 }", "[3, 0], side = [1, 0]"))
    assert "slip times area 6, 0\n" in printed.out
    assert "minus" not in printed.err


def test_check_names_the_plane_model_which_a_deck_does_not_choose(command, tmp_path):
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
    on_and_off = "amplitude = [[0, 1], [0.6, 1], [0.6, 0], [1, 0], [1, 2]], traction"
    text = CREEP.replace("traction", on_and_off).replace("step = 0.05", stepping)
    command("run", text.replace("end = 2", "end = 1"))
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: figures.append(self))
    monkeypatch.setattr("wg_dolfinx.cases.run.plot_fields", lambda *_, **__: None)
    command("run", text, "--resume", plot=True)
    assert table()[:, 0].tolist() == [n / 4 for n in range(9)]
    times, ux = figures[0].axes[0].lines[0].get_data()
    elastic = 2 * 0.3 * (1 - 0.25**2)
    assert np.diff(ux[np.isclose(times, 0.6)]) == pytest.approx([-elastic])
    assert np.diff(ux[np.isclose(times, 1)]) == pytest.approx([2 * elastic, 0])


def test_each_warning_is_printed_once_and_kept(command, monkeypatch):
    def warning_first(owner, method, text):
        original = getattr(owner, method)

        def replacement(self, *arguments, **options):
            warn(MPI.COMM_WORLD, text)
            return original(self, *arguments, **options)

        monkeypatch.setattr(owner, method, replacement)

    warning_first(ViscoelasticProblem, "probes", "early")
    assert command("check", CREEP).err == "Warning: early\n"
    original = Simulation.record
    warning_first(Simulation, "record", "late")
    printed = command("run", CREEP).err
    assert [printed.count(f"Warning: {text}\n") for text in ("early", "late")] == [1, 1]
    assert printed.index("Warning: late") < printed.index("100%")
    monkeypatch.setattr(Simulation, "record", original)
    command("run", CREEP.replace("end = 2", "end = 2.5"), "--resume")
    assert summary()["warnings"] == ["early", "late"]


def test_many_outputs_share_checkpoints_and_lose_no_row(command, monkeypatch, tmp_path):
    command("run", CREEP)
    expected, saved, save, record = table(), [], Checkpoint.save, Simulation.record

    def fail_late(self, time):
        if time > 1:
            raise SolveError("diverged")
        return record(self, time)

    monkeypatch.setattr(journal, "MANY_OUTPUTS", 3)
    monkeypatch.setattr(journal, "PAUSE", 1e6)
    monkeypatch.setattr(Checkpoint, "save", lambda *a: saved.append(a[2]) or save(*a))
    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "record", fail_late)
        command("run", CREEP, "--force", status=1)
    np.testing.assert_allclose(table(), expected[:5])
    (tmp_path / "results" / "fields.pvd.0f.partial").touch()
    command("run", CREEP, "--resume")
    assert not any(tmp_path.rglob("*.partial"))
    assert saved == [0, 0.25, 2]
    np.testing.assert_allclose(table(), expected)
    assert len(summary()["history"]) == 9
