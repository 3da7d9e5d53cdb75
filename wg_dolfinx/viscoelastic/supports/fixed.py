"""The trace unknowns that supports fix, in frames that are turned to fit them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed, unrolled
from wg_dolfinx.solvers.trace.solver import Constraints
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.supports.faceted.sliding import Sliding


class Supports:
    """Each support says P u = g on its facets, with P a projection. Their sum is solved for u.

    P acts on a facet's whole trace. It is the product of a projection on directions and one on
    nodes, which keeps all of them, or one combination: the value at a point. On a curve it keeps
    just the flow through the facet: see `Sliding`.

    Each matrix below has a row for each fixed unknown, and acts on a trace vector.

    Args:
        model: The mesh and its spaces.
        actions: The supports.
        sliding: Where those along the normal hold only the mean.
        pins: Further entries of a trace vector that stay as they are.

    Attributes:
        constraints: The fixed unknowns and their frames, for the solver.
        directions: Gives the fixed unknowns. Its transpose spreads their reactions.
        from_values: Gives their values, from the supports' summed g.
        displaced: Gives the part of them that displacement supports measure, and velocity
            supports do not.
    """

    def __init__(
        self, model: Model, actions: Sequence[Action], sliding: Sliding, pins: Indices
    ) -> None:
        self._model, self._sliding, size = model, sliding, model.trace_dofs.shape[1]
        pinned, entries = np.divmod(pins, size)
        facets = np.unique(np.concatenate([pinned, *(np.flatnonzero(a.where) for a in actions)]))
        held, displaced = np.zeros((2, len(facets), size, size))
        held[facets.searchsorted(pinned), entries, entries] = 1
        for action in actions:
            projectors = self._projectors(action)
            held[action.where[facets]] += projectors
            if action.role == "displacement":
                displaced[action.where[facets]] += projectors

        frames, counts = np.tile(np.eye(size), (len(facets), 1, 1)), np.einsum("fii->fi", held) + 0
        turned = (np.abs(held - counts[:, None] * np.eye(size)) > 1e-14).any(axis=(1, 2))
        counts[turned], frames[turned] = np.linalg.eigh(held[turned])
        is_fixed, places = counts > 1e-10, unrolled(facets[:, None], size)
        self.constraints = Constraints(places[is_fixed], facets[turned], frames[turned])

        def fixed_rows(by_facet: Floats) -> sparse.csr_array:
            data, columns = by_facet[is_fixed], places[is_fixed.nonzero()[0]]
            parts = data.ravel(), columns.ravel(), np.arange(len(data) + 1) * size
            matrix = sparse.csr_array(parts, shape=(len(data), model.trace_dofs.size))
            matrix.eliminate_zeros()
            return matrix

        inverse = transposed(frames) / np.where(is_fixed, counts, np.inf)[:, :, None]
        self.directions, self.from_values = fixed_rows(transposed(frames)), fixed_rows(inverse)
        self.displaced = fixed_rows(inverse @ displaced)
        # A facet's reaction r is the sum over its supports of P (Σ P)⁺ r.
        self._shares = [
            (action.contact, self._projectors(action) @ frames[own] @ inverse[own])
            for action in actions
            if action.contact
            for own in [action.where[facets]]
        ]

    def _projectors(self, action: Action) -> Floats:
        directions, size = action.projectors(self._model.skeleton), self._model.trace_dofs.shape[1]
        nodes = np.tile(np.eye(size // self._model.dim), (len(directions), 1, 1))
        if action.contact:
            nodes = _onto(action.contact.weights)
        product = nodes[:, :, None, :, None] * directions[:, None, :, None, :]
        product = product.reshape(len(directions), size, size)
        if action.axes is None:
            means, weights = self._sliding.means, self._sliding.weights
            product[means[action.where]] = _onto(weights[action.where[means]].reshape(-1, size))
        return product

    def split(self, reaction: Floats) -> tuple[Floats, Indices, Floats, Floats]:
        """Tell the reactions of facets from those of points.

        Args:
            reaction: This rank's share of the force at each fixed unknown.

        Returns:
            The force on each facet, without that of points. Then, with a row for each facet at
            each point: the facet, the point, and the force.
        """
        dim = self._model.dim
        forces = (reaction @ self.directions).reshape(self._model.trace_dofs.shape)
        totals = _summed(forces, dim)
        rows = [(np.zeros(0, dtype=int), np.zeros((0, dim)), np.zeros((0, dim)))]
        for contact, shares in self._shares:
            own = _summed((shares @ forces[contact.where, :, None])[..., 0], dim)
            totals[contact.where] -= own
            rows.append((np.flatnonzero(contact.where), contact.points, own))
        facets, points, own = map(np.concatenate, zip(*rows, strict=True))
        return totals, facets, points, own


def held_facets(actions: Sequence[Action], count: int) -> Mask:
    """Which of `count` facets have any of these supports."""
    return np.any([np.zeros(count, dtype=bool), *(action.where for action in actions)], axis=0)


def _onto(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None] / np.square(vectors).sum(axis=1)[:, None, None]


def _summed(by_node: Floats, dim: int) -> Floats:
    return by_node.reshape(len(by_node), by_node.shape[1] // dim, dim).sum(axis=1)
