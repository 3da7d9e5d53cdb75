"""The trace unknowns that supports fix, in axes turned to slanted boundaries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed, unrolled
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.rigid import check_held


class Supports:
    """Each support says P u = g on its facets, with P a projection. Their sum is solved for u.

    Attributes:
        frames: For each facet, the directions of its unknowns, as columns.
        turned: Which facets have a frame other than the axes.
        fixed: The fixed entries of a trace vector.
        from_values: Takes the supports' summed g, along the axes, to the fixed unknowns.
        displaced: Takes a trace vector to the part of the fixed unknowns that displacement
            supports, unlike velocity supports, measure.
    """

    def __init__(self, model: Model, actions: Sequence[Action]) -> None:
        dim, (num_facets, per_facet) = model.dim, model.trace_dofs.shape
        held, displaced = np.zeros((2, num_facets, dim, dim))
        self.turned = np.zeros(num_facets, dtype=bool)
        for action in actions:
            if action.is_support:
                held[action.where] += action.projectors(model.skeleton)
                self.turned |= action.where & (action.axes is None)
            if action.role == "displacement":
                displaced[action.where] += action.projectors(model.skeleton)
        check_held(model, held)

        self.frames = np.tile(np.eye(dim), (num_facets, 1, 1))
        counts = np.einsum("fii->fi", held).copy()
        counts[self.turned], self.frames[self.turned] = np.linalg.eigh(held[self.turned])
        is_fixed = counts > 1e-10
        self.fixed = np.flatnonzero(np.tile(is_fixed, per_facet // dim))
        inverse = transposed(self.frames) / np.where(is_fixed, counts, np.inf)[:, :, None]
        self._shape = (num_facets, per_facet // dim, dim)
        self.from_values = self._fixed_rows(inverse)
        self.displaced = self._fixed_rows(inverse @ displaced @ self.frames)

    def _fixed_rows(self, by_facet: Floats) -> sparse.csr_array:
        facets, nodes, axes = np.unravel_index(self.fixed, self._shape)
        dim = self._shape[2]
        columns = unrolled(facets * self._shape[1] + nodes, dim)
        return sparse.csr_array(
            (by_facet[facets, axes].ravel(), columns, np.arange(len(facets) + 1) * dim),
            shape=(len(facets), np.prod(self._shape)),
        )

    def to_axes(self, values: Floats, facets: Indices | None = None) -> Floats:
        """Vectors in the facets' frames, along the axes. By default `values` is a trace vector."""
        return self._rotated(values, facets, inverse=True)

    def to_frames(self, values: Floats, facets: Indices | None = None) -> Floats:
        """The inverse of `to_axes`."""
        return self._rotated(values, facets, inverse=False)

    def _rotated(self, values: Floats, facets: Indices | None, inverse: bool) -> Floats:
        if not self.turned.any():
            return values
        frames = self.frames if facets is None else self.frames[facets]
        vectors = values.reshape(*frames.shape[:-2], -1, self._shape[2])
        return (vectors @ (transposed(frames) if inverse else frames)).reshape(values.shape)
