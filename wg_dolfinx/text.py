"""Text as people save and type it: encodings, names and paths."""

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

MAX_BYTES = 20_000_000

# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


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
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text")
    text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
    return re.sub("\r+\n|\r", "\n", text)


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
    if raw.count(0) > len(raw) / 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    # Bytes that are not UTF-8 come from a Windows code page, also where a file mixes the two.
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        raw.decode("utf-8", errors="surrogateescape"),
    )


def fold(name: str) -> str:
    """The form in which names are compared.

    Args:
        name: The name.

    Returns:
        It without its letter case and accents, and with one space between its words.
    """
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
        return difflib.SequenceMatcher(None, fold(name[:100]), fold(candidate)).ratio()

    ranked = sorted(valid, key=likeness, reverse=True)
    if not ranked:
        return "There are none"
    guess = f"Did you mean {ranked[0]!r}? " if likeness(ranked[0]) >= 0.6 else ""
    more = f" and {len(ranked) - limit} more" if len(ranked) > limit else ""
    return f"{guess}Valid: {quoted(ranked[:limit])}{more}"


def quoted(names: Iterable[str]) -> str:
    """The names in quotes, with commas between them."""
    return ", ".join(repr(name) for name in names)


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
    with suppress(FileNotFoundError, NotADirectoryError):  # `exists` would hide other errors.
        (exact := folder / name).stat()
        return exact
    path = folder
    for part in Path(name.strip().replace("\\", "/")).parts:
        if not (path / part).exists():
            entries = [entry.name for entry in path.iterdir()] if path.is_dir() else []
            found = find_name(part, entries)
            if found is None:
                close = difflib.get_close_matches(part, entries, n=1)
                guess = f". Did you mean {close[0]!r}?" if close else ""
                raise InputError(f"there is no file {exact}{guess}")
            part = found
        path /= part
    return path
