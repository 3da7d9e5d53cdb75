"""A change of the cells' mean pressure that keeps the matrix of the traces definite.

The *traces* ub are the displacements on the facets. With the mean pressure p of each cell, a step
of a nearly incompressible body solves

    [ S   Bᵀ ] [ub]   [r]
    [ B   -c ] [p ] = [q],        B ub = the change of each cell's volume.

S is the stiffness of the traces. The matrix c is diagonal, and small if the cells hardly compress.

Buoyancy couples the displacement to its divergence. Over a long step that outweighs the shear
modulus, and S, which the iterative solver preconditions, becomes indefinite. But the unknown may
as well be p' = p + Y ub, for any Y. That gives the same traces and reactions, with

    S' = S - BᵀY - YᵀB - YᵀcY,        B' = B + cY,        r' = r - Yᵀq.

Y has a row for each cell. It is chosen so that in S' a uniform swelling of the cell is uncoupled
from the motions that keep its volume. For buoyancy, p' is then about the change of the pressure at
a fixed place, where p is the change at a particle.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.body import Body


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some cells' rows of Y.

    Attributes:
        pressures: Where each cell's pressure stands in a vector.
        traces: Where its traces stand, by cell and trace.
        Y: The entries, by cell and trace.
    """

    pressures: Indices
    traces: Indices
    Y: Floats


class PressureShift:
    """Y of this rank's cells. Vectors have all the traces, and then a pressure for each cell.

    `shift_matrices` is called once for each run of cells while the matrix is assembled, and stores
    their rows of Y. After that, each solve needs `shift_rhs` before it and `unshift_solution` after
    it. None of the three communicates.
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        self._rows: list[_Rows] = []

        reference_nodes = body.model.space.trace.element.basix_element.points
        self._nodes = body.model.mapping.facets.positions(reference_nodes)  # (facet, node, axis)

    def shift_matrices(
        self, index: int, cells: slice, blocks: slice, matrices: Floats, swelling_stiffness: Floats
    ) -> None:
        """Choose Y for some cells, and store it, and turn their S and B into S' and B'.

        Args:
            index: The number of the cells' batch, which is a group of one material and shape.
            cells: Their positions in it.
            blocks: The same cells, as a range of the blocks of 8 in which a batch is stored.
            matrices: By cell, row and column, with the pressure first. They are overwritten.
            swelling_stiffness: For each cell, what S' is to have against a change of volume.
        """
        batch = self._body.cells.batches[index]
        c = -matrices[:, 0, :1]  # (cell, 1)
        B = matrices[:, 0, 1:].copy()  # (cell, trace)
        S = matrices[:, 1:, 1:]  # (cell, trace, trace), as a view

        # The uniform swelling w of each cell, scaled so that B w = 1.
        swelling = self._uniform_swelling(batch.facets[cells]).reshape(B.shape)
        swelling /= np.vecdot(B, swelling)[:, None]

        # Y = S w - (w·S w + stiffness) B / 2 gives S' w = stiffness × B, if c is small. So w does
        # no work along any motion that keeps the volume. Springs are left out of S here, or Y would
        # spread the large entries of a stiff one over all the facets of its cell.
        springs = self._springs(index, blocks, num_cells=len(S))
        Y = np.einsum("cij,cj->ci", S - springs, swelling)
        Y -= (np.vecdot(Y, swelling) + swelling_stiffness)[:, None] / 2 * B

        # BᵀY + YᵀB + YᵀcY is this outer product plus its transpose.
        half = (B + c * Y / 2)[:, :, None] * Y[:, None]
        S -= half + half.swapaxes(1, 2)
        shifted_B = B + c * Y
        matrices[:, 0, 1:] = shifted_B
        matrices[:, 1:, 0] = shifted_B

        # `patches` has the cells' numbers on this rank, and `dofs` the positions of their traces.
        pressures = self._body.model.trace_dofs.size + batch.patches[cells]
        self._rows.append(_Rows(pressures, batch.dofs[cells], Y))

    def _uniform_swelling(self, facets: Indices) -> Floats:
        """The motion away from the centre, by cell, side, node and axis. `facets` is by cell."""
        nodes = self._nodes[facets]
        centres = nodes.mean(axis=(1, 2), keepdims=True)
        # The geometry may move the centres: in axisymmetry a uniform swelling starts from the axis.
        return nodes - self._body.model.geometry.swelling_centres(centres)

    def _springs(self, index: int, blocks: slice, num_cells: int) -> Floats:
        """The stiffness that the body's terms add among the traces, by cell, trace and trace.

        The *terms* are what acts besides the material, such as a bed of springs or gravity.
        """
        cells = self._body.cells
        # A cell's own unknowns come before its traces. `lanes` stores matrices in blocks of cells.
        size = cells.num_inner + cells.batches[index].dofs.shape[1]
        matrices = lanes.zeros(num_cells, size, size)
        for term in self._body.terms:
            # With dt = ∞, a dashpot's stiffness, which goes as 1 / dt, drops out.
            term.add_stiffness(index, blocks, math.inf, matrices)

        traces = slice(cells.num_inner, None)
        return lanes.unpack(matrices, num_cells)[:, traces, traces]

    def shift_rhs(self, rhs: Floats) -> None:
        """Turn r into r', in place."""
        for rows in self._rows:
            np.subtract.at(rhs, rows.traces, rows.Y * rhs[rows.pressures, None])

    def unshift_solution(self, solution: Floats) -> None:
        """Turn p' into p, in place."""
        for rows in self._rows:
            solution[rows.pressures] -= np.vecdot(rows.Y, solution[rows.traces])
