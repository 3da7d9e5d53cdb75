"""Abaqus and CalculiX input files: flat, or in parts and instances.

meshio's reader is not used, because it has no notion of parts, surfaces or sets of sets.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents, joined_up
from wg_dolfinx.meshes.formats.abaqus.data_lines import (
    element_rows,
    element_type,
    node_rows,
    placed,
)
from wg_dolfinx.meshes.formats.abaqus.deck import GENERATORS, Deck, Keyword, integer
from wg_dolfinx.meshes.formats.abaqus.sets import Scope, Sets
from wg_dolfinx.polytopes.rings import Indices

# A block of the model, and the *INSTANCE that it belongs to, if any.
type _Entry = tuple[Keyword, Keyword | None]


def read_abaqus(path: Path) -> Contents:
    """Read the nodes, elements, sets and surfaces of every instance."""
    deck = Deck(path)
    headings = [line for k in deck.keywords if k.name == "HEADING" for line in k.lines]
    model = _Model(by_meshio=any("written by meshio" in line for line in headings))
    model.contents.warnings += deck.warnings
    model.read(_expanded(deck.keywords, model.contents.warnings))
    return model.contents


def _expanded(keywords: list[Keyword], warnings: list[str]) -> list[_Entry]:
    """The model's blocks, with those of a part once for each of its instances."""
    entries: list[_Entry] = []
    parts, used, blocks = {}, set(), iter(keywords)
    for keyword in blocks:
        if keyword.name == "PART":
            parts[keyword.option("NAME").upper()] = _until("PART", blocks)
        elif keyword.name == "INSTANCE":
            if (part := keyword.option("PART").upper()) not in parts:
                raise InputError(f"An instance uses the part {part}, which is not defined.")
            entries += [(k, keyword) for k in (keyword, *parts[part], *_until("INSTANCE", blocks))]
            used.add(part)
        else:
            entries.append((keyword, None))
    unused = [n for n in parts if n not in used and any(k.name == "ELEMENT" for k in parts[n])]
    if unused and not any(keyword.name == "ELEMENT" for keyword, _ in entries):
        if len(unused) > 1:
            raise InputError(f"No *INSTANCE places its parts {', '.join(unused)}. Add an assembly.")
        entries += [(keyword, None) for keyword in parts[unused[0]]]
    elif unused:
        warnings.append(f"Parts that no instance uses are left out: {', '.join(unused)}.")
    return entries


def _until(name: str, blocks: Iterable[Keyword]) -> list[Keyword]:
    body: list[Keyword] = []
    for keyword in blocks:
        if keyword.name == f"END{name}":
            return body
        body.append(keyword)
    raise InputError(f"A *{name} has no *END {name}. Add that line, unless the file is truncated.")


