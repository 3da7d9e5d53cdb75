"""The values of UFL expressions at points in cells.

The expression becomes a `Program` of scalar steps, which NumPy runs on a chunk of cells at a time.
Its inputs are its *leaves*, such as the position and the functions. `Points` gives the values of
most leaves, and DOLFINx compiles any other. A `Component` is the index of one entry of a leaf, such
as (0, 1) in a matrix, or () for a scalar. A *grid* is tabulated data that the expression
interpolates.
"""

from __future__ import annotations

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import compiled
from wg_dolfinx.assembly.domains import refuse_traces
from wg_dolfinx.assembly.mapping import AffineMapping, Mapping
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.assembly.selection import select
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.intervals import Values
from wg_dolfinx.expressions.points import Hosts, Points
from wg_dolfinx.expressions.program import LeafValues, Program
from wg_dolfinx.expressions.translation import Component

# So many points at a time stay in the processor's cache.
CHUNK = 16384


def evaluate(
    expression: Expr | float, mesh: Mesh, cells: ArrayLike, reference_points: ArrayLike
) -> Floats:
    """The values of an expression at the same reference points in each of some cells.

    The position, constants, Lagrange functions and grids need no compiler. Any other part, such
    as a function's gradient, is compiled as a `fem.Expression`. It does not communicate, so in
    parallel call it within `errors.collective`.

    Args:
        expression: A number, or UFL with no trial or test function.
        mesh: A mesh of straight simplices.
        cells: Local cells.
        reference_points: Points of the reference cell, one a row.

    Returns:
        An array of shape (cells, points, *the expression's shape). Where the expression is
        undefined, it is not finite.

    Raises:
        InputError: If a grid does not cover a point, or the cells are not straight simplices.

    Example:
        >>> import ufl
        >>> from dolfinx.mesh import create_unit_interval
        >>> mesh = create_unit_interval(MPI.COMM_SELF, 1)
        >>> evaluate(ufl.SpatialCoordinate(mesh)[0] ** 2, mesh, [0], [[0.5]])
        array([[0.25]])
    """
    nodes_per_cell = mesh.geometry.dofmaps[0].shape[1]
    if nodes_per_cell != mesh.topology.dim + 1:
        raise InputError("Expressions are evaluated on straight simplices only.")
    mapping = AffineMapping(mesh)
    program = Program(expression)
    all_cells = np.asarray(cells, dtype=np.int32)
    points = np.ascontiguousarray(reference_points, dtype=float)
    nodes = barycentric(points)  # The same points, by point and vertex of the cell.

    # `Points.knows` tells whether NumPy can evaluate a leaf, given cells of the listed meshes.
    # Any other leaf is compiled, unless there is no cell to evaluate it in.
    kernels = {
        leaf: _compiled_leaf(leaf, points)
        for leaf in program.leaves
        if len(all_cells) and not Points.knows(leaf, [mesh])
    }

    # (cell, point, output). The outputs are the scalar entries of the expression, row by row.
    values = np.empty((len(all_cells), len(points), len(program.outputs)))
    cells_per_chunk = max(CHUNK // max(len(points), 1), 1)
    for start in range(0, len(all_cells), cells_per_chunk):
        chunk = slice(start, start + cells_per_chunk)
        leaves = _leaves_in_cells(mapping, all_cells[chunk], nodes, kernels)
        values_of_steps = program.run(leaves)
        # `results` picks out the outputs, and raises if one needs a point that is off a grid.
        # Each broadcasts to (point, cell), so a constant one may be a single number.
        components = program.results(values_of_steps)
        for i, component in enumerate(components):
            values[chunk, :, i] = np.transpose(component)
    return values.reshape(len(all_cells), len(points), *program.shape)


def _compiled_leaf(leaf: Expr, reference_points: Floats) -> fem.Expression:
    """A leaf, compiled for some points. This rank compiles alone, since others may not need to."""
    refuse_traces(leaf, dim=reference_points.shape[1])
    alone = MPI.COMM_SELF
    # This calls fem.Expression(leaf, points, alone), but does not stall on the lock of a compiler
    # that was killed. The first `alone` tells `compiled` which ranks take part.
    return compiled(alone, fem.Expression, leaf, reference_points, alone)


def _leaves_in_cells(
    mapping: Mapping, cells: Indices, nodes: Floats, kernels: dict[Expr, fem.Expression]
) -> LeafValues:
    """A function that gives one component of a leaf, by point and cell.

    Args:
        mapping: The shape of the mesh's cells.
        cells: The cells.
        nodes: The barycentric coordinates of the points, by point and vertex.
        kernels: The compiled expression for each leaf that `Points` cannot evaluate.
    """
    positions = select(mapping, cells).positions(nodes)  # (axis, point, cell)
    # `Points` also serves parts of cells, so `Hosts` tells it which cell holds each part. Here each
    # part is a whole cell, so the `nodes` are already that cell's coordinates.
    hosts = Hosts(mapping, cells, are_whole=True)
    points = Points(nodes, positions, [hosts])

    from_kernels = {}
    for leaf, kernel in kernels.items():
        shape = (len(cells), len(nodes), *leaf.ufl_shape)
        from_kernels[leaf] = kernel.eval(mapping.mesh, cells).reshape(shape)

    def leaf_values(leaf: Expr, component: Component) -> Values:
        if leaf in from_kernels:
            by_cell_and_point = from_kernels[leaf][:, :, *component]
            return by_cell_and_point.T
        return points(leaf, component)

    return leaf_values
