"""The .pvd file is valid whenever a kill comes, and costs the same for each new time."""

import os

import numpy as np
import pytest

from wg_dolfinx.output import pvd
from wg_dolfinx.output.pvd import Entry, Index, read_index

PAGE_BYTES = 4096


@pytest.fixture
def write_sizes(monkeypatch):
    """The size of every write to an index. One in place must fill blank space within a page."""
    sizes = []
    real_pwrite = os.pwrite
    real_replace_file = pvd.replace_file

    def pwrite(handle, data, start):
        last_byte = start + len(data) - 1
        assert start // PAGE_BYTES == last_byte // PAGE_BYTES
        assert os.pread(handle, len(data), start).isspace()
        sizes.append(len(data))
        return real_pwrite(handle, data, start)

    def replace_file(path, data):
        sizes.append(len(data))
        real_replace_file(path, data)

    monkeypatch.setattr(os, "pwrite", pwrite)
    monkeypatch.setattr(pvd, "replace_file", replace_file)
    return sizes


def test_each_write_is_indivisible_and_all_add_up_to_linear_work(tmp_path, write_sizes):
    path = tmp_path / "s.pvd"
    index = Index(path, [])
    random = np.random.default_rng(0)
    rising_times = random.random(3000).cumsum().tolist()

    entries = []
    for time in rising_times:
        file = "é&" * random.integers(1, 30)  # Each of these characters takes several bytes.
        index.add(time, file)
        entries.append(Entry(time, file))
        if len(entries) < 100 or len(entries) % 500 == 0:
            assert read_index(path) == entries

    assert len(write_sizes) == 1 + len(entries)
    assert sum(write_sizes) < 7 * path.stat().st_size


def test_the_last_time_is_replaced_and_a_lost_file_comes_back(tmp_path):
    path = tmp_path / "s.pvd"
    index = Index(path, [Entry(0.0, "a"), Entry(1.0, "b")])
    index.add(1.0, "c")
    assert read_index(path) == [(0, "a"), (1, "c")]

    path.unlink()
    index.add(2.0, "d")
    path.write_text("saved over")
    index.add(3.0, "e")
    assert read_index(path) == [(0, "a"), (1, "c"), (2, "d"), (3, "e")]
