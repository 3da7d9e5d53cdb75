"""What lets a body slide round a cylinder or a sphere that is made of flat triangles.

The *flow* of a motion through a surface is the integral of its normal component. A rotation has no
flow through the true surface, but it has some through each flat facet. The difference passes
through three *lenses*: the slivers between the facet's straight edges and their arcs. So a sliding
support holds the sum of the flows through a facet and through its lenses.

The flow through a lens is the dot product of its *area vector* with the motion at the edge's
middle. `lens_areas.py` finds those vectors, and this module hands them to the local facets and
cells.

A uniform pressure must stay in balance with such a support, so the cells must see the same flows.
The mean of a cell's weak gradient is an integral over its facets. In that integral, every facet
that has the edge gains the edge's lens, even a facet inside the body. Two facets of each cell gain
it with opposite signs, so the gradient of a linear field stays exact.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.faceted.lens_areas import EDGE_MIDDLES, edges_of, find_lenses
from wg_dolfinx.viscoelastic.supports.faceted.surface import Surface, global_vertex_numbers


class Lenses:
    """The lenses at the edges between some facets of the boundary. Creation is collective.

    A support reads `flow_weights` for its constraints, and `add_to` corrects the cells to match.

    Args:
        model: A mesh, and its spaces. One in 2D needs no lenses.
        sliding: Which local facets slide on a curve.

    Attributes:
        fitted: A mask of the local facets that slide, and lie on a cylinder or a sphere.
        facets: A mask of the local facets that have a lens, inner ones too.
        flow_weights: The weights that give the flow through a facet's lenses from the motion at its
            nodes, by facet of `facets`, node and axis. The flow is along the facet's normal.
    """

    def __init__(self, model: Model, sliding: Mask) -> None:
        skeleton = model.skeleton  # The facets of the mesh.
        element = model.space.trace.element.basix_element  # That of the displacement on a facet.
        self.fitted = np.zeros_like(sliding)
        self.facets = np.zeros_like(sliding)
        self.flow_weights = np.zeros((0, element.dim, model.dim))
        if model.dim == 2 or not on_any_rank(model.comm, sliding.any()):
            return

        surface = Surface(skeleton, sliding)  # Every rank sees the sliding facets of all ranks.
        lenses = find_lenses(surface)
        self.fitted = surface.to_local(lenses.fitted) > 0  # `to_local` gives floats.

        self.facets, areas = _local_lenses(skeleton, surface, lenses.areas)
        basis_at_middles = element.tabulate(0, EDGE_MIDDLES).reshape(3, -1)  # (edge, node)
        self.flow_weights = basis_at_middles.T @ areas

    def add_to(self, cells: Cells, operators: list[Operator]) -> None:
        """Add the flows to the mean of each cell's weak gradient, in place.

        Args:
            cells: This rank's cells, in batches of one material and size.
            operators: For each batch, the operator that takes the displacement to its strain. Its
                `gradient` is by block, row, node and lane, with one cell in each lane of a block.
                The first three rows belong to the constant parts of the derivatives along x, y, z.
        """
        if not self.facets.any():
            return
        # A *side* is a facet as one cell sees it. For each side, `sides` has its facet, its cell's
        # batch, and its cell's row in that batch.
        sides = Sides(cells, self.facets)
        rows_of_weights = np.flatnonzero(self.facets).searchsorted(sides.facets)
        weights = self.flow_weights[rows_of_weights]  # (side, node, axis)

        for number, (batch, operator) in enumerate(zip(cells.batches, operators, strict=True)):
            in_batch = sides.batches == number
            cell_in_batch = sides.rows[in_batch]

            # The gradient is in an orthonormal basis, whose constant function is 1 / √volume.
            # `outward` is the sign that turns the facet's normal out of the cell.
            # `batch.patches` has the number that each of the batch's cells has on this rank.
            volumes = cells.stress_basis.volumes[batch.patches[cell_in_batch]]
            scales = sides.outward[in_batch] / np.sqrt(volumes)

            # `columns` are the facet's unknowns among the cell's, with three for each node.
            nodes = sides.columns[in_batch, ::3, None] // 3
            blocks, lanes = np.divmod(cell_in_batch[:, None, None], LANES)
            axes = np.arange(3)

            # The four indices broadcast to the axes (side, node, axis).
            additions = scales[:, None, None] * weights[in_batch]
            operator.gradient[blocks, axes, nodes, lanes] += additions


def _local_lenses(skeleton: Skeleton, surface: Surface, areas: Floats) -> tuple[Mask, Floats]:
    """Give the lens of each edge of a surface to all the local facets that have that edge.

    Args:
        skeleton: The facets of the mesh.
        surface: The sliding ones.
        areas: The area vectors, by facet of the surface, edge and axis.

    Returns:
        A mask of the local facets that get a lens, and their area vectors by facet, edge and axis.
    """
    # An area vector changes sign with the direction of its edge. So list each edge once, by its
    # key, with the vector for the direction from the lower vertex number to the higher.
    num_vertices = skeleton.submesh.geometry.index_map().size_global
    surface_edges = edges_of(surface.vertex_numbers, num_vertices)
    listed_keys, first_uses = np.unique(surface_edges.keys, return_index=True)
    upward_areas = areas * surface_edges.signs[..., None]
    listed_areas = upward_areas.reshape(-1, 3)[first_uses]

    # Look up the edges of all local facets in that list. A key that is missing gets some other
    # key's row, which the comparison then rejects.
    local_edges = edges_of(global_vertex_numbers(skeleton), num_vertices)
    rows = listed_keys.searchsorted(local_edges.keys).clip(max=len(listed_keys) - 1)
    is_listed = listed_keys[rows] == local_edges.keys  # (facet, edge)
    has_lens = is_listed & listed_areas.any(axis=1)[rows]

    facets = has_lens.any(axis=1)
    signs = np.where(has_lens, local_edges.signs, 0)[facets]
    return facets, listed_areas[rows[facets]] * signs[..., None]
