"""The XML tree of an XDMF file, with its references and includes followed.

An element may stand for another in two ways. One with the attribute `Reference` stands for the
element at an XPath in the same file. An `xi:include` stands for the elements that its `xpointer`
selects, in the same file or in the one that its `href` names.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.decoding import as_xml

# A chain of references that is this long is taken for a circle.
_MOST_REFERENCES = 20
# "element(/1/2)" is the second child of the first element of the document.
_POINTER_BY_POSITION = re.compile(r"element\((?P<steps>(?:/\d+)+)\)")
_POINTER_BY_XPATH = re.compile(r"xpointer\((?P<xpath>.*)\)", re.DOTALL)
# The end of an XPath such as "//Grid/*[self::Topology or self::Geometry]", as time series use.
_TAG_FILTER = re.compile(r"\[self::[^\]]*\]$")


@dataclass(frozen=True)
class Node:
    """An XML element that knows the file that it is in.

    Attributes:
        element: The element.
        document: An element whose only child is the file's root. XPaths start here.
        folder: The file's folder, where the names of other files start.
    """

    element: Element
    document: Element
    folder: Path

    @classmethod
    def open(cls, path: Path) -> Node:
        """The root of a file."""
        root = as_xml(path.read_bytes())
        document = Element("document")
        document.append(root)
        return cls(root, document, path.resolve().parent)

    @property
    def text(self) -> str:
        """The element's text, without white space at its ends."""
        return (self.element.text or "").strip()

    @property
    def dimensions(self) -> list[int]:
        """The numbers in its attribute `Dimensions`, if it has that."""
        return [int(size) for size in self.attribute("Dimensions").split()]

    def attribute(self, *spellings: str) -> str:
        """The value, in lower case, of the first of these attributes that it has, or ""."""
        for name in spellings:
            if value := self.element.get(name):
                return value.strip().lower()
        return ""

    def children(self, tag: str) -> list[Node]:
        """Its children of one kind, be they written out, included or referred to."""
        children = []
        for element in self.element:
            child = replace(self, element=element)
            children += child._included_nodes() if child._is_include() else [child]
        return [child._referent() for child in children if child.element.tag == tag]

    def data_file(self, name: str) -> Path:
        """The path of another file that this one names, which must exist."""
        path = self.folder / name.strip()
        if not path.is_file():
            raise InputError(f"Its data file {name} is missing. Keep the files together.")
        return path

    def _referent(self) -> Node:
        """The node at the end of its chain of references. With no reference, that is itself."""
        node = self
        for _ in range(_MOST_REFERENCES):
            reference = node.element.get("Reference")
            if not reference:
                return node
            # `Reference="XML"` says that the XPath is the element's text.
            xpath = node.text if reference.upper() == "XML" else reference
            node = node._select(xpath)[0]
        raise InputError("Its references go round in a circle.")

    def _is_include(self) -> bool:
        tag_without_namespace = self.element.tag.split("}")[-1]
        return tag_without_namespace == "include"

    def _included_nodes(self) -> list[Node]:
        """The nodes that an `xi:include` stands for."""
        file_name = self.element.get("href")
        source = Node.open(self.data_file(file_name)) if file_name else self
        pointer = self.element.get("xpointer", "").strip()

        if match := _POINTER_BY_POSITION.fullmatch(pointer):
            element = source.document
            for step in re.findall(r"\d+", match["steps"]):
                element = element[int(step) - 1]
            return [replace(source, element=element)]

        if match := _POINTER_BY_XPATH.fullmatch(pointer):
            pointer = match["xpath"]
        return source._select(pointer or "/*")  # With no pointer, the root is included.

    def _select(self, xpath: str) -> list[Node]:
        """The nodes of this file at an XPath. There must be at least one."""
        # ElementTree takes only relative paths, and knows no `[self::Tag]`. So that filter is
        # taken off the path, and applied afterwards.
        unfiltered = _TAG_FILTER.sub("", xpath).strip()
        elements = self.document.findall("./" + unfiltered.removeprefix("/"))
        wanted_tags = re.findall(r"self::(\w+)", xpath)
        if wanted_tags:
            elements = [element for element in elements if element.tag in wanted_tags]

        if not elements:
            raise InputError(f"It refers to {xpath}, which is not there.")
        return [replace(self, element=element) for element in elements]
