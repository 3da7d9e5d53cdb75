"""`run`, `check` and `init` as a user meets them."""

import csv
import json
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from wg_dolfinx.cases import examples
from wg_dolfinx.cli import main
from wg_dolfinx.viscoelastic.loads.space.integral import Integral

# A block of standard linear solid on rollers, pulled along x and released at time 1.
CASE = """\
[mesh]
box = [[0, 0], [2, 1]]
divisions = [4, 2]
[model]
plane = "strain"
[[material]]
E = 10
nu = 0.25
prony = [{ time = 0.5, shear = 0.5, bulk = 0.5 }]
[[boundary]]
on = "xmin"
displacement = { x = 0 }
[[boundary]]
on = "y == 0"
displacement = { y = 0 }
[[boundary]]
on = "xmax"
traction = [3, 0]
amplitude = [[0, 1], [1, 1], [1, 0]]
[time]
end = 2
step = 0.05
[output]
every = 0.25
probes = { corner = [2, 1], inside = [0.3, 0.6] }
"""
# Gravity makes the state differ from cell to cell, so that a mix-up of cells would show.
UNEVEN = CASE + '[load]\nbody_force = [0, "-x * (1 + t)"]\n'
FORMAT_1 = Path(__file__).parent / "format_1"


def write(folder, text):
    folder.mkdir(exist_ok=True)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def table(case):
    """The rows of probes.csv: their (time, probe), and their values."""
    with (case.parent / "results" / "probes.csv").open() as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "time,probe,ux,uy,uz,sxx,syy,szz,sxy,sxz,syz"
    return [(float(r[0]), r[1]) for r in rows], np.array([r[2:] for r in rows], dtype=float)


def assert_same_results(case, expected, tolerance=1e-9):
    (keys, values), (expected_keys, expected_values) = table(case), table(expected)
    assert keys == expected_keys
    assert np.abs(expected_values).max() > 1000 * tolerance
    np.testing.assert_allclose(values, expected_values, atol=tolerance)
    ours, theirs = summary(case), summary(expected)
    assert ours["energy"] == pytest.approx(theirs["energy"], abs=tolerance)
    assert len(ours["history"]) == len(theirs["history"])
    assert sorted(frames(case)) == sorted(frames(expected))


def summary(case):
    return json.loads((case.parent / "results" / "summary.json").read_text())


def frames(case):
    series = ElementTree.parse(case.parent / "results" / "fields.pvd")
    entries = [entry for entry in series.iter("DataSet") if entry.get("part", "0") == "0"]
    assert all((case.parent / "results" / entry.get("file")).exists() for entry in entries)
    return [float(entry.get("timestep")) for entry in entries]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def command(capsys, monkeypatch):
    """Run a command in this process, without its plots. Gives its status, output and errors."""
    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    return lambda *arguments: (main([*map(str, arguments)]), *capsys.readouterr())


@pytest.fixture
def solve(command, tmp_path):
    def solve(text, *flags, folder="case"):
        case = write(tmp_path / folder, text)
        status, _, errors = command("run", case, *flags)
        assert status == 0, errors
        return case

    return solve


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    case = write(tmp_path_factory.mktemp("uninterrupted"), UNEVEN)
    assert main(["run", str(case)]) == 0
    return case


def test_creep_and_recovery(solve):
    case = solve(CASE.replace("step = 0.05", "tolerance = 1e-7"))
    keys, values = table(case)
    times = np.arange(9) / 4
    assert keys == [(time, name) for time in times for name in ("corner", "inside")]
    creep = 2 - np.exp(-times) - (times >= 1) * (2 - np.exp(1 - times))
    strain = 0.3 * np.outer(creep, [1 - 0.25**2, -0.25 * 1.25, 0])
    np.testing.assert_allclose(values[::2, :3], strain * [2, 1, 0], atol=1e-6)
    np.testing.assert_allclose(
        values[1::2, 3:], np.outer(times < 1, [3, 0, 0.75, 0, 0, 0]), atol=1e-6
    )
    report = summary(case)
    assert report["history"][1]["reactions"]["xmin"] == pytest.approx([-3, 0], abs=1e-6)
    assert report["energy"]["work"] > 0.1
    assert report["energy"]["imbalance"] == pytest.approx(0, abs=1e-5)
    assert (report["format"], report["sizes"]["cells"]) == (1, 16)
    assert report["case"]["material"][0]["E"] == 10


