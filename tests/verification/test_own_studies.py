"""Studies of a user's own solution and meshes, their tables, and the example without divergence."""

import csv
import math
import shutil
import subprocess
from dataclasses import replace

from mpi4py import MPI

import pytest
import ufl
from dolfinx.mesh import CellType, create_rectangle, create_unit_square

import wg_dolfinx as wg
from wg_dolfinx.cli import main
from wg_dolfinx.verification.convergence import orders
from wg_dolfinx.verification.latex import write_latex
from wg_dolfinx.verification.output import scaling_rows
from wg_dolfinx.verification.run import ERRORS, Result, Solution, StudyRun
from wg_dolfinx.verification.solutions import ExactSolution, Scale
from wg_dolfinx.verification.verify import verify

AWKWARD_NAMES = ["a_b%c&d#e$f.msh", "[x] {y}~^\\.vtu", "*gr\u00fcn \u7f51\u683c!`\n.inp"]


def read_csv(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def write_rectangles(path, n, kind="CPE4"):
    """An Abaqus file of n × n rectangles, which fill [1, 3] × [0, 1]."""
    lines = ["*NODE"]
    for j in range(n + 1):
        lines += [f"{j * (n + 1) + i + 1}, {1 + 2 * i / n}, {j / n}" for i in range(n + 1)]
    lines.append(f"*ELEMENT, TYPE={kind}")
    for j in range(n):
        for i in range(n):
            first = j * (n + 1) + i + 1
            lines.append(f"{j * n + i + 1}, {first}, {first + 1}, {first + n + 2}, {first + n + 1}")
    path.write_text("\n".join(lines) + "\n")
    return str(path)


@pytest.mark.thorough
def test_formulas_on_files_converge_by_the_sizes_of_the_cells(tmp_path, capsys):
    files = [write_rectangles(tmp_path / f"mesh_{n}%.inp", n) for n in (9, 4, 6)]
    command = ["study", "--displacement", "-sin(y-t)", "0", "--tolerance", "1e-6"]
    command += ["-o", str(tmp_path), "--meshes", *files]
    assert main(command) == 0

    fine, coarse, medium = read_csv(tmp_path / "study.csv")
    assert float(fine["h"]) == pytest.approx(math.sqrt(2) / 9)
    assert coarse["stress_order_h"] == ""
    assert float(medium["stress_order_h"]) == pytest.approx(2, abs=0.15)
    assert float(fine["stress_order_h"]) == pytest.approx(2, abs=0.15)
    assert [path.name for path in tmp_path.glob("*.png")] == ["convergence_h.png"]
    assert (tmp_path / "study.tex").read_text().count(r"\symbol{37}.inp") == 3

    # A file that has changed is solved again.
    write_rectangles(tmp_path / "mesh_9%.inp", 2)
    capsys.readouterr()
    assert main(command) == 0
    assert "Reusing 2 of 3" in capsys.readouterr().err


@pytest.mark.thorough
@pytest.mark.parallel
def test_a_solution_in_the_discrete_spaces_has_no_error():
    """It needs the force, the boundary's velocity and the initial stress to be right."""
    mesh = create_rectangle(MPI.COMM_WORLD, [[1, 0], [3, 1]], [2, 2], CellType.quadrilateral)
    (row,) = wg.convergence_study(
        lambda x, t: [t * x[0] ** 2, t * x[0] * x[1]],
        [mesh],
        stress=lambda x, t: [[13 * x[0], x[1]], [x[1], 11 * x[0]]],
        lam=3,
        dt=0.5,
    )
    assert max(row[name] for name in ERRORS) < 1e-11
    assert row["num_cells"] == 4
    assert row["h"] == pytest.approx(math.sqrt(0.5))


@pytest.mark.thorough
def test_a_study_says_that_a_field_ends_at_zero(tmp_path, capsys):
    command = ["study", "--displacement", "(t - t^2 / 2) * y", "0", "-M", "1", "--dt", "1"]
    assert main([*command, "-o", str(tmp_path)]) == 0
    (row,) = read_csv(tmp_path / "study.csv")
    assert "velocity is zero at t = 1" in row["remark"]
    assert row["remark"] in capsys.readouterr().out


@pytest.mark.thorough
def test_the_error_of_a_field_that_ends_at_zero_is_relative_to_its_history():
    """The velocity (1 - t) y has a mean square of 1/9 over the unit square and the unit of time."""
    mesh = create_unit_square(MPI.COMM_SELF, 1, 1)
    exact = ExactSolution(mesh, Solution(lambda x, t: [(t - t**2 / 2) * x[1], 0]))
    wrong_velocity = ufl.as_vector([ufl.SpatialCoordinate(mesh)[0], 0])
    scales = {"velocity": Scale.HISTORY, "strain": Scale.NONE}
    errors = exact.errors(1.0, 3 * exact.stress, wrong_velocity, 1, scales)
    assert errors == pytest.approx((2, math.sqrt(3), 1))


def test_a_list_of_tolerances_is_refused_by_name():
    with pytest.raises(wg.InputError, match="tolerance must be one number"):
        wg.convergence_study(lambda x, t: [t * x[1], 0], [1], tolerance=[1e-3, 1e-4])


@pytest.mark.thorough
def test_a_study_gives_advice_that_it_can_take_and_plain_warnings(tmp_path, capsys):
    path = tmp_path / "mesh.inp"
    write_rectangles(path, 1)
    path.write_text(path.read_text() + "*ELEMENT, TYPE=MASS\n9, 1\n")
    assert main(["study", "--stabiliser", "published", "--meshes", str(path), "-o", str(tmp_path)])
    messages = capsys.readouterr().err
    assert f"Warning: {path}" in messages
    assert 'use "diameter"' in messages


@pytest.mark.slow
def test_the_stress_formulas_of_3d_come_row_by_row(tmp_path):
    command = ["study", "-M", "1", "--dt", "0.5", "-o", str(tmp_path)]
    command += ["--displacement", "t*(y + 2*z)", "t*3*z", "t*z^2"]
    assert main([*command, "--stress", "2*z", "1", "2", "2*z", "3", "6*z"]) == 0
    (row,) = read_csv(tmp_path / "study.csv")
    assert max(float(row[name]) for name in ERRORS) < 1e-11


@pytest.mark.parametrize(
    "coarse",
    [
        pytest.param(StudyRun("divergence-free", M=8, dt=0.002), marks=pytest.mark.thorough),
        pytest.param(StudyRun("divergence-free", M=8, cells="voronoi"), marks=pytest.mark.slow),
        pytest.param(StudyRun("divergence-free", dim=3, M=4, dt=0.05), marks=pytest.mark.slow),
    ],
    ids=["triangles", "voronoi", "3D"],
)
@pytest.mark.filterwarnings("error::wg_dolfinx.errors.AccuracyWarning")
def test_errors_do_not_grow_as_the_body_becomes_incompressible(coarse):
    firm = verify(MPI.COMM_SELF, replace(coarse, lam=1e3))
    rigid = verify(MPI.COMM_SELF, replace(coarse, lam=1e8))
    for name in ERRORS:
        assert getattr(rigid, name) == pytest.approx(getattr(firm, name), rel=0.01)

    finer = verify(MPI.COMM_SELF, replace(coarse, lam=1e8, M=2 * coarse.M))
    assert orders([2, 1], [rigid.stress, finer.stress])[-1] > 1.7
    assert finer.velocity < rigid.velocity / 2  # A body that locks does not move at all.


@pytest.mark.thorough
def test_timings_gather_every_number_of_ranks(run_command, tmp_path):
    command = ["study", "-M", "2", "--dt", "0.5", "--timings", "-o", str(tmp_path)]
    assert main(command) == 0
    done = run_command(*command, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "efficiency" in done.stdout

    rows = read_csv(tmp_path / "scaling.csv")
    assert [row["ranks"] for row in rows] == ["1", "2"]
    for row in rows:
        phases = [float(row[name]) for name in row if name.endswith("_s") and name != "total_s"]
        assert len(phases) == 6
        assert sum(phases) == pytest.approx(float(row["total_s"]))


def test_speedup_and_efficiency_are_against_the_fewest_ranks():
    def timed(ranks, seconds):
        return Result(1, 1, 1, 1, 1, 0, 0, 1, "none", ranks, factor_s=1, steps_s=seconds - 1)

    _, row = scaling_rows({StudyRun(): [timed(2, 12), timed(8, 4)]})
    assert (row["speedup"], row["efficiency"]) == (3, 0.75)


def test_meshes_of_one_size_give_no_order():
    assert orders([0.1, 0.1], [2.0, 1.0]) == [None, None]


@pytest.fixture
def awkward_table(tmp_path):
    body = [[name, "1.5000e-03", "-", "95%"] for name in AWKWARD_NAMES]
    write_latex(tmp_path / "study.tex", [["mesh", "stress", "order(h)", "efficiency"], *body])
    return tmp_path / "study.tex"


def test_a_latex_table_spells_out_awkward_names(awkward_table):
    source = awkward_table.read_text("ascii")
    assert r"\texttt{a\symbol{95}b\symbol{37}c\symbol{38}d\symbol{35}e\symbol{36}f.msh}" in source
    assert r"\texttt{*gr\"{u}n~<U+7F51><U+683C>!{}`<U+000A>.inp}" in source
    assert r"& $1.5000 \times 10^{-3}$ & -- & $95\%$ \\" in source


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("file", ["study.tex", "article.tex"])
def test_a_latex_table_compiles_alone_and_in_a_document(file, awkward_table, tmp_path):
    article = r"\documentclass{article}\begin{document}\input{study}\typeout{Goes on}\end{document}"
    (tmp_path / "article.tex").write_text(article)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", file]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert ("Goes on" in done.stdout) == (file == "article.tex")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--displacement t*x", "2 or 3"),
        ("--displacement t*x 0 --dim 3", "3 axes"),
        ("--displacement t*z 0", "no z"),
        ("--displacement open(x) 0", "unknown function"),
        ("--displacement t*x 0 --stress 3 0 0 1", "xx xy yy"),
        ("--displacement t*x 0 --stress 3 0 2", "contradict"),
        ("--displacement t*x 0 --example sine", "either"),
        ("--stress 3 0 1", "needs the --displacement"),
        ("--meshes plane.inp -M 2", "either"),
        ("--meshes plane.inp absent.msh", "absent.msh"),
        ("--meshes plane.inp --dim 3", "is 2D"),
        ("--meshes plane.inp --displacement t*x 0 0", "are 2D"),
        ("--meshes ring.inp", "axisymmetric"),
    ],
)
def test_bad_options_are_named(options, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_rectangles(tmp_path / "plane.inp", 1)
    write_rectangles(tmp_path / "ring.inp", 1, kind="CAX4")
    assert main(["study", *options.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"meshes": []}, "meshes needs"),
        ({"meshes": [2, "a.msh"]}, "only numbers"),
        ({"degree": 1.5}, "whole numbers"),
        ({"displacement": ["t*x", "0"]}, "function"),
        ({"stress": [[3, 0], [0, 1]]}, "function"),
        ({"dt": None}, "either dt or tolerance"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    good = {"displacement": lambda x, t: [t * x[0], 0], "meshes": [2], "dt": 0.5}
    with pytest.raises(wg.InputError, match=cause):
        wg.convergence_study(**good | arguments)
