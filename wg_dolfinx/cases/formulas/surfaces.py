"""Where a surface, such as the fault "y == 2 * x", cuts through the cells of a mesh.

Only facets can slip, so the user must be told if the mesh does not follow a fault. The surface is
given by a condition with `==`. It cuts an edge whose ends lie on opposite sides of it, and
bisection then finds the point.

The helper `holds` tells where a condition is true, and `gap_at` gives an equation's left side minus
its right. Both take groups of points, such as the vertices of facets. Here each point is a group of
its own, so arrays of points have the shape (points, 1, 3).
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.cases.formulas.conditions import FieldValues, comparisons, gap_at, holds
from wg_dolfinx.cases.formulas.operations import Operation

# Gives the values at some points of the data that a condition names.
type FieldsAt = Callable[[Floats], FieldValues]

# These narrow a crossing down to 1e-12 of its edge's length, far below the tolerance of places.
_BISECTIONS = 40


def crossings(
    condition: Operation, nodes: Floats, cells: Indices, tolerance: float, fields_at: FieldsAt
) -> Floats:
    """The points at which a surface cuts the edges of cells.

    Args:
        condition: The surface, such as "y == 2 * x and x < 1".
        nodes: The positions of the mesh's nodes, by node and axis.
        cells: The nodes of each simplex.
        tolerance: A node within this distance of the surface lies on it.
        fields_at: Gives the data that the condition names.

    Returns:
        The points, by point and axis. There are none if the mesh follows the surface.
    """
    node_points = nodes[:, None]
    equations = [comparison for comparison in comparisons(condition) if comparison.name == "=="]

    all_cuts = [np.zeros((0, 3))]
    for equation in equations:
        sides = _sides(equation, node_points, fields_at)
        on_surface = holds(equation, node_points, tolerance, fields_at(node_points))
        sides[on_surface] = 0  # An edge that only touches the surface is not cut.

        # Each pair of a simplex's nodes is one of its edges. One pass takes one edge of every cell.
        for starts, ends in combinations(cells.T, 2):
            is_cut = sides[starts] * sides[ends] < 0
            cuts = _bisect(
                equation,
                near=node_points[starts[is_cut]],
                far=node_points[ends[is_cut]],
                near_sides=sides[starts[is_cut]],
                fields_at=fields_at,
            )

            # The sign may also change at a jump or a pole, where the equation does not hold. And
            # the rest of the condition may end the surface before it reaches this edge.
            fields = fields_at(cuts)
            solves_equation = holds(equation, cuts, tolerance, fields)
            is_within_extent = holds(condition, cuts, tolerance, fields)
            all_cuts.append(cuts[solves_equation & is_within_extent, 0])

    return np.concatenate(all_cuts)


def _sides(equation: Operation, points: Floats, fields_at: FieldsAt) -> Floats:
    """The side of the surface that each point is on, as -1 or 1. Exactly on it, this is 0."""
    gap = gap_at(equation, points, fields_at(points))
    return np.sign(gap[:, 0])


def _bisect(
    equation: Operation, near: Floats, far: Floats, near_sides: Floats, fields_at: FieldsAt
) -> Floats:
    """The point at which the side changes on each segment from `near` to `far`."""
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        is_on_near_side = _sides(equation, middle, fields_at) == near_sides
        is_on_near_side = is_on_near_side[:, None, None]
        near = np.where(is_on_near_side, middle, near)
        far = np.where(is_on_near_side, far, middle)
    return near