def test_every_stress_component_has_its_column(solve):
    gradient = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 10]])
    case = solve("""\
        mesh = { box = [[0, 0, 0], [1, 1, 1]], divisions = [1, 1, 1] }
        material = { mu = 2, lambda = 3 }
        initial.stress = { xx = 1, yy = 2, zz = 3, xy = 4, xz = 5, yz = 6 }
        time = { end = 1, step = 1 }
        output.probes.p = [0.2, 0.3, 0.6]
        [[boundary]]
        on = "x >= 0"
        displacement = ["x + 2*y + 3*z", "4*x + 5*y + 6*z", "7*x + 8*y + 10*z"]
    """)
    stress = 2 * (gradient + gradient.T) + 3 * np.trace(gradient) * np.eye(3)
    expected = stress[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]] + np.arange(1, 7)
    assert table(case)[1][-1] == pytest.approx([*gradient @ [0.2, 0.3, 0.6], *expected])


def test_regions_graded_moduli_and_a_maxwell_layer(solve):
    # Two bars in series with no lateral strain. The second flows with a graded viscosity.
    materials = """\
        region = "x < 1"
        E = "1 / (1 + x)"
        nu = 0
        [[material]]
        region = "x > 1"
        mu = 2
        lambda = 0
        viscosity = "1 / x"
        relaxes = "all"
    """
    text = CASE[: CASE.index("E = 10")] + materials + CASE[CASE.index("[[boundary]]") :]
    keys, values = table(solve(text.replace("[model]", "[model]\ndegree = 2")))
    assert values[keys.index((0.5, "corner")), 0] == pytest.approx(3 * (1.5 + 1 / 4 + 0.5 * 0.75))


ISOTROPIC = (np.pad(np.full((3, 3), 4), (0, 3)) + np.diag([8, 8, 8, 4, 4, 4])).tolist()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("E = 10\nnu = 0.25", f"stiffness = {ISOTROPIC}"),
        ("prony = [{ time = 0.5", "shift = 4\nprony = [{ time = 0.125"),
        ("traction = [3, 0]", "pressure = -3"),
        ("[3, 0]\namplitude = [[0, 1], [1, 1], [1, 0]]", '["3 * (t < 1)", 0]'),
        ("[[0, 1], [1, 1], [1, 0]]", '"Last 1.CSV"'),
    ],
    ids=["stiffness", "shift", "pressure", "formula", "spreadsheet"],
)
def test_another_way_to_say_the_same(solve, tmp_path, old, new):
    (tmp_path / "case").mkdir()
    rows = "Zugprüfung;\r\n\r\nZeit;Faktor\r\n0,0;1\r\n1,0;1\r\n1,0;0\r\n;\r\n"
    (tmp_path / "case" / "last 1.csv").write_bytes(rows.encode("cp1252"))
    text = CASE.replace("step = 0.05", "tolerance = 1e-8")
    assert old in text
    assert_same_results(solve(text.replace(old, new)), solve(text, folder="plain"), tolerance=1e-6)


@pytest.mark.parametrize(("load", "each_step"), [("-x * (1 + t) / 2", 0), ("-sin(x - t)", 1)])
def test_only_a_load_that_is_no_product_is_assembled_again(solve, monkeypatch, load, each_step):
    calls, assemble = [], Integral.moments
    monkeypatch.setattr(Integral, "moments", lambda *a: calls.append(a) or assemble(*a))
    counts = []
    for step in ("0.05", "0.025"):
        calls.clear()
        solve(UNEVEN.replace("-x * (1 + t)", load).replace("0.05", step), folder=step)
        counts.append(len(calls))
    assert counts[0] > 0
    assert counts[1] - counts[0] == 40 * each_step


def test_paraview_reads_the_fields(uninterrupted):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    results = uninterrupted.parent / "results"
    assert frames(uninterrupted) == list(np.arange(9) / 4)
    *_, last = ElementTree.parse(results / "fields.pvd").iter("DataSet")
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(results / last.get("file")))
    reader.Update()
    grid = reader.GetOutput()
    assert set(vtk_to_numpy(grid.GetCellData().GetArray("region"))) == {1}
    at_corner = (vtk_to_numpy(grid.GetPoints().GetData()) == [2, 1, 0]).all(axis=1)
    displacement, stress, von_mises = (
        vtk_to_numpy(grid.GetPointData().GetArray(name))[at_corner]
        for name in ("displacement", "stress", "von_mises")
    )
    found = np.hstack([displacement, stress[:, [0, 4, 8, 1, 2, 5]]]).mean(axis=0)
    assert found == pytest.approx(table(uninterrupted)[1][-2])
    deviator = stress - stress[:, ::4].mean(axis=1, keepdims=True) * np.eye(3).ravel()
    assert von_mises == pytest.approx(np.sqrt(1.5 * (deviator**2).sum(axis=1)))
    for name in ("probes.png", "fields.png"):
        assert (results / name).read_bytes().startswith(b"\x89PNG")


