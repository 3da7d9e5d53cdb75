"""XML in whatever encoding an editor saved it, which need not be the one that it declares."""

from __future__ import annotations

from xml.etree import ElementTree

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import as_text


def parse_xml(raw: bytes) -> ElementTree.Element:
    """The root element."""
    try:
        return ElementTree.fromstring(as_text(raw).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"It is truncated, damaged or not XML ({error}).") from None
