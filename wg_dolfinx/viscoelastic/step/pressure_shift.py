"""A change of the cells' mean pressure that keeps the matrix of the traces definite.

The *traces* ub are the displacements on the facets. With the mean pressure p of each cell, a step
of a nearly incompressible body solves

    [ S   Bᵀ ] [ub]   [r]
    [ B   -c ] [p ] = [q],        B ub = the change of each cell's volume.

S is the stiffness of the traces, once each cell's other unknowns are eliminated. The matrix c is
diagonal, and small if the cells hardly compress.

Buoyancy couples the displacement to its divergence. Over a long step that outweighs the shear
modulus, and S, which the iterative solver preconditions, becomes indefinite. But the unknown may
as well be p' = p + Y ub, for any Y. That gives the same traces and reactions, with

    S' = S - BᵀY - YᵀB - YᵀcY,        B' = B + cY,        r' = r - Yᵀq.

Y has a row for each cell. It is chosen so that in S' a uniform swelling of the cell is uncoupled
from the motions that keep its volume. For buoyancy, p' is then about the change of the pressure at
a fixed place, whereas p is the change at a particle.

`cell_factors.py` makes a `PressureShift` only for a step that has the unknowns p and is not known
to be definite. Any Y gives the exact solution, so an approximation in Y affects only how definite
S' is.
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

    `shift_matrices` is called once for each chunk of cells while the matrix is assembled, and
    stores their rows of Y. After that, each solve needs `shift_rhs` before it and
    `unshift_solution` after it. None of the three communicates.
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
            swelling_stiffness: For each cell, the stiffness k = w·S' w that S' is to have against
                the uniform swelling w that adds a unit of volume.
        """
        batch = self._body.cells.batches[index]
        # Each cell's matrix is [[-c, B], [Bᵀ, S]]: index 0 is its pressure, and 1: its traces.
        c = -matrices[:, 0, :1]  # (cell, 1), to broadcast over the traces.
        B = matrices[:, 0, 1:].copy()  # (cell, trace)
        S = matrices[:, 1:, 1:]  # (cell, trace, trace), as a view

        # The uniform swelling w of each cell, scaled so that B w = 1.
        # The traces are values at nodes, in the order (side, node, axis), so w flattens to them.
        facets = batch.facets[cells]  # (cell, side)
        swelling = self._uniform_swelling(facets).reshape(B.shape)  # (cell, trace)
        swelling /= np.vecdot(B, swelling)[:, None]

        # For one cell, B and Y are vectors. The aim is S' w = k B, for then v·S' w = 0 for every
        # motion v that keeps the volume, B·v = 0. With c neglected, and B·w = 1,
        #     S' w = S w - Y - (Y·w) B,    which is k B for    Y = S w - (w·S w + k) B / 2.
        # Springs are left out of S in this Y, or it would spread the large entries of a stiff one
        # over all the facets of its cell.
        springs = self._springs(index, blocks, num_cells=len(S))
        Sw = np.einsum("cij,cj->ci", S - springs, swelling)  # (cell, trace)
        wSw = np.vecdot(Sw, swelling)  # (cell,)
        Y = Sw - (wSw + swelling_stiffness)[:, None] / 2 * B  # (cell, trace)

        # BᵀY + YᵀB + YᵀcY is this outer product plus its transpose.
        half = (B + c * Y / 2)[:, :, None] * Y[:, None, :]  # (cell, trace, trace)
        S -= half + half.swapaxes(1, 2)
        shifted_B = B + c * Y
        matrices[:, 0, 1:] = shifted_B
        matrices[:, 1:, 0] = shifted_B

        # In a vector, the pressures follow all the traces, in the order of this rank's cells.
        first_pressure = self._body.model.trace_dofs.size
        cell_numbers = batch.patches[cells]  # (cell,)
        traces = batch.dofs[cells]  # (cell, trace)
        self._rows.append(_Rows(first_pressure + cell_numbers, traces, Y))

    def _uniform_swelling(self, facets: Indices) -> Floats:
        """The motion x - centre, by cell, side, node and axis. `facets` is by cell and side."""
        nodes = self._nodes[facets]  # (cell, side, node, axis)
        centres = nodes.mean(axis=(1, 2), keepdims=True)
        # The geometry may move the centres: in axisymmetry a uniform swelling starts from the axis.
        return nodes - self._body.model.geometry.swelling_centres(centres)

    def _springs(self, index: int, blocks: slice, num_cells: int) -> Floats:
        """The stiffness that the body's terms add among the traces, by cell, trace and trace.

        The *terms* are what acts besides the material, such as a bed of springs or gravity.
        Only what they add directly between two traces counts. Buoyancy within a cell is not in
        that block: it reaches S when the cell's own unknowns are eliminated.
        """
        cells = self._body.cells
        # A cell's `num_inner` own unknowns come before its traces.
        num_traces = cells.batches[index].dofs.shape[1]  # `dofs` is (cell, trace).
        size = cells.num_inner + num_traces
        matrices = lanes.zeros(num_cells, size, size)  # (block, row, column, cell in the block)
        for term in self._body.terms:
            # With dt = ∞, a dashpot's stiffness, which goes as 1 / dt, drops out.
            term.add_stiffness(index, blocks, math.inf, matrices)

        traces = slice(cells.num_inner, None)
        by_cell = lanes.unpack(matrices, num_cells)  # (cell, row, column)
        return by_cell[:, traces, traces]

    def shift_rhs(self, rhs: Floats) -> None:
        """Turn r into r' = r - Yᵀq, in place."""
        for rows in self._rows:
            q = rhs[rows.pressures, None]  # (cell, 1)
            np.subtract.at(rhs, rows.traces, rows.Y * q)  # Two cells may share a trace.

    def unshift_solution(self, solution: Floats) -> None:
        """Turn p' into p = p' - Y ub, in place."""
        for rows in self._rows:
            solution[rows.pressures] -= np.vecdot(rows.Y, solution[rows.traces])