def test_init_writes_a_case_that_checks_and_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("init")[0] == 0
    assert command("init")[0] == 2
    status, listing, _ = command("check", "case.toml")
    assert status == 0
    assert all(part in listing for part in ("xmin", "160 cells", "Expected memory"))
    assert not Path("results").exists()
    status, report, _ = command("run", "case.toml")
    assert status == 0
    assert f"Solver: {summary(tmp_path / 'case.toml')['solver']['name']}" in report


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"xmax"',
            '"xmas"',
            "boundary[3].on: the mesh has no boundary 'xmas'. Did you mean 'xmax'",
        ),
        ("[0.3, 0.6]", "[0.3, 1.6]", "inside"),
        ("[0.3, 0.6]", "[0.3, 0.6, 1]", "output.probes: 'inside' needs 2 coordinates"),
        ("[3, 0]", "[3, 0, 0]", "boundary[3].traction: needs 2 components"),
        ("[3, 0]", '["sqrt(y - 0.5)", 0]', "boundary[3].traction"),
        ("[3, 0]", '["1 / (t - 1.5)", 0]', "boundary[3].traction"),
        ("[3, 0]", '["sqrt(1.2 - t)", 0]', "boundary[3].traction is not finite"),
        ("[time]", "[initial]\nstress = { xx = '1 / (x - x)' }\n[time]", "initial stress"),
        ("E = 10\nnu = 0.25", "stiffness = []", "material[1].stiffness: must be 6 rows"),
        ("[[0, 1], [1, 1], [1, 0]]", f"'{'a' * 300}'", "boundary[3].amplitude: cannot read"),
        ("[3, 0]", '["z", 0]', "boundary[3].traction: 'z' uses z"),
        ("{ y = 0 }", "{ x = 0 }", "rigid"),
        ("shear = 0.5", "shear = 1.5", "material[1]"),
        ("E = 10", 'E = 10\nregion = "x < 1"', "no material"),
        ("[4, 2]", "[400000, 200000]", "mesh.divisions: 160,000,000,000 cells"),
        ("box = [[0, 0], [2, 1]]\ndivisions = [4, 2]", 'file = "cut.msh"', "cut.msh"),
    ],
    ids=lambda value: value[:16],
)
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_a_mistake_stops_before_anything_is_written(command, tmp_path, old, new, message):
    mesh = Path(examples.__file__).with_name("tube").joinpath("tube.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(mesh[: len(mesh) // 2])
    case = write(tmp_path, CASE.replace(old, new))
    for name in ("run", "check"):
        status, _, errors = command(name, case)
        assert (status, errors.count("\n")) == (2, 1), errors
        assert str(case) in errors
        assert message in errors
    assert not (tmp_path / "results").exists()


def test_a_mistake_is_printed_once_under_mpiexec(run_command, tmp_path):
    done = run_command("run", write(tmp_path, CASE.replace("0.6]", "1.6]")), ranks=3)
    assert (done.returncode, done.stderr.count("\n"), done.stdout) == (2, 1, "")
    assert "outside the mesh" in done.stderr


def test_results_are_replaced_only_with_force(command, solve):
    case = solve(CASE)
    results = case.parent / "results"
    mine = [
        results / "notes.txt",
        results / "fields" / "mine.vtu",
        results / "checkpoint" / "a.npy",
    ]
    for path in mine:
        path.write_text("mine")
    before = contents(results)
    status, _, errors = command("run", case)
    assert status == 2
    assert "--force" in errors
    assert command("run", write(case.parent, CASE.replace("0.6]", "9]")), "--force")[0] == 2
    unsolvable = CASE + "[solver]\npetsc_options = { pc_type = 'none', ksp_max_it = 1 }"
    assert command("run", write(case.parent, unsolvable), "--force")[0] == 1
    assert contents(results) == before

    shorter = CASE.replace("end = 2", "end = 0.5")
    solve(shorter, "--force")
    assert all(path.read_text() == "mine" for path in mine)
    fresh = solve(shorter, folder="fresh")
    assert len(contents(results)) == len(contents(fresh.parent / "results")) + len(mine)
    assert_same_results(case, fresh)


def test_resume_extends_the_end_on_other_ranks(solve, run_command, uninterrupted):
    case = solve(UNEVEN.replace("end = 2", "end = 0.6"))
    write(case.parent, UNEVEN.replace("end = 2", "end = 1"))
    done = run_command("run", case, "--resume", ranks=3)
    assert done.returncode == 0, done.stderr
    (case.parent / "results" / "probes.csv").write_text("saved over by a spreadsheet")
    for _ in range(2):  # the second finds nothing left to do
        assert_same_results(solve(UNEVEN, "--resume"), uninterrupted)


def test_resume_reports_an_earlier_end_that_is_now_an_output_time(solve):
    solve(UNEVEN.replace("end = 2", "end = 0.5").replace("every = 0.25", "times = [0.25]"))
    assert_same_results(solve(UNEVEN, "--resume"), solve(UNEVEN, folder="whole"))


def test_resume_with_a_tolerance_and_a_longer_amplitude(solve):
    text = UNEVEN.replace("step = 0.05", "tolerance = 1e-7")
    solve(text.replace("end = 2", "end = 0.75").replace(", [1, 1], [1, 0]", ""))
    assert_same_results(solve(text, "--resume"), solve(text, folder="whole"), tolerance=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("[4, 2]", "[2, 4]", "mesh"),
        ("E = 10", "E = 11", "material[1].E"),
        ("time = 0.5", "time = 0.6", "material[1].prony[1].time"),
        ('"strain"', '"stress"', "model.plane"),
        ("[0, 1], [1, 1]", "[0, 0], [1, 1]", "boundary[3].amplitude"),
        ("[0.3, 0.6]", "[0.3, 0.7]", "output.probes.inside"),
        ("end = 2", "end = 1", "time.end"),
    ],
)
def test_resume_refuses_a_changed_case(command, uninterrupted, tmp_path, old, new, key):
    shutil.copytree(uninterrupted.parent, tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path / "results")
    status, _, errors = command("run", write(tmp_path, UNEVEN.replace(old, new)), "--resume")
    assert status == 2
    assert f"case.toml: {key}: " in errors
    assert contents(tmp_path / "results") == before


