"""Checkpoints that survive a crash at any moment, and open on any number of ranks.

Format 1 is a folder with:

- `state-G-R.npy`: rank R's rows of the state, each with its simplex's original index.
  G counts the checkpoints, so a new one never overwrites the last.
- `history.jsonl`: a line of results for each output time. It only grows.
- `checkpoint.json`: the format, the case, the state's scalars, and the length and CRC-32 of
  each other file. Replacing this file is the one step that makes a new checkpoint count.
"""

from __future__ import annotations

import io
import json
import re
import zlib
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from wg_dolfinx.errors import InputError, collective, on_first_rank
from wg_dolfinx.storage import replace_file, write_file

FORMAT = 1
MANIFEST, HISTORY = "checkpoint.json", "history.jsonl"
FILES = re.compile(r"checkpoint\.json(.*\.partial)?|history\.jsonl|state-\d+-\d+\.npy")
_KEY = "original_cell_index"


class Extent(BaseModel):
    """The bytes of a file that belong to the checkpoint."""

    length: int = 0
    crc32: int = 0

    def extended(self, data: bytes) -> Extent:
        return Extent(length=self.length + len(data), crc32=zlib.crc32(data, self.crc32))


class Manifest(BaseModel):
    format: int = FORMAT
    mesh: str
    case: dict[str, Any]
    generation: int = 0
    time: float | None = None  # None until the result for time 0 is saved
    scalars: dict[str, float] = Field(default_factory=dict)
    parts: list[Extent] = Field(default_factory=list)
    history: Extent = Extent()

    def part_name(self, rank: int) -> str:
        return f"state-{self.generation}-{rank}.npy"


class Checkpoint:
    """The checkpoint in `folder`. All methods are collective."""

    def __init__(self, comm: MPI.Comm, folder: Path, manifest: Manifest) -> None:
        self.comm, self.folder, self.manifest = comm, folder, manifest

    @classmethod
    def create(cls, comm: MPI.Comm, folder: Path, mesh: str, case: dict[str, Any]) -> Checkpoint:
        """Claim `folder` for a run that has no result yet."""
        checkpoint = cls(comm, folder, Manifest(mesh=mesh, case=case))
        on_first_rank(comm, lambda: checkpoint._commit(checkpoint.manifest))
        return checkpoint

    @classmethod
    def open(cls, comm: MPI.Comm, folder: Path) -> Checkpoint:
        """Open a checkpoint, and make sure that it is whole."""
        manifest = on_first_rank(comm, lambda: _read_manifest(folder / MANIFEST))
        files = [(manifest.part_name(rank), part) for rank, part in enumerate(manifest.parts)]
        with collective(comm):
            for name, extent in [*files, (HISTORY, manifest.history)][comm.rank :: comm.size]:
                _verify(folder / name, extent)
        return cls(comm, folder, manifest)

    def save(
        self,
        mesh: Mesh,
        time: float,
        scalars: dict[str, float],
        cells: dict[str, NDArray[Any]],
        record: dict[str, Any] | None,
    ) -> None:
        """Replace the state, and add `record` to the history, both or neither."""
        old = self.manifest
        changes = {"generation": old.generation + 1, "time": time, "scalars": scalars}
        new = old.model_copy(update=changes)
        with collective(self.comm):
            data = _pack({_KEY: _keys(mesh), **cells})
            write_file(self.folder / new.part_name(self.comm.rank), data)
        new.parts = self.comm.allgather(Extent().extended(data))
        with collective(self.comm):
            if self.comm.rank == 0:
                line = (json.dumps(record) + "\n").encode() if record else b""
                write_file(self.folder / HISTORY, line, keep=old.history.length)
                new.history = old.history.extended(line)
                self._commit(new)
        self.manifest = self.comm.bcast(new)

    def cells(self, mesh: Mesh) -> dict[str, NDArray[Any]]:
        """The state's rows for this rank's simplices. No rank loads those of the others."""
        keys = _keys(mesh)
        with collective(self.comm):
            paths = map(self.manifest.part_name, range(len(self.manifest.parts)))
            parts = [np.load(self.folder / path, mmap_mode="r") for path in paths]
            rows, filled = np.empty(len(keys), parts[0].dtype), 0
            for part in parts:
                _, here, there = np.intersect1d(keys, part[_KEY], return_indices=True)
                rows[here] = part[there]
                filled += len(here)
            if filled != len(keys):
                raise InputError(f"the checkpoint in {self.folder} is of another mesh")
        return {name: rows[name].copy() for name in rows.dtype.names or () if name != _KEY}

    def history(self) -> list[dict[str, Any]]:
        def read() -> list[dict[str, Any]]:
            length = self.manifest.history.length
            data = (self.folder / HISTORY).read_bytes()[:length] if length else b""
            return [json.loads(line) for line in data.splitlines()]

        return on_first_rank(self.comm, read)

    def _commit(self, manifest: Manifest) -> None:
        self.folder.mkdir(exist_ok=True)
        # Unlike pydantic's writer, this one keeps an infinite number.
        replace_file(self.folder / MANIFEST, json.dumps(manifest.model_dump()).encode())
        for path in self.folder.glob("state-*.npy"):
            if FILES.fullmatch(path.name) and not path.match(f"state-{manifest.generation}-*"):
                path.unlink()


def _keys(mesh: Mesh) -> NDArray[np.int64]:
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.asarray(mesh.topology.original_cell_index[:owned], dtype=np.int64)


def _pack(columns: dict[str, NDArray[Any]]) -> bytes:
    layout = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    rows = np.empty(len(columns[_KEY]), dtype=layout)
    for name, column in columns.items():
        rows[name] = column
    np.save(buffer := io.BytesIO(), rows)
    return buffer.getvalue()


def _damaged(path: Path) -> InputError:
    return InputError(
        f"the checkpoint is damaged: {path} is missing, cut short or changed. "
        "Restore it from a copy, or start again with --force"
    )


def _read_manifest(path: Path) -> Manifest:
    try:
        content = json.loads(path.read_bytes())
        version = content["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    if version != FORMAT:
        raise InputError(
            f"{path} has checkpoint format {version}, but this version of wg-dolfinx reads "
            f"format {FORMAT}. Upgrade wg-dolfinx"
        )
    try:
        return Manifest.model_validate(content)
    except ValidationError:
        raise _damaged(path) from None


def _verify(path: Path, expected: Extent) -> None:
    found = Extent()
    if expected.length and path.is_file():
        with path.open("rb") as file:
            while block := file.read(min(2**24, expected.length - found.length)):
                found = found.extended(block)
    if found != expected:
        raise _damaged(path)
