"""Compiled products with W, which takes a cell's displacement to its strain, and with Wᵀ.

W acts on a cell's *local* unknowns, and gives its *modes*. These are their orders:

    local:  [free strain, by function]  [u0, by node and axis]  [ub, by facet, node and axis]
    modes:  [strain, by component and function]  [jumps of u0 against ub, by facet, node and axis]

u0 is the displacement inside the cell, and ub is that on its facets. A *function* is one of the
polynomials in which strain is expanded. Only plane stress has a *free strain*, which is εzz.

W is never formed. It is made of a scalar gradient and a scalar jump, which depend on the cell's
shape alone and serve each axis of the displacement in turn.

A *block* is eight cells, one in each SIMD *lane*. The lanes are the last axis of every array that
differs between cells. `load` and `store` move all eight at once, `stream` is a `load` that also
fetches ahead, and `every` puts one number in all lanes. So the code reads as if for one cell.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.native import compiled, inlined
from wg_dolfinx.assembly.simd import LANES, every, load, store, stream

# SIMD values for x, y and z, whose type only Numba knows. In 2D the last one stays zero.
type _ByAxis = tuple[Any, Any, Any]


class Operator(NamedTuple):
    """W for one batch of cells that have equal numbers of facets.

    Attributes:
        gradient: By block, row, node and lane. The rows go by function and derivative. The nodes
            are those of u0, and then those of ub.
        jump: By block, row, column and lane. Each node of ub has a row. The columns are the nodes
            of u0, and then the nodes of ub on that row's own facet.
        table: By component, axis and derivative, what each derivative of the displacement adds to
            the strain. It has three axes also in 2D.
        thickness: What the free strain adds to each component. It is empty if there is none.
        mixing: Square matrices, each of which multiplies one group of consecutive strain modes: by
            block, group, row, column and lane. A single block stands for all. There are no groups
            unless the material is anisotropic, or varies within cells.
        axes: (0, 1) or (0, 1, 2). Unlike a number, a tuple's length is known to the compiler.
        cell_nodes: The number of nodes of u0.
    """

    gradient: Floats
    jump: Floats
    table: Floats
    thickness: Floats
    mixing: Floats
    axes: tuple[int, ...]
    cell_nodes: int

    @property
    def num_modes(self) -> int:
        """The number of rows of W in one cell."""
        num_components, _, num_derivatives = self.table.shape
        num_functions = self.gradient.shape[1] // num_derivatives
        return num_components * num_functions + self.jump.shape[1] * len(self.axes)

    def without_jumps(self) -> Operator:
        """The rows of W that give the strain."""
        return self._replace(jump=self.jump[:, :0].copy())

    def without_strain(self) -> Operator:
        """The rows of W that give the jumps."""
        return self._replace(gradient=self.gradient[:, :0].copy())


@compiled
def strains(W: Operator, first_block: int, local: Floats, modes: Floats) -> None:
    """Set `modes` to W times `local`, for several vectors in each block from `first_block` on.

    Both arrays are by block, vector, entry and lane.
    """
    scratch = np.empty(room(W))
    for block in range(len(local)):
        for vector in range(local.shape[1]):
            strain_block(
                W, first_block + block, local[block, vector], modes[block, vector], scratch
            )


@compiled
def forces(W: Operator, first_block: int, modes: Floats, local: Floats) -> None:
    """Set `local` to Wᵀ times `modes`, which are overwritten. The axes are as in `strains`."""
    scratch = np.empty(room(W))
    for block in range(len(local)):
        for vector in range(local.shape[1]):
            force_block(W, first_block + block, modes[block, vector], local[block, vector], scratch)


@inlined
def room(W: Operator) -> tuple[int, int]:
    """The shape of the `scratch` array that `strain_block` and `force_block` need."""
    return W.gradient.shape[1] * len(W.table), LANES


@inlined
def strain_block(W: Operator, block: int, local: Floats, modes: Floats, scratch: Floats) -> None:
    """Set `modes` to W times the local unknowns of one block."""
    # The steps stand in one function, since each further helper adds to the time of compilation.
    dim = len(W.axes)
    num_components, _, num_derivatives = W.table.shape
    _, num_rows, num_nodes, _ = W.gradient.shape
    num_functions = num_rows // num_derivatives
    u0_start = len(local) - num_nodes * dim
    has_free_strain = u0_start > 0
    zero = every(0.0)
    zeros = (zero, zero, zero)

    # 1. The displacement's derivatives go into `scratch`, by function, derivative and axis.
    for row in range(num_rows):
        gradient_row = _Line(W.gradient[block, row], start=0, stride=1, length=num_nodes)
        derivatives = _add_product(zeros, gradient_row, local, u0_start, dim)
        for axis in range(dim):
            store(scratch, (row * dim + axis,), derivatives[axis])

    # 2. The table combines them into the strain, which the material may then mix.
    for component in range(num_components):
        for function in range(num_functions):
            strain = zero
            if has_free_strain:
                strain = every(W.thickness[component]) * load(local, (function,))
            for derivative in range(num_derivatives):
                row = function * num_derivatives + derivative
                for axis in range(dim):
                    factor = every(W.table[component, axis, derivative])
                    strain += factor * load(scratch, (row * dim + axis,))
            store(modes, (component * num_functions + function,), strain)
    _mix(W.mixing, block, modes, scratch, transpose=False)

    # 3. Each jump has a share from u0, and one from ub on its own facet.
    jumps_start = num_components * num_functions
    _, num_jump_rows, num_jump_columns, _ = W.jump.shape
    facet_nodes = num_jump_columns - W.cell_nodes
    for first_row in range(0, num_jump_rows, facet_nodes):
        ub_start = u0_start + (W.cell_nodes + first_row) * dim
        for row in range(first_row, first_row + facet_nodes):
            on_u0 = _Line(W.jump[block, row], start=0, stride=1, length=W.cell_nodes)
            on_ub = _Line(W.jump[block, row], start=W.cell_nodes, stride=1, length=facet_nodes)
            jump = _add_product(zeros, on_u0, local, u0_start, dim)
            jump = _add_product(jump, on_ub, local, ub_start, dim)
            for axis in range(dim):
                store(modes, (jumps_start + row * dim + axis,), jump[axis])


@inlined
def force_block(W: Operator, block: int, modes: Floats, local: Floats, scratch: Floats) -> None:
    """Set `local` to Wᵀ times the modes of a stress in one block. The modes are overwritten."""
    dim = len(W.axes)
    num_components, _, num_derivatives = W.table.shape
    _, num_rows, num_nodes, _ = W.gradient.shape
    num_functions = num_rows // num_derivatives
    u0_start = len(local) - num_nodes * dim
    zero = every(0.0)
    zeros = (zero, zero, zero)

    _mix(W.mixing, block, modes, scratch, transpose=True)

    # 1. The force on the free strain, if there is one.
    for function in range(u0_start):
        total = zero
        if num_rows > 0:  # Else W has only jumps.
            for component in range(num_components):
                stress = load(modes, (component * num_functions + function,))
                total += every(W.thickness[component]) * stress
        store(local, (function,), total)

    # 2. The stress that works on each derivative goes into `scratch`, by row and axis.
    for function in range(num_functions):
        for derivative in range(num_derivatives):
            along_x, along_y, along_z = zeros
            for component in range(num_components):
                stress = load(modes, (component * num_functions + function,))
                along_x += every(W.table[component, 0, derivative]) * stress
                along_y += every(W.table[component, 1, derivative]) * stress
                along_z += every(W.table[component, 2, derivative]) * stress
            by_axis = (along_x, along_y, along_z)
            row = function * num_derivatives + derivative
            for axis in range(dim):
                store(scratch, (row * dim + axis,), by_axis[axis])

    # 3. The force on a node comes from its column of the gradient, and its column of the jump.
    jumps_start = num_components * num_functions
    _, num_jump_rows, num_jump_columns, _ = W.jump.shape
    facet_nodes = num_jump_columns - W.cell_nodes
    first_row = 0  # The first row of the jump that the node enters.
    for node in range(num_nodes):
        column = _Line(W.gradient[block, 0], start=node, stride=num_nodes, length=num_rows)
        force = _add_product(zeros, column, scratch, 0, dim)

        # A node of u0 enters every row of the jump. A node of ub enters those of its own facet.
        length = num_jump_rows if node < W.cell_nodes else min(num_jump_rows, facet_nodes)
        starts_next_facet = node >= W.cell_nodes + first_row + facet_nodes
        if starts_next_facet:
            first_row += facet_nodes
        column = _Line(
            W.jump[block, first_row], start=node - first_row, stride=num_jump_columns, length=length
        )
        force = _add_product(force, column, modes, jumps_start + first_row * dim, dim)

        for axis in range(dim):
            store(local, (u0_start + node * dim + axis,), force[axis])


class _Line(NamedTuple):
    """Part of a row or of a column of a matrix: `length` entries that are `stride` apart.

    `start` counts from the beginning of `row`. A column has the matrix's width as its stride, and
    so runs on into the rows that follow in memory.
    """

    row: Floats
    start: int
    stride: int
    length: int


@inlined
def _add_product(sums: _ByAxis, line: _Line, values: Floats, first: int, dim: int) -> _ByAxis:
    """`sums` plus Σ line[j] v[j], where v[j] is the j-th `dim`-vector of `values[first:]`."""
    along_x, along_y, along_z = sums
    for j in range(line.length):
        factor = stream(line.row, (line.start + j * line.stride,))
        entry = first + j * dim
        along_x += factor * load(values, (entry,))
        along_y += factor * load(values, (entry + 1,))
        if dim == 3:
            along_z += factor * load(values, (entry + 2,))
    return along_x, along_y, along_z


@inlined
def _mix(mixing: Floats, block: int, modes: Floats, scratch: Floats, transpose: bool) -> None:
    """Multiply each group of strain modes, in place, by its matrix or by the transpose."""
    matrices = mixing[min(block, len(mixing) - 1)]  # A single block stands for all.
    size = mixing.shape[2]
    for group in range(len(matrices)):
        first_mode = group * size
        for i in range(size):
            store(scratch, (i,), load(modes, (first_mode + i,)))

        for i in range(size):
            total = every(0.0)
            for j in range(size):
                entry = load(matrices, (group, j, i) if transpose else (group, i, j))
                total += entry * load(scratch, (j,))
            store(modes, (first_mode + i,), total)
