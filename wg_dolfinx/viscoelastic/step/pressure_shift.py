"""A change of the cells' mean pressure that keeps the rest of the trace system definite.

Buoyancy couples the displacement to its divergence. Over a long step that outweighs the shear
modulus, and the matrix S that the iterative solver preconditions becomes indefinite. But in

    [ S   Bᵀ ] [ub]   [r]
    [ B   -c ] [p ] = [q]

the unknown may as well be p' = p + Y ub. Then S' = S - BᵀY - YᵀB - YᵀcY, B' = B + cY and
r' = r - Yᵀq, with the same traces and reactions. Y is chosen so that in each cell a uniform
swelling is uncoupled from the motions that keep the volume. For buoyancy, p' is about the change of
the pressure at a fixed place, where p is that at a particle.
"""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.viscoelastic.body import Body


class PressureShift:
    """Y of this rank's cells. Vectors have the traces, and then a pressure for each patch."""

    def __init__(self, body: Body) -> None:
        self._body, self._model, model = body, body.model, body.model
        points = barycentric(model.space.trace.element.basix_element.points)
        self._nodes = points @ cell_vertices(model.skeleton.submesh)
        self._rows: list[tuple[Indices, Indices, Floats]] = []

    def _springs(self, i: int, blocks: slice, count: int) -> Floats:
        """What the terms add among the traces. Stiff springs must stay on their own facets."""
        inner = self._body.cells.num_inner
        size = inner + self._body.cells.batches[i].dofs.shape[1]
        matrices = lanes.zeros(count, size, size)
        for term in self._body.terms:
            term.add_stiffness(i, blocks, math.inf, matrices)
        return lanes.unpack(matrices, count)[:, inner:, inner:]

    def apply(self, i: int, cells: slice, blocks: slice, schur: Floats, swelling: Floats) -> None:
        """Shift the condensed matrices of some cells, in place.

        Args:
            i: The number of a batch.
            cells: The cells' positions in it.
            blocks: Their blocks.
            schur: By cell, a matrix with the pressure first and then the traces.
            swelling: For each cell, the stiffness that S' is to have against a change of volume.
        """
        c, B, S = -schur[:, 0, :1], schur[:, 0, 1:].copy(), schur[:, 1:, 1:]
        batch = self._body.cells.batches[i]
        nodes = self._nodes[batch.facets[cells]]
        centres = nodes.mean(axis=(1, 2), keepdims=True)
        centres = self._model.geometry.swelling_centres(centres)
        swollen = (nodes - centres).reshape(B.shape)
        swollen /= np.vecdot(B, swollen)[:, None]
        Y = np.einsum("cij,cj->ci", S - self._springs(i, blocks, len(S)), swollen)
        Y -= (np.vecdot(Y, swollen) + swelling)[:, None] / 2 * B
        half = (B + c * Y / 2)[:, :, None] * Y[:, None]
        S -= half + half.swapaxes(1, 2)
        schur[:, 0, 1:] = schur[:, 1:, 0] = B + c * Y
        self._rows.append(
            (self._model.trace_dofs.size + batch.patches[cells], batch.dofs[cells], Y)
        )

    def before(self, rhs: Floats) -> None:
        """Turn r into r', in place."""
        for pressures, traces, Y in self._rows:
            np.subtract.at(rhs, traces, Y * rhs[pressures, None])

    def after(self, solution: Floats) -> None:
        """Turn p' into p, in place."""
        for pressures, traces, Y in self._rows:
            solution[pressures] -= np.vecdot(Y, solution[traces])
