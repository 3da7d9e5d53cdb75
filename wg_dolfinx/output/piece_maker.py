"""Turn fields into this rank's pieces of a ParaView file.

A *piece* is the part of a file that one rank writes. series.py keeps one `PieceMaker` for its mesh,
and calls `pieces` whenever it writes fields. One piece has the simplices. A mesh of polygons or
polyhedra (*polytopes*, each split into simplices) has a second with their edges, the *outlines*.

A *cell* is a simplex of the DOLFINx mesh. A *VTK cell* is what a `Piece` counts: a simplex in the
first piece, and an edge in the second. No two VTK cells share a point, so fields keep their jumps.

To save memory, a `Piece` holds no arrays. For each it gets an `ArrayMaker`, which it calls with a
*chunk*: a slice of its VTK cells. Here those are methods with all arguments but `chunk` bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import NamedTuple

import basix
import dolfinx
import numpy as np
from dolfinx.mesh import CellType, Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.output.outlines import Outlines, outline_edges
from wg_dolfinx.output.sampling import cell_numbers, degree_of, owned_cells, positions, values_of
from wg_dolfinx.output.vtu import ArrayMaker, Piece
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of

# The two kinds of piece, each by the suffix that it gives to the names of files.
CELLS = ""
OUTLINES = "_outlines"

# VTK's numbers for its types of cell. Those of simplices are by dimension.
_POLY_LINE = 4
_LINEAR_SIMPLEX = {2: 5, 3: 10}
_LAGRANGE_SIMPLEX = {2: 69, 3: 71}

# The coordinates or a field, as a function of some cells and of points on the reference cell.
# Its result is by cell, point and the quantity's own axes.
type _Quantity = Callable[[Indices, Floats], Floats]


class PieceMaker:
    """Makes this rank's pieces for the fields of one mesh. Creating it is collective.

    Attributes:
        kinds: The kinds of piece that the mesh has: `CELLS`, and for polytopes `OUTLINES`.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        self._mesh = simplices_of(mesh)
        self._dim = self._mesh.topology.dim
        self._cells = owned_cells(self._mesh)
        self._cell_numbers = cell_numbers(mesh)
        self._is_left_handed = _left_handed(self._mesh, self._cells)
        self._outlines = outline_edges(mesh) if isinstance(mesh, PolytopalMesh) else None
        self.kinds = [CELLS] if self._outlines is None else [OUTLINES, CELLS]

    def pieces(self, fields: Mapping[str, Expr]) -> dict[str, Piece]:
        """A piece of each kind, for some fields by name."""
        pieces = {CELLS: self._piece_of_cells(fields)}
        if self._outlines is not None:
            pieces[OUTLINES] = self._piece_of_outlines(self._outlines, fields)
        return pieces

    def _piece_of_cells(self, fields: Mapping[str, Expr]) -> Piece:
        """The simplices, as VTK cells of the highest degree among the fields."""
        degree = _highest_degree(fields.values())
        nodes = _vtk_nodes(self._mesh.topology.cell_type, degree)

        point_data: dict[str, ArrayMaker] = {}
        cell_data: dict[str, ArrayMaker] = {}
        for name, field in fields.items():
            if degree_of(field) == 0:
                cell_data[name] = partial(self._constant_in_cells, field, nodes)
            else:
                field_values = partial(_values_in_3d, self._mesh, field)
                point_data[name] = partial(self._at_nodes, field_values, nodes)
        # Each simplex gets its number in the input, or its polytope's, unless the name is taken.
        if "cell" not in fields:
            cell_data["cell"] = lambda chunk: self._cell_numbers[chunk]

        cell_types = _LINEAR_SIMPLEX if degree == 1 else _LAGRANGE_SIMPLEX
        return Piece(
            cell_type=cell_types[self._dim],
            num_cells=len(self._cells),
            points_per_cell=len(nodes.points),
            points=partial(self._at_nodes, self._coordinates, nodes),
            point_data=point_data,
            cell_data=cell_data,
        )

    def _piece_of_outlines(self, outlines: Outlines, fields: Mapping[str, Expr]) -> Piece:
        """The edges of the polytopes, with the vector fields by which ParaView can warp them."""
        vectors = {name: field for name, field in fields.items() if len(field.ufl_shape) == 1}
        points_per_edge = 1 + _highest_degree(vectors.values())

        cell = self._mesh.basix_cell()
        ends = basix.geometry(cell)[basix.topology(cell)[1]]  # (edge, end, reference axis)
        edge_points = np.linspace(ends[:, 0], ends[:, 1], points_per_edge, axis=1)
        # It still takes a quantity, which is bound below, and then a chunk.
        on_edges = partial(self._on_edges, outlines, edge_points)

        point_data: dict[str, ArrayMaker] = {}
        for name, field in vectors.items():
            field_values = partial(_values_in_3d, self._mesh, field)
            point_data[name] = partial(on_edges, field_values)
        return Piece(
            cell_type=_POLY_LINE,
            num_cells=len(outlines.cells),
            points_per_cell=points_per_edge,
            points=partial(on_edges, self._coordinates),
            point_data=point_data,
            cell_data={},
        )

    def _at_nodes(self, quantity: _Quantity, nodes: _Nodes, chunk: slice) -> Floats:
        """Evaluate a quantity at the nodes of a chunk of the cells, by cell and node."""
        values = quantity(self._cells[chunk], nodes.points)
        # VTK takes volumes with their sign, so left-handed cells are written mirrored.
        is_left_handed = self._is_left_handed[chunk]
        values[is_left_handed] = values[is_left_handed][:, nodes.mirrored_order]
        return values

    def _constant_in_cells(self, field: Expr, nodes: _Nodes, chunk: slice) -> Floats:
        """The values of a field of degree 0 in a chunk of the cells. Any one node gives them."""
        return _values_in_3d(self._mesh, field, self._cells[chunk], nodes.points[:1])[:, 0]

    def _on_edges(
        self, outlines: Outlines, edge_points: Floats, quantity: _Quantity, chunk: slice
    ) -> Floats:
        """Evaluate a quantity along a chunk of the outlines, by edge and point.

        `edge_points` lie on the reference cell, by edge, point and reference axis.
        """
        # An outline is one edge of some simplex. Evaluate on all its edges, and then pick that one.
        cells = outlines.cells[chunk]
        values = quantity(cells, edge_points.reshape(-1, self._dim))
        num_edges, points_per_edge, _ = edge_points.shape
        by_edge = values.reshape(len(cells), num_edges, points_per_edge, *values.shape[2:])
        return by_edge[np.arange(len(cells)), outlines.edge_in_cell[chunk]]

    def _coordinates(self, cells: Indices, reference_points: Floats) -> Floats:
        """Where reference points lie, by cell, point and three axes."""
        return positions(self._mesh, cells, reference_points)


