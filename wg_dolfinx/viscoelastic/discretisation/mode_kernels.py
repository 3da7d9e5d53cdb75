"""Compiled products with W, which takes a cell's displacement to its strain, and with Wᵀ.

The displacement is a polynomial u0 inside the cell, and a separate polynomial ub on each facet.
Both are given by their values at nodes. Each component of the strain is a sum of orthonormal basis
polynomials, here called *functions*. A *jump* is how far u0 differs from ub on a facet, which the
method's stabiliser penalises. Only plane stress has the *free strain* εzz as a further unknown.

W takes a cell's vector `local` of unknowns to its vector `modes`. Their entries are in this order:

    local:  [free strain, by function]  [u0, by node and axis]  [ub, by facet, node and axis]
    modes:  [strain, by component and function]  [jumps of u0 against ub, by facet, node and axis]

W is never formed. It is made of two matrices for a scalar field, `gradient` and `jump`, which are
applied to each axis of the displacement u. With f a function, d a derivative, a an axis and c a
component, and with the arrays of an `Operator`, `strain_block` computes

    slopes[f, d, a] = Σ_node gradient[(f, d), node] u[node, a]
    strain[c, f]    = Σ_d,a table[c, a, d] slopes[f, d, a] + thickness[c] free_strain[f]
    jumps[row, a]   = Σ_node jump[row, node] u[node, a]

and multiplies the strain by `mixing`. `force_block` applies the transposes, in the opposite order.
W may lack the strain or the jumps. Then `gradient` or `jump` has no rows, but keeps its columns.

A *block* is eight cells, one in each SIMD lane. The lanes are the last axis of every array that
differs between cells. `load` and `store` of `assembly/simd.py` move all lanes at once, and `every`
puts one number in all of them. So the code reads as if for one cell.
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
        gradient: Takes a scalar's values at the nodes to its derivatives, such as ∂/∂x and ∂/∂y. It
            is by block, row, node and lane. The rows go by function and derivative. The nodes of u0
            come first, and then the nodes of ub.
        jump: Takes those values to the jumps. It is by block, row, column and lane, with a row for
            each node of ub. The columns are the nodes of u0, and then the nodes of ub on that
            row's own facet only, since the other facets do not enter.
        table: By component, axis and derivative: the factor with which that derivative of the
            displacement along that axis enters the strain. In 2D, the z axis is there, with zeros.
        thickness: What the free strain adds to each component. It is empty if there is none.
        mixing: A last change of basis of the strain, for a material that is anisotropic or varies
            within cells. Each group of consecutive modes is multiplied by a square matrix. It is by
            block, group, row, column and lane, and has no groups for any other material.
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
    scratch = np.empty(scratch_shape(W))
    for block in range(len(local)):
        for vector in range(local.shape[1]):
            strain_block(
                W, first_block + block, local[block, vector], modes[block, vector], scratch
            )


@compiled
def forces(W: Operator, first_block: int, modes: Floats, local: Floats) -> None:
    """Set `local` to Wᵀ times `modes`, which are overwritten. The axes are as in `strains`."""
    scratch = np.empty(scratch_shape(W))
    for block in range(len(local)):
        for vector in range(local.shape[1]):
            force_block(W, first_block + block, modes[block, vector], local[block, vector], scratch)


@inlined
def scratch_shape(W: Operator) -> tuple[int, int]:
    """The shape of the `scratch` array that `strain_block` and `force_block` need."""
    # The row count is that of `gradient` times the number of components. There are at least as
    # many components as axes, so it holds the derivatives along all axes, or the strain's modes.
    return W.gradient.shape[1] * len(W.table), LANES


@inlined
def strain_block(W: Operator, block: int, local: Floats, modes: Floats, scratch: Floats) -> None:
    """Set `modes` to W times `local`, for one block. Both are by entry and lane."""
    sizes = _sizes(W, local)
    slopes = scratch
    _differentiate(W, sizes, block, local, slopes)
    _combine_into_strain(W, sizes, local, slopes, modes)
    _mix(W.mixing, block, modes, scratch, transpose=False)  # This overwrites the slopes.
    _find_jumps(W, sizes, block, local, modes)


@inlined
def force_block(W: Operator, block: int, modes: Floats, local: Floats, scratch: Floats) -> None:
    """Set `local` to Wᵀ times the modes of a stress in one block. The modes are overwritten."""
    sizes = _sizes(W, local)
    _mix(W.mixing, block, modes, scratch, transpose=True)
    _force_on_free_strain(W, sizes, modes, local)
    stresses = scratch  # `_mix` is done with it.
    _stress_on_derivatives(W, sizes, modes, stresses)
    _force_on_nodes(W, sizes, block, stresses, modes, local)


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
    free_strains: int  # One for each function in plane stress, and else 0.
    u0_start: int  # In `local`.
    jumps_start: int  # In `modes`.


@inlined
def _sizes(W: Operator, local: Floats) -> _Sizes:
    components, _, derivatives = W.table.shape
    _, gradient_rows, nodes, _ = W.gradient.shape
    _, jump_rows, jump_columns, _ = W.jump.shape
    functions = gradient_rows // derivatives
    free_strains = len(local) - nodes * len(W.axes)  # The entries that are no displacements.
    return _Sizes(
        components=components,
        functions=functions,
        derivatives=derivatives,
        nodes=nodes,
        facet_nodes=jump_columns - W.cell_nodes,
        gradient_rows=gradient_rows,
        jump_rows=jump_rows,
        jump_columns=jump_columns,
        free_strains=free_strains,
        u0_start=free_strains,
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
    """`sums` plus the dot product of a line with `values[first:]`, for each axis.

    From `first` on, `values` has `dim` entries for each entry of the line: x, y, and in 3D also z.
    """
    along_x, along_y, along_z = sums
    for j in range(line.length):
        # `stream` is a `load` that also fetches the memory ahead.
        factor = stream(line.row, (line.start + j * line.stride,))
        entry = first + j * dim
        along_x += factor * load(values, (entry,))
        along_y += factor * load(values, (entry + 1,))
        if dim == 3:
            along_z += factor * load(values, (entry + 2,))
    return along_x, along_y, along_z


@inlined
def _differentiate(W: Operator, sizes: _Sizes, block: int, local: Floats, slopes: Floats) -> None:
    """Set `slopes` to the displacement's derivatives, by function, derivative and axis."""
    dim = len(W.axes)
    for row in range(sizes.gradient_rows):
        gradient_row = _Line(W.gradient[block, row], start=0, stride=1, length=sizes.nodes)
        by_axis = _add_product(_zeros(), gradient_row, local, sizes.u0_start, dim)
        for axis in range(dim):
            store(slopes, (row * dim + axis,), by_axis[axis])


