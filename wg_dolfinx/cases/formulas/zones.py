"""Where a condition on x, y, z holds, and what is left of it where it may end within facets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.cases.formulas.operations import LOGIC, OPERATIONS, Operation, to_numpy


def holds(
    condition: Any,
    points: NDArray[np.float64],
    tolerance: float,
    fields: Mapping[str, Any] | None = None,
) -> NDArray[np.bool_]:
    """Whether `condition` holds on each entity. `points` has the shape (entities, points, 3).

    A comparison holds if each point is within the distance `tolerance` of meeting it.
    A strict one must also hold exactly at one point, so `y > 0` leaves out the side y = 0.
    `fields` has the values at the points of any data that the condition names.
    """
    name, operands = condition
    if name in LOGIC:
        return OPERATIONS[name].numpy(
            *(holds(part, points, tolerance, fields) for part in operands)
        )
    difference = Operation("-", operands[::-1] if name in (">", ">=") else operands)

    def excess_at(points: NDArray[np.float64]) -> NDArray[np.float64]:
        variables = {**coordinates(points), **(fields or {})}
        return np.broadcast_to(to_numpy(difference, variables), points.shape[:2])

    excess = excess_at(points)
    with np.errstate(invalid="ignore"):
        shifts = tolerance * np.eye(3)
        slack = sum(np.nan_to_num(abs(excess_at(points + s) - excess)) for s in shifts)
    if name in ("==", "!="):
        return (abs(excess) <= slack).all(axis=1) == (name == "==")
    within = (excess <= slack).all(axis=1)
    return within if name in ("<=", ">=") else within & (excess < 0).any(axis=1)


def coordinates(points: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    """The variables x, y and z at some points."""
    return dict(zip("xyz", np.moveaxis(points, -1, 0), strict=True))


@np.errstate(all="ignore")
def follows(
    comparison: Operation, points: NDArray[np.float64], tolerance: float, fields: Mapping[str, Any]
) -> NDArray[np.bool_]:
    """Whether the edge of a comparison runs along each facet, as that of `r > 0.999` along a rim.

    Then only the vertices can answer it, as a flat facet strays from the curve that it stands for.
    The arguments are those of `holds`.
    """
    count, edges = points.shape[1], points[:, 1:] - points[:, :1]
    lengths = np.linalg.norm(edges[:, 0], axis=1, keepdims=True)
    normals = np.cross(edges[:, 0], edges[:, 1] if count == 3 else [0, 0, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # Off the centre, where a periodic condition might repeat its value at the vertices.
    weights = np.sqrt([2, 3, 5][:count]) / np.sqrt([2, 3, 5][:count]).sum()
    inner = weights @ points
    probes = np.hstack([points, inner[:, None], (inner + 0.2 * lengths * normals)[:, None]])
    variables = {n: np.column_stack([f, f @ weights, f @ weights]) for n, f in fields.items()}
    excess = to_numpy(Operation("-", comparison.operands), coordinates(probes) | variables)
    excess = np.broadcast_to(excess, probes.shape[:2])
    across, sag = abs(excess[:, -1] - excess[:, -2]), abs(excess[:, -2] - excess[:, 0])
    level = (
        np.ptp(excess[:, :count], axis=1) <= 0.01 * sag + 10 * tolerance * across / lengths[:, 0]
    )
    return level & (abs(excess[:, :-1]).max(axis=1) < across)


def crossings(
    condition: Any,
    nodes: NDArray[np.float64],
    cells: NDArray[np.int32],
    tolerance: float,
    fields: Callable[[NDArray[np.float64]], Mapping[str, Any]],
) -> NDArray[np.float64]:
    """The points at which a surface, given by a condition with `==`, cuts the edges of cells.

    There are none if the mesh follows the surface. `fields` gives the data at some points.
    """

    def signs(test: Operation, points: NDArray[np.float64]) -> NDArray[np.float64]:
        gap = to_numpy(Operation("-", test.operands), {**coordinates(points), **fields(points)})
        return np.broadcast_to(np.sign(gap), points.shape[:2])

    nodes, found = nodes[:, None], [np.zeros((0, 3))]
    for test in (test for test in comparisons(condition) if test.name == "=="):
        sides = signs(test, nodes)[:, 0] * ~holds(test, nodes, tolerance, fields(nodes))
        for first, second in combinations(cells.T, 2):
            cut = sides[first] * sides[second] < 0
            near, far = nodes[first[cut]], nodes[second[cut]]
            for _ in range(40):
                middle = (near + far) / 2
                same = (signs(test, middle) == sides[first[cut], None])[..., None]
                near, far = np.where(same, middle, near), np.where(same, far, middle)
            at = fields(near)
            on = holds(test, near, tolerance, at) & holds(condition, near, tolerance, at)
            found.append(near[on, 0])
    return np.concatenate(found)


def comparisons(condition: Any) -> Iterator[Operation]:
    """The comparisons that a condition joins with `and`, `or` and `not`."""
    if condition.name in LOGIC:
        for part in condition.operands:
            yield from comparisons(part)
    else:
        yield condition


def simplified(condition: Any, known: Mapping[Operation, bool]) -> Operation | bool:
    """What is left of a condition once the answers of some of its comparisons are known."""
    if condition.name not in LOGIC:
        return known.get(condition, condition)
    parts = [simplified(part, known) for part in condition.operands]
    rest = tuple(part for part in parts if not isinstance(part, bool))
    if len(rest) == len(parts):
        return Operation(condition.name, rest)
    if condition.name == "not":
        return not parts[0]
    decisive = condition.name == "or"
    if any(part is decisive for part in parts):
        return decisive
    return rest[0] if rest else not decisive
