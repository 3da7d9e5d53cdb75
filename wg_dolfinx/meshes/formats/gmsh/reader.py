"""Read a Gmsh file's nodes, elements and physical groups, which are Gmsh's groups of elements.

The file knows a node by its *label*, which may be any positive integer. In the resulting
`Contents`, nodes and elements have *numbers* that count from 0.

The file has *sections*, such as $Nodes. `MshFile.bodies[name]` lists the bytes of each section of
that name, and is empty if there is none. A *block* is some nodes, or some elements of one shape.
"""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import SHAPES, Contents, concatenated
from wg_dolfinx.meshes.formats.decoding import as_text
from wg_dolfinx.meshes.formats.gmsh.records import ElementBlock
from wg_dolfinx.meshes.formats.gmsh.sections import MshFile
from wg_dolfinx.meshes.formats.gmsh.version_2 import read_version_2
from wg_dolfinx.meshes.formats.gmsh.version_4 import read_version_4

# Errors add this if the file lacks the cells of the body.
_ADVICE = "Gmsh saves only the elements of physical groups, so put every surface or volume in one."
# A line of $PhysicalNames: a group's dimension, its tag, and its name in quotes.
_PHYSICAL_NAME = re.compile(r'^(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)


class _PhysicalGroup(NamedTuple):
    """What identifies a group. Groups of different dimensions may have the same tag."""

    dim: int
    tag: int


def read_gmsh(path: Path) -> Contents:
    """Read every section of nodes and elements that the file has."""
    file = MshFile(path)
    _check_sections(file)
    read_blocks = read_version_4 if file.version == "4.1" else read_version_2
    node_blocks, element_blocks = read_blocks(file)

    contents = Contents(advice=_ADVICE)
    if node_blocks:
        contents.points = np.vstack([block.points for block in node_blocks], dtype=np.float64)
    node_labels = concatenated([block.labels for block in node_blocks])
    members_of = _add_elements(contents, element_blocks, node_labels)

    name_of = _physical_names(file)
    for group in sorted(members_of):
        contents.add_group(name_of.get(group), group.tag, concatenated(members_of[group]))
    return contents


def _check_sections(file: MshFile) -> None:
    if file.bodies["PartitionedEntities"]:
        raise InputError("It is partitioned. Save it from Gmsh in one piece.")
    if file.bodies["ParametricNodes"]:
        raise InputError("It has parametric nodes. Save it in format 4.1.")
    if not (file.bodies["Nodes"] and file.bodies["Elements"]):
        raise InputError("It has no nodes or no elements: it is truncated, or was never meshed.")


def _add_elements(
    contents: Contents, blocks: list[ElementBlock], node_labels: Indices
) -> dict[_PhysicalGroup, list[Indices]]:
    """Add the elements, and return each physical group's members, as an array for each block.

    Args:
        contents: What the elements are added to.
        blocks: The elements, which list their nodes by label.
        node_labels: The label of each node in `contents`.
    """
    # Labels may be huge and have gaps, so they are searched for, and not used as indices.
    label_order = np.argsort(node_labels, kind="stable")
    sorted_labels = node_labels[label_order]

    members_of = defaultdict(list)
    for block in blocks:
        # From the right, so that a label that is defined twice means the later node.
        positions = np.searchsorted(sorted_labels, block.node_labels, side="right") - 1
        # For a label that no node has, the search ends at some other label.
        undefined = block.node_labels[sorted_labels[positions] != block.node_labels]
        if len(undefined):
            raise InputError(f"An element uses node {undefined[0]}, which is not defined.")

        numbers = contents.add_elements(block.shape, label_order[positions])
        if len(numbers) == 0:
            continue
        # `rows` selects those of the block's elements that are in the group with this tag.
        for tag, rows in block.rows_by_tag.items():
            # A negative tag only reverses the orientation.
            group = _PhysicalGroup(SHAPES[block.shape].dim, abs(tag))
            members_of[group].append(numbers[rows])
    return members_of


def _physical_names(file: MshFile) -> dict[_PhysicalGroup, str]:
    text = as_text(b"".join(file.bodies["PhysicalNames"]))
    return {
        _PhysicalGroup(int(dim), int(tag)): name.strip()
        for dim, tag, name in _PHYSICAL_NAME.findall(text)
    }
