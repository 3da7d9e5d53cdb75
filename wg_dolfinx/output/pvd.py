"""The index of a time series: a .pvd file, with a row of XML for each time.

The file must be valid XML even if the process is killed while it adds a row. Replacing the whole
file for each row would be safe, but would take quadratic time. Writing over its closing tags would
be quick, but could be cut short.

So the file keeps blank space before those tags, and a new row is written into that space. Such a
write needs no new room on the disk and stays within one page, so a kill cannot split it. When the
space is used up, the file is replaced by one that is a quarter longer, which keeps the cost linear.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from wg_dolfinx.errors import InputError
from wg_dolfinx.output.vtu import file_header
from wg_dolfinx.storage import replace_file

# The operating system writes within one page of this size all at once.
_PAGE_BYTES = 4096
# Even a short file gets this much blank space.
_LEAST_BLANK_BYTES = 1024
_CLOSING_TAGS = b"\n</Collection>\n</VTKFile>\n"


class Entry(NamedTuple):
    """One time of a series, and the path of its file from the index's folder."""

    time: float
    file: str


class Index:
    """A .pvd file, which one process writes.

    Args:
        path: The file. It is replaced.
        entries: What it starts with, by rising time.
    """

    def __init__(self, path: Path, entries: Iterable[Entry]) -> None:
        self._path = path
        self._entries: list[Entry] = []
        self._blank_start = 0  # The blank space, as offsets in the file.
        self._blank_end = 0
        self._replace(list(entries))

    def add(self, time: float, file: str) -> None:
        """Add the file for a time. Any entries at this time or later are dropped."""
        entry = Entry(time, file)
        is_latest = not self._entries or self._entries[-1].time < time
        if is_latest and self._write_into_blank(_row(entry)):
            self._entries.append(entry)
        else:
            earlier = [old for old in self._entries if old.time < time]
            self._replace([*earlier, entry])

    def _write_into_blank(self, row: bytes) -> bool:
        """Add a row in place. False if it does not fit, or the file was removed or changed."""
        start = self._blank_start
        left_in_page = _PAGE_BYTES - start % _PAGE_BYTES
        if len(row) > left_in_page:
            start += left_in_page  # Go on to the next page. The blanks in between do no harm.
        if start + len(row) > self._blank_end:
            return False

        with suppress(FileNotFoundError), self._path.open("r+b", buffering=0) as file:
            is_unchanged = os.fstat(file.fileno()).st_size == self._blank_end + len(_CLOSING_TAGS)
            if is_unchanged and os.pwrite(file.fileno(), row, start) == len(row):
                self._blank_start = start + len(row)
                return True
        return False

    def _replace(self, entries: list[Entry]) -> None:
        """Write the whole file anew, with fresh blank space."""
        text = f"{file_header('Collection')}<Collection>\n".encode()
        text += b"".join(_row(entry) for entry in entries)
        blank = b" " * max(len(text) // 4, _LEAST_BLANK_BYTES)
        replace_file(self._path, text + blank + _CLOSING_TAGS)

        self._entries = entries
        self._blank_start = len(text)
        self._blank_end = len(text) + len(blank)


def read_index(path: Path) -> list[Entry]:
    """The entries of a .pvd file. There are none if it does not exist.

    Raises:
        InputError: If it is damaged.
    """
    if not path.exists():
        return []
    try:
        rows = ElementTree.parse(path).iter("DataSet")
        return [Entry(float(row.attrib["timestep"]), row.attrib["file"]) for row in rows]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is damaged ({error}), so it cannot be continued. Move it and its folder away."
        ) from None


def _row(entry: Entry) -> bytes:
    return f'<DataSet timestep="{entry.time!r}" file={quoteattr(entry.file)}/>\n'.encode()
