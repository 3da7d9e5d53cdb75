"""Rigid motions, and which of them the supports leave free in each piece of a body."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.viscoelastic.discretisation.model import Model

# The squares of the motion along a held direction that round-off explains: that of the arithmetic,
# and that of coordinates written with six digits.
_ROUND_OFF, _DIGITS = 1e-13, 1e-8


@dataclass(frozen=True, eq=False)
class Hold:
    """Directions in which some facets are held.

    Attributes:
        facets: The facets.
        points: By facet, the points at which it is held.
        directions: By facet, the sum of d dᵀ over the unit directions d.
        slack: If the facets stand for a curve, by how much each one's normal may miss the curve's.
        summed: Whether only one sum is held on a facet. Then `directions` has each point's weights.
    """

    facets: Indices
    points: Floats
    directions: Floats
    slack: Floats | None = None
    summed: bool = False


@dataclass(frozen=True, eq=False)
class Freedom:
    """One rigid motion that nothing stops.

    Attributes:
        piece: The piece that moves.
        body: What to call that piece.
        name: What to call the motion.
        coefficients: Those of `rigid_motions` about `centre`, in units of `radius`.
        centre: That of the piece.
        radius: About its size.
        turns: Whether it is a rotation, by 1 / `radius`. Else it is a translation by 1.
        exact: Whether the mesh leaves it free too. Else the facets of a curve rub.
    """

    piece: int
    body: str
    name: str
    coefficients: Floats
    centre: Floats
    radius: float
    turns: bool
    exact: bool

    def at(self, points: Floats) -> Floats:
        """The displacement at some points of the piece."""
        return rigid_motions((points - self.centre) / self.radius) @ self.coefficients


class Holder(Protocol):
    """A term of the equations, as far as it stops rigid motions. `Term` explains the members."""

    rubs: bool

    def held(self) -> Floats | None: ...

    def check_free(self, freedoms: Sequence[Freedom], pieces: Indices) -> None: ...


def rigid_motions(points: Floats) -> Floats:
    """At each point, the translations and then the rotations about the origin, as columns."""
    dim = points.shape[-1]
    translations = np.broadcast_to(np.eye(dim), (*points.shape, dim))
    if dim == 2:
        rotations = (points[..., ::-1] * [-1, 1])[..., None]
    else:
        rotations = np.stack([np.cross(axis, points) for axis in np.eye(3)], axis=-1)
    return np.concatenate([translations, rotations], axis=-1)


class ConnectedParts:
    """The parts of a mesh that hang together through facets. Its methods are collective.

    Attributes:
        of_facet: The piece of each local facet.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._count, self.of_facet = _pieces(model)
        owned = np.arange(model.skeleton.index_map.size_local)
        vertices = cell_vertices(model.skeleton.submesh)[owned]
        facets = self._total(np.ones(len(owned)), owned)
        self._centres = self._total(vertices.mean(axis=1), owned) / facets[:, None]
        offsets = vertices - self._centres[self.of_facet[owned], None]
        self._radii = np.sqrt(self._total(np.square(offsets).mean(axis=(1, 2)), owned) / facets)
        self._modes = rigid_motions(np.zeros(model.dim)).shape[-1]

    def _total(self, values: Floats, facets: Indices) -> Floats:
        sums = np.zeros((self._count, *values.shape[1:]))
        owned = facets < self._model.skeleton.index_map.size_local
        np.add.at(sums, self.of_facet[facets[owned]], values[owned])
        return self._model.comm.allreduce(sums)

    def _stiffness(self, holds: Sequence[Hold]) -> Floats:
        """By piece, the sums of squares of the rigid motions along the held directions."""
        total = np.zeros((self._count, self._modes, self._modes))
        for hold in holds:
            pieces = self.of_facet[hold.facets]
            offsets = hold.points - self._centres[pieces, None]
            motions = rigid_motions(offsets / self._radii[pieces, None, None])
            if hold.summed:
                held = motions = np.einsum("fvi,fvia->fa", hold.directions, motions)[:, None, None]
            else:
                held = hold.directions[:, None] @ motions
            total += self._total(np.einsum("fvia,fvib->fab", motions, held), hold.facets)
        return total

    def freedoms(self, holds: Sequence[Hold], rubbing: Sequence[Hold]) -> list[Freedom]:
        """The rigid motions that some holds leave free.

        Args:
            holds: What holds the body that the mesh stands for.
            rubbing: What holds the mesh besides, only because its curves are made of flat facets.
        """
        sliding = [hold for hold in holds if hold.slack is not None]
        any_way = np.eye(self._model.dim)
        allowances = [
            Hold(
                hold.facets,
                hold.points.mean(axis=1)[:, None],
                np.square(hold.slack)[:, None, None] * any_way,
            )
            for hold in holds
            if hold.slack is not None
        ]
        groups = [hold for hold in holds if hold.slack is None], sliding, allowances, rubbing
        found = []
        for piece, sums in enumerate(zip(*map(self._stiffness, groups), strict=True)):
            firm, curved, allowed, rubs = sums
            noise = _ROUND_OFF * np.linalg.eigvalsh(firm + curved)[-1]
            free = self._model.geometry.rigid(np.eye(self._modes))
            free = _weak(firm, free, noise)[0]
            free = _weak(curved, free, noise + _DIGITS * curved.trace(), allowed)[0]
            exact, rough = _weak(curved + rubs, free, noise + _DIGITS * curved.trace())
            found += self._named(piece, exact, True) + self._named(piece, rough, False)
        return found

    def _named(self, piece: int, free: Floats, exact: bool) -> list[Freedom]:
        centre, radius, dim = self._centres[piece], float(self._radii[piece]), self._model.dim
        body = f"the piece of the mesh around {_text(centre, 1e-8 * radius)}"
        body = body if self._count > 1 else "the body"
        return [
            Freedom(piece, body, name, own, centre, radius, name.startswith("rotation"), exact)
            for name, own in _describe(free, dim, centre, radius, 1e-4 if exact else 0.1)
        ]