@inlined
def _combine_into_strain(
    W: Operator, sizes: _Sizes, local: Floats, slopes: Floats, modes: Floats
) -> None:
    """Set the strain in `modes`, from the derivatives in `slopes` and any free strain."""
    dim = len(W.axes)
    for component in range(sizes.components):
        for function in range(sizes.functions):
            strain = every(0.0)
            if sizes.free_strains > 0:
                strain = every(W.thickness[component]) * load(local, (function,))
            for derivative in range(sizes.derivatives):
                row = function * sizes.derivatives + derivative
                for axis in range(dim):
                    factor = every(W.table[component, axis, derivative])
                    strain += factor * load(slopes, (row * dim + axis,))
            store(modes, (component * sizes.functions + function,), strain)


@inlined
def _find_jumps(W: Operator, sizes: _Sizes, block: int, local: Floats, modes: Floats) -> None:
    """Set the jumps in `modes`. Each has a share from u0, and one from ub on its own facet."""
    dim = len(W.axes)
    for first_row in range(0, sizes.jump_rows, sizes.facet_nodes):  # One facet at a time.
        # `jump` has a row for each node of ub, so `first_row` nodes of ub come before this facet's.
        ub_start = sizes.u0_start + (W.cell_nodes + first_row) * dim
        for row in range(first_row, first_row + sizes.facet_nodes):
            jump_row = W.jump[block, row]  # (column, lane): u0's nodes, then this facet's.
            on_u0 = _Line(jump_row, start=0, stride=1, length=W.cell_nodes)
            on_ub = _Line(jump_row, start=W.cell_nodes, stride=1, length=sizes.facet_nodes)
            jump = _add_product(_zeros(), on_u0, local, sizes.u0_start, dim)
            jump = _add_product(jump, on_ub, local, ub_start, dim)
            for axis in range(dim):
                store(modes, (sizes.jumps_start + row * dim + axis,), jump[axis])


