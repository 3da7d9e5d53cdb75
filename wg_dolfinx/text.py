"""Text as people save and type it: encodings, names and paths.

Users' files come from many editors and systems. So a file may be in any usual encoding, and a name
or a path need not have the right letter case. A name that matches nothing gets a suggestion.
"""

from __future__ import annotations

import codecs
import difflib
import os
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from wg_dolfinx.errors import InputError

# The largest text file that is read. The limit keeps a wrong file from filling the memory.
MAX_BYTES = 20_000_000

# The encoding that each byte-order mark stands for. UTF-32 comes first, since its little-endian
# mark starts with the bytes of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Text with no mark is UTF-16 if over this share of its bytes are 0, as half are for Latin letters.
_UTF16_ZEROS = 0.25
# Python's "surrogateescape" turns bytes that are not UTF-8 into these characters.
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# The no-break, typographic and ideographic spaces.
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
# A stray byte-order mark, the space of no width, and the mark with which DOS ends a file.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
# The line ends of Windows, also after a double conversion, and of the classic Mac OS.
_LINE_ENDS = re.compile("\r+\n|\r")

# A name is suggested if its likeness to what was written, from 0 to 1, is at least this.
_LEAST_LIKENESS = 0.6
# Only so many characters of what was written are compared, since comparing is slow.
_MOST_COMPARED = 100


def read_text(path: Path) -> str:
    """Read a text file, whatever its encoding.

    Args:
        path: The file.

    Returns:
        The text, with plain spaces and line ends.

    Raises:
        InputError: If the file cannot be read, is too large, or is not text.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")

    try:
        text = decode(raw)
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text")

    text = _ODD_SPACES.sub(" ", text)
    text = _INVISIBLE.sub("", text)
    return _LINE_ENDS.sub("\n", text)


def decode(raw: bytes) -> str:
    """Decode bytes whose encoding is not stated.

    Args:
        raw: Bytes in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Returns:
        The text, without a byte-order mark.
    """
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)

    if raw.count(0) > _UTF16_ZEROS * len(raw):
        # The zeros are the high bytes, which come second in the little-endian order.
        is_little_endian = raw[1::2].count(0) > raw[::2].count(0)
        return raw.decode("utf-16-le" if is_little_endian else "utf-16-be")

    # Bytes that are not UTF-8 come from a Windows code page, also where a file mixes the two.
    text = raw.decode("utf-8", errors="surrogateescape")
    return _STRAY_BYTES.sub(_as_windows_text, text)


def _as_windows_text(stray: re.Match[str]) -> str:
    original_bytes = stray[0].encode(errors="surrogateescape")
    return original_bytes.decode("cp1252", errors="replace")


def fold(name: str) -> str:
    """The form in which names are compared.

    Args:
        name: The name.

    Returns:
        The name in lower case, without accents, and with one space between its words. An
        underscore counts as a space.
    """
    # This normal form splits an accented letter into the plain one and a combining accent.
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\s_]+", " ", plain).strip()


def find_name(name: str, valid: Iterable[str]) -> str | None:
    """Find the valid name that `name` spells. An exact match wins.

    Args:
        name: What the user wrote.
        valid: The names that exist.

    Returns:
        One of `valid`, or None.

    Raises:
        InputError: If several match, and none exactly.
    """
    valid = list(valid)
    if name in valid:
        return name
    matches = [candidate for candidate in valid if fold(candidate) == fold(name)]
    if len(matches) > 1:
        raise InputError(f"{name!r} could be any of {quoted(matches)}. Spell one exactly")
    return matches[0] if matches else None


def nearest(name: str, valid: Iterable[str], limit: int = 12) -> str:
    """Offer the valid names, the nearest to `name` first.

    Args:
        name: What the user wrote.
        valid: The names that exist.
        limit: The most names to list.

    Returns:
        A sentence for an error's message, with no full stop.
    """

    def likeness(candidate: str) -> float:
        return difflib.SequenceMatcher(None, fold(name[:_MOST_COMPARED]), fold(candidate)).ratio()

    ranked = sorted(valid, key=likeness, reverse=True)
    if not ranked:
        return "There are none"

    best = ranked[0]
    guess = f"Did you mean {best!r}? " if likeness(best) >= _LEAST_LIKENESS else ""
    more = f" and {len(ranked) - limit} more" if len(ranked) > limit else ""
    return f"{guess}Valid: {quoted(ranked[:limit])}{more}"


def quoted(names: Iterable[str]) -> str:
    """The names in quotes, with commas between them."""
    return ", ".join(repr(name) for name in names)


def counted(number: int, noun: str) -> str:
    """Such as "1 term" or "3 terms"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def find_file(folder: Path, name: str) -> Path:
    """Find a file, also where its name is written as Windows would accept it.

    Args:
        folder: Where a relative name starts.
        name: The name, perhaps with backslashes or in another letter case.

    Returns:
        The path of the file.

    Raises:
        InputError: If there is no such file.
    """
    try:
        return _find_file(folder, os.path.expanduser(name))
    except OSError as error:
        raise InputError(f"cannot read {folder / name}: {error.strerror}") from None


def _find_file(folder: Path, name: str) -> Path:
    """Try the path as it is written. Failing that, match each of its parts in any letter case."""
    as_written = folder / name
    with suppress(FileNotFoundError, NotADirectoryError):  # `exists` would hide other errors.
        as_written.stat()
        return as_written

    path = folder
    for part in Path(name.strip().replace("\\", "/")).parts:
        if (path / part).exists():
            path /= part
        else:
            path /= _entry_spelt_like(part, path, as_written)
    return path


def _entry_spelt_like(name: str, folder: Path, wanted: Path) -> str:
    """Find `name` in a folder, in any letter case. `wanted` is the whole path, for the error."""
    entries = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    match = find_name(name, entries)
    if match is None:
        close = difflib.get_close_matches(name, entries, n=1)
        guess = f". Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"there is no file {wanted}{guess}")
    return match
