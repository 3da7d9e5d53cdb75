"""`run`, `check` and `init` as a user meets them.

Most tests edit `BLOCK`: a viscoelastic block of 2 by 1 on rollers, which is pulled along x by a
stress of 3 until time 1. Its probes are "corner" and "inside".
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from command_runs import (
    BLOCK,
    UNEVEN_BLOCK,
    Commands,
    assert_same_results,
    field_times,
    file_contents,
    read_probes,
    read_summary,
    write_case,
)

from wg_dolfinx.cases import examples
from wg_dolfinx.cli import main
from wg_dolfinx.viscoelastic.loads.space.integral import Integral


@pytest.fixture
def commands(tmp_path, capsys, monkeypatch):
    return Commands(tmp_path, capsys, monkeypatch)


def test_creep_and_recovery(commands):
    case = commands.solve(BLOCK.replace("step = 0.05", "tolerance = 1e-7"))
    keys, values = read_probes(case)
    times = np.arange(9) / 4
    assert keys == [(time, name) for time in times for name in ("corner", "inside")]

    # The release at time 1 adds the same creep with the opposite sign.
    is_loaded = times < 1
    creep = 2 - np.exp(-times) - np.where(is_loaded, 0, 2 - np.exp(1 - times))
    elastic_strain = 0.3 * np.array([1 - 0.25**2, -0.25 * 1.25, 0])
    corner_displacement = values[::2, :3]
    inside_stress = values[1::2, 3:]
    expected_displacement = np.outer(creep, elastic_strain * [2, 1, 0])
    np.testing.assert_allclose(corner_displacement, expected_displacement, atol=1e-6)
    np.testing.assert_allclose(inside_stress, np.outer(is_loaded, [3, 0, 0.75, 0, 0, 0]), atol=1e-6)

    summary = read_summary(case)
    assert summary["history"][1]["reactions"]["xmin"] == pytest.approx([-3, 0], abs=1e-6)
    assert summary["energy"]["work"] > 0.1
    assert summary["energy"]["imbalance"] == pytest.approx(0, abs=1e-5)
    assert summary["format"] == 1
    assert summary["sizes"]["cells"] == 16
    assert summary["case"]["material"][0]["E"] == 10


def test_every_stress_component_has_its_column(commands):
    gradient = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 10]])
    case = commands.solve("""\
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
    by_column = [stress[0, 0], stress[1, 1], stress[2, 2], stress[0, 1], stress[0, 2], stress[1, 2]]
    with_initial_stress = np.add(by_column, [1, 2, 3, 4, 5, 6])
    displacement = gradient @ [0.2, 0.3, 0.6]
    assert read_probes(case).values[-1] == pytest.approx([*displacement, *with_initial_stress])


def test_regions_graded_moduli_and_a_maxwell_layer(commands):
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
    text = BLOCK[: BLOCK.index("E = 10")] + materials + BLOCK[BLOCK.index("[[boundary]]") :]
    keys, values = read_probes(commands.solve(text.replace("[model]", "[model]\ndegree = 2")))

    # Per unit of stress, at time 0.5: ∫ (1 + x) dx, then 1 / 2μ, and the time by ∫ x / 2 dx.
    stretch = 1.5 + 1 / 4 + 0.5 * 0.75
    assert values[keys.index((0.5, "corner")), 0] == pytest.approx(3 * stretch)


# The block's E = 10 and ν = 0.25, that is λ = μ = 4, as a matrix in Voigt's notation.
ISOTROPIC = [
    [12, 4, 4, 0, 0, 0],
    [4, 12, 4, 0, 0, 0],
    [4, 4, 12, 0, 0, 0],
    [0, 0, 0, 4, 0, 0],
    [0, 0, 0, 0, 4, 0],
    [0, 0, 0, 0, 0, 4],
]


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
def test_another_way_to_say_the_same(commands, tmp_path, old, new):
    (tmp_path / "case").mkdir()
    german_spreadsheet = "Zugprüfung;\r\n\r\nZeit;Faktor\r\n0,0;1\r\n1,0;1\r\n1,0;0\r\n;\r\n"
    (tmp_path / "case" / "last 1.csv").write_bytes(german_spreadsheet.encode("cp1252"))
    text = BLOCK.replace("step = 0.05", "tolerance = 1e-8")
    assert old in text

    reworded = commands.solve(text.replace(old, new))
    plain = commands.solve(text, folder="plain")
    assert_same_results(reworded, plain, tolerance=1e-6)


@pytest.mark.parametrize(("load", "per_step"), [("-x * (1 + t) / 2", 0), ("-sin(x - t)", 1)])
def test_only_a_load_that_is_no_product_is_assembled_again(commands, monkeypatch, load, per_step):
    """A load that is a function of x times a function of t needs just one integration."""
    calls = []
    integrate = Integral.moments

    def count_and_integrate(*arguments):
        calls.append(arguments)
        return integrate(*arguments)

    def integrations_with(step):
        calls.clear()
        text = UNEVEN_BLOCK.replace("-x * (1 + t)", load).replace("0.05", step)
        commands.solve(text, folder=step)
        return len(calls)

    monkeypatch.setattr(Integral, "moments", count_and_integrate)
    in_40_steps = integrations_with("0.05")
    in_80_steps = integrations_with("0.025")
    assert in_40_steps > 0
    assert in_80_steps - in_40_steps == 40 * per_step


