"""Meshes of polygons and polyhedra."""

from wg_dolfinx.polytopes.conversion import agglomerate, polytopes_from_mesh
from wg_dolfinx.polytopes.generators import box_mesh, voronoi_mesh
from wg_dolfinx.polytopes.lists import polytopal_mesh
from wg_dolfinx.polytopes.mesh import AnyMesh, PolytopalMesh, simplices_of

__all__ = [
    "AnyMesh",
    "PolytopalMesh",
    "agglomerate",
    "box_mesh",
    "polytopal_mesh",
    "polytopes_from_mesh",
    "simplices_of",
    "voronoi_mesh",
]
