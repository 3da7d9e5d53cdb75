"""The arrays of a VTK XML file, in each encoding of "VTK File Formats" in VTK's documentation.

The attribute `format` of a `DataArray` says where its values are:

- "ascii": in the element, as text.
- "binary": in the element, as a block in base64.
- "appended": in a block at some `offset` in the file's `AppendedData`, which is raw or base64.

A *block* is a header of integers, and then the data. Without compression the header is the size of
the data. With it, the data are in chunks, and the header is the number of chunks, two sizes that
are not needed here, and the compressed size of each chunk.
"""

from __future__ import annotations

import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import accumulate, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.decoding import as_numbers, as_xml
from wg_dolfinx.meshes.formats.vtu import lz4

type _Bytes = bytes | memoryview

_NUMERIC_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
# Appended data of either encoding start after an underscore.
_RAW_DATA_START = re.compile(rb"""<AppendedData[^>]*encoding\s*=\s*["']raw["'][^>]*>\s*_""")
_BYTE_ORDERS = {"BigEndian": ">", "LittleEndian": "<"}
# How many integers of a compressed block's header come before the sizes of its chunks.
_FIXED_HEADER_LENGTH = 3
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
    "vtkLZ4DataCompressor": lz4.decompress,
}


class VtkFile:
    """A file whose arrays are decoded when they are asked for.

    Attributes:
        root: The XML tree, without raw appended data.
    """

    def __init__(self, path: Path) -> None:
        content = path.read_bytes()

        # Raw data are not valid XML, so they are cut out before the rest is parsed.
        self._appended_raw: memoryview | None = None
        if opening := _RAW_DATA_START.search(content):
            end = content.rfind(b"</AppendedData>")
            if end < 0:
                raise InputError("It is truncated: its appended data has no end.")
            self._appended_raw = memoryview(content)[opening.end() : end]
            content = content[: opening.end()] + content[end:]
        self.root = as_xml(content)

        appended_text = (self.root.findtext("AppendedData") or "").strip()
        self._appended_base64 = appended_text[1:]  # Without the underscore.
        # Where the appended blocks start. In base64, an offset counts characters of the text.
        self._offsets = [int(item.attrib["offset"]) for item in self.root.iterfind(".//*[@offset]")]

        self._byte_order = _BYTE_ORDERS.get(self.root.get("byte_order", ""), "=")
        self._header_dtype = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def arrays(self, parent: Element, section: str) -> dict[str, NDArray]:
        """The arrays of numbers in a section of `parent`, by name. Other arrays are left out.

        For example, `parent` is a `Piece` element, and `section` is its child "CellData".
        """
        return {
            item.get("Name", ""): self._values(item)
            for item in parent.findall(f"{section}/DataArray")
            if _NUMERIC_TYPE.fullmatch(item.get("type", ""))
        }

    def _dtype(self, vtk_type: str) -> np.dtype:
        """NumPy's type, in the file's byte order, for a name such as "Float64"."""
        type_code = np.dtype(vtk_type.lower()).str[1:]  # Such as "f8", with no byte order.
        return np.dtype(self._byte_order + type_code)

    def _values(self, item: Element) -> NDArray:
        """The values of a `DataArray`.

        They are by entry and component if it has a `NumberOfComponents`, and flat otherwise.
        """
        dtype = self._dtype(item.attrib["type"])
        # The values may stand before or after child elements, such as VTK's `InformationKey`.
        text = " ".join([item.text or "", *(child.tail or "" for child in item)])

        encoding = item.get("format", "ascii")
        if encoding == "ascii":
            values = as_numbers(text).astype(dtype)
        else:
            block = self._appended_block(item) if encoding == "appended" else _from_base64(text)
            values = np.frombuffer(self._data_of(block), dtype)

        component_count = item.get("NumberOfComponents")
        return values.reshape(-1, int(component_count)) if component_count else values

    def _appended_block(self, item: Element) -> _Bytes:
        """The block of an appended array. Other blocks may follow it in the result."""
        start = int(item.attrib["offset"])
        if self._appended_raw is not None:
            return self._appended_raw[start:]

        # Base64 is decoded only up to where the next array starts.
        end = min((offset for offset in self._offsets if offset > start), default=None)
        return _from_base64(self._appended_base64[start:end])

    def _data_of(self, block: _Bytes) -> _Bytes:
        """The data of a block, without the header and decompressed."""
        if not block:
            return b""
        # This is the size of the data or, with compression, the number of chunks.
        first_integer = np.frombuffer(block, self._header_dtype, count=1)
        if not self._compressor:
            (data,) = _chunks(block, start=first_integer.nbytes, sizes=first_integer)
            return data

        chunk_count = int(first_integer[0])
        header = np.frombuffer(block, self._header_dtype, count=_FIXED_HEADER_LENGTH + chunk_count)
        chunks = _chunks(block, start=header.nbytes, sizes=header[_FIXED_HEADER_LENGTH:])
        if self._compressor not in _DECOMPRESSORS:
            raise InputError(f"It uses {self._compressor}. Save it with ZLib or no compression.")
        decompress = _DECOMPRESSORS[self._compressor]
        return b"".join(decompress(bytes(chunk)) for chunk in chunks)


def _chunks(block: _Bytes, start: int, sizes: NDArray) -> list[memoryview]:
    """The parts of a block that have these sizes, and follow one another from `start`."""
    bounds = list(accumulate(sizes.tolist(), initial=start))
    if bounds[-1] > len(block):
        raise InputError("It is truncated or damaged: an array is shorter than it declares.")
    return [memoryview(block)[begin:end] for begin, end in pairwise(bounds)]


def _from_base64(text: str) -> bytes:
    # VTK encodes a header and its data apart, so padding "=" may stand in the middle. Versions of
    # Python differ on what that means, so each padded run is decoded alone.
    unspaced = "".join(text.split())
    runs = re.findall("[^=]+=*", unspaced)
    return b"".join(binascii.a2b_base64(run) for run in runs)
