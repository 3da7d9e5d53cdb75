"""Warn of a material that changes by a large factor within a cell.

The stress is one polynomial on a cell, so the cell acts as if it were nearly all of its softest or
fastest part. A thin layer can hide between any samples, so the search is by branch and bound:
pieces of a cell are halved for as long as the bounds of the expression leave room for a contrast.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.errors import warn
from wg_dolfinx.expressions.bounds import enclose
from wg_dolfinx.expressions.evaluation import CHUNK, Points
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.discretisation.model import Model, Part
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, halved

_LARGE = 5.0
# The search keeps so many pieces, and halves them so many times.
_MOST_PIECES, _MOST_ROUNDS = 2048, 40


def warn_of_contrasts(model: Model) -> None:
    """Warn once for each material whose moduli or times change much within a cell. Collective."""
    for part in model.parts:
        for what, field in _fields(part):
            factor, place = max(model.comm.allgather(_worst(model, part, field)))
            if factor > _LARGE:
                warn(
                    model.comm,
                    f"{part.name}: its {what} changes within cells by a factor of {factor:.2g} or "
                    f"more, as near ({', '.join(f'{x:.6g}' for x in place)}). Such a cell acts "
                    "like its weakest part, so results can be far off. Put cell boundaries where "
                    "the material jumps, or refine the mesh where it is steep.",
                )
                break


def _fields(part: Part) -> Iterator[tuple[str, Expr]]:
    """The positive scalars that describe a material and are not plain numbers."""
    values, basis = part.compliance.values, part.compliance.basis
    fields: list[tuple[str, Any]] = []
    if basis is None:
        # A bulk modulus far above the shear modulus is as good as infinite.
        fields += [("shear modulus", values[0]), ("bulk modulus", values[1] + values[0] / 10)]
    elif isinstance(values, Expr):
        # The compliance to a pull along each axis, and to a shear in each of their planes.
        for stress in basis.T[np.triu_indices(basis.shape[1])]:
            if stress.any():
                along = ufl.as_vector(stress.tolist())
                fields.append(("stiffness", ufl.dot(along, values * along)))
    if part.spectrum.rates.any():
        fields.append(("relaxation time", part.spectrum.shift))
    return ((what, field) for what, field in fields if isinstance(field, Expr))


@np.errstate(all="ignore")
def _worst(model: Model, part: Part, field: Expr) -> tuple[float, list[float]]:
    """The largest factor found in a cell or polytope of this rank, and its place. Collective."""
    program, cells, sampled = Program(field), part.sample.cells, part.sample(field)
    if not len(cells):
        return 1.0, []
    vertices, every = cell_vertices(model.mesh)[cells], np.arange(len(cells))
    patches = np.unique(model.patches.of_cell[cells], return_inverse=True)[1]

    def look(pieces: Pieces) -> tuple[Interval, Interval]:
        found = [_look(model, program, cells, vertices, some) for some in pieces.chunks(CHUNK)]
        values, bounds = np.concatenate(found, axis=2)
        return Interval(*values), Interval(*bounds)

    seen = _Ranges(patches)
    seen.add(every, Interval(sampled.min(axis=1), sampled.max(axis=1)))
    if all(Points.knows(leaf, [model.mesh]) for leaf in program.leaves):
        possible = _Ranges(patches)
        possible.add(every, look(_within(every, np.eye(model.dim + 1)))[1])
        for shape in _starts(model.dim):
            pieces = _within(every[possible.factors() > _LARGE], shape)
            for _ in range(_MOST_ROUNDS):
                if not len(pieces) or seen.factors().max() > _LARGE:
                    break
                values, bounds = look(pieces)
                seen.add(pieces.owners, values)
                room = seen.factors(pieces.owners, bounds)
                pieces = pieces[np.argsort(-room)[: min((room > _LARGE).sum(), _MOST_PIECES)]]
                pieces = halved(pieces, _corners(pieces, vertices))
    worst = patches == patches[seen.factors().argmax()]
    return float(seen.factors().max()), vertices[worst].mean(axis=(0, 1)).tolist()


class _Ranges:
    """The range of a positive field in each patch, given the patch of each simplex."""

    def __init__(self, patches: Indices) -> None:
        self._patches = patches
        self._low, self._high = np.outer([np.inf, 0], np.ones(patches.max() + 1))

    def add(self, simplices: Indices, values: Interval) -> None:
        np.fmin.at(self._low, self._patches[simplices], values.low)
        np.fmax.at(self._high, self._patches[simplices], values.high)

    def factors(self, simplices: Any = slice(None), more: Interval | None = None) -> Floats:
        """From the least to the largest in the patch of each simplex, with more values if given."""
        low, high = self._low[self._patches[simplices]], self._high[self._patches[simplices]]
        if more is not None:
            low, high = np.fmin(low, more.low), np.fmax(high, more.high)
        return high / low.clip(min=0)


def _starts(dim: int) -> list[Floats]:
    """The middle of a simplex, and the lines from its centre almost to each vertex.

    A flat layer that meets the simplex crosses one of the lines. They all keep clear of the slivers
    that lie between a curved interface and the straight facets that follow it.
    """
    centre, corners = np.full(dim + 1, 1 / (dim + 1)), np.eye(dim + 1)
    lines = [np.array([centre, centre + 0.999 * (corner - centre)]) for corner in corners]
    return [centre + 0.75 * (corners - centre), *lines]


def _within(simplices: Indices, corners: Floats) -> Pieces:
    """The piece with these barycentric corners in each simplex."""
    return Pieces(simplices, np.ones(len(simplices)), np.tile(corners, (len(simplices), 1, 1)))


def _corners(pieces: Pieces, vertices: Floats) -> Floats:
    """The positions of some pieces, by axis, corner and piece."""
    return np.ascontiguousarray((pieces.corners_of(vertices.shape[1]) @ vertices[pieces.owners]).T)


def _look(model: Model, program: Program, cells: Indices, vertices: Floats, pieces: Pieces) -> Any:
    """The range of the values at the corners of some pieces, and the bounds on the pieces."""
    corners = _corners(pieces, vertices)
    points = Points(np.eye(corners.shape[1]), corners, {model.mesh: cells[pieces.owners]})

    def spanned(values: Any) -> Interval:
        values = np.broadcast_to(values, corners.shape[1:])
        return Interval(values.min(axis=0), values.max(axis=0))

    ranges = enclose(program, lambda *leaf: spanned(points(*leaf)), Interval(*np.zeros(2)))
    (output,) = program.outputs
    bounds = [np.broadcast_to(bound, len(pieces)) for bound in ranges[output]]
    return spanned(program.run(points)[output]), bounds
