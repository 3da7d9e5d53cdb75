"""A mesh of polygons or polyhedra, held as a DOLFINx mesh of their simplices."""

from __future__ import annotations

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from wg_dolfinx.text import counted


@dataclass(frozen=True, eq=False)
class PolytopalMesh:
    """Polygons or polyhedra, each a set of simplices on one rank.

    A polytope is one polygon or polyhedron. A field is one polynomial on a whole polytope, and the
    simplices only serve to integrate and to draw it.

    Attributes:
        simplices: Conforming affine triangles or tetrahedra. They, their vertex order and their
            `original_cell_index` are the same on any number of ranks. As usual in DOLFINx, a rank
            has its own first, and then as ghosts those that share a facet with them.
        polytope: The local polytope of each simplex that this rank owns.
        original_index: The number of each local polytope in the input, or its label if it was
            made by `agglomerate`.
        skeleton: The local facets of `simplices` on the boundaries of local polytopes, sorted.
        cell_tags: The cells' tags, on `simplices`.
        facet_tags: The facets' tags, on `simplices`.
        source: The DOLFINx mesh that it was made from, if any.
    """

    simplices: Mesh
    polytope: NDArray[np.int32]
    original_index: NDArray[np.int64]
    skeleton: NDArray[np.int32]
    cell_tags: MeshTags | None = None
    facet_tags: MeshTags | None = None
    source: Mesh | None = None

    def __repr__(self) -> str:
        is_plane = self.simplices.topology.dim == 2
        polytopes = counted(len(self.original_index), "cell")
        # The total would need every rank, and a repr may be asked of one alone.
        where = " on this rank" if self.comm.size > 1 else ""
        return f"<PolytopalMesh of {'polygons' if is_plane else 'polyhedra'}: {polytopes}{where}>"

    @property
    def comm(self) -> MPI.Comm:
        """The communicator that the mesh is distributed over."""
        return self.simplices.comm


type AnyMesh = Mesh | PolytopalMesh


def simplices_of(mesh: AnyMesh) -> Mesh:
    """The DOLFINx mesh that forms and functions on `mesh` are defined on.

    Args:
        mesh: A DOLFINx mesh, or a mesh of polytopes.

    Returns:
        `mesh` itself, or the simplices of its polytopes.
    """
    return mesh.simplices if isinstance(mesh, PolytopalMesh) else mesh