class _Model:
    def __init__(self, by_meshio: bool) -> None:
        self.contents = Contents(np.empty((0, 3)), advice="Mesh the body with solid elements.")
        self._by_meshio = by_meshio
        self._scopes = {"": Scope("")}
        self._counts: Counter[str] = Counter()

    def read(self, entries: list[_Entry]) -> None:
        """Read nodes, then elements, then sets, since a block may use labels of later ones."""
        scopes = [self._scope(instance) for _, instance in entries]
        nodes, added = self._nodes(entries), {}
        for k, ids in reversed(nodes.items()):
            scopes[k].ids["NSET"] |= ids
        for k, (keyword, _) in enumerate(entries):
            if keyword.name == "NODE":  # A label that is defined again means the new node.
                scopes[k].ids["NSET"] |= nodes[k]
                added[k] = "NSET", np.fromiter(nodes[k].values(), np.int64)
            elif keyword.name == "ELEMENT" and keyword.lines:
                added[k] = "ELSET", self._elements(keyword, scopes[k])
        self._check_types()
        sets = Sets(self.contents, self._scopes)
        for k, (keyword, _) in enumerate(entries):
            if k in added:
                kind, numbers = added[k]
                scopes[k].store(kind, keyword.options.get(kind), numbers)
            elif keyword.name in ("NSET", "ELSET"):
                sets.add_set(keyword, scopes[k])
            elif keyword.name == "SURFACE":
                sets.add_surface(keyword, scopes[k])
        sets.finish()

    def _scope(self, instance: Keyword | None) -> Scope:
        name = instance.option("NAME") if instance else ""
        return self._scopes.setdefault(name.upper(), Scope(name))

    def _nodes(self, entries: list[_Entry]) -> dict[int, dict[int, int]]:
        """For the position of each *NODE among the entries, the number of each of its labels."""
        found, systems, arrays, count = {}, {}, [self.contents.points], 0
        for k, (keyword, instance) in enumerate(entries):
            if keyword.name in GENERATORS:
                raise InputError(
                    f"*{keyword.name} is not supported. Write out every node and element."
                )
            if keyword.name == "SYSTEM":
                systems[self._scope(instance).name] = keyword
            elif keyword.name == "NODE":
                labels, x = node_rows(keyword, systems.get(self._scope(instance).name))
                arrays.append(placed(x, instance) if instance and labels else x)
                found[k] = {label: count + row for row, label in enumerate(labels)}
                count += len(labels)
        self.contents.add_points(np.vstack(arrays))
        return found

    def _elements(self, keyword: Keyword, scope: Scope) -> Indices:
        name = "".join(keyword.option("TYPE").upper().split())
        if (kind := element_type(name, self._by_meshio)) is None:
            scope.ids["ELSET"] |= {integer(row[0]): -1 for row in keyword.rows() if row}
            self._counts[name] += len(keyword.lines)
            return joined_up([])
        if "OFFSET" in keyword.options or "FILE" in keyword.options:
            raise InputError("Elements by OFFSET or FILE are not supported. Write out their nodes.")
        rows, surplus = element_rows(keyword, kind.size)
        if surplus and kind.shape != "line":  # A beam may add a node that turns its section.
            self.contents.warnings.append(
                f"{surplus} of its {name} elements list more than {kind.size} nodes. The surplus "
                "nodes are ignored."
            )
        labels = np.array(rows, dtype=np.int64).reshape(-1, 1 + kind.size)[:, 1:]
        if kind.shape == "line" and kind.size == 3 and name != "B33H":
            labels = labels[:, [0, 2, 1]]  # A quadratic truss or beam lists its middle node second.
        ids = scope.ids["NSET"]
        nodes = np.reshape([ids.get(label, -1) for label in labels.ravel().tolist()], labels.shape)
        corners = SHAPES[kind.shape][1]
        for label in labels[:, :corners][nodes[:, :corners] < 0][:1]:
            raise InputError(f"An element uses node {label}, which is not defined.")
        numbers = self.contents.add(kind.shape, nodes)
        scope.ids["ELSET"] |= zip((row[0] for row in rows), numbers.tolist(), strict=True)
        self._counts[name] += len(rows)
        return numbers

    def _check_types(self) -> None:
        types = {name: element_type(name, self._by_meshio) for name in self._counts}
        cells = {name: kind for name, kind in types.items() if kind and kind.shape != "line"}
        rings = [name for name, kind in cells.items() if kind.axisymmetric]
        if rings and (others := [name for name in cells if name not in rings]):
            raise InputError(
                f"It mixes axisymmetric elements ({rings[0]}) with others ({others[0]}). Give them "
                "all one kind of type."
            )
        self.contents.axisymmetric = bool(rings)
        if types and not cells:
            raise InputError(
                f"It has no 2D or 3D cells, only elements of type {self._listed(types)}. Mesh the "
                "body with solid or plane elements."
            )
        if left_out := [name for name, kind in types.items() if kind is None]:
            self.contents.warnings.append(
                f"Elements of type {self._listed(left_out)} are not cells, and are left out."
            )

    def _listed(self, types: Iterable[str]) -> str:
        return ", ".join(f"{name} ({self._counts[name]})" for name in types)
