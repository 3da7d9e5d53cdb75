"""Read the grids of an XDMF file into one mesh.

A *grid* has a `Geometry` with points, a `Topology` with elements, and `Attribute` arrays on those.
A file may hold several grids, of three kinds:

- One with new points is a *piece* of the mesh. Its points, elements and groups are added.
- One with an earlier grid's points and its own `Topology` lists some cells or facets again, as
  DOLFINx does to tag them. Its elements and groups are added.
- One with an earlier grid's points and a borrowed `Topology` only holds a field, and is skipped.

The result is a `Contents`: points, elements, and *groups*, which are named sets of elements. Points
and elements are numbered through all the grids.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.contents import Contents
from wg_dolfinx.meshes.formats.decoding import as_xml
from wg_dolfinx.meshes.formats.labels import add_label_groups
from wg_dolfinx.meshes.formats.xdmf.arrays import read_array
from wg_dolfinx.meshes.formats.xdmf.topology import add_topology
from wg_dolfinx.meshes.formats.xdmf.tree import Node
from wg_dolfinx.tables.reader_process import ReaderProcess


def read_xdmf(path: Path) -> Contents:
    """Read the elements of every grid, with a group for each value of their integer arrays."""
    grids = _grids(Node.open(path))
    with ReaderProcess() as hdf5_reader:
        reader = _GridReader(hdf5_reader)
        for grid in grids:
            reader.add_grid(grid)
    return reader.contents


def _grids(parent: Node) -> list[Node]:
    """The grids that have elements, at or below a node. Of a time series, only the first step."""
    # `Node.element` is the raw XML. `Node.children` follows includes and references.
    if parent.element.tag == "Grid" and parent.children("Topology"):
        return [parent]

    children = parent.children("Domain") + parent.children("Grid")
    # `Node.attribute` gives the value of an XML attribute, in lower case.
    if parent.attribute("CollectionType") == "temporal":
        children = children[:1]
    grids = []
    for child in children:
        grids += _grids(child)
    # Grids that borrow a topology go last, so that the grids that they borrow from are read first.
    return sorted(grids, key=_borrows_topology)


def _borrows_topology(grid: Node) -> bool:
    """Whether a grid has no `Topology` of its own, but takes another's by an `xi:include`."""
    # Unlike `children`, the plain XML search does not follow includes.
    return grid.element.find("Topology") is None


class _GridReader:
    """Adds one grid after another to `contents`. A separate process reads their HDF5 arrays."""

    def __init__(self, hdf5_reader: ReaderProcess) -> None:
        self.contents = Contents()
        self._hdf5_reader = hdf5_reader
        self._points_by_piece: list[Floats] = []

    def add_grid(self, grid: Node) -> None:
        """Add a grid's elements and groups, and its points if they are new."""
        contents = self.contents
        points = self._points_of(grid)
        first_point = self._start_of_piece(points)
        if first_point is None:  # The grid is a new piece.
            first_point = len(contents.points)
            contents.add_points(points)
            self._points_by_piece.append(points)
            contents.in_pieces = len(self._points_by_piece) > 1
        elif _borrows_topology(grid):
            return  # It only puts a field on a mesh that has been read already.

        first_element = contents.element_count
        add_topology(contents, grid.children("Topology")[0], first_point, self._hdf5_reader)
        elements = np.arange(first_element, contents.element_count)
        add_label_groups(contents, elements, self._cell_arrays(grid), _tag_names(grid))

    def _start_of_piece(self, points: Floats) -> int | None:
        """If an earlier piece has exactly these points, the number of its first point."""
        first_point = 0
        for piece_points in self._points_by_piece:
            if np.array_equal(piece_points, points):
                return first_point
            first_point += len(piece_points)
        return None

    def _points_of(self, grid: Node) -> Floats:
        """A grid's points, by point and axis. One with no geometry has those of the first grid."""
        geometries = grid.children("Geometry")
        if not geometries:
            if not self._points_by_piece:
                raise InputError("Its first grid has no Geometry.")
            return self._points_by_piece[0]

        # XDMF has two spellings of this XML attribute. The first that is present counts.
        layout = geometries[0].attribute("GeometryType", "Type") or "xyz"
        items = geometries[0].children("DataItem")
        if layout in ("x_y", "x_y_z"):  # An item for each axis.
            return np.column_stack([read_array(item, self._hdf5_reader).ravel() for item in items])
        if layout not in ("xy", "xyz"):
            raise InputError(
                f"A geometry of type {layout.upper()} is not supported. Save it as an unstructured "
                "grid."
            )

        points = read_array(items[0], self._hdf5_reader)
        # An array with a row for each point is trusted over the layout, which may be a default.
        is_table = points.ndim == 2 and points.shape[1] in (2, 3)
        axis_count = 2 if layout == "xy" else 3
        return points if is_table else points.reshape(-1, axis_count)

    def _cell_arrays(self, grid: Node) -> dict[str, NDArray]:
        """The arrays on a grid's elements, by name. One that cannot be read gives a warning."""
        arrays = {}
        for field in grid.children("Attribute"):
            if field.attribute("Center") != "cell":
                continue
            name = field.element.get("Name", "")
            try:
                arrays[name] = read_array(field.children("DataItem")[0], self._hdf5_reader)
            except InputError as error:
                self.contents.warnings.append(f"Its array {name!r} gives no groups. {error}")
        return arrays


def _tag_names(grid: Node) -> dict[str, NDArray]:
    """The names that the file gives to tags, as `{name: [tag, dimension]}`.

    meshio stores these as XML of its own, inside the text of an `Information` node.
    """
    tag_names = {}
    for information in grid.children("Information"):
        if information.text.startswith("<main"):
            for entry in as_xml(information.text.encode()):
                name = entry.attrib["key"]
                tag = int(entry.text or 0)
                dim = int(entry.attrib["dim"])
                tag_names[name] = np.array([tag, dim])
    return tag_names
