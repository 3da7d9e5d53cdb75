"""The arrays of a VTK XML file, in each encoding of "VTK File Formats" in VTK's documentation."""

from __future__ import annotations

import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import as_numbers
from wg_dolfinx.meshes.formats.xml_text import parse_xml

_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


class VtkFile:
    """A file whose arrays are decoded when they are asked for.

    Attributes:
        root: The XML tree, without raw appended data.
    """

    def __init__(self, path: Path) -> None:
        raw, self._raw = path.read_bytes(), None
        if start := re.search(rb"""<AppendedData[^>]*encoding\s*=\s*["']raw["'][^>]*>\s*_""", raw):
            end = raw.rfind(b"</AppendedData>")
            if end < 0:
                raise InputError("It is truncated: its appended data has no end.")
            raw, self._raw = raw[: start.end()] + raw[end:], memoryview(raw)[start.end() : end]
        self.root = root = parse_xml(raw)
        self._encoded = (root.findtext("AppendedData") or "").strip()[1:]
        self._offsets = [int(item.attrib["offset"]) for item in root.iterfind(".//*[@offset]")]
        self._order = {"BigEndian": ">", "LittleEndian": "<"}.get(root.get("byte_order", ""), "=")
        self._word = self._dtype(root.get("header_type", "UInt32"))
        self._compressor = root.get("compressor")

    def arrays(self, parent: Element, section: str) -> dict[str, NDArray]:
        """The arrays of numbers in a section of `parent`, by name."""
        return {
            item.get("Name", ""): self._array(item)
            for item in parent.findall(f"{section}/DataArray")
            if _NUMERIC.fullmatch(item.get("type", ""))
        }

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def _array(self, item: Element) -> NDArray:
        dtype, encoding = self._dtype(item.attrib["type"]), item.get("format", "ascii")
        text = " ".join([item.text or "", *(child.tail or "" for child in item)])
        if encoding == "ascii":
            values = as_numbers(text).astype(dtype)
        else:
            block = self._appended(item) if encoding == "appended" else _from_base64(text)
            values = np.frombuffer(self._unpacked(block), dtype)
        components = item.get("NumberOfComponents")
        return values.reshape(-1, int(components)) if components else values

    def _appended(self, item: Element) -> bytes | memoryview:
        start = int(item.attrib["offset"])
        if self._raw is not None:
            return self._raw[start:]
        end = min((offset for offset in self._offsets if offset > start), default=None)
        return _from_base64(self._encoded[start:end])

    def _unpacked(self, block: bytes | memoryview) -> bytes | memoryview:
        """The data after a header: their size, or the number and sizes of compressed parts."""
        if not block:
            return b""
        first = int(np.frombuffer(block, self._word, 1)[0])
        header = np.frombuffer(block, self._word, 3 + first if self._compressor else 1)
        sizes = header[3:] if self._compressor else header
        ends = np.cumsum([header.nbytes, *sizes.tolist()])
        if ends[-1] > len(block):
            raise InputError("It is truncated or damaged: an array is shorter than it declares.")
        if not self._compressor:
            return block[ends[0] : ends[1]]
        if self._compressor not in _DECOMPRESSORS:
            raise InputError(f"It uses {self._compressor}. Save it with ZLib or no compression.")
        expand = _DECOMPRESSORS[self._compressor]
        return b"".join(expand(bytes(block[ends[i] : ends[i + 1]])) for i in range(first))


def _from_base64(text: str) -> bytes:
    """VTK pads a header and its data apart, and Pythons differ on padding inside a text."""
    return b"".join(map(binascii.a2b_base64, re.findall("[^=]+=*", "".join(text.split()))))


def _from_lz4(block: bytes) -> bytes:
    """The LZ4 block format: runs of literal bytes, each followed by a copy of earlier output."""
    out, at = bytearray(), 0

    def length(nibble: int) -> int:
        nonlocal at
        total, goes_on = nibble, nibble == 15
        while goes_on:
            total, goes_on, at = total + block[at], block[at] == 255, at + 1
        return total

    while at < len(block):
        token, at = block[at], at + 1
        literals = length(token >> 4)
        out += block[at : at + literals]
        at += literals
        if at < len(block):
            distance, at = int.from_bytes(block[at : at + 2], "little"), at + 2
            size, start = 4 + length(token & 15), len(out) - distance
            out += (out[start : start + size] * (size // distance + 1))[:size]
    return bytes(out)


_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
    "vtkLZ4DataCompressor": _from_lz4,
}
