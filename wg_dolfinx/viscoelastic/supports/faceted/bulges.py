"""How far a curved body may bulge out beyond the flat facets of its mesh.

The vertices lie on the true boundary. Over a facet with the barycentric coordinates λ, a smooth
boundary has the height Σ c_ij λ_i λ_j, summed over the edges ij. Here c_ij is the edge's length
times the slope at which the boundary leaves the edge's ends. That slope is at most the one at which
the next facets fall away. So those bound the height, at about twice the truth on an even mesh.

In a hole the next facets rise. The mesh then covers the true boundary, and nothing is cut off.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.viscoelastic.discretisation.surface import Surface
from wg_dolfinx.viscoelastic.placement.curves import CORNER_ANGLE

# Two normals whose cosine is below this belong to different sides of a corner.
_COS_CORNER = np.cos(CORNER_ANGLE)


class Bulges:
    """The bulges over the boundary of a mesh. Creation is collective, and `height` is not."""

    def __init__(self, skeleton: Skeleton) -> None:
        on_boundary = skeleton.num_sides == 1
        self._boundary = Surface(skeleton, on_boundary)  # Every rank has all of it.

        facets, sides = skeleton.one_side(on_boundary)
        is_owned = facets < skeleton.index_map.size_local
        simplices = sides[is_owned, 0]
        owned = self._boundary.owned
        signs = skeleton.mapping.outward(owned, simplices)
        outward_normals = signs[:, None] * skeleton.mapping.facets.central_normals(owned)
        self._normals = self._boundary.gathered(outward_normals)

    def height(self, facet: int, point: Floats, direction: Floats) -> float:
        """The most by which the body reaches beyond a point of a facet.

        Args:
            facet: The local number of a facet of the boundary, which this rank owns.
            point: Its reference coordinates.
            direction: The way in which to look. Sideways, as past the end of a cylinder, or
                inwards, the result is 0.
        """
        row = self._boundary.row_of(facet)
        normal = self._normals[row]
        if direction @ normal < _COS_CORNER * np.linalg.norm(direction):
            return 0.0

        vertex_numbers = self._boundary.vertex_numbers  # (facet of the boundary, vertex)
        vertices = self._boundary.vertices[row]
        cosines = self._normals @ normal
        lambdas = barycentric(point[None])[0]

        def drop(start: int, end: int) -> float:
            """How far the facets beyond an edge's end fall away, over the edge's length."""
            at_end = (vertex_numbers == vertex_numbers[row, end]).any(axis=1)
            beyond = at_end & (cosines > _COS_CORNER)  # The facet itself is one, and gives 0.
            edge = vertices[end] - vertices[start]
            return float((self._normals[beyond] @ edge / cosines[beyond]).max())

        # Where a curve ends at a corner, only the edge's other end shows the bend.
        edges = combinations(range(len(vertices)), 2)
        return sum(max(drop(i, j), drop(j, i)) * lambdas[i] * lambdas[j] for i, j in edges)
