"""The .pvd file is valid whenever a kill comes, and costs the same for each new time."""

import os

import numpy as np

from wg_dolfinx.output import pvd
from wg_dolfinx.output.pvd import Index, read_index


def test_each_write_is_indivisible_and_all_add_up_to_linear_work(tmp_path, monkeypatch):
    written, pwrite, replace_file = [], os.pwrite, pvd.replace_file

    def within_a_page(handle, data, start):
        assert start // 4096 == (start + len(data) - 1) // 4096
        assert os.pread(handle, len(data), start).isspace()
        written.append(len(data))
        return pwrite(handle, data, start)

    monkeypatch.setattr(os, "pwrite", within_a_page)
    monkeypatch.setattr(
        pvd,
        "replace_file",
        lambda path, data: written.append(len(data)) or replace_file(path, data),
    )
    path, random = tmp_path / "s.pvd", np.random.default_rng(0)
    index, entries = Index(path, []), []
    for time in random.random(3000).cumsum().tolist():
        entries.append((time, "é&" * random.integers(1, 30)))
        index.add(*entries[-1])
        if len(entries) < 100 or len(entries) % 500 == 0:
            assert read_index(path) == entries
    assert len(written) == 1 + len(entries)
    assert sum(written) < 7 * path.stat().st_size


def test_the_last_time_is_replaced_and_a_lost_file_comes_back(tmp_path):
    path = tmp_path / "s.pvd"
    index = Index(path, [(0.0, "a"), (1.0, "b")])
    index.add(1.0, "c")
    assert read_index(path) == [(0, "a"), (1, "c")]
    path.unlink()
    index.add(2.0, "d")
    path.write_text("saved over")
    index.add(3.0, "e")
    assert read_index(path) == [(0, "a"), (1, "c"), (2, "d"), (3, "e")]
