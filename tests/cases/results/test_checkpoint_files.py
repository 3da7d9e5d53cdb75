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
from wg_dolfinx.cases.results import checkpoint
from wg_dolfinx.cases.results.checkpoint import Checkpoint
from wg_dolfinx.errors import InputError


def mesh_and_state(comm, time):
    mesh = dolfinx.mesh.create_unit_square(comm, 3, 2)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    centres = dolfinx.mesh.compute_midpoints(mesh, 2, cells)
    return mesh, {"where": time + centres, "empty": np.zeros((len(cells), 0, 3))}


def save(store, time):
    mesh, cells = mesh_and_state(store.comm, time)
    store.save(mesh, time, {"time": time, "limit": np.inf}, cells, {"time": time})


def assert_holds(comm, folder, times):
    store = Checkpoint.open(comm, folder)
    mesh, expected = mesh_and_state(comm, times[-1])
    found = store.cells(mesh)
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], strict=True)
    assert store.manifest.scalars == {"time": times[-1], "limit": np.inf}
    assert [record["time"] for record in store.history()] == times
    return store


@pytest.mark.parallel
def test_rows_find_their_cells_on_any_number_of_ranks(monkeypatch):
    monkeypatch.setattr(checkpoint, "BYTES_AT_ONCE", 100)
    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    save(Checkpoint.create(comm, folder, "mesh", {}), 0.0)
    if comm.rank == 0:
        save(assert_holds(MPI.COMM_SELF, folder, [0.0]), 1 / 3)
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
    store = Checkpoint.create(MPI.COMM_SELF, tmp_path, "mesh", {})
    save(store, 0.0)
    write_file = storage.write_file

    def write_half(path, data, **options):
        write_file(
            path, data[: len(data) // 2] if path.name.startswith(failing) else data, **options
        )
        if path.name.startswith(failing):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(storage, "write_file", write_half)
        patch.setattr(checkpoint, "write_file", write_half)
        save(store, 1.0)
    save(assert_holds(MPI.COMM_SELF, tmp_path, [0.0]), 2.0)
    assert_holds(MPI.COMM_SELF, tmp_path, [0.0, 2.0])


@pytest.mark.parametrize("name", ["state-1-0.npy", "history.jsonl", "checkpoint.json"])
@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-9] + b"7" * 9])
def test_damage_is_named(tmp_path, name, damage):
    save(Checkpoint.create(MPI.COMM_SELF, tmp_path, "mesh", {}), 0.0)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=f"damaged: .*{name}"):
        Checkpoint.open(MPI.COMM_SELF, tmp_path)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "checkpoint.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        Checkpoint.open(MPI.COMM_SELF, tmp_path)
