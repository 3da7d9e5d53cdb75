"""The index of a time series, which is valid XML at every moment and grows in linear time.

Replacing the file for each new row would take quadratic time, and writing over its closing tags
could be cut short. So the file keeps blank space before those tags, and a row is written into it.
That write needs no new room on the disk and stays within one page, so a kill cannot split it.
When the space is used up, the file is replaced by one that is a quarter longer.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from wg_dolfinx.errors import InputError
from wg_dolfinx.output.vtu import head
from wg_dolfinx.storage import replace_file

PAGE = 4096
_END = b"\n</Collection>\n</VTKFile>\n"


class Index:
    """A .pvd file, which one process writes.

    Args:
        path: The file. It is replaced.
        entries: The times and files that it starts with.
    """

    def __init__(self, path: Path, entries: Iterable[tuple[float, str]]) -> None:
        self._path = path
        self._entries: list[tuple[float, str]] = []
        self._used = self._room = 0  # where the rows end, and where the blank space does
        self._replace(list(entries))

    def add(self, time: float, file: str) -> None:
        """List a file, in place of any at this time or later.

        Args:
            time: Its time.
            file: Its path from the index's folder.
        """
        row = _row(time, file)
        start = self._used
        if start % PAGE + len(row) > PAGE:
            start += -start % PAGE
        is_latest = not self._entries or self._entries[-1][0] < time
        if is_latest and start + len(row) <= self._room and self._fill(start, row):
            self._entries.append((time, file))
            self._used = start + len(row)
        else:
            self._replace([*(entry for entry in self._entries if entry[0] < time), (time, file)])

    def _fill(self, start: int, row: bytes) -> bool:
        """Write into the blank space. False if someone has removed or changed the file."""
        with suppress(FileNotFoundError), self._path.open("r+b", buffering=0) as file:
            if os.fstat(file.fileno()).st_size == self._room + len(_END):
                return os.pwrite(file.fileno(), row, start) == len(row)
        return False

    def _replace(self, entries: list[tuple[float, str]]) -> None:
        text = f"{head('Collection')}<Collection>\n".encode()
        text += b"".join(_row(*entry) for entry in entries)
        room = len(text) + max(len(text) // 4, 1024)
        replace_file(self._path, text.ljust(room) + _END)
        self._entries, self._used, self._room = entries, len(text), room


def read_index(path: Path) -> list[tuple[float, str]]:
    """Read a .pvd file.

    Args:
        path: The file.

    Returns:
        Its times and files; none if it does not exist.

    Raises:
        InputError: If it is damaged.
    """
    if not path.exists():
        return []
    try:
        entries = ElementTree.parse(path).iter("DataSet")
        return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in entries]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is damaged ({error}), so it cannot be continued. Move it and its folder away."
        ) from None


def _row(time: float, file: str) -> bytes:
    return f'<DataSet timestep="{time!r}" file={quoteattr(file)}/>\n'.encode()
