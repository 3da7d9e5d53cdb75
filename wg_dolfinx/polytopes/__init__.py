"""Meshes of polygons and polyhedra, which are called polytopes together.

Start with `mesh.PolytopalMesh`. Users make one with the functions in `generators` (from a box),
`lists` (from vertices and faces) or `conversion` (from a DOLFINx mesh, which `gathering` collects).

Rank 0 builds the whole mesh, in four stages:

1. `cells` holds the input. `voronoi` and `lloyd` make it from random points.
2. `joining` makes cells that touch list the same facets. `hanging`, `contacts` and `tiling` find
   where they touch, by the tolerances in `nearness`. `notches` keeps narrow gaps open, and
   `overlay` cuts faces that overlap in part.
3. `splitting` cuts the cells into simplices. In 2D it uses `polygons`. In 3D it uses `polyhedra`,
   which draws on `surfaces`, `orientation`, `viewpoints` and `chebyshev`. Then `overlaps` and
   `separation` refuse cells that overlap.
4. `distribution` spreads the simplices over the ranks.

All stages use `rings` (closed loops of vertices), `keys` (hashes of sets of vertices, by which
facets are matched) and the helpers in `arrays`.

Stored results depend on the order of the simplices and of their vertices. So the same input must
give the same mesh, in every release and on any number of ranks.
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
