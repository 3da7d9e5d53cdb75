"""What lets a body slide round a cylinder or a sphere that is made of flat triangles.

The *flow* of a motion through a surface is the integral of its normal component. A rotation about
the axis has no flow through a curved triangle of the true surface, but it has some through the flat
facet. The difference passes through three *lenses*, each between a straight edge and its arc. So a
sliding support holds the flow through a facet together with that through its lenses.

A lens is given by its *area vector*: its flow is that vector times the motion at the edge's middle.
By Stokes's theorem, a unit rotation about a has the flow Σ (a·e) l² / 12 through a flat facet. The
sum is over its edges e, and l is the length of e: on a cylinder, only across its axis. The area
vector l² ρ × e / 12 ρ² cancels that exactly, where ρ is the radius to the edge's middle.

A uniform pressure must stay in balance with such a support. So every facet round an edge gains that
edge's lens, also inside the body, in the mean of its cells' weak gradients. Two facets of each cell
gain it with opposite signs, so the gradient of a linear field stays exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.placement.curves import CORNER_ANGLE
from wg_dolfinx.viscoelastic.supports.faceted.round_surface import RoundSurface, fit_round_surface
from wg_dolfinx.viscoelastic.supports.faceted.surface import Surface, global_vertex_numbers

# Edge i of a triangle lies opposite its vertex i, and runs from vertex i + 1 to vertex i + 2.
_EDGE_STARTS = [1, 2, 0]
_EDGE_ENDS = [2, 0, 1]
# The middles of those edges in the reference triangle.
_EDGE_MIDDLES = np.array([[0.5, 0.5], [0.0, 0.5], [0.5, 0.0]])
# The flows along a cylinder's axis are cancelled to this share, which is about round-off.
_CANCELLED = 1e-14


class _Edges(NamedTuple):
    """The edges of some triangles. Both arrays are by triangle and edge.

    Attributes:
        keys: A number that is the same in all the triangles that share the edge.
        signs: 1 if the triangle runs along it from the lower vertex number up, and else -1.
    """

    keys: Indices
    signs: Indices


class _SurfaceLenses(NamedTuple):
    """The lenses of a whole surface.

    Attributes:
        fitted: The triangles that lie on a cylinder or a sphere.
        areas: The area vectors, by triangle, edge and axis. They are 0 where there is no lens.
    """

    fitted: Mask
    areas: Floats


class Lenses:
    """The lenses at the edges between some facets of the boundary. Creation is collective.

    Args:
        model: A mesh, and its spaces. One in 2D needs no lenses.
        sliding: Which local facets slide on a curve.

    Attributes:
        fitted: The sliding facets that lie on a cylinder or a sphere.
        facets: All the local facets that have a lens, inner ones too.
        flows: The weights that give the flow through a facet's lenses from the motion at its
            nodes, by facet of `facets`, node and axis. The flow is along the mapping's normal.
    """

    def __init__(self, model: Model, sliding: Mask) -> None:
        skeleton = model.skeleton
        element = model.space.trace.element.basix_element
        self.fitted = np.zeros_like(sliding)
        self.facets = np.zeros_like(sliding)
        self.flows = np.zeros((0, element.dim, model.dim))
        if model.dim == 2 or not on_any_rank(model.comm, sliding.any()):
            return

        surface = Surface(skeleton, sliding)
        lenses = _find_lenses(surface)
        self.fitted = surface.to_local(lenses.fitted) > 0

        # List each edge of the surface once, with the area vector for its upward direction.
        num_vertices = skeleton.submesh.geometry.index_map().size_global
        surface_edges = _edges(surface.vertex_numbers, num_vertices)
        listed_keys, first_uses = np.unique(surface_edges.keys, return_index=True)
        upward_areas = lenses.areas * surface_edges.signs[..., None]
        listed_areas = upward_areas.reshape(-1, 3)[first_uses]

        # Look up the edges of all local facets in that list. A key that is missing gets some other
        # key's row, which the comparison then rejects.
        local_edges = _edges(global_vertex_numbers(skeleton), num_vertices)
        rows = listed_keys.searchsorted(local_edges.keys).clip(max=len(listed_keys) - 1)
        has_lens = (listed_keys[rows] == local_edges.keys) & listed_areas.any(axis=1)[rows]
        self.facets = has_lens.any(axis=1)

        signs = np.where(has_lens, local_edges.signs, 0)[self.facets]
        areas = listed_areas[rows[self.facets]] * signs[..., None]  # (facet, edge, axis)
        basis_at_middles = element.tabulate(0, _EDGE_MIDDLES).reshape(3, -1)  # (edge, node)
        self.flows = basis_at_middles.T @ areas

    def add_to(self, cells: Cells, operators: list[Operator]) -> None:
        """Add the flows to the mean of each cell's weak gradient, in place.

        Args:
            cells: This rank's cells, in batches.
            operators: For each batch, the operator that takes the displacement to its strain.
        """
        if not self.facets.any():
            return
        sides = Sides(cells, self.facets)  # A side is a facet as one cell sees it.
        flows = self.flows[np.flatnonzero(self.facets).searchsorted(sides.facets)]

        for number, (batch, operator) in enumerate(zip(cells.batches, operators, strict=True)):
            in_batch = sides.batches == number
            rows = sides.rows[in_batch]

            # The first stress function is the constant whose square has an integral of 1.
            volumes = cells.stress_basis.volumes[batch.patches[rows]]
            scales = sides.outward[in_batch] / np.sqrt(volumes)

            # The gradient is stored in blocks of cells, with one lane for each cell. Its first
            # three rows are the means along the axes. The indices are by side, node and axis.
            # A side's columns are by node and axis, so every third one starts a node.
            blocks, lanes = np.divmod(rows[:, None, None], LANES)
            nodes = sides.columns[in_batch, ::3, None] // 3
            axes = np.arange(3)
            operator.gradient[blocks, axes, nodes, lanes] += scales[:, None, None] * flows[in_batch]


def _edges(vertex_numbers: Indices, num_vertices: int) -> _Edges:
    """The edges of some triangles, whose vertex numbers are all below `num_vertices`."""
    starts = vertex_numbers[:, _EDGE_STARTS]
    ends = vertex_numbers[:, _EDGE_ENDS]
    keys = np.minimum(starts, ends) * num_vertices + np.maximum(starts, ends)
    return _Edges(keys, signs=np.sign(ends - starts))


def _find_lenses(surface: Surface) -> _SurfaceLenses:
    """Cut a surface at its corners into smooth *sheets*, and give lenses to the round ones."""
    ridges = surface.ridges()
    num_triangles = len(surface.vertices)

    is_smooth = ridges.angles < CORNER_ANGLE  # (triangle, edge)
    triangles, _ = is_smooth.nonzero()
    links = (np.ones(len(triangles)), (triangles, ridges.neighbours[is_smooth]))
    graph = sparse.coo_array(links, (num_triangles, num_triangles))
    num_sheets, sheet_of = connected_components(graph)

    # Only an edge between two triangles of one sheet has a lens.
    has_neighbour = ridges.angles < np.pi
    is_inner = has_neighbour & (sheet_of[ridges.neighbours] == sheet_of[:, None])

    fitted = np.zeros(num_triangles, dtype=bool)
    areas = np.zeros(surface.vertices.shape)
    for sheet in range(num_sheets):
        members = np.flatnonzero(sheet_of == sheet)
        vertices = surface.vertices[members]
        shape = fit_round_surface(vertices)
        if shape is not None:
            fitted[members] = True
            numbers = surface.vertex_numbers[members]
            areas[members] = _area_vectors(shape, vertices, numbers, is_inner[members])
    return _SurfaceLenses(fitted, areas)


def _area_vectors(
    shape: RoundSurface, vertices: Floats, vertex_numbers: Indices, is_inner: Mask
) -> Floats:
    """The area vectors of one sheet, by triangle, edge and axis.

    Args:
        shape: The cylinder or sphere that the sheet lies on.
        vertices: By triangle, vertex and axis.
        vertex_numbers: By triangle and vertex.
        is_inner: The edges that have a lens, by triangle and edge.
    """
    starts = vertices[:, _EDGE_STARTS]
    edges = vertices[:, _EDGE_ENDS] - starts
    radii = (starts + edges / 2 - shape.centre) @ shape.onto_radii

    squared_lengths = np.square(edges @ shape.onto_radii).sum(axis=2)
    factors = squared_lengths / (12 * np.square(radii).sum(axis=2))
    areas = np.where(is_inner, factors, 0)[..., None] * np.cross(radii, edges)
    if not shape.is_cylinder:
        return areas

    # A cylinder must slide along its axis too. The formula's axial parts would not let it at its
    # ends, so they are replaced by ones that cancel the flow of that motion through each facet.
    axis = shape.axis()
    axial_flows = np.cross(edges[:, 0], edges[:, 1]) @ axis / 2
    axial_areas = _cancelling_flows(axial_flows, vertex_numbers, is_inner)
    return areas @ shape.onto_radii + axial_areas[..., None] * axis


def _cancelling_flows(flows: Floats, vertex_numbers: Indices, is_inner: Mask) -> Floats:
    """The least flows at the inner edges that cancel a flow through each triangle.

    The result is by triangle and edge. Each edge has one unknown, which its two triangles take
    with the signs of their directions along it.
    """
    edges = _edges(vertex_numbers, vertex_numbers.max() + 1)
    _, unknowns = np.unique(edges.keys, return_inverse=True)
    unknowns = unknowns.reshape(edges.keys.shape)

    entries = np.where(is_inner, edges.signs, 0.0)
    row_starts = np.arange(0, unknowns.size + 1, 3)
    sum_by_triangle = sparse.csr_array((entries.ravel(), unknowns.ravel(), row_starts))
    edge_flows = lsqr(sum_by_triangle, -flows, atol=_CANCELLED, btol=_CANCELLED)[0]
    return edges.signs * edge_flows[unknowns]
