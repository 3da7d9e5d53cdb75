"""One run at a time has a results directory, also where nodes do not share a directory's lock."""

import errno
import fcntl
import subprocess
import sys

import pytest

from wg_dolfinx.cases.results import lock
from wg_dolfinx.cases.results.lock import locked

# A run on another node, whose lock on the directory does not reach this one.
OTHER_NODE = f"""
import fcntl, pathlib, runpy
fcntl.flock = lambda *arguments: None
with runpy.run_path({lock.__file__!r})["locked"](pathlib.Path(".")) as is_ours:
    print(is_ours, flush=True)
    input()
"""


def is_free(folder):
    with locked(folder) as is_ours:
        return is_ours


def test_a_run_on_another_node_keeps_this_one_out_until_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", OTHER_NODE], cwd=tmp_path, **pipes) as other:
        assert other.stdout.readline() == "True\n"
        assert not is_free(tmp_path)
        assert not is_free(tmp_path)  # The refused run has not taken the lock file away.
        other.kill()
    assert is_free(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_second_run_in_this_process_is_kept_out(tmp_path):
    with locked(tmp_path):
        assert not is_free(tmp_path)
    assert is_free(tmp_path)


def test_a_lock_file_that_its_last_owner_deletes_is_made_again(tmp_path, monkeypatch):
    def lock_too_late(descriptor, flags):
        monkeypatch.undo()
        next(tmp_path.iterdir()).unlink()

    monkeypatch.setattr(fcntl, "lockf", lock_too_late)
    with locked(tmp_path) as is_ours:
        assert is_ours
        assert list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_stops_no_run(tmp_path, monkeypatch, code):
    def refuse(descriptor, flags):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    assert is_free(tmp_path)
