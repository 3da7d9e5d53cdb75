"""Meshes of polygons and polyhedra."""

from wg_dolfinx.polytopes.mesh import AnyMesh, PolytopalMesh, simplices_of

__all__ = ["AnyMesh", "PolytopalMesh", "simplices_of"]
