"""Temperature and the power law in case files: data, resuming, and a run that fails."""

import csv
import json

import pytest

import wg_dolfinx as wg
from wg_dolfinx.cli import main
from wg_dolfinx.viscoelastic.step.nonlinear.newton import ImplicitStep

# A bar between walls is heated at a steady rate, until its creep takes up all of the expansion.
CASE = """\
[mesh]
box = [[0, 0], [1, 1]]
divisions = [1, 1]
[model]
plane = "stress"
[data]
heat = "heat.csv"
[temperature]
value = "heat"
[[material]]
E = 1e5
nu = 0.3
expansion = 1e-5
power_law = { rate = 1e-5, stress = 2, exponent = 4 }
[[boundary]]
on = ["xmin", "xmax", "ymin"]
displacement = { normal = 0 }
[time]
end = 20
tolerance = 1e-3
[output]
every = 5
probes = { corner = [1, 1] }
"""


@pytest.mark.thorough
def test_a_run_that_fails_keeps_its_results_and_resumes(tmp_path, monkeypatch, capsys):
    def rows():
        with (tmp_path / "results" / "probes.csv").open() as file:
            return [[float(row[c]) for c in ("time", "sxx", "uy")] for row in csv.DictReader(file)]

    def fail_late(step, *arguments, **options):
        if step.end > 12:
            raise wg.SolveError("Newton's method does not converge.")
        solve(step, *arguments, **options)

    monkeypatch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
    (tmp_path / "heat.csv").write_text("y,t,heat\n0,0,300\n1,0,300\n0,20,320\n1,20,320\n")
    (case := tmp_path / "case.toml").write_text(CASE)
    solve = ImplicitStep.solve
    with monkeypatch.context() as patch:
        patch.setattr(ImplicitStep, "solve", fail_late)
        assert main(["run", str(case)]) == 1
    assert "cannot go on from t = 12," in capsys.readouterr().err
    assert [row[0] for row in rows()] == [0, 5, 10]
    assert main(["run", str(case), "--resume"]) == 0
    assert "Resuming from time 10" in capsys.readouterr().err
    assert rows()[-1] == pytest.approx([20, -2, 2e-4 + 0.3 * 2e-5 + (2e-4 - 2e-5) / 2], rel=1e-3)
    energy = json.loads((tmp_path / "results" / "summary.json").read_text())["energy"]
    assert abs(energy["imbalance"]) < 1e-3 * energy["work"]