def _weak(
    stiffness: Floats, among: Floats, floor: float, allowed: Floats | None = None
) -> tuple[Floats, Floats]:
    """Split some orthonormal motions into those that a stiffness hardly resists, and the rest."""
    values, vectors = np.linalg.eigh(among.T @ stiffness @ among)
    motions = among @ vectors
    weak = values <= floor + (0 if allowed is None else np.diag(motions.T @ allowed @ motions))
    return motions[:, weak], motions[:, ~weak]


def _pieces(model: Model) -> tuple[int, Indices]:
    """How many pieces hang together through facets, and the piece of each local facet."""
    skeleton, comm = model.skeleton, model.comm
    cells, sides = np.nonzero(skeleton.facets >= 0)
    size = len(model.trace_dofs)
    edges = (skeleton.facets[cells, sides], size + model.patches.of_cell[cells])
    count, labels = _components(edges, size + len(model.patches))
    labels = labels[:size] + (comm.exscan(count) or 0)
    owners = from_owners(skeleton.index_map, labels.astype(float)).astype(int)
    links = np.hstack(
        comm.allgather(np.unique(np.array([labels, owners])[:, labels != owners], axis=1))
    )
    count, merged = _components((links[0], links[1]), comm.allreduce(count))
    return count, merged[labels]


def _components(edges: tuple[Indices, Indices], size: int) -> tuple[int, Indices]:
    if not size:
        return 0, np.zeros(0, dtype=int)
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(size, size))
    return connected_components(graph, directed=False)


def _describe(
    free: Floats, dim: int, centre: Floats, radius: float, blur: float
) -> list[tuple[str, Floats]]:
    """Unit translations and rotations that span some motions, each with its name."""
    if not free.size:
        return []
    _, turning, mixes = np.linalg.svd(free[dim:])
    rank = int((turning > blur).sum())
    slides, turns = (free @ mixes[rank:].T)[:dim], free @ mixes[:rank].T
    found = [
        (f"translation along {_direction(d, blur)}", np.pad(d, (0, len(free) - dim)))
        for d in _tidy(slides)
    ]
    for axis in _tidy(turns[dim:]):
        shift = turns[:dim] @ np.linalg.lstsq(turns[dim:], axis)[0]
        if dim == 2:
            pivot = centre + radius * shift[::-1] * [-1, 1] / axis[0]
            name = f"rotation about the point {_text(pivot, radius * blur)}"
        else:
            through = _text(centre + radius * np.cross(axis, shift), radius * blur)
            name = f"rotation about {_direction(axis, blur)} through {through}"
        found.append((name, np.concatenate([shift, axis])))
    return found


def _tidy(columns: Floats) -> list[Floats]:
    """Unit vectors with the span of `columns`, along the axes where that is possible."""
    if not columns.size:
        return []
    basis = np.linalg.qr(columns)[0]
    projector = basis @ basis.T
    axes = [axis for axis in np.eye(len(basis)) if axis @ projector @ axis > 1 - 1e-14]
    values, vectors = np.linalg.eigh(projector - sum(np.outer(axis, axis) for axis in axes))
    others = vectors.T[values > 0.5]
    return axes + [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in others]


def _direction(vector: Floats, blur: float) -> str:
    largest = np.abs(vector).argmax()
    return "xyz"[largest] if abs(vector[largest]) > 1 - blur**2 / 2 else _text(vector, blur)


def _text(point: Floats, noise: float) -> str:
    return "(" + ", ".join(f"{x:.4g}" if abs(x) > noise / 10 else "0" for x in point) + ")"
