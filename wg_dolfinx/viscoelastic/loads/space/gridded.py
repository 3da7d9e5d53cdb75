"""The moments of a load F(x) D(x), for many sets of values of the gridded data D.

The *moments* are the load's integrals against the basis functions of its cells or facets.
`loads/standing.py` writes data that vary in time as Σ a_i(t) pattern_i(x), and needs the moments
for each *pattern*: one set of values at the nodes of a grid in space. The moments are linear in
those values, so one sparse matrix serves all the patterns:

    moments = (quadrature points → moments) × (grid's nodes → quadrature points) × pattern
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.errors import collective, named
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.viscoelastic.loads.slices import Slices
from wg_dolfinx.viscoelastic.loads.space.integral import Chunk, Integral


def moments_of_patterns(integral: Integral, slices: Slices) -> Iterator[Floats]:
    """The moments of a load with each pattern in place of D. The call is collective.

    Args:
        integral: The load F D, where the *field* F does not depend on the grid.
        slices: They have the patterns, and are told which nodes the load uses. D is their
            `envelope`, whose own values only decide how finely the load is integrated.

    Returns:
        For each pattern, the moments by this rank's cell or facet, basis function and component.
        They are computed as the iterator is read, which needs no communication.
    """
    grid = slices.envelope.source
    domain = integral.domain
    # The plan cuts the cells or facets into *pieces*: small simplices, each with a quadrature rule.
    # A *chunk* is some pieces that are integrated together. One plan serves all the patterns.
    plan = integral.planner.plan(time=0.0)
    function_count = domain.element.dim  # The basis functions of one cell or facet.
    # `entities` are the load's cells or facets, and `width` is its number of components.
    moments_shape = (len(domain.entities), function_count, domain.width)
    matrix_shape = (int(np.prod(moments_shape)), grid.values.size)

    # The empty matrix stands in on a rank with no cells or facets.
    shares = [sparse.coo_array(matrix_shape)]
    # An error on any rank is raised on all of them, under the load's name.
    with named(integral.name), collective(domain.comm), np.errstate(all="ignore"):
        for chunk in integral.chunks(plan):
            shares.append(_share_of_chunk(integral, grid, chunk, matrix_shape))

    # SciPy adds up the entries that have the same row and column.
    entries = np.concatenate([share.data for share in shares])
    rows = np.concatenate([share.row for share in shares])
    columns = np.concatenate([share.col for share in shares])
    matrix = sparse.csr_array((entries, (rows, columns)), matrix_shape)
    slices.note_used(domain.comm, np.flatnonzero(np.bincount(columns[entries != 0])))
    return ((matrix @ pattern).reshape(moments_shape) for pattern in slices.patterns)


def _share_of_chunk(
    integral: Integral, grid: Grid, chunk: Chunk, shape: tuple[int, int]
) -> sparse.coo_array:
    """What a chunk adds to the matrix, whose `shape` is (moments, nodes of the grid).

    The entry for basis function φ, component c and node n is the sum over the chunk's points of

        (quadrature weight × φ) × (geometric weight × F_c) × (n's weight in the interpolation of D).

    These three factors are `basis`, `weighted_field` and `node_weights`.
    """
    domain = integral.domain
    program = integral.program
    moment_count, node_count = shape
    by_point_and_piece = chunk.points.shape

    # The program is F D as a list of scalar steps, and `run` gives the values of every step. One
    # step is the look-up of D. With 1 in its place, the program computes F.
    lookup = program.operation_of(grid)
    values = program.run(chunk.points, given={lookup.step: 1.0})
    # The look-up's operands are the coordinates at which the grid is read, by point and piece.
    coordinates = [np.broadcast_to(values[i], by_point_and_piece) for i in lookup.operands]

    # The geometric weights. Those of the quadrature rule are in `chunk.weighted_basis`.
    weights = np.broadcast_to(domain.weights(chunk.pieces, chunk.points), by_point_and_piece)
    if grid.fill is not None:
        # `fill` is 0, so points outside the grid add nothing. With `None`, D is that at the edge.
        weights = np.where(grid.is_outside(*coordinates), 0.0, weights)
    # `results` picks the steps that are the field's components.
    components = [weights * component for component in program.results(values)]
    weighted_field = np.stack(components, axis=2)  # (point, piece, component)

    # A piece's *owner* is the cell or facet that holds it. Each basis function of the owner is a
    # sum of the piece's own Lagrange functions, so
    # (point, piece's function) @ (piece, piece's function, owner's function) gives its values.
    basis = chunk.weighted_basis @ domain.owner_basis_on_pieces(chunk.pieces)
    basis = np.swapaxes(basis, 0, 1)  # (point, piece, owner's function)
    # The integrands are (point, piece, owner's function, component).
    integrands = basis[:, :, :, None] * weighted_field[:, :, None, :]

    # With m moments for each owner, owner k has the moments k m, ..., k m + m - 1.
    moments_per_owner = domain.element.dim * domain.width
    owners = chunk.pieces.owners  # (piece,), as positions in `domain.entities`.
    moment_indices = unrolled(owners[:, None], moments_per_owner)  # (piece, m)
    # This matrix is (moment, point of a piece), and `from_nodes` is (point of a piece, node).
    to_moments = _row_for_each_point(integrands, moment_indices, moment_count).T

    # The grid's value at a point is a weighted sum of its values at the nodes around the point.
    # Those are the corners of the grid's box there. Both stacks are (point, piece, corner).
    corners = list(grid.corners(*coordinates))
    nodes = np.stack([corner.nodes for corner in corners], axis=2)
    node_weights = np.stack([corner.weights for corner in corners], axis=2)
    from_nodes = _row_for_each_point(node_weights, nodes, node_count)
    return (to_moments @ from_nodes.tocsc()).tocoo()


def _row_for_each_point(entries: Floats, columns: Indices, column_count: int) -> sparse.csr_array:
    """A sparse matrix with a row for each quadrature point of each piece.

    Args:
        entries: The entries, by point, piece and any further axes, which make up the row.
        columns: The column of each entry, by point, piece and entry of the row. The axis of the
            points may be left out, if all points of a piece have the same columns.
        column_count: The width of the matrix.
    """
    point_count, piece_count = entries.shape[:2]
    entries = entries.reshape(point_count, piece_count, -1)
    row_starts = np.arange(0, entries.size + 1, entries.shape[2])
    columns = np.broadcast_to(columns, entries.shape).ravel()
    shape = (point_count * piece_count, column_count)
    return sparse.csr_array((entries.ravel(), columns, row_starts), shape)
