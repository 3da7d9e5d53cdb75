"""Which flat facets of the boundary stand for a curve, judged by the angles between them.

Two facets meet at a *ridge*: a vertex in 2D, an edge in 3D. A ridge is straight, bent or sharp.
A facet is on a curve if it has a bent ridge, or is part of a flat face that has one, unless one of
its vertices lies within a flat side.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.calculus.skeleton import Skeleton

# The angles, in radians, below which a ridge is straight, and above which it is a true corner.
STRAIGHT, SHARP = 1e-4, np.radians(40)
# Below this angle, a corner might still be that of a very coarse curve.
_BLUNT = np.radians(80)


class Curves:
    """The shape of the boundary. Creation is collective, and every rank sees all of it.

    Attributes:
        bends: For each of the skeleton's facets that is on a curve, its largest bend; else 0.
        rounded: The facets that are on a curve, or would be if blunt corners counted as bends.
        flat: The facets with a vertex within a flat side.
        kinked: Those of them that meet another such facet at a bent ridge.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        comm = skeleton.mesh.comm
        own = np.flatnonzero(skeleton.num_sides[: skeleton.index_map.size_local] == 1)
        numbers = np.concatenate(comm.allgather(vertex_numbers(skeleton)[own]))
        vertices = np.concatenate(comm.allgather(cell_vertices(skeleton.submesh)[own]))
        angles, neighbours = ridges(numbers, vertices)

        bent = (angles > STRAIGHT) & (angles < SHARP)
        flat = ~np.isin(numbers, _opposite(numbers)[angles > STRAIGHT]).all(axis=1)
        kinked = flat & (bent & flat[neighbours]).any(axis=1)
        turns = np.column_stack([(angles * some).max(axis=1) for some in (bent, angles < _BLUNT)])
        # Of a quadrilateral's triangles at the end of a curve, only one has the bent ridge.
        level = ((angles <= STRAIGHT) & ~flat[neighbours])[..., None]
        for _ in range(2):
            turns = np.maximum(turns, (turns[neighbours] * level).max(axis=1))
        found = np.column_stack([turns[:, 0] * ~flat, flat, kinked, turns[:, 1] * ~flat])
        local = np.zeros((len(skeleton.num_sides), 4))
        local[own] = found[comm.exscan(len(own)) or 0 :][: len(own)]
        local = from_owners(skeleton.index_map, local)
        self.bends: Floats = local[:, 0].copy()
        self.flat: Mask = local[:, 1] > 0
        self.kinked: Mask = local[:, 2] > 0
        self.rounded: Mask = local[:, 3] > STRAIGHT


def vertex_numbers(skeleton: Skeleton) -> Indices:
    """The global numbers of the vertices of each of the skeleton's facets."""
    geometry = skeleton.submesh.geometry
    nodes = geometry.dofmaps[0]
    return geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)


def _opposite(numbers: Indices) -> Indices:
    """The vertices of the ridge opposite each vertex of some facets."""
    return np.stack([np.delete(numbers, i, 1) for i in range(numbers.shape[1])], axis=1)


def ridges(numbers: Indices, vertices: Floats) -> tuple[Floats, Indices]:
    """How some facets meet at the ridge opposite each of their vertices.

    Args:
        numbers: The numbers of each facet's vertices.
        vertices: Their coordinates.

    Returns:
        The angle by which the surface turns there, or π where it ends, and the facet beyond.
    """
    dim = vertices.shape[2]
    inwards = vertices - np.roll(vertices, 1, axis=1)
    if dim == 3:
        along = np.roll(inwards, 1, axis=1)
        inwards -= along * ((inwards * along).sum(axis=2) / np.square(along).sum(axis=2))[..., None]
    inwards = (inwards / np.linalg.norm(inwards, axis=2, keepdims=True)).reshape(-1, dim)
    ends = np.sort(_opposite(numbers), axis=2).reshape(-1, dim - 1)
    order = np.lexsort(ends.T)
    same = (ends[order[1:]] == ends[order[:-1]]).all(axis=1)
    first, second = order[:-1][same], order[1:][same]
    chords = np.linalg.norm(inwards[first] + inwards[second], axis=1)
    angles, neighbours = np.full(len(ends), np.pi), np.arange(len(ends))
    angles[first] = angles[second] = 2 * np.arcsin(np.minimum(chords / 2, 1))
    neighbours[first], neighbours[second] = second, first
    return angles.reshape(-1, dim), neighbours.reshape(-1, dim) // dim
