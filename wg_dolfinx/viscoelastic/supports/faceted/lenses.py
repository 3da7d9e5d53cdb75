"""What lets a body slide round a cylinder or a sphere that is made of flat triangles.

The *flow* of a motion through a surface is the integral of its normal component. A rotation has no
flow through the true surface, but it has some through each flat facet. The difference passes
through three *lenses*: the slivers between the facet's straight edges and their arcs. So a sliding
support constrains the sum of the flows through a facet and through its lenses to be 0. That leaves
the rotation free.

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
from wg_dolfinx.viscoelastic.discretisation.surface import Surface, global_vertex_numbers
from wg_dolfinx.viscoelastic.supports.faceted.lens_areas import EDGE_MIDDLES, edges_of, find_lenses


class Lenses:
    """The lenses at the edges between some facets of the boundary. Creation is collective.

    `sliding.py` reads `flow_weights` for its constraints, and `add_to` corrects the cells to match.

    Args:
        model: A mesh, and its spaces. One in 2D needs no lenses.
        sliding: Which local facets slide on a curved surface.

    Attributes:
        fitted: A mask of the local facets that slide, and lie on a cylinder or a sphere.
        facets: A mask of the local facets that have a lens, inner ones too.
        flow_weights: The weights that give the flow through a facet's lenses from the motion at its
            nodes, by facet of `facets`, node and axis. The flow is along the facet's normal.
    """

    def __init__(self, model: Model, sliding: Mask) -> None:
        skeleton = model.skeleton  # The facets of the mesh.
        element = model.space.trace.element.basix_element  # That of the displacement on a facet.
        # These values stand if there are no lenses. All ranks return together.
        self.fitted = np.zeros_like(sliding)
        self.facets = np.zeros_like(sliding)
        self.flow_weights = np.zeros((0, element.dim, model.dim))
        if model.dim == 2 or not on_any_rank(model.comm, sliding.any()):
            return

        surface = Surface(skeleton, sliding)  # Every rank sees the sliding facets of all ranks.
        lenses = find_lenses(surface)  # Its arrays are by facet of that whole surface.
        # `to_local` puts them by local facet instead, as floats, with 0 off the surface.
        self.fitted = surface.to_local(lenses.fitted) > 0

        self.facets, areas = _local_lenses(skeleton, surface, lenses.areas)
        # flow = Σ areas[edge] · u(middle of edge), where u = Σ basis[node] u[node]. So the sum over
        # the edges takes `areas` (facet, edge, axis) to the weights (facet, node, axis).
        basis_at_middles = element.tabulate(0, EDGE_MIDDLES).reshape(3, -1)  # (edge, node)
        self.flow_weights = basis_at_middles.T @ areas

    def add_to(self, cells: Cells, operators: list[Operator]) -> None:
        """Add the flows to the mean of each cell's weak gradient, in place.

        For each component u of the displacement, the integral ∮ u n over the cell's facets gains
        outward × Σ flow_weights[facet, node, :] u[node] from each facet with a lens. The sum is
        over the facet's nodes, and `outward` is the sign that turns its normal out of the cell.

        Args:
            cells: This rank's cells, in batches of one material and size.
            operators: For each batch, the operator that takes the displacement to its strain. Its
                `gradient` is the matrix for one scalar component, and serves all three. It is by
                block, coefficient, node and lane. Cell r of a batch is lane r % LANES of block
                r // LANES. The first three coefficients are the constant parts of the derivatives
                along x, y and z. The nodes are all those of a cell, the inner ones first.
        """
        if not self.facets.any():
            return
        # A *side* is a facet as one cell sees it. For each side, `sides` has its facet, its cell's
        # batch, and its cell's position in that batch (`sides.rows`).
        sides = Sides(cells, self.facets)
        # `flow_weights` has rows only for the facets with a lens, so find each side's among those.
        rows_of_weights = np.flatnonzero(self.facets).searchsorted(sides.facets)
        weights = self.flow_weights[rows_of_weights]  # (side, node, axis)

        for number, (batch, operator) in enumerate(zip(cells.batches, operators, strict=True)):
            in_batch = sides.batches == number  # From here on, "side" is one of this batch.
            cell_in_batch = sides.rows[in_batch]

            # The gradient is in an orthonormal basis, whose constant function is 1 / √volume.
            # So the coefficient of that function is ∮ u n / √volume.
            # `batch.patches` has the number that each of the batch's cells has on this rank.
            volumes = cells.stress_basis.volumes[batch.patches[cell_in_batch]]
            scales = sides.outward[in_batch] / np.sqrt(volumes)

            # `columns` is (side, unknown): where the facet's unknowns lie among the cell's. The
            # cell's node n has the columns 3n, 3n + 1 and 3n + 2, for x, y and z.
            x_columns = sides.columns[in_batch, ::3]  # (side, node of the facet)
            nodes = x_columns[:, :, None] // 3  # (side, node, 1)
            blocks, lanes = np.divmod(cell_in_batch[:, None, None], LANES)  # (side, 1, 1)
            constant_rows = np.arange(3)  # (axis,)

            # The four indices broadcast to the axes (side, node, axis).
            additions = scales[:, None, None] * weights[in_batch]
            operator.gradient[blocks, constant_rows, nodes, lanes] += additions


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
    # `edges_of` gives `keys` and `signs`, by facet and edge. A key names an edge on all ranks. The
    # sign is 1 if the facet runs along it in that upward direction, and else -1.
    num_vertices = skeleton.submesh.geometry.index_map().size_global
    surface_edges = edges_of(surface.vertex_numbers, num_vertices)
    listed_keys, first_uses = np.unique(surface_edges.keys, return_index=True)
    upward_areas = areas * surface_edges.signs[..., None]  # (facet, edge, axis)
    listed_areas = upward_areas.reshape(-1, 3)[first_uses]  # (listed edge, axis)

    # Look up the edges of all local facets in that list. A key that is missing gets some other
    # key's row, which the comparison then rejects.
    local_edges = edges_of(global_vertex_numbers(skeleton), num_vertices)
    rows = listed_keys.searchsorted(local_edges.keys).clip(max=len(listed_keys) - 1)
    is_listed = listed_keys[rows] == local_edges.keys  # (facet, edge)
    is_nonzero = listed_areas.any(axis=1)  # A listed edge with no lens has a zero vector.
    has_lens = is_listed & is_nonzero[rows]  # (facet, edge)

    facets = has_lens.any(axis=1)
    # The sign turns each vector back to the facet's own direction. A 0 clears an edge with no lens.
    signs = np.where(has_lens, local_edges.signs, 0)[facets]
    return facets, listed_areas[rows[facets]] * signs[..., None]
