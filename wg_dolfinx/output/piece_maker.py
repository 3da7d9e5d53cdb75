"""Fields on this rank's cells and on their outlines, as VTK wants them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial

import basix
import dolfinx
import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from wg_dolfinx.output.outlines import outline_edges
from wg_dolfinx.output.sampling import cell_numbers, degree_of, owned_cells, positions, sample
from wg_dolfinx.output.vtu import Piece, Rows
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of

POLY_LINE = 4
LINEAR_CELL = {2: 5, 3: 10}
LAGRANGE_CELL = {2: 69, 3: 71}


class Pieces:
    """Makes this rank's pieces of one mesh. Creating it is collective.

    Args:
        mesh: The mesh.

    Attributes:
        kinds: The suffixes of the pieces' names: "" for cells, "_outlines" for polytopes' edges.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        self._mesh = simplices = simplices_of(mesh)
        self._cells, self._numbers = owned_cells(simplices), cell_numbers(mesh)
        self._dim = dim = simplices.topology.dim
        corners = positions(simplices, self._cells, basix.geometry(simplices.basix_cell()))
        self._left_handed = np.linalg.det(corners[:, 1:, :dim] - corners[:, :1, :dim]) < 0
        self._edges = outline_edges(mesh) if isinstance(mesh, PolytopalMesh) else None
        self.kinds = ("",) if self._edges is None else ("_outlines", "")

    def of(self, fields: Mapping[str, Function]) -> dict[str, Piece]:
        """Describe fields.

        Args:
            fields: Lagrange functions by name.

        Returns:
            A piece of each of `kinds`.
        """
        pieces = {"": self._solid(fields)}
        if self._edges is not None:
            pieces["_outlines"] = self._lines(*self._edges, fields)
        return pieces

    def _solid(self, fields: Mapping[str, Function]) -> Piece:
        degree = max([1, *map(degree_of, fields.values())])
        nodes, mirror = _nodes(self._mesh.topology.cell_type, degree)

        def at_nodes(field: Function | None, rows: slice) -> NDArray:
            values = self._values(field, self._cells[rows], nodes)
            # VTK takes volumes with their sign, so left-handed cells are written mirrored.
            left = self._left_handed[rows]
            values[left] = values[left][:, mirror]
            return values

        def in_cells(field: Function, rows: slice) -> NDArray:
            return self._values(field, self._cells[rows], nodes[:1])[:, 0]

        point_data: dict[str, Rows] = {}
        cell_data: dict[str, Rows] = {}
        for name, field in fields.items():
            if degree_of(field) == 0:
                cell_data[name] = partial(in_cells, field)
            else:
                point_data[name] = partial(at_nodes, field)
        if "cell" not in fields:
            cell_data["cell"] = self._numbers.__getitem__
        cell_type = (LINEAR_CELL if degree == 1 else LAGRANGE_CELL)[self._dim]
        shape = len(self._cells), len(nodes)
        return Piece(cell_type, shape, partial(at_nodes, None), point_data, cell_data)

    def _lines(self, cells: NDArray, edges: NDArray, fields: Mapping[str, Function]) -> Piece:
        vectors = {name: field for name, field in fields.items() if len(field.ufl_shape) == 1}
        size = 1 + max([1, *map(degree_of, vectors.values())])
        cell = self._mesh.basix_cell()
        ends = basix.geometry(cell)[basix.topology(cell)[1]]
        nodes = np.linspace(ends[:, 0], ends[:, 1], size, axis=1).reshape(-1, self._dim)

        def on_edges(field: Function | None, rows: slice) -> NDArray:
            values = self._values(field, cells[rows], nodes)
            own = edges[rows, None] * size + np.arange(size)
            return values[np.arange(len(own))[:, None], own]

        data: dict[str, Rows] = {name: partial(on_edges, field) for name, field in vectors.items()}
        return Piece(POLY_LINE, (len(cells), size), partial(on_edges, None), data, {})

    def _values(self, field: Function | None, cells: NDArray, nodes: NDArray) -> NDArray:
        """A field's values, or with None the coordinates."""
        if field is None:
            return positions(self._mesh, cells, nodes)
        return _in_3d(sample(field, cells, nodes))


@cache
def _nodes(cell: dolfinx.mesh.CellType, degree: int) -> tuple[NDArray, NDArray]:
    """The reference points in VTK's order, and the order that mirrors the cell."""
    nodes = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell.name], degree, basix.LagrangeVariant.equispaced
    ).points
    nodes = nodes[np.argsort(dolfinx.cpp.io.perm_vtk(cell, len(nodes)))]
    swapped = nodes[:, [1, 0, 2][: nodes.shape[1]]]
    return nodes, np.linalg.norm(nodes[:, None] - swapped, axis=2).argmin(axis=0)


def _in_3d(values: NDArray) -> NDArray:
    """ParaView's filters need vectors and tensors to have three components a direction."""
    if values.shape[2:] not in ((2,), (2, 2)):
        return values
    padded = np.zeros(values.shape[:2] + (3,) * (values.ndim - 2))
    padded[tuple(map(slice, values.shape))] = values
    return padded
