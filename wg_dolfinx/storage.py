"""Writing files so that a crash or a full disk loses nothing that was saved before."""

from __future__ import annotations

import os
import uuid
from pathlib import Path


def write_file(path: Path, data: bytes, *, keep: int = 0) -> None:
    """Cut a file back to its first `keep` bytes, append data, and wait until it is on the disk.

    Args:
        path: The file, which is made if need be.
        data: What to append.
        keep: How many of the file's bytes stay. With 0, the data is all that it holds.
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
    # The name is unique, since several processes may write the same file at once.
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        write_file(partial, data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
