"""The cells of a mesh, simplices or polytopes, and the facets between them."""

from __future__ import annotations

from functools import cached_property

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_submesh

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.domains import require_double_precision
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures
from wg_dolfinx.assembly.mapping import AffineMapping, MeshMapping
from wg_dolfinx.assembly.measures import FixedMeasure
from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.calculus.regions import Region, cells_in, facets_in
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.polytopes.mesh import AnyMesh, PolytopalMesh, simplices_of


class Skeleton:
    """The submesh of the facets on cell boundaries, and measures over them. Creation is collective.

    Args:
        mesh: Simplices or polytopes.

    Attributes:
        mesh: The simplices.
        patches: Which simplices make up each cell.
        submesh: The facets on the cells' boundaries, as the cells of a mesh.
        mapping: The shape of the simplices, and of the cells of `submesh`. It has no weight.
        entity_map: The link between `submesh` and `mesh`.
        parent_facets: The facet of `mesh` that each cell of `submesh` is.
        facets: For each owned simplex and each of its facets, the cell of `submesh`, or -1 for
            a facet inside a polytope.
        cell_boundaries: The measure over the boundary of every cell.

    Raises:
        InputError: If the mesh is not of straight, solid simplices in double precision.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        self.mesh = simplices = simplices_of(mesh)
        _check(simplices)
        dim = simplices.topology.dim
        parents = cell_facets(simplices)
        simplices.topology.create_entity_permutations()
        if isinstance(mesh, PolytopalMesh):
            self.patches, chosen = Patches(simplices, mesh.polytope), mesh.skeleton
        else:
            self.patches = Patches(simplices)
            chosen = np.arange(num_local(simplices.topology.index_map(dim - 1)), dtype=np.int32)
        self.submesh, self.entity_map, _, self.parent_nodes = create_submesh(
            simplices, dim - 1, chosen
        )
        self.mapping = MeshMapping(AffineMapping(simplices), AffineMapping(self.submesh))
        self.index_map = self.submesh.topology.index_map(dim - 1)
        every = np.arange(num_local(self.index_map), dtype=np.int32)
        self.parent_facets = self.entity_map.sub_topology_to_topology(every, False)
        self.facets = self.entity_map.sub_topology_to_topology(parents.ravel(), True).reshape(
            parents.shape
        )
        # DOLFINx wants one list for all the ds integrals of a form.
        self._domains: list[tuple[int, Indices]] = []
        self._regions: list[tuple[int, Indices]] = []
        self.cell_boundaries = self.ds(np.argwhere(self.facets >= 0), self._domains)

    def cell_space(
        self, degree: int, shape: tuple[int, ...] = (), symmetric: bool = False
    ) -> fem.FunctionSpace:
        """The polynomials of a degree on each cell."""
        element = basix.ufl.element(
            "DG", self.mesh.basix_cell(), degree, shape=shape or None, symmetry=symmetric or None
        )
        space = fem.functionspace(self.mesh, element)
        return space if self.patches.are_cells else PatchSpace(space, self.patches)

    def check_unmoved(self) -> None:
        """Refuse a mesh that has moved, since the submesh has kept the old coordinates."""
        now = self.mesh.geometry.x[self.parent_nodes]
        if on_any_rank(self.mesh.comm, not np.array_equal(now, self.submesh.geometry.x)):
            raise InputError("The mesh has moved. Create the WeakSpace and its forms again.")

    def cells_in(self, region: Region) -> Mask:
        """Which owned simplices lie in a region. A locator sees the midpoints of whole cells."""
        owned = cell_vertices(self.mesh)[: len(self.facets)]
        midpoints = self.patches.mean(owned.mean(axis=1))
        return cells_in(self.mesh, region, midpoints, self.patches.of_cell)

    def cell_measure(self, region: Region) -> ufl.Measure:
        """The dx measure over a region, which must have cells. Collective."""
        cells = np.flatnonzero(self.cells_in(region)).astype(np.int32)
        if not on_any_rank(self.mesh.comm, len(cells) > 0):
            raise InputError("The region has no cells. Check its tag or its locator.")
        self._regions.append((len(self._regions) + 1, cells))
        return FixedMeasure("dx", self.mesh, len(self._regions), subdomain_data=self._regions)

    def facets_in(self, region: Region, name: str = "The boundary") -> Mask:
        """Which cells of `submesh` lie in a region. Collective.

        Args:
            region: The facets, as in `WeakSpace.ds`.
            name: What errors call the region.

        Raises:
            InputError: If it is empty, or has facets inside a polytope.
        """
        marked = facets_in(self.mesh, region)
        chosen = marked[self.parent_facets]
        if on_any_rank(self.mesh.comm, chosen.sum() < marked.sum()):
            raise InputError(f"{name} has facets inside a polytope. Choose cell boundaries only.")
        if not on_any_rank(self.mesh.comm, chosen.any()):
            raise InputError(f"{name} has no facets. Check its tag or its locator.")
        return chosen

    def one_side(self, chosen: Mask) -> tuple[Indices, Indices]:
        """The chosen facets that touch an owned cell, and a (cell, local facet) pair for each."""
        pairs = np.argwhere(np.append(chosen, False)[self.facets])
        facets, first = np.unique(self.facets[pairs[:, 0], pairs[:, 1]], return_index=True)
        return facets, pairs[first]

    def measure(self, chosen: Mask) -> ufl.Measure:
        """A ds measure that covers each chosen facet once, and can join `cell_boundaries`."""
        return self.ds(self._once(chosen), self._domains)

    def one_off_measure(self, chosen: Mask) -> ufl.Measure:
        """The same for a form of its own. Its id is fixed, so the form is compiled only once."""
        return self.ds(self._once(chosen), [])

    def _once(self, chosen: Mask) -> Indices:
        facets, pairs = self.one_side(chosen)
        return pairs[facets < self.index_map.size_local]

    def ds(self, pairs: Indices, domains: list[tuple[int, Indices]]) -> ufl.Measure:
        """The measure over some sides of simplices.

        Args:
            pairs: A row (simplex, local facet) for each side.
            domains: The list of entities that the measures of one form share. It gains an entry.
        """
        domains.append((len(domains) + 1, pairs.astype(np.int32).ravel()))
        return FixedMeasure("ds", self.mesh, len(domains), subdomain_data=domains)

    @cached_property
    def num_sides(self) -> Floats:
        """How many cells meet at each cell of `submesh`, over all ranks."""
        counts = np.bincount(self.facets[self.facets >= 0], minlength=num_local(self.index_map))
        return sum_over_ranks(self.index_map, counts.astype(float))

    @cached_property
    def facet_measures(self) -> Floats:
        """The length or area of each cell of `submesh`."""
        return simplex_measures(cell_vertices(self.submesh))

    @cached_property
    def cell_widths(self) -> Floats:
        """2 dim |K| / |∂K| for the cell K of each owned simplex: its inscribed diameter."""
        patches, dim = self.patches, self.mesh.topology.dim
        surfaces = np.append(self.facet_measures, 0)[self.facets].sum(axis=1)
        widths = 2 * dim * patches.sum(patches.cell_volumes) / patches.sum(surfaces)
        return widths[patches.of_cell]

    def piecewise_constant(self, values: Floats) -> fem.Function:
        """The function with a given value on each owned simplex."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
        function.x.scatter_forward()
        return function


def _check(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"Expected a DOLFINx Mesh or a PolytopalMesh, not {type(mesh).__name__}.")
    cell = mesh.topology.cell_name()
    if cell not in ("triangle", "tetrahedron"):
        raise InputError(
            f"Weak spaces need triangles, tetrahedra or a PolytopalMesh, not {cell} cells. "
            "Convert quadrilaterals and hexahedra with polytopes_from_mesh(mesh)."
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError("Curved cells are not supported. Use a mesh of geometric degree 1.")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError("Surface meshes are not supported. Create a 2D mesh with gdim=2.")
    require_double_precision(mesh)
    with collective(mesh.comm):
        vertices = cell_vertices(mesh)
        extents = np.abs(vertices - vertices[:, :1]).max(axis=(1, 2), initial=0)
        with np.errstate(invalid="ignore"):
            flat = ~(simplex_measures(vertices) > 1e-15 * extents**mesh.topology.dim)
        if flat.any():
            raise InputError(
                f"The cell at {vertices[flat][0].mean(axis=0)} has no volume. Repair the mesh."
            )
