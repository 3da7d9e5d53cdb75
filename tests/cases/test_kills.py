"""Wherever a kill stops a run, `--resume` finishes it, and leaves the user's files alone.

A kill leaves the files as they are at that moment. So one run is watched, and its results folder is
noted after each call that may change a file. Each of these *remains* is then resumed.
"""

import shutil
import sys
from pathlib import Path

import pytest
from command_runs import UNEVEN_BLOCK, Commands, assert_same_results, read_summary, write_case

IN_TIME = (
    UNEVEN_BLOCK.replace("[4, 2]", "[1, 1]")
    .replace("step = 0.05", "step = 1")
    .replace("every = 0.25", "times = [1, 2]")
)
SWEEP = (
    UNEVEN_BLOCK.partition("amplitude")[0].replace("[4, 2]", "[1, 1]")
    + "[frequency]\nfrom = 1\nto = 10\nper_decade = 1\n[output]\nprobes = { corner = [2, 1] }\n"
)
USERS_FILES = dict.fromkeys(
    ["notes.txt", "probes.csv.mine.partial", "fields/mine.vtu", "checkpoint/a.npy"], b"mine"
)
# The built-in functions and methods through which Python changes files.
CHANGES_FILES = {
    *("open", "write", "pwrite", "truncate", "flush", "fsync", "close", "__exit__"),
    *("replace", "rename", "unlink", "remove"),
}


@pytest.fixture
def commands(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("wg_dolfinx.cases.frequency_run.FrequencyRun.plot", lambda self: None)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)  # It only waits for the disk.
    return Commands(tmp_path, capsys, monkeypatch)


def files_of(case):
    """The bytes of each file in a case's results, by name."""
    folder = case.parent / "results"
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def put_files(case, files):
    folder = case.parent / "results"
    shutil.rmtree(folder, ignore_errors=True)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def remains_of_a_run(commands, case, *flags):
    """All that a kill could leave of a run, in order. That includes writes which it cuts short."""
    remains = [files_of(case)]

    def note(frame, event, function):
        if event != "c_return" or function.__name__ not in CHANGES_FILES:
            return
        if isinstance(function.__self__, str | bytes | list):
            return
        before = remains[-1]
        after = files_of(case)
        for name in before.keys() & after.keys():
            if len(after[name]) > len(before[name]) and after[name].startswith(before[name]):
                halfway = (len(before[name]) + len(after[name])) // 2
                remains.append(after | {name: after[name][:halfway]})
        if after != before:
            remains.append(after)

    sys.setprofile(note)
    try:
        outcome = commands.call("run", case, *flags)
    finally:
        sys.setprofile(None)
    assert outcome.status == 0, outcome.errors
    return remains[1:-1]


def resume_from(commands, case, files, whole):
    """Resume from these files, which must give the files of the case `whole` and no others."""
    put_files(case, files)
    outcome = commands.call("run", case, "--resume")
    assert outcome.status == 0, (sorted(files), outcome.errors)
    finished = files_of(case)
    assert finished.keys() == files_of(whole).keys() | USERS_FILES.keys(), sorted(files)
    assert USERS_FILES.items() <= finished.items()
    for name, content in files_of(whole).items():
        if name.endswith("vtu"):
            assert len(finished[name]) == len(content), name


def assert_all_resume(commands, case, remains, whole):
    assert len(remains) > 20
    for files in remains:
        resume_from(commands, case, files, whole)
        assert_same_results(case, whole)


@pytest.mark.thorough
def test_a_new_run_resumes_after_any_kill(commands, tmp_path):
    whole = commands.solve(IN_TIME, folder="whole")
    case = write_case(tmp_path / "case", IN_TIME)
    put_files(case, USERS_FILES)
    assert_all_resume(commands, case, remains_of_a_run(commands, case, "--resume"), whole)


@pytest.mark.slow
def test_a_forced_run_resumes_after_any_kill(commands):
    whole = commands.solve(IN_TIME, folder="whole")
    case = commands.solve(IN_TIME.replace("E = 10", "E = 3"))
    earlier = files_of(case) | USERS_FILES
    put_files(case, earlier)
    write_case(case.parent, IN_TIME)

    only_locked, *remains = remains_of_a_run(commands, case, "--force")
    assert earlier.items() <= only_locked.items()
    assert_all_resume(commands, case, remains, whole)


@pytest.mark.slow
def test_a_resumed_run_on_polyhedra_resumes_after_any_kill(commands, tmp_path):
    stored = Path(__file__).parent / "format_1" / "hexahedra"
    for folder in ("case", "whole"):
        shutil.copytree(stored, tmp_path / folder)
    shorter = (stored / "case.toml").read_text()
    text = shorter.replace("end = 0.5", "end = 0.75")
    whole = commands.solve(text, folder="whole")
    assert "fields_outlines.pvd" in files_of(whole)

    case = commands.solve(shorter)
    put_files(case, files_of(case) | USERS_FILES)
    write_case(case.parent, text)
    assert_all_resume(commands, case, remains_of_a_run(commands, case, "--resume"), whole)


@pytest.mark.thorough
def test_a_sweep_resumes_after_any_kill(commands, tmp_path):
    whole = commands.solve(SWEEP, folder="whole")
    case = write_case(tmp_path / "case", SWEEP)
    put_files(case, USERS_FILES)
    *remains, finished = remains_of_a_run(commands, case)

    assert len(remains) > 15
    for files in remains:
        resume_from(commands, case, files, whole)
        assert files_of(case)["response.csv"] == files_of(whole)["response.csv"]
        assert read_summary(case)["response"] == read_summary(whole)["response"]

    put_files(case, finished)
    assert commands.call("run", case, "--resume").status == 2
    assert files_of(case) == finished


def test_a_half_written_checkpoint_is_no_result_and_frees_no_file(commands, tmp_path):
    case = write_case(tmp_path / "case", IN_TIME)
    half_written = {"checkpoint/checkpoint.json.0f.partial": b'{"format"'}

    put_files(case, half_written | {"probes.csv": b"mine"})
    assert commands.call("run", case, "--resume").status == 2
    assert files_of(case)["probes.csv"] == b"mine"

    put_files(case, half_written)
    assert commands.call("run", case, "--resume").status == 0
