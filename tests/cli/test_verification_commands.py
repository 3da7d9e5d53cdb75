"""`verify`, `study` and `tables`, which measure errors against exact solutions.

The degree is k, and the mesh has M boxes a side. The tables are those of Xiao, Zhu and Xie's paper.
"""

import csv
import json
import signal
import subprocess
import sys
import time

import pytest

from wg_dolfinx.cli import main

SWEEP = ["study", "-M", "2", "4", "--dt", "0.5", "0.25"]


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def study_errors(folder):
    """Every error in a study's table, as one list."""
    rows = read_csv(folder / "study.csv")
    return [float(row[name]) for row in rows for name in ("stress", "velocity", "strain")]


@pytest.mark.thorough
def test_verify_prints_one_json_object_on_two_ranks(run_command):
    options = ["-M", "4", "--dt", "0.0005", "--stabiliser", "published", "--json"]
    done = run_command("verify", *options, ranks=2)
    assert done.returncode == 0, done.stderr

    # The expected errors are from Table 4, which has the strain's times the root of the step.
    result = json.loads(done.stdout)
    assert result["stress"] == pytest.approx(3.3882e-02, rel=1e-4)
    assert result["strain"] * 0.0005**0.5 == pytest.approx(3.4212e-03, rel=1e-4)
    assert result["steps"] == 2000
    assert min(result[key] for key in ("velocity", "solves", "setup_s", "step_ms")) > 0


def test_a_tolerance_gives_the_limit_of_short_steps(capsys):
    def verify_with(*stepping):
        assert main(["verify", "-M", "4", "--json", *stepping]) == 0
        return json.loads(capsys.readouterr().out)

    adaptive = verify_with("--tolerance", "1e-6")
    fixed = verify_with("--dt", "0.0005")
    assert adaptive["strain"] == pytest.approx(fixed["strain"], rel=1e-3)
    assert adaptive["solves"] < fixed["solves"] / 5


def test_a_tolerance_beats_the_20000_steps_of_table_5_in_200_solves(capsys):
    command = "verify -k 2 -M 32 --tolerance 1e-6 --stabiliser published --json"
    assert main(command.split()) == 0
    result = json.loads(capsys.readouterr().out)

    # These are the errors of the 20,000 steps, from tests/verification/independent.csv. The
    # stress's comes from the mesh. The other two also come from the steps, so they must shrink.
    assert result["stress"] == pytest.approx(6.692961e-06, rel=1e-4)
    assert result["velocity"] < 2.500481e-05
    assert result["strain"] < 3.542576e-07 / 5e-05**0.5
    assert result["solves"] <= 200


@pytest.mark.thorough
def test_verify_names_its_solver_and_reports_its_failure(run_command):
    options = "-wg_ksp_type cg -wg_pc_type jacobi"
    done = run_command("verify", "-M", "4", "--dt", "0.5", env={"PETSC_OPTIONS": options})
    assert "Solver: cg with jacobi" in done.stdout, done.stderr

    done = run_command("verify", ranks=2, env={"PETSC_OPTIONS": f"{options} -wg_ksp_max_it 2"})
    assert done.returncode == 1
    assert done.stdout == ""
    assert done.stderr.count("DIVERGED") == 1


def test_a_closed_pipe_ends_a_command_quietly():
    command = [sys.executable, "-m", "wg_dolfinx", "verify", "-M", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        lines = process.stderr.read().splitlines()
    assert process.returncode == 1
    assert all(line.startswith(b"verify: ") for line in lines)  # only the progress


def test_a_bad_flag_gets_one_message_on_two_ranks(run_command):
    done = run_command("study", "--cells", "hexagon", ranks=2)
    assert done.returncode == 2
    assert done.stdout == ""
    assert len(done.stderr.splitlines()) == 1
    assert "voronoi" in done.stderr


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "COMMAND"),
        ("verify -k 0", "k must"),
        ("verify -k one", "invalid int"),
        ("verify --dt 0.3", "divides"),
        ("verify --dt 0.1 --tolerance 1e-3", "not allowed"),
        ("verify --dim 3 -M 5000", "memory"),
        ("study -M 2 100000", "memory"),
        ("study --dt 0.5 -0.25", "positive"),
        ("tables --output taken", "Cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_status_two(command, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()  # a file, where `tables` is told to make a folder
    assert main(command.split()) == 2

    out, err = capsys.readouterr()
    assert out == ""
    assert len(err.splitlines()) == 1
    assert cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize(
    "ranks", [2, pytest.param(4, marks=pytest.mark.slow), pytest.param(8, marks=pytest.mark.slow)]
)
@pytest.mark.thorough
def test_a_study_is_the_same_on_any_number_of_ranks(ranks, run_command, tmp_path):
    assert main([*SWEEP, "-o", str(tmp_path / "serial")]) == 0
    done = run_command(*SWEEP, "-o", tmp_path / "parallel", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("velocity") == 1

    serial = study_errors(tmp_path / "serial")
    assert len(serial) == 12
    assert study_errors(tmp_path / "parallel") == pytest.approx(serial, rel=1e-9)
    pictures = {path.name for path in (tmp_path / "parallel").glob("*.png")}
    assert pictures == {"convergence_M.png", "convergence_dt.png"}


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.mostly_thorough
def test_an_interrupted_study_keeps_its_finished_runs(stop, status, tmp_path, capsys):
    sweep = ["study", "-M", "4", "-o", str(tmp_path), "--dt", "0.5"]
    # The run with the step 0.5 ends at once, and the other is still going when the signal comes.
    command = [sys.executable, "-m", "wg_dolfinx", *sweep, "1e-7"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (tmp_path / "study.csv").exists():
                time.sleep(0.05)
            process.send_signal(stop)
            _, message = process.communicate(timeout=60)
        finally:
            process.kill()

    assert process.returncode == status, message
    assert "Finished runs are kept" in message
    assert "Traceback" not in message
    assert "PETSC ERROR" not in message
    (kept,) = read_csv(tmp_path / "study.csv")

    assert main([*sweep, "0.25"]) == 0
    assert "Reusing 1 of 2" in capsys.readouterr().err
    assert read_csv(tmp_path / "study.csv")[0] == kept


@pytest.mark.parametrize(
    ("options", "count"), [(["--quick"], 40), pytest.param([], 88, marks=pytest.mark.slow)]
)
@pytest.mark.thorough
def test_tables_differ_from_print_only_where_an_erratum_says_so(
    options, count, run_command, tmp_path
):
    done = run_command("tables", *options, ranks=2, cwd=tmp_path, timeout=3600)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "results" / "tables"
    rows = read_csv(folder / "tables.csv")
    assert len(rows) == count

    for row in rows:
        assert f"{float(row['computed']):.4e}" in done.stdout
        difference = abs(float(row["printed"]) / float(row["computed"]) - 1)
        if {"a", "d"} & set(row["errata"]):  # The paper has printed a wrong figure.
            assert difference > 1e-3
        elif row["table"] in ("2", "5"):  # Erratum b marks their rough figures on coarse meshes.
            assert difference < (0.025 if "b" in row["errata"] else 5e-4)
        else:
            assert difference < 1e-4

    for number in range(1, 7):
        assert done.stdout.count(f"Table {number}: ") == 1
        assert (folder / f"table{number}.png").exists()


def test_an_interrupt_in_the_form_compiler_keeps_the_advice(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(
        "ffcx.naming.compute_signature", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert main(["study", "-M", "2", "-o", str(tmp_path)]) == 130
    assert "Finished runs are kept" in capsys.readouterr().err
