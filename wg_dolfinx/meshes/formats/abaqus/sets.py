"""The sets and surfaces of an Abaqus model."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Block, Contents, Members, joined_up
from wg_dolfinx.meshes.formats.abaqus.deck import Keyword, completions, integer
from wg_dolfinx.polytopes.cells import FACES
from wg_dolfinx.polytopes.rings import Indices

# Abaqus/CAE makes an internal set with such a name for each side of a surface.
_SIDE_SET = re.compile(r"_S(\d|POS|NEG)(_\d+)?$")


@dataclass
class Scope:
    """One instance, or the model outside its instances.

    Attributes:
        name: The instance's name, or an empty text.
        ids: Under NSET and ELSET, the number in the contents of each label of a node or an
            element. It is -1 for an element that is left out.
        sets: The sets and surfaces, by their kind and their name in capitals.
    """

    name: str
    ids: dict[str, dict[int, int]] = field(default_factory=lambda: {"NSET": {}, "ELSET": {}})
    sets: dict[tuple[str, str], Members] = field(default_factory=dict)

    def store(self, kind: str, name: str | None, numbers: Indices) -> None:
        """Make a set, or add to it."""
        if name:
            old = self.sets.get((kind, name.upper()), Members(name, None, numbers))
            merged = np.union1d(old.numbers, numbers)
            self.sets[kind, name.upper()] = Members(old.name, None, merged[merged >= 0])


class Sets:
    """Reads sets and surfaces, once all nodes and elements are in `contents`."""

    def __init__(self, contents: Contents, scopes: dict[str, Scope]) -> None:
        self._contents, self._scopes = contents, scopes
        self._elements = list(contents.blocks)
        self._internal: set[str] = set()
        self._in_surfaces: set[str] = set()

    def add_set(self, keyword: Keyword, scope: Scope) -> None:
        """Read an *NSET or an *ELSET."""
        name = keyword.option(keyword.name)
        scope.store(keyword.name, name, self._members(keyword, scope, name))
        if "INTERNAL" in keyword.options:
            self._internal.add(name.upper())

    def add_surface(self, keyword: Keyword, scope: Scope) -> None:
        """Read a *SURFACE. Elements with no side give those of their sides on the boundary."""
        name, rows = keyword.option("NAME"), [row for row in keyword.rows() if row]
        kind = completions(keyword.options.get("TYPE") or "ELEMENT", ["ELEMENT", "NODE"])
        if not kind or "COMBINE" in keyword.options or "CROP" in keyword.options:
            self._contents.warnings.append(
                f"The surface {name!r} is left out, as it lists neither elements nor nodes."
            )
        elif kind == ["NODE"]:
            scope.store("NSET", name, self._find(scope, "NSET", (row[0] for row in rows), name))
        else:
            by_side: dict[str, list[str]] = {}
            for entry, side, *_ in ([*row, ""] for row in rows):
                by_side.setdefault(side.upper(), []).append(entry)
                self._in_surfaces |= {entry.upper(), entry.upper().rpartition(".")[2]}
            for side, entries in by_side.items():
                elements = self._find(scope, "ELSET", entries, name)
                added = [self._sides(block, elements, side, name) for block in self._elements]
                scope.store("SURFACE" if side else "FREE", name, joined_up(added))

    def finish(self) -> None:
        """Name each set as the file does, and as INSTANCE.NAME if there are several instances."""
        contents = self._contents
        for scope in self._scopes.values():
            for (kind, key), members in scope.sets.items():
                if key in self._internal and key in self._in_surfaces and _SIDE_SET.search(key):
                    continue
                names = [members.name]
                if scope.name and len(self._scopes) > 2:
                    names.append(f"{scope.name}.{members.name}")
                target = contents.node_sets if kind == "NSET" else contents.groups
                target += [Members(name, None, members.numbers, kind == "FREE") for name in names]
                # Checkpoints of format 1 hold fingerprints that lack these sets.
                if key in self._internal and re.search(r"_S\w+$", members.name):
                    contents.not_fingerprinted.update(names)

    def _members(self, keyword: Keyword, scope: Scope, name: str) -> Indices:
        if "INSTANCE" in keyword.options:
            if (instance := keyword.option("INSTANCE")).upper() not in self._scopes:
                raise InputError(f"The set {name} is of the instance {instance}, which is absent.")
            scope = self._scopes[instance.upper()]
        entries = [entry for row in keyword.rows() for entry in row]
        if keyword.name == "NSET" and "ELSET" in keyword.options:
            elements = self._find(scope, "ELSET", [keyword.option("ELSET")], name)
            return joined_up([_corners(block, elements).ravel() for block in self._elements])
        if "GENERATE" not in keyword.options:
            return self._find(scope, keyword.name, entries, name)
        ids, found = scope.ids[keyword.name], []
        for row in filter(None, keyword.rows()):
            first, last, step = map(integer, [*row, "", ""][:3])
            if last < first or step < 0:
                raise InputError(f"The set {name} generates from {first} to {last} by {step or 1}.")
            span = range(first, last + 1, step or 1)
            found += [ids[i] for i in min(span, ids, key=len) if i in ids and i in span]
        return np.array(found, dtype=np.int64)

    def _sides(self, block: Block, elements: Indices, side: str, surface: str) -> Indices:
        corners = _corners(block, elements)
        size = corners.shape[1]
        sides = FACES.get(block.shape) or [[i, (i + 1) % size] for i in range(size)]
        if side in ("SPOS", "SNEG"):
            sides = [list(range(size))]
        elif side and len(corners):
            if not re.fullmatch(f"[SE][1-{len(sides)}]", side):
                raise InputError(
                    f"The surface {surface} uses {side}, not a side of a {block.shape}."
                )
            sides = [sides[int(side[1]) - 1]]
        return joined_up([self._contents.add_sides(corners, local) for local in sides])

    def _find(self, scope: Scope, kind: str, entries: Iterable[str], user: str) -> Indices:
        """The nodes or elements that labels and names of sets stand for."""
        what = "node" if kind == "NSET" else "element"
        found, undefined = list[int](), []
        for entry in filter(None, entries):
            here, key = self._scope_of(entry.upper(), scope)
            if (kind, key) in here.sets:
                found += here.sets[kind, key].numbers.tolist()
            elif not key.isdecimal():
                raise InputError(f"{user!r} lists {entry}, which is no {what} or {what} set.")
            elif int(key) in here.ids[kind]:
                found.append(here.ids[kind][int(key)])
            elif int(key):  # Some writers fill a line with zeros.
                undefined.append(entry)
        if undefined:
            listed = ", ".join(undefined[:5]) + ", ..." * (len(undefined) > 5)
            self._contents.warnings.append(
                f"{user!r} lists {what}s that are not defined, which are left out: {listed}."
            )
        return np.array(found, dtype=np.int64)

    def _scope_of(self, entry: str, default: Scope) -> tuple[Scope, str]:
        """Take `INSTANCE.NAME` apart. Either part may hold dots too."""
        for dot in re.finditer(r"\.", entry):
            if dot.start() and entry[: dot.start()] in self._scopes:
                return self._scopes[entry[: dot.start()]], entry[dot.end() :]
        return default, entry


def _corners(block: Block, elements: Indices) -> Indices:
    return np.asarray(block.elements)[np.isin(block.numbers, elements)]
