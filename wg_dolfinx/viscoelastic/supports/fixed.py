"""Turn the supports of facets into fixed unknowns, and tell their reactions apart afterwards.

The *trace* u of a facet is the displacement there, by node and axis. A *trace vector* has the
traces of all local facets, one after another. Within a trace, the *entry* of a node and an axis is
node × dim + axis.

Each support says P u = g on each of its facets, where P is a projection: on some directions at
every node, or on the flow through a curve. Several supports may share a facet, so their
equations are added up, to (Σ P) u = Σ g. The eigenvectors of Σ P are the facet's *frame*. In that
frame the equations are uncoupled: each unknown with an eigenvalue above zero is fixed, and the
others are free. For example, `y = 0` fixes the y unknown of each node, and keeps the usual axes.
`normal = 0` on a slanted facet needs a frame that is turned to the normal.

A *pin* stops a free rigid motion. It counts as a support with g = 0, whose P keeps one entry.
A facet is *held* if it has a support or a pin.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed, unrolled
from wg_dolfinx.solvers.trace.solver import Constraints
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.supports.sliding import Sliding

# If no entry off the diagonal of Σ P is larger than this round-off, the facet keeps its own axes.
_DIAGONAL = 1e-14
# An eigenvalue of Σ P up to this is a zero, so its unknown is free. One support alone gives 1.
_FREE = 1e-10


class _Frames(NamedTuple):
    """The eigenvalue problem of Σ P on each held facet.

    Attributes:
        vectors: By facet, entry of the trace and eigenvector.
        eigenvalues: By facet and eigenvector.
        is_turned: The facets whose vectors are not just the identity.
    """

    vectors: Floats
    eigenvalues: Floats
    is_turned: Mask


class FixedUnknowns:
    """The fixed unknowns of a body, on this rank's facets.

    A solve takes the `constraints`, and the values that `from_values` gives for them. It yields a
    reaction at each fixed unknown, and `forces` turns those into forces on the facets.

    Args:
        model: The mesh and its spaces.
        actions: The supports. Each has `where`, the mask of its local facets, and `role`, which
            tells whether its g is a displacement or a velocity.
        sliding: It changes P for supports along the normal on a curved boundary. The facets miss
            the true curve a little, so holding the normal motion at every node would jam the body.
            There P holds only the net flow through the facet.
        pins: The positions of the pins in a trace vector.

    Attributes:
        constraints: The fixed unknowns and their frames, for the solver.
        directions: The matrix that takes a trace vector to the fixed unknowns. Its transpose
            takes their reactions to forces on the traces.
        from_values: The matrix that takes the trace vector Σ g to the fixed unknowns' values.
        displaced: Like `directions`, but it gives only the part of each fixed unknown that
            displacement supports prescribe. Velocity supports prescribe the rest.
    """

    def __init__(
        self, model: Model, actions: Sequence[Action], sliding: Sliding, pins: Indices
    ) -> None:
        self._model = model
        self._sliding = sliding
        self._trace_size = model.trace_dofs.shape[1]  # The number of entries in one facet's trace.

        pinned_facets, pinned_entries = np.divmod(pins, self._trace_size)
        is_held = supported_facets(model, actions)
        is_held[pinned_facets] = True
        self._held_facets = np.flatnonzero(is_held)

        summed = self._summed_projectors(actions)  # (held facet, entry, entry)
        pinned_rows = self._held_facets.searchsorted(pinned_facets)
        summed[pinned_rows, pinned_entries, pinned_entries] += 1  # A pin's P keeps just one entry.
        frames = _frames(summed)

        self._is_fixed = frames.eigenvalues > _FREE  # (held facet, eigenvector)
        # (held facet, k): the position facet × trace size + k in a trace vector. Along the axes it
        # has the facet's entry k. Once the solver has turned the facet, it has eigenvector k.
        self._positions = unrolled(self._held_facets[:, None], self._trace_size)
        self.constraints = Constraints(
            fixed=self._positions[self._is_fixed],
            turned=self._held_facets[frames.is_turned],
            frames=frames.vectors[frames.is_turned],
        )

        # Let Q be the eigenvectors and Λ the eigenvalues. In the frame, the unknowns are
        # Qᵀ u = Λ⁻¹ Qᵀ Σ g, so `to_unknowns` is Λ⁻¹ Qᵀ. The free ones get rows of zeros.
        into_frames = transposed(frames.vectors)  # Qᵀ: (held facet, eigenvector, entry)
        divisors = np.where(self._is_fixed, frames.eigenvalues, np.inf)  # (held facet, eigenvector)
        to_unknowns = into_frames / divisors[:, :, None]  # (held facet, eigenvector, entry)
        self.directions = self._fixed_rows(into_frames)
        self.from_values = self._fixed_rows(to_unknowns)

        # Σ g is the sum of a displacement part and a velocity part. At a trace u, the displacement
        # part is P_d u, where P_d is Σ P of those supports alone. So `displaced` is Λ⁻¹ Qᵀ P_d.
        displacements = [action for action in actions if action.role == "displacement"]
        self.displaced = self._fixed_rows(to_unknowns @ self._summed_projectors(displacements))

    def _summed_projectors(self, actions: Sequence[Action]) -> Floats:
        """Σ P of some supports, as a square matrix on the trace of each held facet."""
        summed = np.zeros((len(self._held_facets), self._trace_size, self._trace_size))
        for action in actions:
            summed[action.where[self._held_facets]] += self._projectors(action)
        return summed

    def _projectors(self, action: Action) -> Floats:
        """P of one support, as a square matrix on the trace of each of its facets."""
        on_axes = action.projectors(self._model.skeleton)  # (facet, axis, axis)
        num_facets = len(on_axes)
        num_nodes = self._trace_size // self._model.dim
        on_nodes = np.tile(np.eye(num_nodes), (num_facets, 1, 1))  # (facet, node, node)

        # The Kronecker product, by facet, node, axis, node and axis.
        product = on_nodes[:, :, None, :, None] * on_axes[:, None, :, None, :]
        projectors = product.reshape(num_facets, self._trace_size, self._trace_size)

        is_along_normal = action.axes is None  # Otherwise it lists the axes that are held.
        if is_along_normal:
            self._sliding.adjust_projectors(action.where, projectors)  # In place, on curves only.
        return projectors

    def _fixed_rows(self, matrices: Floats) -> sparse.csr_array:
        """The rows of the fixed unknowns, as one matrix that acts on a trace vector.

        Args:
            matrices: By held facet, eigenvector and entry of the trace.
        """
        values = matrices[self._is_fixed]  # (fixed unknown, entry of the trace)
        # Each row is dense over the entries of its own facet, and zero elsewhere.
        facet_of_row, _ = self._is_fixed.nonzero()  # Counted among the held facets.
        columns = self._positions[facet_of_row]  # The same shape as `values`.
        row_starts = np.arange(len(values) + 1) * self._trace_size

        shape = (len(values), self._model.trace_dofs.size)
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), row_starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def forces(self, reaction: Floats, of: Sequence[Action] | None = None) -> Floats:
        """This rank's share of the supports' force, by local facet and axis.

        Args:
            reaction: This rank's share of the force at each fixed unknown.
            of: The supports whose force is wanted, or `None` for all.
        """
        dim = self._model.dim
        by_facet = self._model.trace_dofs.shape  # (local facet, entry)
        if of is None:
            return _summed_over_nodes((reaction @ self.directions).reshape(by_facet), dim)

        # Of the nodal forces r, a support exerts P Q Λ⁻¹ Qᵀ r. Over all supports these add up to r,
        # since Σ P = Q Λ Qᵀ. Those that hold the same direction share its force equally.
        shared = (reaction @ self.from_values).reshape(by_facet)  # Q Λ⁻¹ Qᵀ r
        nodal_forces = np.zeros(by_facet)
        for action in of:
            columns = shared[action.where, :, None]  # (facet of the support, entry, 1)
            nodal_forces[action.where] += (self._projectors(action) @ columns)[..., 0]
        return _summed_over_nodes(nodal_forces, dim)


def supported_facets(model: Model, supports: Sequence[Action]) -> Mask:
    """Which local facets have any of these supports."""
    is_supported = np.zeros(len(model.trace_dofs), dtype=bool)
    for support in supports:
        is_supported |= support.where
    return is_supported


def projectors_onto(vectors: Floats) -> Floats:
    """The matrix v vᵀ / (v · v) for each row v."""
    dyads = vectors[:, :, None] * vectors[:, None, :]  # (row, i, j)
    return dyads / np.square(vectors).sum(axis=1)[:, None, None]


def _frames(summed_projectors: Floats) -> _Frames:
    """Diagonalise each matrix. One that is diagonal already keeps the order of its unknowns."""
    num_facets, size, _ = summed_projectors.shape
    diagonals = np.einsum("fii->fi", summed_projectors)  # (facet, entry)
    off_diagonal = summed_projectors - diagonals[:, None, :] * np.eye(size)  # (facet, entry, entry)
    is_turned = (np.abs(off_diagonal) > _DIAGONAL).any(axis=(1, 2))

    # A diagonal matrix has the identity for its vectors, and its diagonal for its eigenvalues.
    # The others get orthonormal vectors from `eigh`.
    vectors = np.tile(np.eye(size), (num_facets, 1, 1))
    eigenvalues = diagonals.copy()
    eigenvalues[is_turned], vectors[is_turned] = np.linalg.eigh(summed_projectors[is_turned])
    return _Frames(vectors, eigenvalues, is_turned)


def _summed_over_nodes(nodal_forces: Floats, dim: int) -> Floats:
    """The total force by facet and axis, from forces by facet and entry of the trace."""
    num_facets, size = nodal_forces.shape
    return nodal_forces.reshape(num_facets, size // dim, dim).sum(axis=1)
