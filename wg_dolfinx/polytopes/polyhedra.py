"""Cut star-shaped polyhedra into tetrahedra that agree across faces."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.polytopes.cells import Cells
from wg_dolfinx.polytopes.polygons import triangulate
from wg_dolfinx.polytopes.rings import (
    Floats,
    Indices,
    Keys,
    Mask,
    Rings,
    components,
    dot,
    matches,
    multiplicity,
    paired,
)

# An apex is used if each of its tetrahedra has this share of the volume that a better one gives.
FLATTEST = 0.05


def tetrahedralise(cells: Cells) -> tuple[Floats, Indices, Indices, Indices, Keys]:
    """Points, tetrahedra, the cell of each, the faces' triangles, and the face key of each."""
    rings = cells.rings.canonical()
    outward = _outward(cells, rings)
    keys, first, face = np.unique(rings.keys, return_index=True, return_inverse=True)
    faces = rings[first]
    plain, plain_face, tangled = triangulate(cells.points, faces)
    cells.refuse(
        cells.owner[tangled[face]],
        "has a face that is self-intersecting or has no area: list each face's vertices in "
        "order around it",
    )

    # The diagonals of a thin, warped cell's two sides can cut through each other. Four triangles
    # about a face's centre cannot, but carry more unknowns, so they are the second choice.
    centred = np.zeros(len(faces), dtype=bool)
    for attempt in range(3):
        points, triangles, parent = _about_centres(cells.points, faces, centred, plain, plain_face)
        ring, triangle = matches(face, parent)
        shell = np.where(outward[ring, None], triangles[triangle], triangles[triangle, ::-1])
        cell = cells.owner[ring]
        kernel, failed = _kernel_points(cells, points, shell, cell)
        if not failed.any():
            break
        warped = _warped_quadrilaterals(cells.points, faces)
        wanted = warped & np.isin(np.arange(len(faces)), face[failed[cells.owner]])
        if not (wanted & ~centred).any():
            break
        centred = warped if attempt else wanted
    cells.refuse(
        np.flatnonzero(failed),
        "is self-intersecting or not star-shaped: no point inside it sees all its faces. Check "
        "the order of its vertices, or split it",
    )
    return (*_cones(points, shell, cell, kernel), triangles, keys[parent])


def _outward(cells: Cells, rings: Rings) -> Mask:
    """Whether each face winds anticlockwise, seen from outside its cell."""
    count, owner = len(rings), cells.owner
    edges = paired(cells.corner_owner, rings.edge_keys)
    cells.refuse(
        cells.corner_owner[multiplicity(edges) != 2],
        "is open: each of its edges must belong to exactly two of its faces. Add the missing "
        "face, and list each face's vertices in order around it",
    )
    # Nodes f and f + count are face f's two windings. Join the windings that agree along an edge.
    one, other = np.argsort(edges).reshape(-1, 2).T
    clash = (rings.vertices[one] == rings.vertices[other]) * count
    a, b = rings.ring[one], rings.ring[other]
    sheet = components(2 * count, np.r_[a, a + count], np.r_[b + clash, b + count - clash])
    reference = np.zeros(cells.count, dtype=np.int64)
    reference[owner] = sheet[:count]
    same, opposite = sheet.reshape(2, count) == reference[owner]
    cells.refuse(
        owner[same == opposite],
        "is not one closed surface: it is self-intersecting, hollow, or in several pieces",
    )
    offsets = rings.centres(cells.points) - cells.centres[owner]
    cones = np.where(same, 1, -1) * dot(rings.vector_areas(cells.points), offsets) / 3
    volumes = np.bincount(owner, cones, cells.count)
    cells.refuse(
        np.flatnonzero(np.abs(volumes) <= cells.negligible_volumes),
        "has zero volume: it is flat or self-intersecting",
    )
    return same == (volumes > 0)[owner]


def _warped_quadrilaterals(points: Floats, faces: Rings) -> Mask:
    warped = faces.sizes == 4
    x = points[faces[warped].vertices.reshape(-1, 4)]
    x -= x.mean(axis=1, keepdims=True)
    sides = np.cross(x, np.roll(x, -1, axis=1))
    normal = sides.sum(axis=1)
    centre_sees_all = (dot(sides, normal[:, None]) > 0).all(axis=1)
    twisted = np.abs(dot(x[:, 0], normal)) > 1e-12 * dot(normal, normal) ** 0.75
    warped[warped] = centre_sees_all & twisted
    return warped


