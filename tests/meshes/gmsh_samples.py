"""Write small Gmsh files of version 2.2 or 4.1, as text or binary.

By default a file holds the strip of `mesh_samples`: the unit square, with two triangles left of
x = 1/3 and one quadrilateral right of it.
"""

import struct
from typing import NamedTuple

import numpy as np
from mesh_samples import STRIP

# Gmsh's codes for element types.
LINE = 1
TRIANGLE = 2
QUADRILATERAL = 3
QUADRATIC_TRIANGLE = 9
POINT = 15


class Entity(NamedTuple):
    """A point, curve or surface. `elements` has each one's nodes, counted from 0."""

    dim: int
    element_type: int
    elements: list
    physical_tags: list


STRIP_POINTS_AND_EDGES = [
    Entity(0, POINT, [[0]], [1]),
    Entity(1, LINE, [[0, 3]], [1, 5]),
    Entity(1, LINE, [[1, 4]], [2]),
    Entity(1, LINE, [[0, 1], [1, 2]], [5]),
]
STRIP_CELLS = [
    Entity(2, TRIANGLE, [[0, 1, 4], [0, 4, 3]], [1, 3]),
    Entity(2, QUADRILATERAL, [[1, 2, 5, 4]], [3, 4]),
]
STRIP_ENTITIES = STRIP_POINTS_AND_EDGES + STRIP_CELLS
# By the dimension and the tag of a physical group.
STRIP_NAMES = {(0, 1): "pin", (1, 1): "west", (1, 2): "fault", (2, 1): "west", (2, 3): "croûte  1"}


def write_gmsh(path, version, binary, points=STRIP, entities=STRIP_ENTITIES, names=STRIP_NAMES):
    record = binary_record if binary else text_record

    # Each section is a list of records.
    sections = {"MeshFormat": [f"{version} {int(binary)} 8\n".encode()]}
    if binary:
        sections["MeshFormat"].append(record("i", 1))  # This shows the byte order.
    if names:
        lines = [f'{dim} {tag} "{name}"\n'.encode() for (dim, tag), name in names.items()]
        sections["PhysicalNames"] = with_count(lines)
    if version == "2.2":
        nodes = [record("i3d", label, *point) for label, point in enumerate(points, start=1)]
        sections["Nodes"] = with_count(nodes)
        sections["Elements"] = with_count(elements_of_version_2(entities, binary))
    else:
        sections["Entities"] = entities_of_version_4(entities, record)
        sections["Nodes"] = nodes_of_version_4(points, record)
        sections["Elements"] = elements_of_version_4(entities, record)

    content = b""
    for name, records in sections.items():
        body = b"".join(records)
        if binary and name != "PhysicalNames":
            body += b"\n"
        content += f"${name}\n".encode() + body + f"$End{name}\n".encode()
    path.write_bytes(content)
    return path


def binary_record(layout, *values):
    """Some numbers. In the `layout`, "i" is an int, "Q" a size_t, and "d" a double."""
    return struct.pack(f"<{layout}", *values)


def text_record(layout, *values):
    """The same numbers as a line of text, which needs no layout."""
    return " ".join(f"{value:.15g}" for value in values).encode() + b"\n"


def with_count(records):
    return [b"%d\n" % len(records), *records]


def elements_of_version_2(entities, binary):
    """An element is listed once for each of its physical groups, or with the tag 0 for none."""
    record = binary_record if binary else text_record
    records = []
    for entity_tag, entity in enumerate(entities, start=1):
        for nodes in np.add(entity.elements, 1):
            for physical_tag in entity.physical_tags or [0]:
                label = len(records) + 1
                tags = [physical_tag, entity_tag]
                if binary:
                    head = [entity.element_type, 1, len(tags), label]  # A run of one element.
                else:
                    head = [label, entity.element_type, len(tags)]
                values = [*head, *tags, *nodes]
                records.append(record(f"{len(values)}i", *values))
    return records


def entities_of_version_4(entities, record):
    dims = [entity.dim for entity in entities]
    records = [record("4Q", *(dims.count(dim) for dim in range(4)))]
    for entity_tag, entity in enumerate(entities, start=1):
        tags = entity.physical_tags
        if entity.dim == 0:
            position = [0] * 3
            records.append(record(f"i3dQ{len(tags)}i", entity_tag, *position, len(tags), *tags))
        else:
            bounding_box = [0] * 6
            bounding_entity_count = 0
            values = [entity_tag, *bounding_box, len(tags), *tags, bounding_entity_count]
            records.append(record(f"i6dQ{len(tags)}iQ", *values))
    return records


def nodes_of_version_4(points, record):
    count = len(points)
    return [
        record("4Q", 1, count, 1, count),  # One block, with the labels 1 to `count`.
        record("3iQ", 2, 1, 0, count),  # It lies on surface 1, and is not parametric.
        record(f"{count}Q", *range(1, count + 1)),
        *(record("3d", *point) for point in points),
    ]


def elements_of_version_4(entities, record):
    count = sum(len(entity.elements) for entity in entities)
    records = [record("4Q", len(entities), count, 1, count)]  # A block for each entity.
    label = 0
    for entity_tag, entity in enumerate(entities, start=1):
        block_header = [entity.dim, entity_tag, entity.element_type, len(entity.elements)]
        records.append(record("3iQ", *block_header))
        for nodes in np.add(entity.elements, 1):
            label += 1
            records.append(record(f"{1 + len(nodes)}Q", label, *nodes))
    return records
