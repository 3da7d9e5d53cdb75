"""Text, numbers and XML from the bytes of a mesh file, in whatever encoding it was saved."""

from __future__ import annotations

import re
from xml.etree import ElementTree

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import decode

_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
# A million characters, and the rest of the word that they end in.
_CHUNK = re.compile(r".{1,1000000}\S*", re.DOTALL)
# How many characters of a word an error quotes.
_QUOTED_LENGTH = 40


def as_text(raw: bytes) -> str:
    """Text in any usual encoding, with plain spaces and line ends."""
    text = decode(raw)
    text = text.replace(_BYTE_ORDER_MARK, "")  # Files that were joined have one in the middle.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    text = text.rstrip(_DOS_END_OF_FILE)
    return re.sub("\r+\n?", "\n", text)


def as_numbers(text: str) -> Floats:
    """The numbers in a text, between white space."""
    try:
        # In chunks, because a list of all the words of a large file would fill the memory.
        arrays = [np.array(chunk.split(), dtype=float) for chunk in _CHUNK.findall(text)]
    except ValueError as error:
        _, _, word = str(error).partition(": ")  # NumPy's message ends with the word.
        raise InputError(
            f"It is damaged: it has {word[:_QUOTED_LENGTH]} where a number belongs."
        ) from None
    return np.concatenate(arrays) if arrays else np.empty(0)


def as_xml(raw: bytes) -> ElementTree.Element:
    """The root element. The encoding need not be the one that the file declares."""
    try:
        return ElementTree.fromstring(as_text(raw).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"It is truncated, damaged or not XML ({error}).") from None
