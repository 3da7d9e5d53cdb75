"""The cells of the method, the facets between them, and the measures over both.

A weak function has one polynomial on each cell, and one on each facet between or around the cells.
A *cell* of the method is one simplex of a DOLFINx mesh, or the several simplices that make up a
polygon or polyhedron (a *polytope*).

The *skeleton* is all the facets on the boundaries of cells, so it leaves out those inside a
polytope. It is held as a DOLFINx submesh, on which the unknowns of the facets live. A *skeleton
facet* has the number that it has in that submesh.

A *side* is a facet seen from one simplex: the pair (simplex, local facet), where the local facet
is 0 to `dim`. DOLFINx integrates a `ds` measure over any list of sides, also inside the mesh. That
is how a form integrates over the boundary of every cell.
"""

from __future__ import annotations

from functools import cached_property

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_submesh

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.domains import require_double_precision
from wg_dolfinx.assembly.mapping import AffineMapping, MeshMapping
from wg_dolfinx.assembly.measures import FixedMeasure
from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.calculus.regions import Region, cells_in, facets_in
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.polytopes.mesh import AnyMesh, PolytopalMesh, simplices_of

# DOLFINx's `subdomain_data`: pairs of a measure's id and the entities that it covers.
type Subdomains = list[tuple[int, Indices]]

# A simplex is flat if its volume is below this fraction of that of a cube of its size. That is a
# few rounding errors.
FLAT_SIMPLEX = 1e-15