@pytest.mark.thorough
def test_paraview_reads_the_fields(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    case = write_case(tmp_path, UNEVEN_BLOCK)
    assert main(["run", str(case)]) == 0
    results = tmp_path / "results"
    assert field_times(case) == list(np.arange(9) / 4)

    last_entry = list(ElementTree.parse(results / "fields.pvd").iter("DataSet"))[-1]
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(results / last_entry.get("file")))
    reader.Update()
    grid = reader.GetOutput()
    assert set(vtk_to_numpy(grid.GetCellData().GetArray("region"))) == {1}

    def at_corner(name):
        """A field's value in each cell that touches the probe "corner"."""
        is_at_corner = (vtk_to_numpy(grid.GetPoints().GetData()) == [2, 1, 0]).all(axis=1)
        return vtk_to_numpy(grid.GetPointData().GetArray(name))[is_at_corner]

    stress = at_corner("stress")  # (cell, the 9 entries of the tensor)
    xx_yy_zz_xy_xz_yz = stress[:, [0, 4, 8, 1, 2, 5]]
    row = np.hstack([at_corner("displacement"), xx_yy_zz_xy_xz_yz]).mean(axis=0)
    last_row_of_corner = read_probes(case).values[-2]
    assert row == pytest.approx(last_row_of_corner)

    mean_stress = stress[:, [0, 4, 8]].mean(axis=1, keepdims=True)
    deviator = stress - mean_stress * np.eye(3).ravel()
    assert at_corner("von_mises") == pytest.approx(np.sqrt(1.5 * (deviator**2).sum(axis=1)))
    for name in ("probes.png", "fields.png"):
        assert (results / name).read_bytes().startswith(b"\x89PNG")


def test_init_writes_a_case_that_checks_and_runs(commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert commands.call("init").status == 0
    assert commands.call("init").status == 2  # The file exists by now.

    check = commands.call("check", "case.toml")
    assert check.status == 0
    assert all(part in check.output for part in ("xmin", "160 cells", "Expected memory"))
    assert not Path("results").exists()

    run = commands.call("run", "case.toml")
    assert run.status == 0
    solver = read_summary(tmp_path / "case.toml")["solver"]["name"]
    assert f"Solver: {solver}" in run.output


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
def test_a_mistake_stops_before_anything_is_written(commands, tmp_path, old, new, message):
    mesh = (Path(examples.__file__).parent / "tube" / "tube.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(mesh[: len(mesh) // 2])
    case = write_case(tmp_path, BLOCK.replace(old, new))

    for command in ("run", "check"):
        status, _, errors = commands.call(command, case)
        assert status == 2, errors
        assert errors.count("\n") == 1, errors
        assert str(case) in errors
        assert message in errors
    assert not (tmp_path / "results").exists()


PROBE_OUTSIDE = BLOCK.replace("inside = [0.3, 0.6]", "inside = [0.3, 1.6]")


@pytest.mark.thorough
def test_a_mistake_is_printed_once_under_mpiexec(run_command, tmp_path):
    done = run_command("run", write_case(tmp_path, PROBE_OUTSIDE), ranks=3)
    assert done.returncode == 2
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1
    assert "outside the mesh" in done.stderr


def test_results_are_replaced_only_with_force(commands):
    case = commands.solve(BLOCK)
    results = case.parent / "results"
    users_files = [results / name for name in ("notes.txt", "fields/mine.vtu", "checkpoint/a.npy")]
    for path in users_files:
        path.write_text("mine")
    before = file_contents(results)

    refusal = commands.call("run", case)
    assert refusal.status == 2
    assert "--force" in refusal.errors

    # Even with --force, neither a mistake nor a failed first solve costs the earlier results.
    write_case(case.parent, PROBE_OUTSIDE)
    assert commands.call("run", case, "--force").status == 2
    unsolvable = BLOCK + "[solver]\npetsc_options = { pc_type = 'none', ksp_max_it = 1 }"
    write_case(case.parent, unsolvable)
    assert commands.call("run", case, "--force").status == 1
    assert file_contents(results) == before

    # A shorter run leaves none of the longer one's files, and all of the user's.
    shorter = BLOCK.replace("end = 2", "end = 0.5")
    commands.solve(shorter, "--force")
    assert all(path.read_text() == "mine" for path in users_files)
    fresh = commands.solve(shorter, folder="fresh")
    num_fresh_files = len(file_contents(fresh.parent / "results"))
    assert len(file_contents(results)) == num_fresh_files + len(users_files)
    assert_same_results(case, fresh)