@inlined
def _force_on_free_strain(W: Operator, sizes: _Sizes, modes: Floats, local: Floats) -> None:
    """Set the free strain's entries of `local`, if it has any, to the stress σzz."""
    for function in range(sizes.free_strains):
        total = every(0.0)
        if sizes.gradient_rows > 0:  # After `without_strain`, the modes have no stress to read.
            for component in range(sizes.components):
                stress = load(modes, (component * sizes.functions + function,))
                total += every(W.thickness[component]) * stress
        store(local, (function,), total)


@inlined
def _stress_on_derivatives(W: Operator, sizes: _Sizes, modes: Floats, stresses: Floats) -> None:
    """Set `stresses` to the transposed `table` times the modes: by function, derivative, axis."""
    dim = len(W.axes)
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
                store(stresses, (row * dim + axis,), by_axis[axis])


@inlined
def _force_on_nodes(
    W: Operator, sizes: _Sizes, block: int, stresses: Floats, modes: Floats, local: Floats
) -> None:
    """Set the nodes' entries of `local` to gradientᵀ `stresses` + jumpᵀ (the jumps in `modes`).

    Each node takes one column of `gradient`, and one of `jump`.
    """
    dim = len(W.axes)
    # The first of the rows of `jump` that the node enters. It stays 0 for the nodes of u0, which
    # come first, and then moves on from facet to facet.
    first_row = 0
    for node in range(sizes.nodes):
        gradient_column = _Line(
            W.gradient[block, 0], start=node, stride=sizes.nodes, length=sizes.gradient_rows
        )
        force = _add_product(_zeros(), gradient_column, stresses, 0, dim)

        if node < W.cell_nodes:
            # A node of u0 enters the rows of all facets, in the column of its own number.
            num_rows = sizes.jump_rows
            column_number = node
        else:
            # Node k of a facet enters only that facet's rows, in the column `cell_nodes` + k.
            ub_node = node - W.cell_nodes  # This is also the number of its row of `jump`.
            if ub_node == first_row + sizes.facet_nodes:  # The next facet begins.
                first_row = ub_node
            # After `without_jumps` there are no rows to read.
            num_rows = sizes.facet_nodes if sizes.jump_rows > 0 else 0
            column_number = W.cell_nodes + (ub_node - first_row)

        jump_column = _Line(
            W.jump[block, first_row],
            start=column_number,
            stride=sizes.jump_columns,
            length=num_rows,
        )
        first_jump = sizes.jumps_start + first_row * dim  # The entry of `modes` for that row.
        force = _add_product(force, jump_column, modes, first_jump, dim)

        for axis in range(dim):
            store(local, (sizes.u0_start + node * dim + axis,), force[axis])


@inlined
def _mix(mixing: Floats, block: int, modes: Floats, scratch: Floats, transpose: bool) -> None:
    """Multiply each group of strain modes, in place, by its matrix or by the transpose."""
    # `mixing` has either an entry for each block, or a single one that all blocks use.
    matrices = mixing[min(block, len(mixing) - 1)]  # (group, row, column, lane)
    size = mixing.shape[2]  # The number of modes in a group.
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
