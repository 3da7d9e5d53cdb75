"""The labels and the sets that one instance of an Abaqus model defines.

An *instance* is a placed copy of a part. A *label* is the number that the file gives a node or an
element. Every instance has its own labels and names of sets, and so has the model outside them.
A *number* is a position, from 0, among all the nodes or elements in the *contents*: the one mesh
that the whole file is read into.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Indices

# The number of an element that is not read, such as a spring. Sets may still list its label.
LEFT_OUT = -1


class SetKind(StrEnum):
    """What a set holds. Sets of different kinds may share a name."""

    NODES = "node"
    ELEMENTS = "element"
    # The sides of elements that a surface lists one by one.
    SIDES = "side"
    # All sides of the elements that a surface lists with no side. Only the exterior ones count.
    FREE_SIDES = "free side"


class NamedSet(NamedTuple):
    """A set's name as the file first spells it, and the numbers of its members in the contents."""

    name: str
    members: Indices


@dataclass
class Scope:
    """One instance, or the model outside its instances.

    Attributes:
        name: The instance's name, or an empty text.
        node_numbers: For each label of a node, that node's number in the contents.
        element_numbers: For each label of an element, its number in the contents, or `LEFT_OUT`.
        sets: The sets and surfaces, by their kind and their name in capitals.
    """

    name: str
    node_numbers: dict[int, int] = field(default_factory=dict)
    element_numbers: dict[int, int] = field(default_factory=dict)
    sets: dict[tuple[SetKind, str], NamedSet] = field(default_factory=dict)

    def numbers_by_label(self, kind: SetKind) -> dict[int, int]:
        """`node_numbers` for a set of nodes, and else `element_numbers`."""
        return self.node_numbers if kind is SetKind.NODES else self.element_numbers

    def add_to_set(self, kind: SetKind, name: str, members: Indices) -> None:
        """Make a set, or add to the one that has this name in any letter case."""
        key = (kind, name.upper())
        earlier = self.sets.get(key, NamedSet(name, members))
        merged = np.union1d(earlier.members, members)
        self.sets[key] = NamedSet(earlier.name, merged[merged != LEFT_OUT])
