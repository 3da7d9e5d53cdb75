"""`run --resume` gives the results of a run that never stopped.

The case is `UNEVEN_BLOCK`: a viscoelastic block whose state differs from cell to cell. It is
pulled until time 1, and runs to time 2.
"""

import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from command_runs import (
    UNEVEN_BLOCK,
    Commands,
    assert_same_results,
    field_times,
    file_contents,
    read_probes,
    read_summary,
    write_case,
)

from wg_dolfinx.cli import main

FORMAT_1 = Path(__file__).parent / "format_1"
# It has enough steps and output times to be caught in the middle of its run.
LONG = UNEVEN_BLOCK.replace("step = 0.05", "step = 0.01").replace("every = 0.25", "every = 0.02")


@pytest.fixture
def commands(tmp_path, capsys, monkeypatch):
    return Commands(tmp_path, capsys, monkeypatch)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """The case file of a run of `UNEVEN_BLOCK` that has gone straight to its end."""
    case = write_case(tmp_path_factory.mktemp("uninterrupted"), UNEVEN_BLOCK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("wg_dolfinx.cases.run.Run.plot", lambda self: None)
        assert main(["run", str(case)]) == 0
    return case


def start_run(case):
    """Start a run in another process."""
    arguments = [sys.executable, "-m", "wg_dolfinx", "run", str(case)]
    return subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)


def wait_until(condition, process):
    """Wait until a condition holds, or the process has ended."""
    while process.poll() is None and not condition():
        time.sleep(0.002)


@pytest.mark.thorough
def test_resume_extends_the_end_on_other_ranks(commands, run_command, uninterrupted):
    case = commands.solve(UNEVEN_BLOCK.replace("end = 2", "end = 0.6"))
    write_case(case.parent, UNEVEN_BLOCK.replace("end = 2", "end = 1"))
    done = run_command("run", case, "--resume", ranks=3)
    assert done.returncode == 0, done.stderr

    (case.parent / "results" / "probes.csv").write_text("saved over by a spreadsheet")
    for _ in range(2):  # The second finds nothing left to do.
        assert_same_results(commands.solve(UNEVEN_BLOCK, "--resume"), uninterrupted)


def test_resume_reports_an_earlier_end_that_is_now_an_output_time(commands):
    shorter = UNEVEN_BLOCK.replace("end = 2", "end = 0.5")
    commands.solve(shorter.replace("every = 0.25", "times = [0.25]"))
    resumed = commands.solve(UNEVEN_BLOCK, "--resume")
    assert_same_results(resumed, commands.solve(UNEVEN_BLOCK, folder="whole"))


def test_resume_with_a_tolerance_and_a_longer_amplitude(commands):
    text = UNEVEN_BLOCK.replace("step = 0.05", "tolerance = 1e-7")
    never_released = text.replace(", [1, 1], [1, 0]", "")
    commands.solve(never_released.replace("end = 2", "end = 0.75"))
    resumed = commands.solve(text, "--resume")
    assert_same_results(resumed, commands.solve(text, folder="whole"), tolerance=1e-5)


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
def test_resume_refuses_a_changed_case(commands, uninterrupted, tmp_path, old, new, key):
    shutil.copytree(uninterrupted.parent, tmp_path, dirs_exist_ok=True)
    before = file_contents(tmp_path / "results")
    case = write_case(tmp_path, UNEVEN_BLOCK.replace(old, new))

    refusal = commands.call("run", case, "--resume")
    assert refusal.status == 2
    assert f"case.toml: {key}: " in refusal.errors
    assert file_contents(tmp_path / "results") == before


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda ending: ending.name
)
@pytest.mark.mostly_thorough
def test_resume_after_a_signal(commands, tmp_path, ending):
    whole = commands.solve(LONG, folder="whole")
    case = write_case(tmp_path / "case", LONG)
    probes = case.parent / "results" / "probes.csv"

    with start_run(case) as process:
        wait_until(lambda: probes.exists() and probes.stat().st_size > 2000, process)
        # Frozen, the run cannot finish while a second one tries the same directory.
        process.send_signal(signal.SIGSTOP)
        second_run = commands.call("run", case, "--resume")
        process.send_signal(ending)
        process.send_signal(signal.SIGCONT)
        _, last_words = process.communicate()

    assert second_run.status == 2
    assert "in use" in second_run.errors
    if ending != signal.SIGKILL:
        assert process.returncode == 128 + ending
        assert "Traceback" not in last_words
        assert "--resume" in last_words
    assert not (case.parent / "results" / "summary.json").exists()
    assert_same_results(commands.solve(LONG, "--resume"), whole)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.thorough
def test_resume_after_a_write_fails(commands, tmp_path):
    whole = commands.solve(LONG, folder="whole")
    whole_history = whole.parent / "results" / "checkpoint" / "history.jsonl"
    largest_file = whole_history.stat().st_size * 3 // 4

    case = write_case(tmp_path / "case", LONG)
    with start_run(case) as process:
        # MPI makes large files of its own as it starts, so the limit comes after that.
        wait_until((case.parent / "results").exists, process)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (largest_file, largest_file))
        _, errors = process.communicate()

    assert process.returncode == 1
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert 0 < len(read_probes(case).keys) < len(read_probes(whole).keys)
    assert_same_results(commands.solve(LONG, "--resume"), whole)


@pytest.mark.parametrize("name", ["triangles", "hexahedra"])
def test_a_format_1_checkpoint_still_resumes(commands, tmp_path, name):
    # These were written on two ranks. Users have such files, so they are never made again.
    stored = FORMAT_1 / name
    for folder in ("case", "whole"):
        shutil.copytree(stored, tmp_path / folder)
    shutil.copytree(stored / "checkpoint", tmp_path / "case" / "results" / "checkpoint")

    text = (stored / "case.toml").read_text().replace("end = 0.5", "end = 1")
    resumed = commands.solve(text, "--resume")
    whole = commands.solve(text, folder="whole")

    assert field_times(resumed) == [0.75, 1]
    assert read_probes(resumed).keys == read_probes(whole).keys
    np.testing.assert_allclose(read_probes(resumed).values, read_probes(whole).values, atol=1e-9)
    assert read_summary(resumed)["energy"] == pytest.approx(read_summary(whole)["energy"], abs=1e-9)