class _Nodes(NamedTuple):
    """The nodes of a Lagrange simplex.

    Attributes:
        points: Their reference coordinates, in VTK's order.
        mirrored_order: The order of the nodes that gives the cell the other handedness.
    """

    points: Floats
    mirrored_order: Indices


@cache
def _vtk_nodes(cell: CellType, degree: int) -> _Nodes:
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell.name], degree, basix.LagrangeVariant.equispaced
    )
    vtk_order = np.argsort(dolfinx.cpp.io.perm_vtk(cell, len(element.points)))
    points = element.points[vtk_order]

    # Swapping the first two axes mirrors the cell, and puts each node on another one.
    mirrored = points.copy()
    mirrored[:, [0, 1]] = points[:, [1, 0]]
    distances = np.linalg.norm(points[:, None] - mirrored, axis=2)  # (node, mirrored node)
    return _Nodes(points, mirrored_order=distances.argmin(axis=0))


def _highest_degree(fields: Iterable[Expr]) -> int:
    """The degree of VTK cells that can hold all the fields. It is at least 1."""
    return max([1, *map(degree_of, fields)])


def _left_handed(mesh: Mesh, cells: Indices) -> Mask:
    """Whether the order of each cell's vertices gives it a negative volume."""
    corners = positions(mesh, cells, basix.geometry(mesh.basix_cell()))[..., : mesh.topology.dim]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0


def _values_in_3d(mesh: Mesh, field: Expr, cells: Indices, reference_points: Floats) -> Floats:
    """A field's values by cell, point and its own axes.

    Plane vectors and tensors are filled up with zeros, since ParaView's filters need three axes.
    """
    values = values_of(mesh, field, cells, reference_points)
    num_cells, num_points = values.shape[:2]
    field_shape = values.shape[2:]
    if field_shape == (2,):
        padded = np.zeros((num_cells, num_points, 3))
        padded[:, :, :2] = values
        return padded
    if field_shape == (2, 2):
        padded = np.zeros((num_cells, num_points, 3, 3))
        padded[:, :, :2, :2] = values
        return padded
    return values
