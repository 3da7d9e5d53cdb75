"""The separate pieces of a mesh, and how firmly each is held against rigid motion.

A *piece* is a part of the mesh that hangs together through facets. A rigid motion of a piece is
given by its *coefficients* c: the translations, and then the rotations about the piece's centre.
Positions are in units of the piece's radius, so that all coefficients are of one size. The
displacement at x is translation + rotation × (x - centre) / radius.

A *hold* is some points on facets, with the directions in which a support or a spring holds them.
Its *resistance* is the small matrix K for which cᵀ K c is the sum of the squared displacements
along the held directions, at all the held points. The free motions are the null space of K.

The model's `skeleton` is the mesh of all facets. A rank's *local* facets are those that it owns,
followed by its ghosts.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.messages import allgather
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.points import vertex_positions
from wg_dolfinx.viscoelastic.supports.holds import Hold
from wg_dolfinx.viscoelastic.supports.motion_names import name_motions, vector_text
from wg_dolfinx.viscoelastic.supports.rigid import Freedom, rigid_motions

# The round-off in a piece's centre, as a share of its radius. Messages show so little as 0.
_CENTRE_NOISE = 1e-8


class ConnectedPieces:
    """The pieces of a mesh. Creation is collective, and every rank knows every piece.

    To find the free motions, add up the `resistance` of all holds, and take the null space for each
    piece. `freedoms` then names those motions.

    Attributes:
        count: How many pieces there are.
        of_facet: The piece of each local facet.
        centres: The middle of each piece, by piece and axis.
        num_coefficients: How many coefficients a rigid motion has.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.count, self.of_facet = _find_pieces(model)
        self.num_coefficients = 3 if model.dim == 2 else 6

        # A piece's centre is the mean of its facets' centres.
        owned = np.arange(model.skeleton.index_map.size_local)
        num_facets = self.sum_by_piece(np.ones(len(owned)), owned)
        summed_centres = self.sum_by_piece(model.mapping.facets.centres(owned), owned)
        self.centres = summed_centres / num_facets[:, None]  # (piece, axis)

        # Its radius is the root mean square of x - centre, over its facets' vertices and the axes.
        vertices = vertex_positions(model.mapping.facets, owned)  # (facet, vertex, axis)
        piece_centres = self.centres[self.of_facet[owned], None]  # (facet, 1, axis)
        mean_squares = np.square(vertices - piece_centres).mean(axis=(1, 2))  # (facet,)
        self._radii = np.sqrt(self.sum_by_piece(mean_squares, owned) / num_facets)

    @cached_property
    def of_simplex(self) -> Indices:
        """The piece of each owned simplex, which is that of any facet of its cell."""
        model = self._model
        facets = model.skeleton.facets  # (owned simplex, side), negative within a polytope.
        patch_of_simplex = model.patches.of_cell[: len(facets)]
        simplices, sides = np.nonzero(facets >= 0)
        of_patch = np.zeros(len(model.patches), dtype=int)
        of_patch[patch_of_simplex[simplices]] = self.of_facet[facets[simplices, sides]]
        return of_patch[patch_of_simplex]

    def sum_by_piece(self, values: Floats, facets: Indices) -> Floats:
        """Add up values that have a row for each of some facets. Collective.

        The result has a row for each piece, and is the same on all ranks. Ghosts are skipped, so
        that no facet counts twice.
        """
        is_owned = facets < self._model.skeleton.index_map.size_local
        sums = np.zeros((self.count, *values.shape[1:]))
        np.add.at(sums, self.of_facet[facets[is_owned]], values[is_owned])
        return self._model.comm.allreduce(sums)

    def motions_at(self, facets: Indices, positions: Floats) -> Floats:
        """The displacement that each coefficient gives, by facet, point, axis and coefficient.

        Args:
            facets: Some facets.
            positions: Some points on them, by facet, point and axis.
        """
        pieces = self.of_facet[facets]
        centres = self.centres[pieces, None]  # (facet, 1, axis)
        radii = self._radii[pieces, None, None]  # (facet, 1, 1)
        return rigid_motions((positions - centres) / radii)

    def resistance(self, hold: Hold) -> Floats:
        """The resistance of a hold, by piece, coefficient and coefficient. Collective."""
        motions = self.motions_at(hold.facets, hold.positions)
        # At a point, `motions` is the matrix M for which the displacement is M c. Its squares along
        # the held unit directions d add up to cᵀ Mᵀ D M c, where D = Σ d dᵀ. So K = Σ Mᵀ D M over
        # the points. `directions` has one D for each facet, which serves all its points.
        directions = hold.directions[:, None]  # (facet, 1, axis, axis)
        along_held = directions @ motions  # (facet, point, axis, coefficient)
        by_facet = np.einsum("fpia,fpib->fab", motions, along_held)
        return self.sum_by_piece(by_facet, hold.facets)

    def freedoms(self, piece: int, motions: Floats, blur: float, exact: bool) -> list[Freedom]:
        """Named translations and rotations that span some free motions of a piece.

        Args:
            piece: The piece.
            motions: Orthonormal motions, by coefficient and motion.
            blur: A coefficient up to this size counts as 0 when the motions are named.
            exact: Whether the discrete equations leave the motions free, as the true body does. It
                is only passed on to each `Freedom`.
        """
        centre = self.centres[piece]
        radius = float(self._radii[piece])
        body = "the body"
        if self.count > 1:
            body = f"the piece of the mesh around {vector_text(centre, _CENTRE_NOISE * radius)}"

        # A motion `turns` if it is a rotation. Otherwise it is a translation.
        return [
            Freedom(piece, body, name, coefficients, centre, radius, turns, exact)
            for name, coefficients, turns in name_motions(motions, centre, radius, blur)
        ]


