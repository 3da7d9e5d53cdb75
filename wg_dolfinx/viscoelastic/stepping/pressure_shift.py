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

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.geometry import cell_vertices
from wg_dolfinx.assembly.patches import barycentric
from wg_dolfinx.viscoelastic.discretisation.model import Model


class PressureShift:
    """Y of this rank's cells. Vectors have the traces, and then a pressure for each patch."""

    def __init__(self, model: Model) -> None:
        points = barycentric(model.space.trace.element.basix_element.points)
        self._nodes, self._model = points @ cell_vertices(model.skeleton.submesh), model
        self._rows: list[tuple[Indices, Indices, Floats]] = []

    def apply(self, schur: Floats, facets: Indices, places: Indices, swelling: Floats) -> None:
        """Shift the condensed matrices of some cells, in place.

        Args:
            schur: By cell, a matrix with the pressure first and then the traces.
            facets: The facets of each cell.
            places: The entries of a vector at each cell, in the order of `schur`.
            swelling: For each cell, the stiffness that S' is to have against a change of volume.
        """
        c, B, S = -schur[:, 0, :1], schur[:, 0, 1:].copy(), schur[:, 1:, 1:]
        nodes = self._nodes[facets]
        centres = nodes.mean(axis=(1, 2), keepdims=True)
        centres[..., 0] *= not self._model.geometry.radial
        swollen = (nodes - centres).reshape(B.shape)
        swollen /= np.vecdot(B, swollen)[:, None]
        Y = np.einsum("cij,cj->ci", S, swollen)
        Y -= (np.vecdot(Y, swollen) + swelling)[:, None] / 2 * B
        half = (B + c * Y / 2)[:, :, None] * Y[:, None]
        S -= half + half.swapaxes(1, 2)
        schur[:, 0, 1:] = schur[:, 1:, 0] = B + c * Y
        self._rows.append((places[:, 0], places[:, 1:], Y))

    def before(self, rhs: Floats) -> None:
        """Turn r into r', in place."""
        for pressures, traces, Y in self._rows:
            np.subtract.at(rhs, traces, Y * rhs[pressures, None])

    def after(self, solution: Floats) -> None:
        """Turn p' into p, in place."""
        for pressures, traces, Y in self._rows:
            solution[pressures] -= np.vecdot(Y, solution[traces])