class Skeleton:
    """The submesh of the facets on cell boundaries, and measures over them. Creation is collective.

    A *region* is a user's choice of cells or facets: by tags, by indices, or by a *locator*, which
    is a function of the coordinates. To integrate over a region of facets, get from `facets_in` the
    mask `chosen`, which has an entry for each local skeleton facet. Give that to `measure`. For
    a region of cells, `cell_measure` takes both steps.

    Args:
        mesh: Simplices or polytopes.

    Attributes:
        mesh: The simplices.
        patches: Which simplices make up each cell. Its `sum` and `mean` take a value for each owned
            simplex to one for each cell. Its `of_cell` gives each simplex the number of its cell.
        submesh: The skeleton facets, as a mesh of one dimension less.
        index_map: Which ranks own and share the skeleton facets.
        mapping: The geometry of the simplices (`mapping.cells`) and of the skeleton facets
            (`mapping.facets`). Its integrals have no factor such as a body of revolution's 2π r.
        entity_map: The link between `submesh` and `mesh`, which DOLFINx needs to compile a form.
        parent_facets: For each skeleton facet, its number among the facets of `mesh`.
        parent_nodes: For each point of `submesh`, its number among the points of `mesh`.
        facets: The skeleton facet of each side, by owned simplex and local facet. It is -1 inside
            a polytope.
        cell_boundaries: The measure over the boundary of every cell.

    Raises:
        InputError: If the mesh is not of straight, solid simplices in double precision.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        simplices = simplices_of(mesh)
        _check_kind_of_mesh(simplices)
        cell_mapping = AffineMapping(simplices)
        _check_volumes(cell_mapping)
        self.mesh = simplices

        facet_dim = simplices.topology.dim - 1
        facets_of_simplices = cell_facets(simplices)  # (owned simplex, local facet)
        simplices.topology.create_entity_permutations()
        if isinstance(mesh, PolytopalMesh):
            self.patches = Patches(simplices, mesh.polytope)
            on_cell_boundaries = mesh.skeleton  # The numbers of those facets in `simplices`.
        else:
            self.patches = Patches(simplices)
            num_facets = num_local(simplices.topology.index_map(facet_dim))
            on_cell_boundaries = np.arange(num_facets, dtype=np.int32)

        self.submesh, self.entity_map, _, self.parent_nodes = create_submesh(
            simplices, facet_dim, on_cell_boundaries
        )
        self.index_map = self.submesh.topology.index_map(facet_dim)
        self.mapping = MeshMapping(cell_mapping, AffineMapping(self.submesh))

        # This takes skeleton facets to facets of the mesh. The inverse gives -1 for other facets.
        renumber = self.entity_map.sub_topology_to_topology
        skeleton_facets = np.arange(num_local(self.index_map), dtype=np.int32)
        self.parent_facets = renumber(skeleton_facets, inverse=False)
        facet_of_side = renumber(facets_of_simplices.ravel(), inverse=True)
        self.facets = facet_of_side.reshape(facets_of_simplices.shape)

        # DOLFINx wants one list for all the ds integrals of a form, and one for all the dx. So
        # the measures share these two lists, and each new measure appends its entities to one.
        self._ds_subdomains: Subdomains = []
        self._dx_subdomains: Subdomains = []
        all_sides = np.argwhere(self.facets >= 0)  # A row (simplex, local facet) for each.
        self.cell_boundaries = self.ds(all_sides, self._ds_subdomains)

    def check_unmoved(self) -> None:
        """Refuse a mesh that has moved, since the submesh keeps the old coordinates. Collective."""
        present_points = self.mesh.geometry.x[self.parent_nodes]
        has_moved = not np.array_equal(present_points, self.submesh.geometry.x)
        if on_any_rank(self.mesh.comm, has_moved):
            raise InputError("The mesh has moved. Create the WeakSpace and its forms again.")

    def cell_space(
        self, degree: int, shape: tuple[int, ...] = (), symmetric: bool = False
    ) -> fem.FunctionSpace:
        """The space with one polynomial on each cell. Its values may be symmetric matrices."""
        # Basix wants `None` for a scalar, and for no symmetry.
        element = basix.ufl.element(
            "DG", self.mesh.basix_cell(), degree, shape=shape or None, symmetry=symmetric or None
        )
        space = fem.functionspace(self.mesh, element)
        cells_are_simplices = self.patches.are_cells
        return space if cells_are_simplices else PatchSpace(space, self.patches)

    def piecewise_constant(self, values: Floats) -> fem.Function:
        """The function with a given value on each owned simplex. Collective."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        owned_dofs = function.function_space.dofmap.list[: len(values), 0]
        function.x.array[owned_dofs] = values
        function.x.scatter_forward()
        return function

    def cells_in(self, region: Region) -> Mask:
        """Which owned simplices lie in a region. A locator sees the midpoints of whole cells."""
        # `mapping.cells.centres` gives the same points, but with other round-off. That could move a
        # cell whose midpoint is exactly on a locator's bound into another region.
        owned = slice(len(self.facets))
        simplex_midpoints = self.mapping.cells.corners(owned).mean(axis=1)
        cell_midpoints = self.patches.mean(simplex_midpoints)
        return cells_in(self.mesh, region, midpoints=cell_midpoints, of_cell=self.patches.of_cell)

    def cell_measure(self, region: Region) -> ufl.Measure:
        """The dx measure over a region, which must have cells. Collective."""
        simplices = np.flatnonzero(self.cells_in(region)).astype(np.int32)
        if not on_any_rank(self.mesh.comm, len(simplices) > 0):
            raise InputError("The region has no cells. Check its tag or its locator.")
        return self._new_measure("dx", simplices, self._dx_subdomains)

    def facets_in(self, region: Region, name: str = "The boundary") -> Mask:
        """Which skeleton facets lie in a region. Collective.

        Args:
            region: The facets. `None` is the whole boundary.
            name: What errors call the region.

        Raises:
            InputError: If it is empty, or has facets inside a polytope.
        """
        chosen_in_mesh = facets_in(self.mesh, region)
        chosen = chosen_in_mesh[self.parent_facets]
        is_inner_side = self.facets < 0
        if on_any_rank(self.mesh.comm, chosen_in_mesh[cell_facets(self.mesh)[is_inner_side]].any()):
            raise InputError(f"{name} has facets inside a polytope. Choose cell boundaries only.")
        if not on_any_rank(self.mesh.comm, chosen.any()):
            raise InputError(f"{name} has no facets. Check its tag or its locator.")
        return chosen

    def one_side(self, chosen: Mask) -> tuple[Indices, Indices]:
        """Pick one side of each chosen facet, among the sides of this rank's owned simplices.

        Returns:
            The skeleton facets that have such a side, and a row (simplex, local facet) for each.
        """
        # The -1 of a side inside a polytope picks the entry that is appended.
        side_is_chosen = np.append(chosen, False)[self.facets]
        sides = np.argwhere(side_is_chosen)
        facets, first_side = np.unique(self.facets[side_is_chosen], return_index=True)
        return facets, sides[first_side]

    def measure(self, chosen: Mask) -> ufl.Measure:
        """A ds measure over each chosen facet once, which can share a form with `cell_boundaries`.

        Each call takes a new id, so a form with this measure is compiled anew.
        """
        return self.ds(self._one_side_on_owner(chosen), self._ds_subdomains)

    def any_side(self, chosen: Mask) -> Indices:
        """A row (simplex, local facet) for each chosen facet. The simplex may be a ghost."""
        dim = self.mesh.topology.dim
        facet_of_side = self.mesh.topology.connectivity(dim, dim - 1).array
        _, first_side = np.unique(facet_of_side, return_index=True)  # By facet of the mesh.
        return np.column_stack(np.divmod(first_side[self.parent_facets[chosen]], dim + 1))

    @cached_property
    def inner_sides(self) -> ufl.Measure:
        """The ds measure over both sides of the facets inside polytopes."""
        return self.ds(np.argwhere(self.facets < 0), self._ds_subdomains)

    def ds(self, sides: Indices, subdomains: Subdomains) -> ufl.Measure:
        """The measure over some sides.

        Args:
            sides: A row (simplex, local facet) for each side.
            subdomains: The list that the ds measures of one form share. It gains an entry.
        """
        return self._new_measure("ds", sides.astype(np.int32).ravel(), subdomains)

    def _new_measure(self, kind: str, entities: Indices, subdomains: Subdomains) -> ufl.Measure:
        """A measure over a list of entities, which is added to `subdomains` under a new id."""
        new_id = len(subdomains) + 1
        subdomains.append((new_id, entities))
        return FixedMeasure(kind, self.mesh, new_id, subdomain_data=subdomains)

    def _one_side_on_owner(self, chosen: Mask) -> Indices:
        """One side of each chosen facet that this rank owns, so that no two ranks count a facet."""
        facets, sides = self.one_side(chosen)
        return sides[facets < self.index_map.size_local]  # The owned facets are numbered first.

    @cached_property
    def num_sides(self) -> Floats:
        """How many cells meet at each skeleton facet, over all ranks. Collective at first use."""
        counts = np.bincount(self.facets[self.facets >= 0], minlength=num_local(self.index_map))
        return sum_over_ranks(self.index_map, counts.astype(float))

    @cached_property
    def facet_measures(self) -> Floats:
        """The length or area of each skeleton facet."""
        return self.mapping.facets.sizes()

    @cached_property
    def cell_widths(self) -> Floats:
        """For each owned simplex, the width 2 dim |K| / |∂K| of the cell K that it is part of.

        If K is a simplex, that is the diameter of its inscribed ball.
        """
        # The -1 of a side inside a polytope picks the 0 that is appended.
        side_areas = np.append(self.facet_measures, 0)[self.facets]
        surfaces = self.patches.sum(side_areas.sum(axis=1))
        volumes = self.patches.sum(self.patches.cell_volumes)  # `cell_volumes` is by simplex.
        widths = 2 * self.mesh.topology.dim * volumes / surfaces
        return widths[self.patches.of_cell]


