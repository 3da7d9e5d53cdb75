"""The nodes and elements of a .msh file of version 4.1.

An *entity* is a point, curve, surface or volume of the geometry, and is known by its dimension and
its tag. Nodes and elements come in blocks, each of which lies on one entity. An element is in the
physical groups of its entity.

A `Section` hands out its numbers in order. `ints(n)`, `doubles(n)` and `sizes(n)` give the next n
of the C types `int`, `double` and `size_t`, and `size()` gives one `size_t`. A *label* is the
file's own number for a node or an element.
"""

from __future__ import annotations

from typing import NamedTuple

from wg_dolfinx.meshes.formats.gmsh.records import ElementBlock, NodeBlock, element_type
from wg_dolfinx.meshes.formats.gmsh.sections import MshFile, Section


class _Entity(NamedTuple):
    dim: int
    tag: int


def read_version_4(file: MshFile) -> tuple[list[NodeBlock], list[ElementBlock]]:
    """All the nodes, and all the elements."""
    physical_tags: dict[_Entity, list[int]] = {}
    for section in file.sections("Entities"):
        physical_tags |= _read_physical_tags(section)
        section.check_end()

    node_blocks = []
    for section in file.sections("Nodes"):
        for _ in range(_read_block_count(section)):
            node_blocks.append(_read_node_block(section))
        section.check_end()

    element_blocks = []
    for section in file.sections("Elements"):
        for _ in range(_read_block_count(section)):
            element_blocks.append(_read_element_block(section, physical_tags))
        section.check_end()
    return node_blocks, element_blocks


def _read_physical_tags(section: Section) -> dict[_Entity, list[int]]:
    """The tags of the physical groups that each entity is in."""
    physical_tags = {}
    entity_count_by_dim = section.sizes(4)
    for dim, entity_count in enumerate(entity_count_by_dim):
        for _ in range(entity_count):
            entity = _Entity(dim, tag=int(section.ints(1)[0]))
            section.doubles(3 if dim == 0 else 6)  # Skips its position, or its bounding box.
            tag_count = section.size()
            physical_tags[entity] = section.ints(tag_count).tolist()
            if dim > 0:
                bounding_count = section.size()
                section.ints(bounding_count)  # Skips the entities that bound it.
    return physical_tags


def _read_block_count(section: Section) -> int:
    block_count, _total_count, _least_label, _greatest_label = section.sizes(4).tolist()
    return block_count


def _read_node_block(section: Section) -> NodeBlock:
    dim, _entity_tag, is_parametric = section.ints(3).tolist()
    count = section.size()
    labels = section.sizes(count)

    # After x, y and z, a parametric node has its coordinates on the entity.
    width = 3 + dim if is_parametric else 3
    coordinates = section.doubles(count * width).reshape(count, width)
    return NodeBlock(labels, coordinates[:, :3])


def _read_element_block(section: Section, physical_tags: dict[_Entity, list[int]]) -> ElementBlock:
    dim, entity_tag, type_code = section.ints(3).tolist()
    count = section.size()
    shape, node_count = element_type(type_code)

    width = 1 + node_count  # The element's own label comes before its nodes.
    rows = section.sizes(count * width).reshape(count, width)

    tags = physical_tags.get(_Entity(dim, entity_tag), [])
    every_row = slice(None)
    return ElementBlock(shape, rows[:, 1:], rows_by_tag=dict.fromkeys(tags, every_row))
