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


def errors(folder):
    rows = read_csv(folder / "study.csv")
    return [float(row[name]) for row in rows for name in ("stress", "velocity", "strain")]


def test_verify_prints_one_json_object_on_two_ranks(run_command):
    options = ["-M", "4", "--dt", "0.0005", "--stabiliser", "published", "--json"]
    done = run_command("verify", *options, ranks=2)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["stress"] == pytest.approx(3.3882e-02, rel=1e-4)  # Table 4
    assert found["strain"] * 0.0005**0.5 == pytest.approx(3.4212e-03, rel=1e-4)
    assert found["steps"] == 2000
    assert min(found[key] for key in ("velocity", "solves", "setup_s", "step_ms")) > 0


def test_a_tolerance_gives_the_limit_of_short_steps(capsys):
    found = []
    for stepping in (["--tolerance", "1e-6"], ["--dt", "0.0005"]):
        assert main(["verify", "-M", "4", "--json", *stepping]) == 0
        found.append(json.loads(capsys.readouterr().out))
    assert found[0]["strain"] == pytest.approx(found[1]["strain"], rel=1e-3)
    assert found[0]["solves"] < found[1]["solves"] / 5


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
    (tmp_path / "taken").touch()
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize("ranks", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 8))])
def test_a_study_is_the_same_on_any_number_of_ranks(ranks, run_command, tmp_path):
    assert main([*SWEEP, "-o", str(tmp_path / "serial")]) == 0
    done = run_command(*SWEEP, "-o", tmp_path / "parallel", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("velocity") == 1
    assert len(errors(tmp_path / "serial")) == 12
    assert errors(tmp_path / "parallel") == pytest.approx(errors(tmp_path / "serial"), rel=1e-9)
    pictures = {path.name for path in (tmp_path / "parallel").glob("*.png")}
    assert pictures == {"convergence_M.png", "convergence_dt.png"}


def test_an_interrupted_study_keeps_its_finished_runs(tmp_path, capsys):
    sweep = ["study", "-M", "4", "-o", str(tmp_path), "--dt", "0.5"]
    command = [sys.executable, "-m", "wg_dolfinx", *sweep, "1e-7"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not any(tmp_path.glob("runs/*.json")):
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            _, message = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130, message
    assert "Traceback" not in message
    (kept,) = read_csv(tmp_path / "study.csv")

    assert main([*sweep, "0.25"]) == 0
    assert "Reusing 1 of 2" in capsys.readouterr().err
    assert read_csv(tmp_path / "study.csv")[0] == kept


@pytest.mark.parametrize(
    ("options", "count"), [(["--quick"], 40), pytest.param([], 88, marks=pytest.mark.slow)]
)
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
        if {"a", "d"} & set(row["errata"]):
            assert difference > 1e-3
        elif row["table"] in "25":
            assert difference < (0.025 if "b" in row["errata"] else 5e-4)
        else:
            assert difference < 1e-4
    for number in range(1, 7):
        assert done.stdout.count(f"Table {number}: ") == 1
        assert (folder / f"table{number}.png").exists()
