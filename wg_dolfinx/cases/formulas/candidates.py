"""The cells or facets that a condition on x, y, z is asked about, and the points that it sees.

A place is of one of three kinds:

- A *region* is made of cells. Its condition is tested at their centres.
- A *boundary* is made of facets on the outside of the body, and a *surface* of facets inside it.
  Their conditions are tested at the facets' vertices.

A mesh of polygons or polyhedra is stored as the simplices that they are split into.
"""

from __future__ import annotations

from functools import cached_property
from typing import Literal, NamedTuple

from mpi4py import MPI  # noqa: F401  (MPI must load before DOLFINx)

import dolfinx.la
import dolfinx.mesh
import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.topology import with_ghosts
from wg_dolfinx.meshes import NamedMesh
from wg_dolfinx.polytopes import PolytopalMesh, simplices_of

type Kind = Literal["region", "boundary", "surface"]


class Candidates(NamedTuple):
    """The cells or facets that a place of some kind may consist of.

    Attributes:
        entities: Their local indices.
        points: Where each is tested, by entity, point and axis. There are three axes also in 2D.
    """

    entities: Indices
    points: Floats


class MeshEntities:
    """Finds the candidates of each kind on one mesh. Its methods are collective."""

    def __init__(self, named_mesh: NamedMesh) -> None:
        self._mesh = named_mesh.mesh
        self._simplices = simplices_of(named_mesh.mesh)
        self._dim: int = self._simplices.topology.dim

    def candidates(self, kind: Kind) -> Candidates:
        """The cells or facets from which a place of this kind is chosen."""
        if kind == "region":
            return self._cells_with_centres()
        if kind == "surface":
            return self._with_vertices(self.inner_facets)
        return self._with_vertices(self._outer_facets)

    @cached_property
    def inner_facets(self) -> Indices:
        """The local facets between two cells, ghosts included."""
        outer_facets = self._outer_facets

        # Only a facet's owner knows whether it is on the boundary, so it tells the other ranks.
        is_outer = dolfinx.la.vector(self._simplices.topology.index_map(self._dim - 1))
        is_outer.array[outer_facets] = 1
        is_outer.scatter_forward()
        facets = np.flatnonzero(is_outer.array == 0)

        if isinstance(self._mesh, PolytopalMesh):
            # The skeleton has the polytopes' own facets, and not those between their simplices.
            facets = np.intersect1d(facets, self._mesh.skeleton)
        return facets.astype(np.int32)

    @cached_property
    def _outer_facets(self) -> Indices:
        topology = self._simplices.topology
        topology.create_connectivity(self._dim - 1, self._dim)
        return dolfinx.mesh.exterior_facet_indices(topology)

    def _with_vertices(self, facets: Indices) -> Candidates:
        nodes = dolfinx.mesh.entities_to_geometry(self._simplices, self._dim - 1, facets)
        vertices_per_facet = self._dim
        vertices = self._simplices.geometry.x[nodes].reshape(-1, vertices_per_facet, 3)
        return Candidates(facets, vertices)

    def _cells_with_centres(self) -> Candidates:
        cell_map = self._simplices.topology.index_map(self._dim)
        cells = np.arange(cell_map.size_local + cell_map.num_ghosts, dtype=np.int32)

        geometry = self._simplices.geometry
        centres = geometry.x[geometry.dofmaps[0]].mean(axis=1)  # (cell, axis)
        if isinstance(self._mesh, PolytopalMesh):
            # With one centre for all its simplices, a polytope is chosen whole or not at all.
            owned = _mean_over_polytopes(centres[: cell_map.size_local], self._mesh.polytope)
            centres = with_ghosts(cell_map, owned)
        return Candidates(cells, centres[:, None])


def _mean_over_polytopes(centres: Floats, polytope_of_simplex: Indices) -> Floats:
    """For each simplex, the mean of the centres of all the simplices in its polytope."""
    sums_by_axis = [np.bincount(polytope_of_simplex, weights=along) for along in centres.T]
    sums = np.column_stack(sums_by_axis)  # (polytope, axis)
    counts = np.bincount(polytope_of_simplex)
    return sums[polytope_of_simplex] / counts[polytope_of_simplex, None]