LONG = UNEVEN.replace("step = 0.05", "step = 0.01").replace("every = 0.25", "every = 0.02")


def start(case, **options):
    arguments = [sys.executable, "-m", "wg_dolfinx", "run", str(case)]
    return subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name
)
def test_resume_after_a_signal(command, solve, tmp_path, ending):
    whole = solve(LONG, folder="whole")
    case = write(tmp_path / "case", LONG)
    probes = case.parent / "results" / "probes.csv"
    with start(case) as process:
        while process.poll() is None and not (probes.exists() and probes.stat().st_size > 2000):
            time.sleep(0.002)
        process.send_signal(signal.SIGSTOP)
        status, _, errors = command("run", case, "--resume")
        process.send_signal(ending)
        process.send_signal(signal.SIGCONT)
        last_words = process.communicate()[1]
    assert status == 2
    assert "in use" in errors
    if ending != signal.SIGKILL:
        assert process.returncode == 128 + ending
        assert "Traceback" not in last_words
        assert "--resume" in last_words
    assert not (case.parent / "results" / "summary.json").exists()
    assert_same_results(solve(LONG, "--resume"), whole)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_resume_after_a_write_fails(solve, tmp_path):
    whole = solve(LONG, folder="whole")
    limit = (whole.parent / "results" / "checkpoint" / "history.jsonl").stat().st_size * 3 // 4
    case = write(tmp_path / "case", LONG)
    with start(case) as process:
        # MPI makes large files of its own as it starts, so the limit comes after that.
        while process.poll() is None and not (case.parent / "results").exists():
            time.sleep(0.002)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert 0 < len(table(case)[0]) < len(table(whole)[0])
    assert_same_results(solve(LONG, "--resume"), whole)


@pytest.mark.parametrize("name", ["triangles", "hexahedra"])
def test_a_format_1_checkpoint_still_resumes(solve, tmp_path, name):
    # Written on two ranks. Users have such files, so these are never made again.
    for folder in ("case", "whole"):
        shutil.copytree(FORMAT_1 / name, tmp_path / folder)
    shutil.copytree(FORMAT_1 / name / "checkpoint", tmp_path / "case" / "results" / "checkpoint")
    text = (FORMAT_1 / name / "case.toml").read_text().replace("end = 0.5", "end = 1")
    case, whole = solve(text, "--resume"), solve(text, folder="whole")
    assert frames(case) == [0.75, 1]
    assert table(case)[0] == table(whole)[0]
    np.testing.assert_allclose(table(case)[1], table(whole)[1], atol=1e-9)
    assert summary(case)["energy"] == pytest.approx(summary(whole)["energy"], abs=1e-9)
