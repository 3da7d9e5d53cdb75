"""One child process serves many requests, passes its errors on, and ends with its context."""

import subprocess

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc  # noqa: F401  (PETSc brings its HDF5, and its handlers of signals.)
import pytest
from mesh_samples import h5py

from wg_dolfinx.tables.reader_process import ReaderProcess


@pytest.fixture
def hdf5_file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cells"] = [[0, 1, 2]]
        file["tags"] = [7]
    return tmp_path / "a.h5"


@pytest.fixture
def children(monkeypatch):
    """The list of the processes that are started during the test."""
    started = []

    class RecordedPopen(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(subprocess, "Popen", RecordedPopen)
    return started


def test_one_child_starts_when_needed_and_serves_every_request(hdf5_file, children):
    with ReaderProcess() as process:
        assert children == []
        assert process.call("hdf5_array", hdf5_file, "cells").tolist() == [[0, 1, 2]]
        assert process.call("hdf5_array", hdf5_file, "absent") is None
        with pytest.raises(FileNotFoundError):
            process.call("hdf5_array", hdf5_file.with_name("absent.h5"), "cells")
        assert process.call("hdf5_array", hdf5_file, "tags").tolist() == [7]

    assert len(children) == 1
    assert children[0].returncode is not None


def test_a_child_that_died_gives_an_error_and_no_hang(hdf5_file, children):
    with ReaderProcess() as process:
        process.call("hdf5_array", hdf5_file, "tags")
        children[0].kill()
        children[0].wait()
        with pytest.raises(ChildProcessError, match="stopped"):
            process.call("hdf5_array", hdf5_file, "tags")
