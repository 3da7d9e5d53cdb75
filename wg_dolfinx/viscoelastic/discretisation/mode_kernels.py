"""Products with W and its transpose, for cells in lanes.

W is never formed. It is made of a scalar gradient and a scalar jump, which depend on the cell's
shape alone and serve each axis of the displacement in turn.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.native import compiled, inlined
from wg_dolfinx.assembly.simd import LANES, every, load, store, stream


class Operator(NamedTuple):
    """W for one batch. Its modes are each component's in turn, and then the jumps.

    Attributes:
        gradient: Its rows go by stress function and derivative, its columns by node of u0 and ub.
        jump: A row for each node of ub. The columns are u0's nodes, and that facet's.
        table: The geometry's, padded to three axes.
        thickness: The geometry's.
        mixing: Diagonal blocks that act on the strain modes of a material that is anisotropic,
            or varies within cells. Other materials have none.
        dim: The number of axes.
        cell_nodes: The number of nodes of u0.
    """

    gradient: Floats
    jump: Floats
    table: Floats
    thickness: Floats
    mixing: Floats
    dim: int
    cell_nodes: int


@inlined
def _sum(matrix: Floats, start: int, stride: int, x: Floats, span: range, sums: Any) -> Any:
    """Add to a sum for each axis the vectors of x in `span`, times a line of a flat matrix."""
    first, second, third = sums
    for k in span:
        factor = stream(matrix, (start,))
        first += factor * load(x, (k,))
        second += factor * load(x, (k + 1,))
        if span.step == 3:
            third += factor * load(x, (k + 2,))
        start += stride
    return first, second, third


@inlined
def _mix(mixing: Floats, b: int, transpose: bool, modes: Floats, scratch: Floats) -> None:
    matrices, size = mixing[min(b, len(mixing) - 1)], mixing.shape[2]
    for group in range(len(matrices)):
        for i in range(size):
            store(scratch, (i,), load(modes, (group * size + i,)))
        for i in range(size):
            total = every(0.0)
            for j in range(size):
                entry = load(matrices, (group, j, i) if transpose else (group, i, j))
                total += entry * load(scratch, (j,))
            store(modes, (group * size + i,), total)


@inlined
def strain_block(W: Operator, b: int, local: Floats, modes: Floats, scratch: Floats) -> None:
    """Set `modes` to W times the local unknowns of block `b`."""
    (components, _, derivatives), dim, zero = W.table.shape, W.dim, every(0.0)
    gradient, nodes, functions = (
        W.gradient[b],
        W.gradient.shape[2],
        len(W.gradient[b]) // derivatives,
    )
    first = len(local) - nodes * dim
    for s in range(functions):
        for c in range(components):
            free = every(W.thickness[c]) * load(local, (s,)) if first else zero
            store(modes, (c * functions + s,), free)
        for d in range(derivatives):
            span = range(first, len(local), dim)
            g = _sum(gradient[s * derivatives + d], 0, 1, local, span, (zero, zero, zero))
            for c in range(components):
                total = load(modes, (c * functions + s,)) + every(W.table[c, 2, d]) * g[2]
                total += every(W.table[c, 0, d]) * g[0] + every(W.table[c, 1, d]) * g[1]
                store(modes, (c * functions + s,), total)
    _mix(W.mixing, b, False, modes, scratch)
    traces, width = first + W.cell_nodes * dim, (W.jump.shape[2] - W.cell_nodes) * dim
    for row in range(W.jump.shape[1]):
        facet = traces + row * dim // width * width
        g = _sum(W.jump[b, row], 0, 1, local, range(first, traces, dim), (zero, zero, zero))
        g = _sum(W.jump[b, row], W.cell_nodes, 1, local, range(facet, facet + width, dim), g)
        for axis in range(dim):
            store(modes, (components * functions + row * dim + axis,), g[axis])


@inlined
def force_block(W: Operator, b: int, modes: Floats, local: Floats, scratch: Floats) -> None:
    """Set `local` to Wᵀ times the modes of block `b`, which are overwritten."""
    (components, _, derivatives), dim, zero = W.table.shape, W.dim, every(0.0)
    (_, rows, nodes, _), (_, jumps, columns, _) = W.gradient.shape, W.jump.shape
    first, functions = len(local) - nodes * dim, rows // derivatives
    _mix(W.mixing, b, True, modes, scratch)
    for s in range(first):
        total = zero
        for c in range(components if rows else 0):
            total += every(W.thickness[c]) * load(modes, (c * functions + s,))
        store(local, (s,), total)
    for s in range(functions):
        for d in range(derivatives):
            for axis in range(dim):
                total = zero
                for c in range(components):
                    total += every(W.table[c, axis, d]) * load(modes, (c * functions + s,))
                store(scratch, ((s * derivatives + d) * dim + axis,), total)
    # Both matrices are read down their columns, from their first rows.
    start, width = components * functions, columns - W.cell_nodes
    for node in range(nodes):
        f = (zero, zero, zero)
        if rows:
            f = _sum(W.gradient[b, 0], node, nodes, scratch, range(0, rows * dim, dim), f)
        if jumps:
            row, column, count = 0, node, jumps
            if node >= W.cell_nodes:
                row, count = (node - W.cell_nodes) // width * width, width
                column -= row
            span = range(start + row * dim, start + (row + count) * dim, dim)
            f = _sum(W.jump[b, row], column, columns, modes, span, f)
        for axis in range(dim):
            store(local, (first + node * dim + axis,), f[axis])


@inlined
def scratch_for(W: Operator) -> Floats:
    """The room that the block functions need."""
    return np.empty((W.gradient.shape[1] * len(W.table), LANES))


@compiled
def strains(W: Operator, first_block: int, local: Floats, modes: Floats) -> None:
    """W times several local vectors of each block from `first_block` on."""
    scratch = scratch_for(W)
    for b in range(len(local)):
        for j in range(local.shape[1]):
            strain_block(W, first_block + b, local[b, j], modes[b, j], scratch)


@compiled
def forces(W: Operator, first_block: int, modes: Floats, local: Floats) -> None:
    """Wᵀ times several vectors of modes of each block, which are overwritten."""
    scratch = scratch_for(W)
    for b in range(len(local)):
        for j in range(local.shape[1]):
            force_block(W, first_block + b, modes[b, j], local[b, j], scratch)