def _about_centres(
    points: Floats, faces: Rings, centred: Mask, triangles: Indices, parent: Indices
) -> tuple[Floats, Indices, Indices]:
    """Replace the triangles of the `centred` faces by fans about new points."""
    rings, keep = faces[centred], ~centred[parent]
    fans = np.column_stack([len(points) + rings.ring, rings.vertices, rings.following])
    return (
        np.vstack([points, rings.centres(points)]),
        np.vstack([triangles[keep], fans]),
        np.concatenate([parent[keep], np.flatnonzero(centred)[rings.ring]]),
    )


def _kernel_points(
    cells: Cells, points: Floats, shell: Indices, cell: Indices
) -> tuple[Floats, Mask]:
    """A point in each cell that sees all its triangles from inside, and the cells with none."""
    x = points[shell] - cells.centres[cell, None]
    normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
    areas, volumes = np.linalg.norm(normals, axis=1), dot(normals, x[:, 0])
    heights = volumes / areas
    inradius = np.bincount(cell, volumes) / np.bincount(cell, areas)
    shift = np.zeros((cells.count, 3))
    hard = np.isin(cell, cell[heights < FLATTEST * inradius[cell]])
    if hard.any():
        which, local = np.unique(cell[hard], return_inverse=True)
        scale = np.abs(inradius[which]) + 1e-12 * cells.widths[which, -1]
        planes = normals[hard] / areas[hard, None], heights[hard] / scale[local]
        shift[which] = _chebyshev_centres(*planes, local) * scale[:, None]
        x -= shift[cell, None]
        volumes = dot(normals, x[:, 0])

    # Seen from a kernel point, a shell that does not cross itself fills the sphere once.
    a, b, c = x.transpose(1, 0, 2)
    la, lb, lc = np.sqrt(dot(x, x)).T
    angles = 2 * np.arctan2(
        volumes, la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb
    )
    failed = np.bincount(cell, angles) > 6 * np.pi
    failed[cell[volumes <= 1e-7 * np.abs(inradius[cell]) * areas]] = True
    return cells.centres + shift, failed


def _chebyshev_centres(normals: Floats, heights: Floats, cell: Indices) -> Floats:
    """For each cell, the point deepest inside its half-spaces `normal . x <= height`."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    batch = 200  # One program for many cells spreads the solver's overhead.
    centres = np.zeros((cell.max() + 1, 3))
    order = np.argsort(cell, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(cell[order] // batch)) + 1):
        first, local = cell[rows[0]], cell[rows] % batch
        entries = np.column_stack([normals[rows], np.ones(len(rows))])
        where = np.repeat(np.arange(len(rows)), 4), (4 * local[:, None] + np.arange(4)).ravel()
        depth = np.tile([0, 0, 0, -1], local[-1] + 1)
        found = linprog(
            depth, coo_array((entries.ravel(), where)), heights[rows], bounds=(None, None)
        )
        if found.success:
            centres[first : first + batch] = found.x.reshape(-1, 4)[:, :3]
    return centres


def _cones(
    points: Floats, shell: Indices, cell: Indices, kernel: Floats
) -> tuple[Floats, Indices, Indices]:
    """Join each cell's triangles to its lowest vertex if that works, or else to a new point."""
    apex = np.full(len(kernel), len(points))
    np.minimum.at(apex, cell, shell.min(axis=1))
    a, b, c = points[shell].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    touches = (shell == apex[cell, None]).any(axis=1)
    flat = dot(normals, a - points[apex[cell]]) < FLATTEST * dot(normals, a - kernel[cell])
    inner = np.bincount(cell, flat & ~touches) > 0
    apex[inner] = len(points) + np.arange(inner.sum())
    keep = inner[cell] | ~touches
    tetrahedra = np.column_stack([apex[cell], shell])[keep]
    return np.vstack([points, kernel[inner]]), tetrahedra, cell[keep]