def _check_kind_of_mesh(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"Expected a DOLFINx Mesh or a PolytopalMesh, not {type(mesh).__name__}.")

    shape = mesh.topology.cell_name()
    if shape not in ("triangle", "tetrahedron"):
        raise InputError(
            f"Weak spaces need triangles, tetrahedra or a PolytopalMesh, not {shape} cells. "
            "Convert quadrilaterals and hexahedra with polytopes_from_mesh(mesh)."
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError("Curved cells are not supported. Use a mesh of geometric degree 1.")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError("Surface meshes are not supported. Create a 2D mesh with gdim=2.")
    require_double_precision(mesh)


def _check_volumes(simplices: AffineMapping) -> None:
    """Refuse a simplex that is flat, or whose coordinates are not numbers. Collective."""
    with collective(simplices.mesh.comm):
        corners = simplices.corners()  # (simplex, vertex, axis)
        extents = np.abs(corners - corners[:, :1]).max(axis=(1, 2), initial=0)
        with np.errstate(invalid="ignore"):  # A NaN fails the comparison, and so is refused.
            has_volume = simplices.sizes() > FLAT_SIMPLEX * extents**simplices.dim

        if not has_volume.all():
            place = corners[has_volume.argmin()].mean(axis=0)
            raise InputError(f"The cell at {place} has no volume. Repair the mesh.")
