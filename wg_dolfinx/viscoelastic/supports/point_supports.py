"""Turn the supports at points into constraints: one number for each point and direction.

A *spot* is a held point of one connected piece of the mesh. So supports that name the same point
share a spot, and a point at which two pieces touch has a spot in each. A *constraint* prescribes a
spot's mean displacement (placement/point_means.py) along one direction. A spot has none in the
directions that a support of whole facets already holds there.

With C the constraints' rows, the supports say C u = g, and exert the force Cᵀ λ on the cells.
Every rank knows every constraint and its whole λ. But C u and g are sums over the ranks, of which
a rank has only its *share*. Arrays by spot and axis are flattened where a matrix acts on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.conditions.actions import Action, PointMean
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.placement.points import reach
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.agreement import Agreements
from wg_dolfinx.viscoelastic.supports.at_points import Held, held_directions, onto_free
from wg_dolfinx.viscoelastic.supports.conflicts import check_at_point
from wg_dolfinx.viscoelastic.supports.connected_pieces import ConnectedPieces
from wg_dolfinx.viscoelastic.supports.directions import PARALLEL
from wg_dolfinx.viscoelastic.supports.holds import Hold


@dataclass(frozen=True, eq=False)
class _Spot:
    """A held point of one piece.

    Attributes:
        piece: The piece.
        mean: The mean over that piece's cells.
        carriers: For each support that holds it, the carrier of its value, as in a `Contact`.
    """

    piece: int
    mean: PointMean
    carriers: dict[Action, int] = field(default_factory=dict)

    def holders(self, axis: int) -> list[Action]:
        """The supports that hold it along an axis. They agree, so the first gives the value."""
        return [support for support in self.carriers if axis in (support.axes or ())]


class PointSupports:
    """The constraints of all the supports at points. Creation is collective.

    Args:
        site: The mesh, as conditions see it.
        cells: This rank's cells.
        pieces: The connected pieces of the mesh.
        supports: The supports at points.
        on_facets: The supports of whole facets.
        agreements: It takes note of the supports that hold one point alike.

    Attributes:
        count: The number of constraints.
        positions: By spot and axis.
        pieces: The piece of each spot.
        directions: By constraint, and by spot and axis. Its rows are orthonormal.
        rows: This rank's share of C, by constraint and entry of a local vector.
        displaced: The part of `rows` that displacements prescribe. Velocities prescribe the rest.
        holds: What they hold, for the search for free motions.

    Raises:
        InputError: If supports conflict at a point.
    """

    def __init__(
        self,
        site: MeshSite,
        cells: Cells,
        pieces: ConnectedPieces,
        supports: Sequence[Action],
        on_facets: Sequence[Action],
        agreements: Agreements,
    ) -> None:
        model = site.model
        self._model = model
        self._spots = _find_spots(site, pieces, supports) if supports else []
        self.positions = np.reshape([spot.mean.position for spot in self._spots], (-1, model.dim))
        self.pieces = np.array([spot.piece for spot in self._spots], dtype=int)

        directions_by_spot = self._new_directions(site, on_facets, agreements)
        no_rows = sparse.coo_array((0, 0))  # It keeps the list from being empty.
        self.directions = sparse.csr_array(sparse.block_diag([no_rows, *directions_by_spot]))
        self.count: int = self.directions.shape[0]
        self.holds = [self._hold(pieces, directions_by_spot)] if supports else []

        means = self._means(cells)
        self.rows = self.directions @ means
        is_displaced = np.zeros(self.positions.shape)
        for number, axis in np.ndindex(is_displaced.shape):
            holders = self._spots[number].holders(axis)
            is_displaced[number, axis] = bool(holders) and holders[0].role == "displacement"
        self.displaced = self.directions @ sparse.diags_array(is_displaced.ravel()) @ means
        self._from_values = {support: self._from_values_of(support) for support in supports}

    def prescribed(self, support: Action, values: Floats) -> Floats:
        """This rank's share of a support's g, from the traces of its field on its carriers."""
        return self._from_values[support] @ values

    def forces(self, multipliers: Floats, of: Sequence[Action] | None = None) -> Floats:
        """The force by spot and axis, from λ.

        Args:
            multipliers: λ.
            of: The supports whose force is wanted, or `None` for all. Those that hold one spot
                along one axis share its force equally.
        """
        forces = (multipliers @ self.directions).reshape(self.positions.shape)
        if of is not None:
            for number, axis in np.ndindex(forces.shape):
                holders = self._spots[number].holders(axis)
                num_wanted = sum(holder in of for holder in holders)
                forces[number, axis] *= num_wanted / max(len(holders), 1)
        return forces

    def lie_on(self, facets: Mask) -> Mask:
        """Which spots lie on some of the local facets, on any rank. Collective."""
        if not self._spots:
            return np.zeros(0, dtype=bool)
        on_rank = np.array([facets[spot.mean.facets].sum() for spot in self._spots])
        return self._model.comm.allreduce(on_rank) > 0

    def _new_directions(
        self, site: MeshSite, on_facets: Sequence[Action], agreements: Agreements
    ) -> list[Floats]:
        """For each spot, the directions of its constraints, as rows."""
        if not self._spots:
            return []
        held_by_spot = held_directions(site, [spot.mean.facets for spot in self._spots], on_facets)
        is_on_axis = self.lie_on(self._model.weightless)
        directions = [
            _directions_at(spot, held, on_axis, agreements)
            for spot, held, on_axis in zip(self._spots, held_by_spot, is_on_axis, strict=True)
        ]
        # Eigenvectors are not unique, and unlike processors may choose differently.
        return self._model.comm.bcast(directions)

    def _hold(self, pieces: ConnectedPieces, directions_by_spot: Sequence[Floats]) -> Hold:
        """The spots as a hold. Its facets only name their pieces, so any facet of each will do."""
        num_owned = self._model.skeleton.index_map.size_local
        own_pieces, first_facets = np.unique(pieces.of_facet[:num_owned], return_index=True)
        is_here = np.isin(self.pieces, own_pieces)
        facets = first_facets[own_pieces.searchsorted(self.pieces[is_here])]
        projectors = np.array([rows.T @ rows for rows in directions_by_spot])
        return Hold(facets, self.positions[is_here, None], projectors[is_here])

    def _means(self, cells: Cells) -> sparse.csr_array:
        """This rank's share of the matrix from a local vector to the motion by spot and axis."""
        if not self._spots:
            return sparse.csr_array((0, cells.layout.size))
        dim = self._model.dim
        dofmap = self._model.space.cell.dofmap.list  # (simplex, node)
        nodes = [dofmap[spot.mean.simplices].ravel() for spot in self._spots]
        weights = [spot.mean.weights.ravel() for spot in self._spots]
        row_starts = np.cumsum([0] + [len(row) for row in nodes])
        shape = (len(self._spots), cells.to_cell_dofs.shape[0] // dim)
        of_scalar = sparse.csr_array(
            (np.concatenate(weights), np.concatenate(nodes), row_starts), shape
        )
        of_vector = sparse.kron(of_scalar, sparse.eye_array(dim), "csr")  # Each axis by itself.
        return sparse.csr_array(of_vector @ cells.to_cell_dofs)

    def _from_values_of(self, support: Action) -> sparse.csr_array:
        """The matrix for `prescribed`. A carrier's trace is constant, so its first node serves."""
        dim = self._model.dim
        trace_size = self._model.trace_dofs.shape[1]
        carriers = np.flatnonzero(support.where)
        picks = sparse.dok_array((self.positions.size, len(carriers) * trace_size))
        for number, axis in np.ndindex(self.positions.shape):
            spot = self._spots[number]
            gives_value = spot.holders(axis)[:1] == [support]
            if gives_value and spot.carriers[support] >= 0:
                first_entry = carriers.searchsorted(spot.carriers[support]) * trace_size
                picks[number * dim + axis, first_entry + axis] = 1
        return self.directions @ picks.tocsr()


def _find_spots(site: MeshSite, pieces: ConnectedPieces, supports: Sequence[Action]) -> list[_Spot]:
    """The spots, in an order that does not depend on the partition. Collective."""
    same_point = reach(site.model)
    spots: list[_Spot] = []
    positions = np.zeros((0, site.dim))  # Of the spots so far.
    for support in supports:
        assert support.contact is not None
        for mean, carrier in zip(support.contact.points, support.contact.carriers, strict=True):
            distances = np.linalg.norm(positions - mean.position, axis=1)
            here = [spots[number] for number in np.flatnonzero(distances <= same_point)]
            if not here:
                here = _spots_at(site, pieces, mean)
                spots += here
                positions = np.vstack([positions, *[mean.position] * len(here)])
            for spot in here:
                spot.carriers[support] = int(carrier)
    return spots


def _spots_at(site: MeshSite, pieces: ConnectedPieces, mean: PointMean) -> list[_Spot]:
    """A spot for each piece that touches a point. Collective."""
    piece_of_simplex: Indices = pieces.of_simplex[mean.simplices]
    # The weights of a simplex add up to its share of the mean.
    on_rank = np.bincount(piece_of_simplex, mean.weights.sum(axis=1), minlength=pieces.count)
    shares = site.model.comm.allreduce(on_rank)

    spots = []
    for piece in sorted(np.flatnonzero(shares), key=lambda piece: tuple(pieces.centres[piece])):
        in_piece = piece_of_simplex == piece
        weights = mean.weights[in_piece] / shares[piece]
        facets = mean.facets[pieces.of_facet[mean.facets] == piece]
        of_piece = PointMean(mean.position, mean.simplices[in_piece], weights, facets)
        spots.append(_Spot(int(piece), of_piece))
    return spots


def _directions_at(
    spot: _Spot, held: Sequence[Held], is_on_axis: bool, agreements: Agreements
) -> Floats:
    """Orthonormal rows that span what a spot's supports hold, less what is held already.

    Raises:
        InputError: If what is held twice may be prescribed differently.
    """
    position = spot.mean.position
    dim = len(position)
    axes = np.eye(dim)[[axis for axis in range(dim) if spot.holders(axis)]]  # (held axis, axis)
    already_held = [each.direction for each in held]
    if is_on_axis:
        already_held.append(np.eye(dim)[0])  # x is the radius.

    # Each eigenvalue is the square of the part of its direction that the facets leave free.
    free_parts, mixtures = np.linalg.eigh(axes @ onto_free(already_held, dim) @ axes.T)
    directions = mixtures.T @ axes
    is_new = free_parts > max([each.blur for each in held], default=PARALLEL)
    held_twice = directions[~is_new]
    check_at_point(position, list(spot.carriers), held, held_twice, agreements)
    return directions[is_new]
