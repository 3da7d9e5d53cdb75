"""A checkpoint's table of contents, `checkpoint.json`, and the check of its other files.

A checkpoint is the saved state from which a run resumes. Its *manifest* holds the case, the state's
scalars, and the length and checksum of each other file. The names of the fields below are those in
the stored files, so they must not change.
"""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from wg_dolfinx.errors import InputError

FORMAT = 1
# A file is checked in blocks of this size, so that it is never in memory as a whole.
BYTES_AT_ONCE = 2**24


class Extent(BaseModel):
    """The length and checksum of a file, up to the last byte that belongs to the checkpoint.

    A crash may leave more bytes after that. They are ignored.
    """

    length: int = 0
    crc32: int = 0

    def extended(self, data: bytes) -> Extent:
        """The extent of the file once `data` has been added to its end."""
        return Extent(length=self.length + len(data), crc32=zlib.crc32(data, self.crc32))


class Manifest(BaseModel):
    """The content of `checkpoint.json`.

    Attributes:
        format: The version of the checkpoint's layout.
        mesh: The fingerprint of the mesh.
        case: The tables of the case.
        generation: How many times the state has been saved.
        time: The time of the state, or None until the result for time 0 is saved.
        scalars: The numbers of the state that are the same on every rank.
        parts: The extent of each rank's file of the state.
        history: The extent of the file with the results of each output time.
        warnings: The warnings of the run so far.
    """

    format: int = FORMAT
    mesh: str
    case: dict[str, Any]
    generation: int = 0
    time: float | None = None
    scalars: dict[str, float] = Field(default_factory=dict)
    parts: list[Extent] = Field(default_factory=list)
    history: Extent = Extent()
    warnings: list[str] = Field(default_factory=list)

    def part_name(self, rank: int) -> str:
        """The name of the file in which a rank has written its part of the state."""
        return f"state-{self.generation}-{rank}.npy"

    def to_bytes(self) -> bytes:
        """The content of the file."""
        # Unlike pydantic's own writer, `json` keeps an infinite number.
        return json.dumps(self.model_dump()).encode()


def read_manifest(path: Path) -> Manifest:
    """Read `checkpoint.json`.

    Raises:
        InputError: If it is damaged, or of a later format.
    """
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


def require_intact(path: Path, expected: Extent) -> None:
    """Raise `InputError` unless a file begins with the bytes that the manifest expects."""
    actual = Extent()
    if expected.length and path.is_file():
        with path.open("rb") as file:
            while actual.length < expected.length:
                block = file.read(min(BYTES_AT_ONCE, expected.length - actual.length))
                if not block:
                    break
                actual = actual.extended(block)
    if actual != expected:
        raise _damaged(path)


def _damaged(path: Path) -> InputError:
    return InputError(
        f"the checkpoint is damaged: {path} is missing, cut short or changed. "
        "Restore it from a copy, or start again with --force"
    )
