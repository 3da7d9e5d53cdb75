"""The edges of polytopes, among the edges of their simplices."""

from __future__ import annotations

import dolfinx
import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.polytopes import PolytopalMesh

# Where only two faces meet, the cosine of the least bend that counts as an edge of the cell.
# Inside the mesh a smaller bend is the fold of a warped face.
BEND_OUTSIDE = np.cos(np.radians(40))
BEND_INSIDE = np.cos(np.radians(85))


def outline_edges(mesh: PolytopalMesh) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Find each edge of a polytope, once on this rank. Collective.

    Args:
        mesh: The polytopes.

    Returns:
        For each edge, a simplex that has it, and its number within that simplex.
    """
    topology = mesh.simplices.topology
    topology.create_connectivity(topology.dim, 1)
    edges = mesh.skeleton if topology.dim == 2 else _edges_between_faces(mesh)
    of_cells = topology.connectivity(topology.dim, 1).array
    first = np.unique(of_cells, return_index=True)[1]
    return np.divmod(first[edges], 3 if topology.dim == 2 else 6)


def _edges_between_faces(mesh: PolytopalMesh) -> NDArray[np.int64]:
    simplices, skeleton = mesh.simplices, mesh.skeleton
    topology = simplices.topology
    topology.create_connectivity(2, 1)
    topology.create_connectivity(1, 3)
    edges = topology.connectivity(2, 1).array.reshape(-1, 3)[skeleton]
    owned = skeleton < topology.index_map(2).size_local
    triangles = dolfinx.la.vector(topology.index_map(1))
    np.add.at(triangles.array, edges[owned].ravel(), 1)
    triangles.scatter_reverse(dolfinx.la.InsertMode.add)
    triangles.scatter_forward()

    # Two triangles that are alone at an edge bound the same polytope, so both are on this rank.
    triangle, side = np.nonzero(triangles.array[edges] == 2)
    order = np.argsort(edges[triangle, side])
    triangle, side = triangle[order], side[order]
    x = simplices.geometry.x[dolfinx.mesh.entities_to_geometry(simplices, 2, skeleton)]
    ends = simplices.geometry.x[
        dolfinx.mesh.entities_to_geometry(simplices, 1, edges[triangle, side])
    ]
    normals = np.cross(ends[:, 1] - ends[:, 0], x[triangle].mean(axis=1) - ends[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    straightness = -(normals[::2] * normals[1::2]).sum(axis=1)
    outside = np.isin(skeleton[triangle[::2]], dolfinx.mesh.exterior_facet_indices(topology))
    bent = straightness < np.where(outside, BEND_OUTSIDE, BEND_INSIDE)
    return np.union1d(np.flatnonzero(triangles.array > 2), edges[triangle, side][::2][bent])
