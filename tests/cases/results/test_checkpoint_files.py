"""A checkpoint holds either the old state or the new one, for any number of ranks."""

import errno
import json
import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from wg_dolfinx import storage
from wg_dolfinx.cases.results import checkpoint, manifest, state_files
from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.results.saving import State


def mesh_and_state(comm, time):
    """A made-up state. Its rows differ by cell and by time, so that any mix-up shows."""
    mesh = dolfinx.mesh.create_unit_square(comm, 3, 2)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    centres = dolfinx.mesh.compute_midpoints(mesh, 2, cells)
    arrays = {"where": time + centres, "empty": np.zeros((len(cells), 0, 3))}
    return mesh, State({"time": time, "limit": np.inf}, arrays)


def create(comm, folder):
    return Checkpoint.create(comm, folder, mesh_fingerprint="fingerprint", case_tables={})


def save(store, time):
    """Save the made-up state of this time, and one line of history."""
    mesh, state = mesh_and_state(store.comm, time)
    store.save(mesh, time, state, [{"time": time}])


def assert_holds(comm, folder, times):
    """The checkpoint must have the history of these times, and the state of the last."""
    store = Checkpoint.open(comm, folder)
    mesh, expected = mesh_and_state(comm, times[-1])
    loaded = store.state(mesh)

    assert loaded.cells.keys() == expected.cells.keys()
    for name in expected.cells:
        np.testing.assert_array_equal(loaded.cells[name], expected.cells[name], strict=True)
    assert loaded.scalars == expected.scalars
    assert [record["time"] for record in store.history()] == times


@pytest.mark.parallel
def test_rows_find_their_cells_on_any_number_of_ranks(monkeypatch):
    # Small blocks, so that each file is written and checked in several.
    monkeypatch.setattr(state_files, "BYTES_AT_ONCE", 100)
    monkeypatch.setattr(manifest, "BYTES_AT_ONCE", 100)
    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))

    # All ranks write and one reads. Then that one writes and all read.
    save(create(comm, folder), 0.0)
    if comm.rank == 0:
        assert_holds(MPI.COMM_SELF, folder, [0.0])
        save(Checkpoint.open(MPI.COMM_SELF, folder), 1 / 3)
    comm.Barrier()
    assert_holds(comm, folder, [0.0, 1 / 3])

    comm.Barrier()
    if comm.rank == 0:
        assert len(list(folder.glob("state-*"))) == 1
        shutil.rmtree(folder)


@pytest.mark.parametrize("failing", ["state-2-0.npy", "history.jsonl", "checkpoint.json"])
def test_a_disk_that_fills_during_any_write_leaves_the_last_checkpoint(
    tmp_path, monkeypatch, failing
):
    store = create(MPI.COMM_SELF, tmp_path)
    save(store, 0.0)
    write_file = storage.write_file

    def write_until_full(path, data, **options):
        if path.name.startswith(failing):
            write_file(path, data[: len(data) // 2], **options)
            raise OSError(errno.ENOSPC, "No space left on device")
        write_file(path, data, **options)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(storage, "write_file", write_until_full)
        patch.setattr(checkpoint, "write_file", write_until_full)
        save(store, 1.0)
    assert_holds(MPI.COMM_SELF, tmp_path, [0.0])

    save(Checkpoint.open(MPI.COMM_SELF, tmp_path), 2.0)
    assert_holds(MPI.COMM_SELF, tmp_path, [0.0, 2.0])


@pytest.mark.parametrize("name", ["state-1-0.npy", "history.jsonl", "checkpoint.json"])
@pytest.mark.parametrize("last_nine_bytes", [b"", b"7" * 9], ids=["cut", "changed"])
def test_damage_is_named(tmp_path, name, last_nine_bytes):
    save(create(MPI.COMM_SELF, tmp_path), 0.0)
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[:-9] + last_nine_bytes)
    with pytest.raises(InputError, match=f"damaged: .*{name}"):
        Checkpoint.open(MPI.COMM_SELF, tmp_path)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "checkpoint.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        Checkpoint.open(MPI.COMM_SELF, tmp_path)
