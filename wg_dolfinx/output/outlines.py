"""The edges of polytopes, among the edges of the simplices that make them up.

A mesh of polygons or polyhedra, the *polytopes*, is held as the DOLFINx mesh `mesh.simplices`.
`mesh.skeleton` lists those facets of the simplices that lie on a polytope's boundary. In 2D these
are the edges that are wanted. In 3D they are triangles, and a polytope's face may consist of
several. There an edge is wanted if more than two of the triangles meet at it, or if two meet at a
sharp bend. Any other edge is only a diagonal of a face.
"""

from __future__ import annotations

from typing import NamedTuple

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.polytopes import PolytopalMesh

# The cosine of the least bend that counts as an edge, on the surface of the body. A smaller bend is
# taken to belong to a curved face.
_BEND_OUTSIDE = np.cos(np.radians(40))
# Inside the body the bend must be nearly a right angle. A smaller one is the fold of a warped face.
_BEND_INSIDE = np.cos(np.radians(85))
_EDGES_PER_SIMPLEX = {2: 3, 3: 6}


class Outlines(NamedTuple):
    """Edges of polytopes. Each is given by a simplex that has it, and its number in the simplex."""

    cells: Indices
    edge_in_cell: Indices


def outline_edges(mesh: PolytopalMesh) -> Outlines:
    """Find each edge of a polytope, once on this rank. Collective."""
    topology = mesh.simplices.topology
    topology.create_connectivity(topology.dim, 1)
    edges = mesh.skeleton if topology.dim == 2 else _edges_between_faces(mesh)

    # This flat list has the edges of cell 0, then those of cell 1, and so on. Every edge is in it,
    # so `first_place` is indexed by the edge. A place tells the cell, and the edge's number in it.
    edges_of_cells = topology.connectivity(topology.dim, 1).array
    _, first_place = np.unique(edges_of_cells, return_index=True)
    cells, edge_in_cell = np.divmod(first_place[edges], _EDGES_PER_SIMPLEX[topology.dim])
    return Outlines(cells, edge_in_cell)


def _edges_between_faces(mesh: PolytopalMesh) -> Indices:
    """The local numbers of the edges of polyhedra. Collective."""
    topology = mesh.simplices.topology
    topology.create_connectivity(2, 1)
    topology.create_connectivity(1, 3)
    edges = topology.connectivity(2, 1).array.reshape(-1, 3)[mesh.skeleton]  # (triangle, side)
    triangles_at_edge = _count_triangles(mesh, edges)
    junctions = np.unique(edges[triangles_at_edge[edges] > 2])

    # Two triangles that are alone at an edge bound the same polytope, so both are on this rank.
    # Sort them by edge, to bring each pair together.
    triangle, side = np.nonzero(triangles_at_edge[edges] == 2)
    shared_edges = edges[triangle, side]
    order = np.argsort(shared_edges)
    shared_edges = shared_edges[order]
    facets = mesh.skeleton[triangle[order]]

    # The even entries are each edge's first triangle, and the odd ones its second. Two triangles
    # in one plane lie on opposite sides of their edge, which gives them opposite normals here.
    normals = _normals_about_edges(mesh.simplices, facets, shared_edges)
    cosine_of_bend = -(normals[::2] * normals[1::2]).sum(axis=1)
    is_outside = np.isin(facets[::2], dolfinx.mesh.exterior_facet_indices(topology))
    is_sharp = cosine_of_bend < np.where(is_outside, _BEND_OUTSIDE, _BEND_INSIDE)
    return np.union1d(junctions, shared_edges[::2][is_sharp])


def _count_triangles(mesh: PolytopalMesh, edges: Indices) -> Floats:
    """How many triangles of the skeleton meet at each local edge, over all ranks. Collective.

    Args:
        mesh: The polyhedra.
        edges: The edges of the skeleton, by triangle and side.
    """
    topology = mesh.simplices.topology
    # Only its owner counts a triangle that several ranks have.
    is_owned = mesh.skeleton < topology.index_map(2).size_local
    counts = dolfinx.la.vector(topology.index_map(1))
    np.add.at(counts.array, edges[is_owned].ravel(), 1)
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.copy()


def _normals_about_edges(simplices: Mesh, facets: Indices, edges: Indices) -> Floats:
    """The unit normal of each triangle in `facets`, by triangle and axis.

    `edges` has one edge of each triangle. The normal points along the cross product of that edge
    and the vector from the edge's start to the triangle's centre.
    """
    coordinates = simplices.geometry.x
    centres = coordinates[dolfinx.mesh.entities_to_geometry(simplices, 2, facets)].mean(axis=1)
    ends = coordinates[dolfinx.mesh.entities_to_geometry(simplices, 1, edges)]  # (edge, end, axis)
    normals = np.cross(ends[:, 1] - ends[:, 0], centres - ends[:, 0])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
