"""Read the mesh of an Abaqus or CalculiX input file.

The file is a list of *keywords*, such as `*NODE`, each with its data lines. Nodes and elements are
known by *labels*, which hold within a *scope*: one instance of a part, or the model outside them.
A keyword may use labels that a later one defines. So the list is gone through three times: for the
nodes, for the elements, and for the sets.

The result is a `Contents`, the form that all formats are read into. There, nodes and elements have
*numbers* that count from 0, so each scope keeps a table from its labels to those numbers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents
from wg_dolfinx.meshes.formats.abaqus.coordinates import read_nodes
from wg_dolfinx.meshes.formats.abaqus.deck import GENERATORS, Deck, Keyword
from wg_dolfinx.meshes.formats.abaqus.elements import ElementType, element_type, read_element_rows
from wg_dolfinx.meshes.formats.abaqus.fields import integer, normalised
from wg_dolfinx.meshes.formats.abaqus.instances import flattened
from wg_dolfinx.meshes.formats.abaqus.scopes import LEFT_OUT, Scope, SetKind
from wg_dolfinx.meshes.formats.abaqus.sets import SetReader

# The number of a label that no `*NODE` defines. Only a node that is not a corner may keep it.
_UNDEFINED_NODE = -1


@dataclass
class _Definition:
    """A keyword in one scope, and what it has added to the contents.

    Attributes:
        keyword: The keyword.
        instance: The `*INSTANCE` that it belongs to, if any.
        scope: The scope of that instance, or of the model.
        node_numbers: For a `*NODE`, the number in the contents of each of its labels.
        elements: For an `*ELEMENT` with data, the numbers of its elements in the contents.
    """

    keyword: Keyword
    instance: Keyword | None
    scope: Scope
    node_numbers: dict[int, int] = field(default_factory=dict)
    elements: Indices | None = None


def read_abaqus(path: Path) -> Contents:
    """Read the nodes, elements, sets and surfaces of every instance."""
    deck = Deck(path)
    contents = Contents(warnings=deck.warnings, advice="Mesh the body with solid elements.")

    scopes = {"": Scope(name="")}  # By name in capitals. The model's own has no name.
    definitions = []
    # A part's keywords come once for each of its instances. The model's own have no instance.
    for keyword, instance in flattened(deck.keywords, contents.warnings):
        scope_name = instance.required("NAME") if instance else ""
        scope = scopes.setdefault(scope_name.upper(), Scope(scope_name))
        definitions.append(_Definition(keyword, instance, scope))

    _add_nodes(contents, definitions)
    _add_elements(contents, definitions, by_meshio=_is_written_by_meshio(deck))
    _add_sets(contents, definitions, scopes)
    return contents


def _is_written_by_meshio(deck: Deck) -> bool:
    """Whether meshio wrote the file. It uses some names of element types in its own way."""
    headings = [keyword for keyword in deck.keywords if keyword.name == "HEADING"]
    return any("written by meshio" in line for heading in headings for line in heading.lines)


def _add_nodes(contents: Contents, definitions: list[_Definition]) -> None:
    """Add all nodes, and fill in the `node_numbers` of each definition."""
    system_of_scope: dict[str, Keyword] = {}  # The latest *SYSTEM, which gives local axes.
    point_arrays = [contents.points]
    node_count = 0
    for definition in definitions:
        keyword = definition.keyword
        if keyword.name in GENERATORS:  # Such as *NGEN, which makes nodes from other nodes.
            raise InputError(f"*{keyword.name} is not supported. Write out every node and element.")
        if keyword.name == "SYSTEM":
            system_of_scope[definition.scope.name] = keyword
        elif keyword.name == "NODE":
            system = system_of_scope.get(definition.scope.name)
            labels, points = read_nodes(keyword, system, definition.instance)
            point_arrays.append(points)
            definition.node_numbers = {label: node_count + row for row, label in enumerate(labels)}
            node_count += len(labels)
    contents.add_points(np.vstack(point_arrays))


def _add_elements(contents: Contents, definitions: list[_Definition], by_meshio: bool) -> None:
    """Add all elements, and fill in the `elements` of each definition and each scope's labels."""
    # A label may be defined more than once. An element then means the latest node with that label
    # that comes before it in the file or, if none comes before it, the first one after it.
    # This backward pass leaves each label at its first node. The forward pass then updates it.
    for definition in reversed(definitions):
        definition.scope.node_numbers |= definition.node_numbers

    reader = _ElementReader(contents, by_meshio)
    for definition in definitions:
        definition.scope.node_numbers |= definition.node_numbers
        if definition.keyword.name == "ELEMENT" and definition.keyword.lines:
            definition.elements = reader.read(definition.keyword, definition.scope)
    reader.check_types()


