"""Find where an exact field jumps inside a mesh, by bisection. Nothing is compiled.

A *path* leads from the centre of a simplex through the middle of one of its facets. Together the
paths cross any surface that parts the cells. A path is halved again and again, towards the larger
change of the field. The change of a continuous field then fades, and that of a jump stays.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.mapping import AffineMapping
from wg_dolfinx.assembly.topology import cell_facets, num_local, sum_over_ranks
from wg_dolfinx.errors import collective
from wg_dolfinx.expressions.program import Program

# A path ends this share of its length beyond an inner facet, or short of the boundary.
_MARGIN = 1e-3
# After so many halvings, even a square root changes by only 1e-6 of its size.
_HALVINGS = 40
# A change below this share of the field's size is no jump.
_SMALLEST_JUMP = 1e-4
# A rank follows the paths of about this many cells at most.
_MOST_CELLS = 2000


class Paths(NamedTuple):
    """Straight lines, with each array by path and axis."""

    starts: Floats
    ends: Floats


def paths_through(mesh: Mesh) -> Paths:
    """The paths of this rank's cells. Collective."""
    facets = cell_facets(mesh)  # (cell, facet). Facet i lies opposite vertex i.
    dim = mesh.topology.dim
    facet_map = mesh.topology.index_map(dim - 1)
    cells_at_facet = np.bincount(facets.ravel(), minlength=num_local(facet_map)).astype(float)
    is_inner = sum_over_ranks(facet_map, cells_at_facet) > 1

    cells = np.arange(0, len(facets), 1 + len(facets) // _MOST_CELLS)
    corners = AffineMapping(mesh).corners(cells)  # (cell, vertex, axis)
    centres = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
    to_facets = (centres - corners) / dim
    reach = np.where(is_inner[facets[cells]], 1 + _MARGIN, 1 - _MARGIN)
    ends = centres + reach[:, :, None] * to_facets
    return Paths(centres.reshape(-1, dim), ends.reshape(-1, dim))


def find_jump(mesh: Mesh, paths: Paths, field: Expr, size: float) -> Floats | None:
    """A point at which a field jumps, or None. It is the same on all ranks. Collective.

    Args:
        mesh: The mesh.
        paths: Its paths.
        field: A formula of the position. One that holds a `Function` is not searched.
        size: The field's largest magnitude.
    """
    program = Program(field)
    is_formula = all(isinstance(leaf, ufl.SpatialCoordinate) for leaf in program.leaves)
    if not is_formula or size == 0:
        return None

    with collective(mesh.comm):
        points = _bisect(program, paths, _SMALLEST_JUMP * size)
    found = np.concatenate(mesh.comm.allgather(points[:1]))
    return found[0] if len(found) else None


def _bisect(program: Program, paths: Paths, smallest_jump: float) -> Floats:
    """The points of the jumps on the paths, by point and axis."""
    starts, ends = paths
    for _ in range(_HALVINGS):
        if len(starts) == 0:
            break
        middles = (starts + ends) / 2
        values = _values(program, np.array([starts, middles, ends]))
        first_half, second_half = np.abs(np.diff(values, axis=1)).max(axis=0)  # each by path

        is_in_first = (first_half > second_half)[:, None]
        may_jump = np.maximum(first_half, second_half) > smallest_jump
        starts = np.where(is_in_first, starts, middles)[may_jump]
        ends = np.where(is_in_first, middles, ends)[may_jump]
    return starts


def _values(program: Program, points: Floats) -> Floats:
    """The field by entry, point and path, at points that are given by point, path and axis."""
    by_axis = np.moveaxis(points, -1, 0)
    steps = program.run(lambda _, component: by_axis[component])
    return np.array([np.broadcast_to(entry, points.shape[:2]) for entry in program.results(steps)])
