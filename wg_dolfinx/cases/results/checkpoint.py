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
from collections.abc import Iterator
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
BYTES_AT_ONCE = 2**24


class Extent(BaseModel):
    """The bytes of a file that belong to the checkpoint."""

    length: int = 0
    crc32: int = 0

    def extended(self, data: bytes) -> Extent:
        """Account for more bytes.

        Args:
            data: What is added to the file.

        Returns:
            The new extent.
        """
        return Extent(length=self.length + len(data), crc32=zlib.crc32(data, self.crc32))


class Manifest(BaseModel):
    """The content of `checkpoint.json`. `mesh` is the mesh's fingerprint."""

    format: int = FORMAT
    mesh: str
    case: dict[str, Any]
    generation: int = 0
    time: float | None = None  # None until the result for time 0 is saved
    scalars: dict[str, float] = Field(default_factory=dict)
    parts: list[Extent] = Field(default_factory=list)
    history: Extent = Extent()
    warnings: list[str] = Field(default_factory=list)

    def part_name(self, rank: int) -> str:
        """Name a file of the state.

        Args:
            rank: The rank that wrote it.

        Returns:
            Its name in the checkpoint's folder.
        """
        return f"state-{self.generation}-{rank}.npy"


class Checkpoint:
    """The checkpoint in a folder, from `create` or `open`. All methods are collective.

    Args:
        comm: The ranks of the run.
        folder: The checkpoint's own folder.
        manifest: What it holds now.
    """

    def __init__(self, comm: MPI.Comm, folder: Path, manifest: Manifest) -> None:
        self.comm, self.folder, self.manifest = comm, folder, manifest

    @classmethod
    def create(cls, comm: MPI.Comm, folder: Path, mesh: str, case: dict[str, Any]) -> Checkpoint:
        """Claim a folder for a run that has no result yet.

        Args:
            comm: The ranks of the run.
            folder: The folder, which is made if need be.
            mesh: The mesh's fingerprint.
            case: The case's tables.

        Returns:
            A checkpoint with no state.
        """
        checkpoint = cls(comm, folder, Manifest(mesh=mesh, case=case))
        on_first_rank(comm, lambda: checkpoint._commit(checkpoint.manifest))
        return checkpoint

    @classmethod
    def open(cls, comm: MPI.Comm, folder: Path) -> Checkpoint:
        """Open a checkpoint, and make sure that it is whole.

        Args:
            comm: Any number of ranks.
            folder: The checkpoint's folder.

        Returns:
            The checkpoint.

        Raises:
            InputError: If it is damaged, or of a later format.
        """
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
        *records: dict[str, Any],
    ) -> None:
        """Replace the state and add to the history, both or neither.

        Args:
            mesh: The simplices.
            time: The time of the state.
            scalars: Its numbers.
            cells: Its arrays, with a row for each owned simplex.
            *records: The results for the output times since the last save.
        """
        old = self.manifest
        changes = {"generation": old.generation + 1, "time": time, "scalars": scalars}
        new = old.model_copy(update=changes)
        with collective(self.comm):
            path, extent = self.folder / new.part_name(self.comm.rank), Extent()
            for data in _packed({_KEY: _keys(mesh), **cells}):
                write_file(path, data, keep=extent.length)
                extent = extent.extended(data)
        new.parts = self.comm.allgather(extent)
        with collective(self.comm):
            if self.comm.rank == 0:
                lines = "".join(json.dumps(record) + "\n" for record in records).encode()
                write_file(self.folder / HISTORY, lines, keep=old.history.length)
                new.history = old.history.extended(lines)
                self._commit(new)
        self.manifest = self.comm.bcast(new)

    def cells(self, mesh: Mesh) -> dict[str, NDArray[Any]]:
        """Load the state's arrays. No rank loads the rows of another.

        Args:
            mesh: The simplices, shared among the ranks in any way.

        Returns:
            Each array, with a row for each owned simplex.

        Raises:
            InputError: If the checkpoint is of another mesh.
        """
        keys = _keys(mesh)
        with collective(self.comm):
            paths = map(self.manifest.part_name, range(len(self.manifest.parts)))
            parts = [np.load(self.folder / path, mmap_mode="r") for path in paths]
            columns = {name: parts[0][name] for name in parts[0].dtype.names if name != _KEY}
            cells = {n: np.empty((len(keys), *c.shape[1:]), c.dtype) for n, c in columns.items()}
            filled = 0
            for part in parts:
                _, here, there = np.intersect1d(keys, part[_KEY], return_indices=True)
                for name, rows in cells.items():
                    rows[here] = part[name][there]
                filled += len(here)
            if filled != len(keys):
                raise InputError(f"the checkpoint in {self.folder} is of another mesh")
        return cells

    def history(self) -> list[dict[str, Any]]:
        """Load the history.

        Returns:
            The record of each output time, on every rank.
        """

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


def _packed(columns: dict[str, NDArray[Any]]) -> Iterator[bytes]:
    """The .npy file of the columns side by side, in parts, so that the state is never copied."""
    layout = np.dtype([(name, column.dtype, column.shape[1:]) for name, column in columns.items()])
    count, step = len(columns[_KEY]), max(BYTES_AT_ONCE // layout.itemsize, 1)
    about = {"descr": layout.descr, "fortran_order": False, "shape": (count,)}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), about)
    for start in range(0, max(count, 1), step):
        rows = np.empty(min(step, count - start), layout)
        for name, column in columns.items():
            rows[name] = column[start : start + step]
        yield (b"" if start else header.getvalue()) + rows.tobytes()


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
            while block := file.read(min(BYTES_AT_ONCE, expected.length - found.length)):
                found = found.extended(block)
    if found != expected:
        raise _damaged(path)
