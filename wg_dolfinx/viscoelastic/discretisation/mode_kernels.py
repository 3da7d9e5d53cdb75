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
    sizes = _sizes(W, local)
    dim = len(W.axes)

    # 1. The displacement's derivatives go into `scratch`, by function, derivative and axis.
    for row in range(sizes.gradient_rows):
        gradient_row = _Line(W.gradient[block, row], start=0, stride=1, length=sizes.nodes)
        derivatives = _add_product(_zeros(), gradient_row, local, sizes.u0_start, dim)
        for axis in range(dim):
            store(scratch, (row * dim + axis,), derivatives[axis])

    # 2. The table combines them into the strain, which the material may then mix.
    for component in range(sizes.components):
        for function in range(sizes.functions):
            strain = every(0.0)
            if sizes.u0_start > 0:  # There is a free strain.
                strain = every(W.thickness[component]) * load(local, (function,))
            for derivative in range(sizes.derivatives):
                row = function * sizes.derivatives + derivative
                for axis in range(dim):
                    factor = every(W.table[component, axis, derivative])
                    strain += factor * load(scratch, (row * dim + axis,))
            store(modes, (component * sizes.functions + function,), strain)
    _mix(W.mixing, block, modes, scratch, transpose=False)

    # 3. Each jump has a share from u0, and one from ub on its own facet.
    for first_row in range(0, sizes.jump_rows, sizes.facet_nodes):
        ub_start = sizes.u0_start + (W.cell_nodes + first_row) * dim
        for row in range(first_row, first_row + sizes.facet_nodes):
            jump_row = W.jump[block, row]
            on_u0 = _Line(jump_row, start=0, stride=1, length=W.cell_nodes)
            on_ub = _Line(jump_row, start=W.cell_nodes, stride=1, length=sizes.facet_nodes)
            jump = _add_product(_zeros(), on_u0, local, sizes.u0_start, dim)
            jump = _add_product(jump, on_ub, local, ub_start, dim)
            for axis in range(dim):
                store(modes, (sizes.jumps_start + row * dim + axis,), jump[axis])


@inlined
def force_block(W: Operator, block: int, modes: Floats, local: Floats, scratch: Floats) -> None:
    """Set `local` to Wᵀ times the modes of a stress in one block. The modes are overwritten."""
    sizes = _sizes(W, local)
    dim = len(W.axes)
    _mix(W.mixing, block, modes, scratch, transpose=True)

    # 1. The force on the free strain, if there is one.
    for function in range(sizes.u0_start):
        total = every(0.0)
        if sizes.gradient_rows > 0:  # Else W has only jumps.
            for component in range(sizes.components):
                stress = load(modes, (component * sizes.functions + function,))
                total += every(W.thickness[component]) * stress
        store(local, (function,), total)

    # 2. The stress that works on each derivative goes into `scratch`, by row and axis.
    for function in range(sizes.functions):
        for derivative in range(sizes.derivatives):
            along_x, along_y, along_z = _zeros()
            for component in range(sizes.components):
                stress = load(modes, (component * sizes.functions + function,))
                along_x += every(W.table[component, 0, derivative]) * stress
                along_y += every(W.table[component, 1, derivative]) * stress
                along_z += every(W.table[component, 2, derivative]) * stress
            by_axis = (along_x, along_y, along_z)
            row = function * sizes.derivatives + derivative
            for axis in range(dim):
                store(scratch, (row * dim + axis,), by_axis[axis])

    # 3. The force on a node comes from its column of the gradient, and its column of the jump.
    first_row = 0  # The first row of the jump that the node enters.
    for node in range(sizes.nodes):
        top_row = W.gradient[block, 0]
        column = _Line(top_row, start=node, stride=sizes.nodes, length=sizes.gradient_rows)
        force = _add_product(_zeros(), column, scratch, 0, dim)

        # A node of u0 enters every row of the jump. A node of ub enters those of its own facet,
        # unless W has no jumps at all.
        is_of_u0 = node < W.cell_nodes
        num_rows = sizes.jump_rows if is_of_u0 else min(sizes.jump_rows, sizes.facet_nodes)
        starts_next_facet = node >= W.cell_nodes + first_row + sizes.facet_nodes
        if starts_next_facet:
            first_row += sizes.facet_nodes
        top_row = W.jump[block, first_row]
        column = _Line(top_row, start=node - first_row, stride=sizes.jump_columns, length=num_rows)
        force = _add_product(force, column, modes, sizes.jumps_start + first_row * dim, dim)

        for axis in range(dim):
            store(local, (sizes.u0_start + node * dim + axis,), force[axis])


class _Sizes(NamedTuple):
    """The counts of one cell, and where the parts of its two vectors start."""

    components: int
    functions: int
    derivatives: int
    nodes: int  # Those of u0 and of ub together.
    facet_nodes: int  # Those of ub on one facet.
    gradient_rows: int
    jump_rows: int
    jump_columns: int
    u0_start: int  # In `local`. It is 0 unless there is a free strain.
    jumps_start: int  # In `modes`.


@inlined
def _sizes(W: Operator, local: Floats) -> _Sizes:
    components, _, derivatives = W.table.shape
    _, gradient_rows, nodes, _ = W.gradient.shape
    _, jump_rows, jump_columns, _ = W.jump.shape
    functions = gradient_rows // derivatives
    return _Sizes(
        components=components,
        functions=functions,
        derivatives=derivatives,
        nodes=nodes,
        facet_nodes=jump_columns - W.cell_nodes,
        gradient_rows=gradient_rows,
        jump_rows=jump_rows,
        jump_columns=jump_columns,
        u0_start=len(local) - nodes * len(W.axes),
        jumps_start=components * functions,
    )


@inlined
def _zeros() -> _ByAxis:
    zero = every(0.0)
    return zero, zero, zero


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