class _Components(NamedTuple):
    """How many connected components a graph has, and the component of each node."""

    num_components: int
    labels: Indices


def _find_pieces(model: Model) -> _Components:
    """The pieces on all ranks, and the piece of each local facet. Collective."""
    skeleton = model.skeleton
    comm = model.comm

    # On this rank, each facet is joined to the cells beside it. The graph's first nodes are the
    # facets, and the others are the cells. The simplices of a polytope count as one cell.
    num_facets = len(model.trace_dofs)  # It has a row for each local facet.
    # `skeleton.facets` is by simplex and side. It is negative for a side within a polytope.
    simplices, sides = np.nonzero(skeleton.facets >= 0)
    facet_nodes = skeleton.facets[simplices, sides]
    cell_nodes = num_facets + model.patches.of_cell[simplices]  # The cell of each simplex.
    num_cells = len(model.patches)
    local = _components(facet_nodes, cell_nodes, num_nodes=num_facets + num_cells)

    # Give the local components numbers that are unique among all ranks.
    # `exscan` sums over the lower ranks, and gives `None` on rank 0.
    first_label = comm.exscan(local.num_components) or 0
    labels = first_label + local.labels[:num_facets]  # (local facet,)

    # A ghost facet joins its component on this rank to its component on the owner's. Every rank
    # gathers all those links, and merges the components in a second, small graph.
    # `from_owners` gives each ghost its owner's value. It can send only floats.
    owners_labels = from_owners(skeleton.index_map, labels.astype(float)).astype(int)
    is_link = labels != owners_labels  # It is true for the ghosts alone.
    links = np.array([labels[is_link], owners_labels[is_link]])  # (end, link)
    distinct_links = np.unique(links, axis=1)
    starts, ends = np.hstack(allgather(comm, distinct_links))
    # The nodes of this graph are the local components of all ranks. Its components are the pieces.
    merged = _components(starts, ends, num_nodes=comm.allreduce(local.num_components))
    return _Components(merged.num_components, merged.labels[labels])


def _components(starts: Indices, ends: Indices, num_nodes: int) -> _Components:
    """The connected components of the graph that has an edge from each start to its end."""
    if not num_nodes:
        return _Components(0, np.zeros(0, dtype=int))
    graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(num_nodes, num_nodes))
    num_components, labels = connected_components(graph, directed=False)
    return _Components(num_components, labels)
