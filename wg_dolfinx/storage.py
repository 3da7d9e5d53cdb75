"""Writing files so that a crash or a full disk loses nothing that was saved before."""

from __future__ import annotations

import os
import uuid
from pathlib import Path


def write_file(path: Path, data: bytes, *, keep: int = 0) -> None:
    """Write a file's end, and wait until it is on the disk.

    Args:
        path: The file, which is made if need be.
        data: Its new end.
        keep: How many of its bytes stay before that.
    """
    with path.open("ab") as file:
        file.truncate(keep)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def replace_file(path: Path, data: bytes) -> None:
    """Replace a file in one step: whatever happens, it has its old content or all the new.

    Args:
        path: The file. A kill may leave another beside it, whose name ends in `.partial`.
        data: The new content.
    """
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")  # writers may be several
    try:
        write_file(partial, data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
