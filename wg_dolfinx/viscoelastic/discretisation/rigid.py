"""Rigid motions, and the check that the supports stop all of them in every piece of a body."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.geometry import cell_vertices, from_owners
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.discretisation.model import Model


def rigid_motions(points: Floats) -> Floats:
    """At each point, the translations and then the rotations about the origin, as columns."""
    dim = points.shape[-1]
    translations = np.broadcast_to(np.eye(dim), (*points.shape, dim))
    if dim == 2:
        rotations = (points[..., ::-1] * [-1, 1])[..., None]
    else:
        rotations = np.stack([np.cross(axis, points) for axis in np.eye(3)], axis=-1)
    return np.concatenate([translations, rotations], axis=-1)


def check_held(model: Model, held: Floats) -> None:
    """Refuse supports that leave a rigid motion free. `held` has each facet's summed projectors."""
    comm, dim = model.comm, model.dim
    count, pieces = _pieces(model)
    owned = np.arange(model.skeleton.index_map.size_local)
    vertices = cell_vertices(model.skeleton.submesh)[owned]
    pieces, held = pieces[owned], held[owned]

    def total(values: Floats, rows: Indices | slice = slice(None)) -> Floats:
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, pieces[rows], values)
        return comm.allreduce(sums)

    facets = total(np.ones(len(owned)))
    centres = total(vertices.mean(axis=1)) / facets[:, None]
    offsets = vertices - centres[pieces, None]
    radii = np.sqrt(total(np.square(offsets).mean(axis=(1, 2))) / facets)
    rows = np.flatnonzero(held.any(axis=(1, 2)) & ~model.weightless[owned])
    motions = rigid_motions(offsets[rows] / radii[pieces[rows], None, None])
    stiffness = total(np.einsum("fvia,fij,fvjb->fab", motions, held[rows], motions), rows)
    rigid = model.geometry.rigid(np.eye(stiffness.shape[1]))
    for piece in range(count):
        values, vectors = np.linalg.eigh(rigid.T @ stiffness[piece] @ rigid)
        free = rigid @ vectors[:, values <= 1e-13 * values[-1]]
        if free.size:
            body = (
                "the body"
                if count == 1
                else f"the piece of the mesh around {_text(centres[piece], radii[piece])}"
            )
            names = _describe(free, dim, centres[piece], radii[piece])
            raise InputError(
                f"The supports leave a rigid motion of {body} free: {', '.join(names)}. "
                "Fix a displacement component that stops it."
            )


def _pieces(model: Model) -> tuple[int, Indices]:
    """How many pieces hang together through facets, and the piece of each local facet."""
    skeleton, comm = model.skeleton, model.comm
    cells, sides = np.nonzero(skeleton.facets >= 0)
    size = len(model.trace_dofs)
    edges = (skeleton.facets[cells, sides], size + model.patches.of_cell[cells])
    count, labels = _components(edges, size + len(model.patches))
    labels = labels[:size] + (comm.exscan(count) or 0)
    owners = from_owners(skeleton.index_map, labels.astype(float)).astype(int)
    links = np.hstack(comm.allgather(np.unique([labels, owners], axis=1)))
    count, merged = _components((links[0], links[1]), comm.allreduce(count))
    return count, merged[labels]


def _components(edges: tuple[Indices, Indices], size: int) -> tuple[int, Indices]:
    if not size:
        return 0, np.zeros(0, dtype=int)
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(size, size))
    return connected_components(graph, directed=False)


def _describe(free: Floats, dim: int, centre: Floats, radius: float) -> list[str]:
    _, turning, mixes = np.linalg.svd(free[dim:])
    rank = int((turning > 1e-6).sum())
    slides, turns = (free @ mixes[rank:].T)[:dim], free @ mixes[:rank].T
    names = [f"translation along {_direction(d)}" for d in _tidy(slides)]
    for axis in _tidy(turns[dim:]):
        shift = turns[:dim] @ np.linalg.lstsq(turns[dim:], axis)[0]
        if dim == 2:
            pivot = centre + radius * shift[::-1] * [-1, 1] / axis[0]
            names.append(f"rotation about the point {_text(pivot, radius)}")
        else:
            pivot = _text(centre + radius * np.cross(axis, shift), radius)
            names.append(f"rotation about {_direction(axis)} through {pivot}")
    return names


def _tidy(columns: Floats) -> list[Floats]:
    """Unit vectors with the span of `columns`, along the axes where that is possible."""
    if not columns.size:
        return []
    basis = np.linalg.qr(columns)[0]
    projector = basis @ basis.T
    axes = [axis for axis in np.eye(len(basis)) if axis @ projector @ axis > 1 - 1e-8]
    values, vectors = np.linalg.eigh(projector - sum(np.outer(axis, axis) for axis in axes))
    return axes + list(vectors.T[values > 0.5])


def _direction(vector: Floats) -> str:
    largest = np.abs(vector).argmax()
    return "xyz"[largest] if abs(vector[largest]) > 1 - 1e-8 else _text(vector, 1)


def _text(point: Floats, scale: float) -> str:
    return "(" + ", ".join(f"{x:.4g}" if abs(x) > 1e-9 * scale else "0" for x in point) + ")"
