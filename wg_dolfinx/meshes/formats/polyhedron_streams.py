"""Polyhedra in a flat array of integers, as both VTK and XDMF store them.

A polyhedron is its number of faces, and then for each face its number of nodes and those nodes. So
a tetrahedron may be `4,  3 0 1 2,  3 0 1 3,  3 1 2 3,  3 0 2 3`.
"""

from __future__ import annotations

from typing import NamedTuple

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.meshes.contents import Polyhedron


class StreamedPolyhedron(NamedTuple):
    """The nodes of each face of a polyhedron, and the position in the stream just after it."""

    faces: Polyhedron
    end: int


def read_polyhedron(stream: Indices, start: int) -> StreamedPolyhedron:
    """Read the polyhedron whose number of faces is `stream[start]`."""
    # The `min` and the `max` keep a damaged count from causing an endless loop.
    face_count = min(int(stream[start]), len(stream))
    position = start + 1

    faces = []
    for _ in range(face_count):
        node_count = int(stream[position])
        position += 1
        faces.append(stream[position : position + node_count])
        position += max(node_count, 0)
    return StreamedPolyhedron(faces, end=position)