def _add_sets(contents: Contents, definitions: list[_Definition], scopes: dict[str, Scope]) -> None:
    """Add a group for each set and surface. `*NODE` and `*ELEMENT` lines may name sets too."""
    reader = SetReader(contents, scopes)
    for definition in definitions:
        keyword = definition.keyword
        scope = definition.scope
        if keyword.name == "NODE" and keyword.parameters.get("NSET"):
            nodes = np.fromiter(definition.node_numbers.values(), np.int64)
            scope.add_to_set(SetKind.NODES, keyword.parameters["NSET"], nodes)
        elif definition.elements is not None and keyword.parameters.get("ELSET"):
            scope.add_to_set(SetKind.ELEMENTS, keyword.parameters["ELSET"], definition.elements)
        elif keyword.name in ("NSET", "ELSET"):
            reader.read_set(keyword, scope)
        elif keyword.name == "SURFACE":
            reader.read_surface(keyword, scope)
    reader.add_groups()


class _ElementReader:
    """Adds the elements of one `*ELEMENT` after another to the contents, and counts their types.

    Call `read` for each keyword, and then `check_types` once.
    """

    def __init__(self, contents: Contents, by_meshio: bool) -> None:
        self._contents = contents
        self._by_meshio = by_meshio
        self._count_of_type: Counter[str] = Counter()

    def read(self, keyword: Keyword, scope: Scope) -> Indices:
        """Add the elements of one keyword, note their labels in `scope`, and give their numbers."""
        type_name = normalised(keyword.required("TYPE"))
        kind = element_type(type_name, self._by_meshio)
        if kind is None:  # Springs, masses and the like, which fill no space.
            # Sets may still list their labels, so each label gets a number that marks it as unread.
            scope.element_numbers |= {integer(row[0]): LEFT_OUT for row in keyword.filled_rows()}
            self._count_of_type[type_name] += len(keyword.lines)
            return np.empty(0, dtype=np.int64)
        if "OFFSET" in keyword.parameters or "FILE" in keyword.parameters:
            raise InputError("Elements by OFFSET or FILE are not supported. Write out their nodes.")

        rows, overlong_count = read_element_rows(keyword, kind.node_count)
        if overlong_count and kind.shape != "line":  # A beam may add a node that turns its section.
            self._contents.warnings.append(
                f"{overlong_count} of its {type_name} elements list more than {kind.node_count} "
                "nodes. The surplus nodes are ignored."
            )
        table = np.array(rows, dtype=np.int64).reshape(-1, 1 + kind.node_count)
        element_labels = table[:, 0]
        node_labels = table[:, 1:]

        # `Contents` takes the two ends first. Abaqus lists a quadratic line's middle node second,
        # but meshio's type B33H has it last already.
        if kind.shape == "line" and kind.node_count == 3 and type_name != "B33H":
            node_labels = node_labels[:, [0, 2, 1]]

        numbers = self._contents.add_elements(kind.shape, _node_numbers(node_labels, kind, scope))
        scope.element_numbers |= zip(element_labels.tolist(), numbers.tolist(), strict=True)
        self._count_of_type[type_name] += len(rows)
        return numbers

    def check_types(self) -> None:
        """Check that the types of the elements make one body, and note if it is axisymmetric."""
        kinds = {name: element_type(name, self._by_meshio) for name in self._count_of_type}
        cell_kinds = {name: kind for name, kind in kinds.items() if kind and kind.shape != "line"}
        if kinds and not cell_kinds:
            raise InputError(
                f"It has no 2D or 3D cells, only elements of type {self._with_counts(kinds)}. Mesh "
                "the body with solid or plane elements."
            )

        axisymmetric_types = [name for name, kind in cell_kinds.items() if kind.axisymmetric]
        other_types = [name for name, kind in cell_kinds.items() if not kind.axisymmetric]
        if axisymmetric_types and other_types:
            raise InputError(
                f"It mixes axisymmetric elements ({axisymmetric_types[0]}) with others "
                f"({other_types[0]}). Give them all one kind of type."
            )
        self._contents.axisymmetric = bool(axisymmetric_types)

        left_out = [name for name, kind in kinds.items() if kind is None]
        if left_out:
            self._contents.warnings.append(
                f"Elements of type {self._with_counts(left_out)} are not cells, and are left out."
            )

    def _with_counts(self, type_names: Iterable[str]) -> str:
        return ", ".join(f"{name} ({self._count_of_type[name]})" for name in type_names)


def _node_numbers(labels: Indices, kind: ElementType, scope: Scope) -> Indices:
    """Turn labels of nodes, by element and node, into numbers. Only the corners must exist."""
    number_of = scope.node_numbers
    flat_numbers = [number_of.get(label, _UNDEFINED_NODE) for label in labels.ravel().tolist()]
    numbers = np.reshape(flat_numbers, labels.shape)

    corners = slice(SHAPES[kind.shape].corner_count)
    undefined = labels[:, corners][numbers[:, corners] == _UNDEFINED_NODE]
    if len(undefined):
        raise InputError(f"An element uses node {undefined[0]}, which is not defined.")
    return numbers
