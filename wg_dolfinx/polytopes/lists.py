"""Make a mesh of polygons or polyhedra from the user's lists of vertices and faces.

Rank 0 checks the lists, joins the cells that touch, and cuts them into simplices. DOLFINx meshes
only those, so the user's tags are passed down: a cell's to its simplices, and a facet's to its
*pieces*, the facets of simplices into which it was cut. `distribute` then shares it all out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.distribution import Tags, WholeMesh, distribute
from wg_dolfinx.polytopes.joining import join
from wg_dolfinx.polytopes.keys import multiplicity
from wg_dolfinx.polytopes.mesh import PolytopalMesh
from wg_dolfinx.polytopes.rings import Rings
from wg_dolfinx.polytopes.splitting import Split, split

# For each tag, its facets as lists of vertices.
type FacetsByTag = Mapping[int, Sequence[Sequence[int]]]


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
    # These stay `None` on the other ranks. `collective` raises rank 0's errors on them too.
    whole = None
    tags_on_simplices = None
    tags_on_pieces = None
    with collective(comm):
        if comm.rank == 0:
            given_cells = _read_cells(_read_points(points), cells)
            # Separate points at one place are merged, and not taken for the two sides of a crack.
            cut = split(join(given_cells, keep_cracks=False))
            # `cut.cell` has, for each simplex, the user's cell that it came from.
            whole = WholeMesh(cut.points, cut.simplices, labels=cut.cell)
            if cell_tags is not None:
                tags_on_simplices = _tag_simplices(cut, cell_tags)
            if facet_tags is not None:
                tags_on_pieces = _tag_pieces(cut, facet_tags)
    return distribute(comm, whole, tags_on_simplices, tags_on_pieces)


def _read_points(points: ArrayLike) -> Floats:
    try:
        coordinates = np.array(points, dtype=np.float64)
    except (TypeError, ValueError):
        coordinates = np.empty(0)  # Refused below.
    if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3):
        raise InputError("points needs a row of 2 or 3 coordinates for each vertex.")
    return coordinates


def _read_cells(points: Floats, cells: Sequence | NDArray) -> Cells:
    """Polyhedra if the cells list faces, and polygons if they list vertices."""
    try:
        first_entry = next((entry for cell in cells for entry in cell), 0)
        lists_faces = np.ndim(first_entry) > 0
        if lists_faces and points.shape[1] == 3:
            return Cells.from_faces(points, cells)
        if not lists_faces and _lie_in_xy_plane(points):
            polygons = Rings.from_lists(cells)  # `Rings` holds vertex lists of any lengths.
            return Cells(
                points[:, :2], polygons, cell_of_ring=np.arange(len(cells)), count=len(cells)
            )
    except InputError:
        raise  # It is a ValueError too, but has a better message than the one below.
    except (TypeError, ValueError):
        pass  # The lists are ragged or nested wrongly, which the error below explains.
    raise InputError(
        "With points in 2D, each cell must be a list of vertices. With points in 3D, it must be a "
        "list of faces, and each face a list of vertices."
    )


def _lie_in_xy_plane(points: Floats) -> bool:
    """Whether the points have no z coordinate, or all the same one."""
    return np.ptp(points[:, 2:], axis=0).sum() == 0


def _tag_simplices(cut: Split, cell_tags: ArrayLike) -> Tags:
    """Pair the number of each simplex with the tag of its cell."""
    num_cells = cut.joined.cells.count
    values = _read_integers(cell_tags, num_cells, "cell_tags needs one integer for each cell")
    return Tags(np.arange(len(cut.simplices)), values[cut.cell])


def _tag_pieces(cut: Split, facet_tags: FacetsByTag) -> Tags:
    """Pair the *key* of each piece, a hash of its set of vertices, with the tag of its facet."""
    facets, tag_of_facet = _read_facet_tags(facet_tags)
    # `pieces.keys` and `pieces.facet`, an index into `facets`, are by piece. `pieces.missing` is by
    # facet, and marks those that the mesh does not have.
    pieces = cut.pieces_of(facets)

    dim = cut.points.shape[1]
    is_no_facet = pieces.missing | (facets.sizes < dim)  # A facet has at least `dim` vertices.
    if is_no_facet.any():
        bad = is_no_facet.argmax()
        raise InputError(
            f"Facet tag {tag_of_facet[bad]} lists {_vertices_of(facets, bad)}, which is not a "
            "cell's facet."
        )

    # A facet may be listed twice under one tag, so keep each pair of a piece and a tag once.
    # Since a key is a hash, the key plus the tag serves as a hash of the pair.
    piece_and_tag = pieces.keys + tag_of_facet[pieces.facet].astype(np.uint64)
    _, distinct = np.unique(piece_and_tag, return_index=True)
    keys = pieces.keys[distinct]
    facet_of_piece = pieces.facet[distinct]
    tag_of_piece = tag_of_facet[facet_of_piece]

    has_several_tags = multiplicity(keys) > 1  # The piece still occurs more than once.
    if has_several_tags.any():
        bad = has_several_tags.argmax()
        vertices = _vertices_of(facets, facet_of_piece[bad])
        tags = tag_of_piece[keys == keys[bad]].tolist()
        raise InputError(f"The facet {vertices} has the tags {tags}. Give each facet one tag.")
    return Tags(keys, tag_of_piece)


def _vertices_of(facets: Rings, facet: int | np.integer) -> list[int]:
    """The vertices of one facet, for a message."""
    start = facets.starts[facet]
    return facets.vertices[start : start + facets.sizes[facet]].tolist()


def _read_facet_tags(facet_tags: FacetsByTag) -> tuple[Rings, NDArray[np.int32]]:
    """All the tagged facets in one list, and the tag of each."""
    try:
        groups = [Rings.from_lists(facets) for facets in facet_tags.values()]
    except (AttributeError, TypeError):
        raise InputError("facet_tags must map each tag to a list of lists of vertices.") from None

    tags = _read_integers(list(facet_tags), len(groups), "facet_tags needs integers as its keys")
    return Rings.concatenate(groups), np.repeat(tags, [len(group) for group in groups])


def _read_integers(values: ArrayLike, count: int, rule: str) -> NDArray[np.int32]:
    """Check that there are `count` integers that fit in 32 bits. An error starts with `rule`."""
    array = np.asarray(values)
    if array.shape != (count,) or (count > 0 and array.dtype.kind not in "iu"):
        raise InputError(f"{rule}: expected {count}, got {array.size} of type {array.dtype}.")
    if (array.astype(np.int32) != array).any():
        raise InputError(f"{rule}, small enough for 32 bits.")
    return array.astype(np.int32)
