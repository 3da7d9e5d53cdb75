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
        axes: (0, 1) or (0, 1, 2). A tuple's length is known when a kernel is compiled.
        cell_nodes: The number of nodes of u0.
    """

    gradient: Floats
    jump: Floats
    table: Floats
    thickness: Floats
    mixing: Floats
    axes: tuple[int, ...]
    cell_nodes: int

    def without_jumps(self) -> Operator:
        """The rows of W that give the strain."""
        return self._replace(jump=self.jump[:, :0].copy())

    def without_strain(self) -> Operator:
        """The rows of W that give the jumps."""
        return self._replace(gradient=self.gradient[:, :0].copy())


@inlined
def _sum(line: tuple[Floats, int, int], x: Floats, k: int, count: int, dim: int, sums: Any) -> Any:
    """Add to a sum for each axis `count` vectors of x from entry k on, times a line of a matrix.

    A line is a flat matrix, its first entry and its stride.
    """
    (matrix, start, stride), (first, second, third) = line, sums
    for j in range(count):
        factor, at = stream(matrix, (start + j * stride,)), k + j * dim
        first += factor * load(x, (at,))
        second += factor * load(x, (at + 1,))
        if dim == 3:
            third += factor * load(x, (at + 2,))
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
    (components, _, derivatives), dim, zero = W.table.shape, len(W.axes), every(0.0)
    (_, rows, nodes, _), (_, jumps, columns, _) = W.gradient.shape, W.jump.shape
    first, functions, zeros = len(local) - nodes * dim, rows // derivatives, (zero, zero, zero)
    for row in range(rows):
        g = _sum((W.gradient[b, row], 0, 1), local, first, nodes, dim, zeros)
        for axis in range(dim):
            store(scratch, (row * dim + axis,), g[axis])
    for c in range(components):
        for s in range(functions):
            total = every(W.thickness[c]) * load(local, (s,)) if first else zero
            for d in range(derivatives):
                for axis in range(dim):
                    derivative = load(scratch, ((s * derivatives + d) * dim + axis,))
                    total += every(W.table[c, axis, d]) * derivative
            store(modes, (c * functions + s,), total)
    _mix(W.mixing, b, False, modes, scratch)
    width = columns - W.cell_nodes
    for facet in range(0, jumps, width):
        trace = first + (W.cell_nodes + facet) * dim
        for row in range(facet, facet + width):
            g = _sum((W.jump[b, row], 0, 1), local, first, W.cell_nodes, dim, zeros)
            g = _sum((W.jump[b, row], W.cell_nodes, 1), local, trace, width, dim, g)
            for axis in range(dim):
                store(modes, (components * functions + row * dim + axis,), g[axis])


@inlined
def force_block(W: Operator, b: int, modes: Floats, local: Floats, scratch: Floats) -> None:
    """Set `local` to Wᵀ times the modes of block `b`, which are overwritten."""
    (components, _, derivatives), dim, zero = W.table.shape, len(W.axes), every(0.0)
    (_, rows, nodes, _), (_, jumps, columns, _) = W.gradient.shape, W.jump.shape
    first, functions, zeros = len(local) - nodes * dim, rows // derivatives, (zero, zero, zero)
    _mix(W.mixing, b, True, modes, scratch)
    for s in range(first):
        total = zero
        for c in range(components if rows else 0):
            total += every(W.thickness[c]) * load(modes, (c * functions + s,))
        store(local, (s,), total)
    for s in range(functions):
        for d in range(derivatives):
            f = zeros
            for c in range(components):
                mode, factors = load(modes, (c * functions + s,)), W.table[c, :, d]
                x, y = f[0] + every(factors[0]) * mode, f[1] + every(factors[1]) * mode
                f = x, y, f[2] + every(factors[2]) * mode
            for axis in range(dim):
                store(scratch, ((s * derivatives + d) * dim + axis,), f[axis])
    # Both matrices are read down their columns. A node of ub has only its own facet's jumps.
    start, width, facet = components * functions, columns - W.cell_nodes, 0
    for node in range(nodes):
        f = _sum((W.gradient[b, 0], node, nodes), scratch, 0, rows, dim, zeros)
        if node >= W.cell_nodes + facet + width:
            facet += width
        count = jumps if node < W.cell_nodes else min(jumps, width)
        f = _sum(
            (W.jump[b, facet], node - facet, columns), modes, start + facet * dim, count, dim, f
        )
        for axis in range(dim):
            store(local, (first + node * dim + axis,), f[axis])


@inlined
def room(W: Operator) -> tuple[int, int]:
    """The shape of the `scratch` that the block functions need."""
    return W.gradient.shape[1] * len(W.table), LANES


@compiled
def strains(W: Operator, first_block: int, local: Floats, modes: Floats) -> None:
    """W times several local vectors of each block from `first_block` on."""
    scratch = np.empty(room(W))
    for b in range(len(local)):
        for j in range(local.shape[1]):
            strain_block(W, first_block + b, local[b, j], modes[b, j], scratch)


@compiled
def forces(W: Operator, first_block: int, modes: Floats, local: Floats) -> None:
    """Wᵀ times several vectors of modes of each block, which are overwritten."""
    scratch = np.empty(room(W))
    for b in range(len(local)):
        for j in range(local.shape[1]):
            force_block(W, first_block + b, modes[b, j], local[b, j], scratch)
