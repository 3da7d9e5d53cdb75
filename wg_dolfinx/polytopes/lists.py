"""A polytopal mesh from lists of vertices and faces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.distribution import distribute
from wg_dolfinx.polytopes.joining import join
from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.rings import Keys, Rings, multiplicity
from wg_dolfinx.polytopes.splitting import Split, split


def polytopal_mesh(
    comm: MPI.Comm,
    points: ArrayLike,
    cells: Sequence | NDArray,
    *,
    cell_tags: ArrayLike | None = None,
    facet_tags: Mapping[int, Sequence[Sequence[int]]] | None = None,
) -> PolytopalMesh:
    """Make a mesh of polygons or polyhedra. Collective; only rank 0's arguments are read.

    Cells that touch are joined: coincident points are merged, and a cell need not list the
    hanging nodes on its boundary.

    Args:
        comm: The communicator to distribute the mesh over.
        points: A row of 2 or 3 coordinates for each vertex.
        cells: In 2D, each cell's vertices in order around it. In 3D, each cell's faces, each
            with its vertices in order around it. Either direction will do.
        cell_tags: An integer for each cell.
        facet_tags: For each integer tag, its edges (2D) or faces (3D) as lists of vertices.

    Returns:
        The mesh. Its `original_index` is each cell's position in `cells`.

    Raises:
        InputError: A cell is self-intersecting, open, flat or, in 3D, not star-shaped; cells
            overlap; or a tag is on something that is no facet.

    Example:
        >>> from mpi4py import MPI
        >>> points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]]
        >>> mesh = polytopal_mesh(MPI.COMM_SELF, points, [[0, 1, 2, 3], [1, 4, 2]])
        >>> len(mesh.original_index), len(mesh.skeleton)
        (2, 6)
    """
    whole = on_cells = on_facets = None
    with collective(comm):
        if comm.rank == 0:
            parts = split(join(_cells(points, cells), keep_cracks=False))
            whole = parts.points, parts.simplices, parts.cell
            if cell_tags is not None:
                values = _integers(
                    cell_tags, len(cells), "cell_tags needs one integer for each cell"
                )
                on_cells = np.arange(len(parts.cell)), values[parts.cell]
            if facet_tags is not None:
                on_facets = _facet_tags(parts, facet_tags)
    return distribute(comm, whole, on_cells, on_facets)


def _cells(points: ArrayLike, cells: Sequence | NDArray) -> Cells:
    try:
        x = np.array(points, dtype=np.float64)
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.ndim != 2 or x.shape[1] not in (2, 3):
        raise InputError("points needs a row of 2 or 3 coordinates for each vertex.")
    try:
        first = next((entry for cell in cells for entry in cell), 0)
        if np.ndim(first) > 0 and x.shape[1] == 3:
            return Cells.from_faces(x, cells)
        if np.ndim(first) == 0 and np.ptp(x[:, 2:], axis=0).sum() == 0:
            return Cells(x[:, :2], Rings.from_lists(cells), np.arange(len(cells)), len(cells))
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(
        "With points in 2D, each cell must be a list of vertices. With points in 3D, it must be a "
        "list of faces, and each face a list of vertices."
    )


def _integers(values: ArrayLike, count: int, rule: str) -> NDArray[np.int32]:
    array = np.asarray(values)
    if array.shape != (count,) or (count and array.dtype.kind not in "iu"):
        raise InputError(f"{rule}: expected {count}, got {array.size} of type {array.dtype}.")
    if (array.astype(np.int32) != array).any():
        raise InputError(f"{rule}, small enough for 32 bits.")
    return array.astype(np.int32)


def _facet_tags(
    parts: Split, tags: Mapping[int, Sequence[Sequence[int]]]
) -> tuple[Keys, NDArray[np.int32]]:
    try:
        groups = [Rings.from_lists(facets) for facets in tags.values()]
    except (AttributeError, TypeError):
        raise InputError("facet_tags must map each tag to a list of lists of vertices.") from None
    names = _integers(list(tags), len(tags), "facet_tags needs integers as its keys")
    facets, values = Rings.concatenate(groups), np.repeat(names, [len(group) for group in groups])
    which, pieces, missing = parts.find(facets)
    for bad in np.flatnonzero(missing | (facets.sizes < parts.points.shape[1]))[:1]:
        vertices = facets.vertices[facets.ring == bad].tolist()
        raise InputError(f"Facet tag {values[bad]} lists {vertices}, which is not a cell's facet.")
    once = np.unique(pieces + values[which].astype(np.uint64), return_index=True)[1]
    which, pieces = which[once], pieces[once]
    for bad in np.flatnonzero(multiplicity(pieces) > 1)[:1]:
        vertices = facets.vertices[facets.ring == which[bad]].tolist()
        both = values[which[pieces == pieces[bad]]].tolist()
        raise InputError(f"The facet {vertices} has the tags {both}. Give each facet one tag.")
    return pieces, values[which]
