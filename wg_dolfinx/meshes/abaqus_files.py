"""Abaqus input files: nodes, elements, sets and surfaces, flat or in parts and instances.

meshio reads each block of nodes or elements. It has no notion of parts, surfaces or sets of sets.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.abaqus_deck import Keyword, read_deck
from wg_dolfinx.meshes.contents import Block, Contents, Members, joined_up
from wg_dolfinx.polytopes.cells import FACES
from wg_dolfinx.polytopes.rings import Floats, Indices

# By family and number of nodes, a type with the same nodes that meshio knows.
_SOLIDS = {nodes: f"C3D{nodes}" for nodes in (4, 5, 6, 8, 10, 15, 20, 27)}
_PLANES = {3: "CPS3", 4: "CPS4", 6: "CPE6", 8: "S8R", 9: "S9R5"}
_FAMILIES = {
    r"(?:D?C|AC)3D(\d+)": _SOLIDS,
    r"(?:CPS|CPEG?|D?C2D|AC2D|M3D|SFM3D|R3D|STRI|D?S)(\d)": _PLANES,
    r"(?:T[23]D|R2D)(\d)": {2: "T3D2", 3: "T3D3"},
    r"B[23](\d)": {1: "T3D2", 2: "T3D3", 3: "T3D2"},
}
# meshio writes all quadrilaterals and quadratic lines as these, whatever Abaqus means by them.
_MESHIO_TYPES = {"CAX4P", "B33H"}
_NOT_BODIES = re.compile("MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP")
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}


def read_abaqus(path: Path) -> Contents:
    keywords, complete = read_deck(path)
    by_meshio = any(k.name == "HEADING" and "written by meshio" in k.data for k in keywords)
    model, parts = _Model(by_meshio), {}
    blocks = iter(keywords)
    for keyword in blocks:
        if keyword.name == "PART":
            parts[keyword.option("NAME").upper()] = _until("PART", blocks)
        elif keyword.name == "INSTANCE":
            if (part := keyword.option("PART").upper()) not in parts:
                raise InputError(f"An instance uses the part {part}, which is not defined.")
            model.add_instance(keyword, parts[part] + _until("INSTANCE", blocks))
        else:
            model.add(keyword, "")
    if len(parts) == 1 and not model.contents.blocks:
        for keyword in next(iter(parts.values())):
            model.add(keyword, "")
    if not complete and keywords and keywords[-1].name in ("ELEMENT", "NSET", "ELSET", "SURFACE"):
        model.contents.warnings.append("Its last line has no end, so it may be truncated.")
    return model.finish()


def _until(name: str, blocks: Iterable[Keyword]) -> list[Keyword]:
    body: list[Keyword] = []
    for keyword in blocks:
        if keyword.name == f"END{name}":
            return body
        body.append(keyword)
    raise InputError(f"It is truncated: a *{name} has no *END {name}.")


@dataclass
class _Scope:
    """The numbering and the sets of one instance, or of the model as a whole."""

    name: str
    ids: dict[str, dict[int, int]] = field(default_factory=lambda: {"NSET": {}, "ELSET": {}})
    sets: dict[tuple[str, str], Members] = field(default_factory=dict)


class _Model:
    def __init__(self, by_meshio: bool) -> None:
        self.contents = Contents(np.empty((0, 3)))
        self._by_meshio = by_meshio
        self._scopes = {"": _Scope("")}
        self._bodies: list[Block] = []
        self._hidden: set[str] = set()

    def add_instance(self, instance: Keyword, keywords: list[Keyword]) -> None:
        name, first = instance.option("NAME"), len(self.contents.points)
        self._scopes[name.upper()] = _Scope(name)
        for keyword in keywords:
            self.add(keyword, name.upper())
        self.contents.points[first:] = _placed(self.contents.points[first:], instance.rows())

    def add(self, keyword: Keyword, instance: str) -> None:
        scope, name = self._scopes[instance], keyword.name
        if name in _GENERATORS or (name == "SYSTEM" and keyword.data.strip()):
            raise InputError(f"*{name} is not supported. Write out every node and element.")
        if name == "NODE" and keyword.data.strip():
            self._store(scope, "NSET", keyword.options.get("NSET"), self._nodes(keyword, scope))
        elif name == "ELEMENT" and keyword.data.strip():
            self._store(
                scope, "ELSET", keyword.options.get("ELSET"), self._elements(keyword, scope)
            )
        elif name in ("NSET", "ELSET"):
            self._store(scope, name, keyword.option(name), self._set(keyword, scope))
            # Abaqus/CAE makes these for each side of a surface.
            if "INTERNAL" in keyword.options and re.search(r"_S\w+$", keyword.option(name)):
                self._hidden.add(keyword.option(name).upper())
        elif name == "SURFACE":
            self._surface(keyword, scope)

    def finish(self) -> Contents:
        """Name each set as the file does, and as INSTANCE.NAME if there are several instances."""
        for scope in self._scopes.values():
            for (kind, key), members in scope.sets.items():
                target = self.contents.node_sets if kind == "NSET" else self.contents.groups
                names = [members.name] if key not in self._hidden else []
                if names and scope.name and len(self._scopes) > 2:
                    names.append(f"{scope.name}.{members.name}")
                target += [Members(name, None, members.numbers, kind == "FREE") for name in names]
        return self.contents

    def _nodes(self, keyword: Keyword, scope: _Scope) -> Indices:
        from meshio.abaqus._abaqus import _read_nodes

        if keyword.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("Nodes must be in Cartesian coordinates.")
        # Fortran's exponents, and coordinates left out, which are zero.
        lines = re.sub(r",\s*(?=,)", ",0", keyword.data.upper().replace("D", "E")).splitlines()
        rows = (",".join([*line.rstrip(",").split(","), "0", "0", "0"][:4]) for line in lines)
        points, ids, _ = _read_nodes(StringIO("\n".join(rows)))
        first = len(self.contents.points)
        self.contents.points = np.vstack([self.contents.points, points])
        scope.ids["NSET"] |= {label: first + row for label, row in ids.items()}
        return first + np.arange(len(points))

    def _elements(self, keyword: Keyword, scope: _Scope) -> Indices:
        from meshio.abaqus._abaqus import _read_cells, abaqus_to_meshio_type

        abaqus_to_meshio_type.update(C3D5="pyramid", C3D27="hexahedron27")  # Missing from meshio.
        kind = keyword.option("TYPE").upper()
        if _NOT_BODIES.match(kind):
            scope.ids["ELSET"] |= {int(row[0]): -1 for row in keyword.rows()}
            return joined_up([])
        as_meshio = self._by_meshio and kind in _MESHIO_TYPES
        options = {"TYPE": kind if as_meshio else _known_type(kind)}
        try:
            shape, nodes, ids, _, _ = _read_cells(
                StringIO(keyword.data), options, scope.ids["NSET"]
            )
        except KeyError as error:
            raise InputError(
                f"An element uses node {error.args[0]}, which is not defined."
            ) from None
        if shape == "line3" and not as_meshio:
            nodes = nodes[:, [0, 2, 1]]  # A quadratic truss or beam lists its middle node second.
        numbers = self.contents.add(shape, nodes)
        self._bodies.append(self.contents.blocks[-1])
        scope.ids["ELSET"] |= {int(label): int(numbers[row]) for label, row in ids.items()}
        return numbers

    def _set(self, keyword: Keyword, scope: _Scope) -> Indices:
        if "INSTANCE" in keyword.options:
            scope = self._scopes[keyword.option("INSTANCE").upper()]
        if keyword.name == "NSET" and "ELSET" in keyword.options:
            elements = self._find(scope, "ELSET", keyword.option("ELSET").split(","))
            return joined_up([self._corners(block, elements).ravel() for block in self._bodies])
        if "GENERATE" not in keyword.options:
            return self._find(scope, keyword.name, (e for row in keyword.rows() for e in row))
        ids, found = scope.ids[keyword.name], []
        for row in keyword.rows():
            first, last, step = (*map(int, row), 1)[:3]
            span = range(first, last + 1, step)
            found += [ids[i] for i in min(span, ids, key=len) if i in ids and i in span]
        return np.array(found, dtype=np.int64)

    def _surface(self, keyword: Keyword, scope: _Scope) -> None:
        name, kind = keyword.option("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            self._store(
                scope, "NSET", name, self._find(scope, "NSET", (r[0] for r in keyword.rows()))
            )
        if kind != "ELEMENT" or "COMBINE" in keyword.options or "CROP" in keyword.options:
            return
        by_side: dict[str, list[str]] = {}
        for entry, side, *_ in ([*row, ""] for row in keyword.rows()):
            by_side.setdefault(side.upper(), []).append(entry)
        for side, entries in by_side.items():
            elements = self._find(scope, "ELSET", entries)
            for block in self._bodies:
                corners = self._corners(block, elements)
                size = corners.shape[1]
                sides = FACES.get(block.shape) or [[i, (i + 1) % size] for i in range(size)]
                if side in ("SPOS", "SNEG"):
                    sides = [list(range(size))]
                elif side and len(corners):
                    if not re.fullmatch(f"[SE][1-{len(sides)}]", side):
                        raise InputError(
                            f"The surface {name} uses {side}, not a side of a {block.shape}."
                        )
                    sides = [sides[int(side[1]) - 1]]
                added = joined_up([self.contents.add_sides(corners, local) for local in sides])
                self._store(scope, "SURFACE" if side else "FREE", name, added)

    def _find(self, scope: _Scope, kind: str, entries: Iterable[str]) -> Indices:
        """The nodes or elements that labels and names of sets stand for."""
        found: list[int] = []
        for entry in entries:
            instance, dot, key = entry.upper().partition(".")
            here, key = (
                (self._scopes[instance], key)
                if dot and instance in self._scopes
                else (scope, entry.upper())
            )
            if (kind, key) in here.sets:
                found += here.sets[kind, key].numbers.tolist()
            elif key.isdecimal() and int(key) in here.ids[kind]:
                found.append(here.ids[kind][int(key)])
            else:
                what = "node" if kind == "NSET" else "element"
                raise InputError(
                    f"A set or surface lists {entry}, which is no {what} or {what} set."
                )
        return np.array(found, dtype=np.int64)

    @staticmethod
    def _corners(block: Block, elements: Indices) -> Indices:
        return np.asarray(block.elements)[np.isin(block.numbers, elements)]

    @staticmethod
    def _store(scope: _Scope, kind: str, name: str | None, numbers: Indices) -> None:
        if name:
            old = scope.sets.get((kind, name.upper()), Members(name, None, numbers))
            merged = np.union1d(old.numbers, numbers)
            scope.sets[kind, name.upper()] = Members(old.name, None, merged[merged >= 0])


def _known_type(kind: str) -> str:
    for pattern, types in _FAMILIES.items():
        if (match := re.match(pattern, kind)) and int(match[1]) in types:
            return types[int(match[1])]
    reason = ": there is no axisymmetric model" if "AX" in kind else ""
    raise InputError(f"Elements of type {kind} are not supported{reason}.")


def _placed(points: Floats, rows: list[list[str]]) -> Floats:
    """An instance is shifted, and then turned about the line through two points."""
    from scipy.spatial.transform import Rotation

    for values in (np.array(row, dtype=float) for row in rows):
        if len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
        else:
            origin, axis = values[:3], values[3:6] - values[:3]
            turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
            points = origin + turn.apply(points - origin)
    return points
