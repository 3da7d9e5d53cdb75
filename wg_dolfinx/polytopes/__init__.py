"""Meshes of polygons and polyhedra, which are called polytopes together.

Start with `PolytopalMesh`. `voronoi_mesh` and `box_mesh` generate one, `polytopal_mesh` makes one
from lists, and `polytopes_from_mesh` and `agglomerate` make one from a DOLFINx mesh.

Rank 0 builds the whole mesh. `cells` holds the input, `joining` makes cells that touch list the
same facets, `splitting` cuts them into simplices, and `distribution` spreads those over the ranks.
The modules share two words, both from `rings`. A ring is a closed loop of vertices: a polygon, or
a face of a polyhedron. A key is a 64-bit hash of a set of vertices, by which facets are matched.
"""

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
