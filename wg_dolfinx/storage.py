"""Writing files so that a crash or a full disk loses nothing that was saved before."""

from __future__ import annotations

import os
import uuid
from pathlib import Path


def write_file(path: Path, data: bytes, *, keep: int = 0) -> None:
    """Write `data` after the file's first `keep` bytes, and wait until it is on the disk."""
    with path.open("ab") as file:
        file.truncate(keep)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def replace_file(path: Path, data: bytes) -> None:
    """Leave `path` with either its old content or all of `data`."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")  # writers may be several
    try:
        write_file(partial, data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
