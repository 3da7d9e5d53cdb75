"""The sets and surfaces of an Abaqus model, which become the mesh's groups.

An `*NSET` lists nodes, and an `*ELSET` elements. A `*SURFACE` lists nodes, or elements each with a
side such as S2. An *entry* of such a list is a label, or the name of an earlier set. It is looked
up in the *scope* of its keyword, which is one instance or the model outside them, unless it is
written as `INSTANCE.ENTRY`.

A *label* is the file's own number for a node or an element. The result is a `Contents`, in which
they have *numbers* that count from 0, and elements come in *blocks* of one shape. A surface is kept
as a set too, of one of three kinds:

- `NODES`, if it lists nodes.
- `SIDES`, for rows that name a side. Each such side is added to the contents as a new element, a
  *facet*, and the set holds the numbers of those.
- `FREE_SIDES`, for rows that name no side, and so mean the exterior ones. All sides of the elements
  become facets here, and the group is marked `exterior_only`, for the interior ones to go later.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Block, Contents, FileGroup, concatenated, polygon_edges
from wg_dolfinx.meshes.formats.abaqus.deck import Keyword, completions
from wg_dolfinx.meshes.formats.abaqus.fields import integer
from wg_dolfinx.meshes.formats.abaqus.scopes import Scope, SetKind
from wg_dolfinx.polytopes.cells import FACES

# Abaqus/CAE makes an internal set whose name ends like this for each side of a surface.
_SIDE_SET_ENDING = re.compile(r"_S(\d|POS|NEG)(_\d+)?$")
# A checkpoint knows its mesh by a digest, the *fingerprint*. Internal sets whose names end like
# this are left out of it, even if they become groups. Stored checkpoints depend on this pattern.
_UNFINGERPRINTED_ENDING = re.compile(r"_S\w+$")
# How many undefined labels a warning lists.
_MOST_LISTED = 5


class SetReader:
    """Reads sets and surfaces into their scopes, and at the end makes groups of them.

    Call `read_set` and `read_surface` for the keywords in the file's order, and then `add_groups`
    once. A scope keeps its `sets` by their kind and their name in capitals.

    Args:
        contents: The mesh, which must have all its nodes and elements already.
        scopes: The scopes by their names in capitals. That of the model has an empty name.
    """

    def __init__(self, contents: Contents, scopes: dict[str, Scope]) -> None:
        self._contents = contents
        self._scopes = scopes
        # A copy, since each surface adds blocks of facets to the contents.
        self._element_blocks = list(contents.blocks)
        # The names, in capitals, of the sets marked `INTERNAL`, and of those that a surface lists.
        self._internal_sets: set[str] = set()
        self._used_by_surfaces: set[str] = set()

    def read_set(self, keyword: Keyword, scope: Scope) -> None:
        """Read an `*NSET` or an `*ELSET`."""
        kind = SetKind.NODES if keyword.name == "NSET" else SetKind.ELEMENTS
        name = keyword.required(keyword.name)  # As in `*NSET, NSET=name`.
        member_scope = self._scope_of_members(keyword, scope, name)

        if kind is SetKind.NODES and "ELSET" in keyword.parameters:
            members = self._nodes_of_element_set(keyword.required("ELSET"), member_scope, name)
        elif "GENERATE" in keyword.parameters:
            members = _generated(keyword, member_scope.numbers_by_label(kind), name)
        else:
            entries = [entry for row in keyword.rows() for entry in row]
            members = self._look_up(entries, kind, member_scope, name)

        scope.add_to_set(kind, name, members)
        if "INTERNAL" in keyword.parameters:
            self._internal_sets.add(name.upper())

    def read_surface(self, keyword: Keyword, scope: Scope) -> None:
        """Read a `*SURFACE`."""
        name = keyword.required("NAME")
        rows = keyword.filled_rows()
        given_type = keyword.parameters.get("TYPE") or "ELEMENT"
        # The type may be abbreviated, so this lists the words that it may stand for. For any type
        # but these two, the list is empty.
        surface_type = completions(given_type, ["ELEMENT", "NODE"])
        is_derived = "COMBINE" in keyword.parameters or "CROP" in keyword.parameters

        if not surface_type or is_derived:
            self._contents.warnings.append(
                f"The surface {name!r} is left out, as it lists neither elements nor nodes."
            )
        elif surface_type == ["NODE"]:
            nodes = self._look_up([row[0] for row in rows], SetKind.NODES, scope, name)
            scope.add_to_set(SetKind.NODES, name, nodes)
        else:
            self._read_element_surface(rows, scope, name)

    def add_groups(self) -> None:
        """Add a group to the contents for every set, except those that only serve a surface."""
        instance_count = len(self._scopes) - 1  # One scope is the model's own.
        for scope in self._scopes.values():
            for (kind, key), named_set in scope.sets.items():
                is_internal = key in self._internal_sets
                is_side_of_surface = key in self._used_by_surfaces and _SIDE_SET_ENDING.search(key)
                if is_internal and is_side_of_surface:
                    continue

                # The plain name covers all instances, since groups of one name are merged.
                names = [named_set.name]
                if scope.name and instance_count > 1:
                    names.append(f"{scope.name}.{named_set.name}")
                for name in names:
                    self._add_group(name, kind, named_set.members)
                if is_internal and _UNFINGERPRINTED_ENDING.search(named_set.name):
                    self._contents.not_fingerprinted.update(names)

    def _add_group(self, name: str, kind: SetKind, members: Indices) -> None:
        exterior_only = kind is SetKind.FREE_SIDES
        group = FileGroup(name, tag=None, members=members, exterior_only=exterior_only)
        if kind is SetKind.NODES:
            self._contents.node_sets.append(group)
        else:
            self._contents.groups.append(group)

    def _scope_of_members(self, keyword: Keyword, scope: Scope, set_name: str) -> Scope:
        """The instance that a set's parameter `INSTANCE` names, or else the set's own scope."""
        if "INSTANCE" not in keyword.parameters:
            return scope
        instance = keyword.required("INSTANCE")
        if instance.upper() not in self._scopes:
            raise InputError(f"The set {set_name} is of the instance {instance}, which is absent.")
        return self._scopes[instance.upper()]

    def _nodes_of_element_set(self, entry: str, scope: Scope, set_name: str) -> Indices:
        elements = self._look_up([entry], SetKind.ELEMENTS, scope, set_name)
        return concatenated([_corners(block, elements).ravel() for block in self._element_blocks])

    def _read_element_surface(self, rows: list[list[str]], scope: Scope, name: str) -> None:
        """Read a surface whose rows each have an entry for some elements, and perhaps a side."""
        entries_by_side = defaultdict(list)
        for row in rows:
            entry = row[0]
            side = row[1].upper() if len(row) > 1 else ""
            entries_by_side[side].append(entry)
            # `add_groups` looks for a set by its own name, which may or may not hold dots.
            without_instance = entry.split(".")[-1]
            self._used_by_surfaces |= {entry.upper(), without_instance.upper()}

        for side, entries in entries_by_side.items():
            elements = self._look_up(entries, SetKind.ELEMENTS, scope, name)
            facets = self._add_sides(elements, side, name)
            kind = SetKind.SIDES if side else SetKind.FREE_SIDES
            scope.add_to_set(kind, name, facets)

    def _add_sides(self, elements: Indices, side: str, surface_name: str) -> Indices:
        """Add a side of some elements to the contents, and return the numbers of the new facets.

        An empty `side` stands for all the sides. Only the exterior ones are kept in the end.
        """
        facets = []
        for block in self._element_blocks:
            corners = _corners(block, elements)
            if len(corners):
                for side_corners in _corners_of_sides(block, side, surface_name):
                    facets.append(self._contents.add_sides(corners, side_corners))
        return concatenated(facets)

    def _look_up(
        self, entries: Iterable[str], kind: SetKind, scope: Scope, set_name: str
    ) -> Indices:
        """The numbers of the nodes or elements that some entries stand for.

        Args:
            entries: Labels and names of sets. Blank ones are skipped.
            kind: Whether they stand for nodes or for elements.
            scope: Where they are defined, unless they name an instance.
            set_name: The set or surface that lists them, for messages.
        """
        noun = kind.value
        numbers: list[int] = []
        undefined = []
        for entry in filter(None, entries):
            entry_scope, key = self._split_off_instance(entry.upper(), scope)
            numbers_by_label = entry_scope.numbers_by_label(kind)
            if (kind, key) in entry_scope.sets:
                numbers += entry_scope.sets[kind, key].members.tolist()
            elif not key.isdecimal():
                raise InputError(f"{set_name!r} lists {entry}, which is no {noun} or {noun} set.")
            elif int(key) in numbers_by_label:
                numbers.append(numbers_by_label[int(key)])
            elif int(key) != 0:  # Some writers fill a line with zeros.
                undefined.append(entry)

        if undefined:
            listed = ", ".join(undefined[:_MOST_LISTED])
            if len(undefined) > _MOST_LISTED:
                listed += ", ..."
            self._contents.warnings.append(
                f"{set_name!r} lists {noun}s that are not defined, which are left out: {listed}."
            )
        return np.array(numbers, dtype=np.int64)

    def _split_off_instance(self, entry: str, default: Scope) -> tuple[Scope, str]:
        """The scope of an entry, and the rest of it. In `INSTANCE.NAME`, both may hold dots."""
        for dot in re.finditer(r"\.", entry):
            instance = entry[: dot.start()]
            if instance and instance in self._scopes:
                return self._scopes[instance], entry[dot.end() :]
        return default, entry


def _generated(keyword: Keyword, numbers_by_label: dict[int, int], set_name: str) -> Indices:
    """The members of a set whose lines each have a first label, a last one, and perhaps a step."""
    numbers = []
    for row in keyword.filled_rows():
        padded_row = [*row, "", ""]
        first, last, step = (integer(field) for field in padded_row[:3])
        step = step or 1
        if last < first or step < 0:
            raise InputError(f"The set {set_name} generates from {first} to {last} by {step}.")

        # The range may be far longer than the list of labels, so the shorter one is gone through.
        wanted = range(first, last + 1, step)
        candidates = wanted if len(wanted) <= len(numbers_by_label) else numbers_by_label
        numbers += [
            numbers_by_label[label]
            for label in candidates
            if label in numbers_by_label and label in wanted
        ]
    return np.array(numbers, dtype=np.int64)


def _corners(block: Block, elements: Indices) -> Indices:
    """The corner nodes, by element and corner, of the block's elements that are in `elements`."""
    return block.corners[np.isin(block.numbers, elements)]


def _corners_of_sides(block: Block, side: str, surface_name: str) -> list[list[int]]:
    """A list of an element's corners for the named side, or for each side if `side` is empty."""
    corner_count = block.corners.shape[1]
    if side in ("SPOS", "SNEG"):  # The front or the back of a shell.
        return [list(range(corner_count))]

    # Abaqus numbers the faces of solids as `FACES` lists them. The sides of a 2D cell are edges.
    sides = FACES.get(block.shape) or polygon_edges(corner_count)
    if not side:
        return sides
    if not re.fullmatch(f"[SE][1-{len(sides)}]", side):
        raise InputError(f"The surface {surface_name} uses {side}, not a side of a {block.shape}.")
    side_number = int(side[1])
    return [sides[side_number - 1]]
