"""Flatten the parts and instances of an Abaqus model into one list of keywords.

A *part* is a mesh between `*PART` and `*END PART`. It is in the model only through its *instances*,
each of which is a copy with a name and a position of its own. A model may also have nodes and
elements outside any part.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.abaqus.deck import Keyword


class Entry(NamedTuple):
    """A keyword of the model, and the `*INSTANCE` that it belongs to, if any."""

    keyword: Keyword
    instance: Keyword | None = None


def flattened(keywords: list[Keyword], warnings: list[str]) -> list[Entry]:
    """The model's keywords, with those of a part once for each of its instances.

    Args:
        keywords: The file's keywords, in order.
        warnings: The list that gets a warning if parts are left out.
    """
    entries: list[Entry] = []
    parts: dict[str, list[Keyword]] = {}
    used_parts = set()

    # `_take_until_end` draws on the same iterator, so the loop skips what that has taken.
    remaining = iter(keywords)
    for keyword in remaining:
        if keyword.name == "PART":
            body = _take_until_end("PART", remaining)
            parts[keyword.required("NAME").upper()] = body
        elif keyword.name == "INSTANCE":
            part_name = keyword.required("PART").upper()
            if part_name not in parts:
                raise InputError(f"An instance uses the part {part_name}, which is not defined.")
            used_parts.add(part_name)
            body = [keyword, *parts[part_name], *_take_until_end("INSTANCE", remaining)]
            entries += [Entry(inner, instance=keyword) for inner in body]
        else:
            entries.append(Entry(keyword))

    unused = [name for name in parts if name not in used_parts and _has_elements(parts[name])]
    if not unused:
        return entries

    if _has_elements(entry.keyword for entry in entries):
        warnings.append(f"Parts that no instance uses are left out: {', '.join(unused)}.")
    elif len(unused) == 1:
        # The file's only mesh is meant, although nothing places it.
        entries += [Entry(keyword) for keyword in parts[unused[0]]]
    else:
        raise InputError(f"No *INSTANCE places its parts {', '.join(unused)}. Add an assembly.")
    return entries


def _take_until_end(name: str, remaining: Iterator[Keyword]) -> list[Keyword]:
    """Take keywords up to `*END name`. That one is taken too, but not returned."""
    body: list[Keyword] = []
    for keyword in remaining:
        if keyword.name == f"END{name}":
            return body
        body.append(keyword)
    raise InputError(f"A *{name} has no *END {name}. Add that line, unless the file is truncated.")


def _has_elements(keywords: Iterable[Keyword]) -> bool:
    return any(keyword.name == "ELEMENT" for keyword in keywords)
