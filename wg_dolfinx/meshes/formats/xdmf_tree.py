"""The tree of an XDMF file with its references and includes followed, and its arrays.

The rules are those of "XDMF Model and Format" at xdmf.org.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import as_numbers
from wg_dolfinx.meshes.formats.hdf5 import read_dataset
from wg_dolfinx.meshes.formats.xml_text import parse_xml

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_MOST_LINKS = 20


@dataclass(frozen=True)
class Node:
    """An element, with the folder and the whole tree of the file that it is in."""

    element: Element
    document: Element
    folder: Path

    @classmethod
    def open(cls, path: Path) -> Node:
        """The root of a file."""
        document = Element("document")
        document.append(parse_xml(path.read_bytes()))
        return cls(document[0], document, path.resolve().parent)

    @property
    def text(self) -> str:
        """Its text, without margins."""
        return (self.element.text or "").strip()

    @property
    def shape(self) -> list[int]:
        """Its `Dimensions`, if it has any."""
        return [int(size) for size in self.get("Dimensions").split()]

    def get(self, *names: str) -> str:
        """The first of these attributes that it has, in lower case, or an empty text."""
        return next(filter(None, map(self.element.get, names)), "").strip().lower()

    def all(self, tag: str) -> list[Node]:
        """Its children of one kind, be they written out, included or referred to."""
        children = (self._at(child) for child in self.element)
        found = [node for child in children for node in child._included()]
        return [node._referred() for node in found if node.element.tag == tag]

    def array(self) -> NDArray:
        """The values of a `DataItem`."""
        kind, shape = self.get("ItemType", "Type"), self.shape
        if kind == "hyperslab":
            selection, values = (item.array() for item in self.all("DataItem"))
            spans = selection.astype(np.int64).reshape(3, -1).T
            if values.ndim != len(spans):
                values = values.reshape(self.all("DataItem")[1].shape)
            return values[tuple(slice(first, first + step * n, step) for first, step, n in spans)]
        if kind == "function":
            return self._function([item.array().ravel() for item in self.all("DataItem")])
        if kind not in ("", "uniform"):
            raise InputError(f"Data items of type {kind} are not supported. Save it as VTU.")
        if self.get("Format") == "hdf":
            name, _, inside = self.text.rpartition(":")
            return read_dataset(self._file(name), inside.strip())
        number = self.get("NumberType", "DataType") or "float"
        size = self.get("Precision") or ("1" if "char" in number else "4")
        dtype = np.dtype(_KINDS[number] + size)
        if self.get("Format") == "binary":
            dtype = np.dtype(
                {"big": ">", "little": "<"}.get(self.get("Endian"), "=") + dtype.str[1:]
            )
            count, seek = int(np.prod(shape)) if shape else -1, int(self.get("Seek") or 0)
            values = np.fromfile(self._file(self.text), dtype, count, offset=seek)
        else:
            values = as_numbers(self.text).astype(dtype)
        if shape and values.size != np.prod(shape):
            raise InputError(
                f"It is damaged: an array has {values.size} values, but its Dimensions are {shape}."
            )
        return values.reshape(shape or -1)

    def _function(self, parts: list[NDArray]) -> NDArray:
        """The two functions that writers use to pad and to scale coordinates."""
        text = "".join(self.get("Function").split())
        if re.fullmatch(r"join\(\$\d+(,\$\d+)*\)", text):
            return np.column_stack([parts[int(k)] for k in re.findall(r"\d+", text)])
        if scaled := re.fullmatch(r"(-?[\d.]+(?:e[-+]?\d+)?)\*\$0", text):
            return float(scaled[1]) * parts[0]
        raise InputError(f"The function {text} is not supported. Save the mesh as VTU.")

    def _at(self, element: Element) -> Node:
        return Node(element, self.document, self.folder)

    def _file(self, name: str) -> Path:
        if not (path := self.folder / name.strip()).is_file():
            raise InputError(f"Its data file {name} is missing. Keep the files together.")
        return path

    def _referred(self) -> Node:
        node = self
        for _ in range(_MOST_LINKS):
            if not (reference := node.element.get("Reference")):
                return node
            node = node._select(node.text if reference.upper() == "XML" else reference)[0]
        raise InputError("Its references go round in a circle.")

    def _included(self) -> list[Node]:
        if self.element.tag.rpartition("}")[2] != "include":
            return [self]
        href, pointer = self.element.get("href"), self.element.get("xpointer", "").strip()
        source = Node.open(self._file(href)) if href else self
        if steps := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer):
            element = source.document
            for step in steps[1].split("/")[1:]:
                element = element[int(step) - 1]
            return [source._at(element)]
        return source._select(re.sub(r"(?s)^xpointer\((.*)\)$", r"\1", pointer) or "/*")

    def _select(self, xpath: str) -> list[Node]:
        # ElementTree knows no `*[self::Topology or self::Geometry]`, which time series use.
        path, tags = re.sub(r"\[self::[^\]]*\]$", "", xpath), re.findall(r"self::(\w+)", xpath)
        found = self.document.findall("./" + path.strip().removeprefix("/"))
        if not (nodes := [self._at(e) for e in found if not tags or e.tag in tags]):
            raise InputError(f"It refers to {xpath}, which is not there.")
        return nodes
