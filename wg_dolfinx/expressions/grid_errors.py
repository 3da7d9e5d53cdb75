"""The errors about a point at which a `Grid` has no value: beyond its edges, or in a gap.

Everywhere, `label` is what messages call the grid, and a point has a number for each axis by name.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.angles import near
from wg_dolfinx.expressions.globe import middle_of
from wg_dolfinx.expressions.grid_input import GEOGRAPHIC

type Point = Mapping[str, float]


def missing_axis_error(label: str, axis: str) -> InputError:
    """The error for a look-up that lacks one of a grid's coordinates."""
    if axis in GEOGRAPHIC:
        fix = "Give the grid its coordinates, and look it up at both x and y."
    else:
        fix = f"Give {axis}, or use a grid without that axis."
    return InputError(f"{label} varies with {axis}, but there is no {axis} here. {fix}")


def outside_error(label: str, axes: Mapping[str, Floats], point: Point) -> InputError:
    """The error for a point beyond a grid's edges."""
    if any(math.isnan(coordinate) for coordinate in point.values()):
        return InputError(
            f"{label} is needed at a point that is beyond the map of the Earth. "
            "Check the origin or the crs, and the mesh's unit of length."
        )
    return InputError(
        f"{label} does not cover the point {_text(point)}: it has {extent_of(axes)}. "
        f'{likely_cause(axes, point)}, extend it, or set outside to "nearest" or to a number.'
    )


def gap_error(label: str, node: Point) -> InputError:
    """The error for a node that has no value, although it is used."""
    if "t" in node:
        avoid = "use the grid only where and when it has values"
    else:
        avoid = "use the grid only where it has values"
    return InputError(
        f"{label} has a gap at {_text(node)}, where a value is needed. Fill the gap, or {avoid}."
    )


def extent_of(axes: Mapping[str, Floats]) -> str:
    """The range of each axis, as text."""
    return ", ".join(
        f"{axis} from {lines[0]:.8g} to {lines[-1]:.8g}" for axis, lines in axes.items()
    )


def likely_cause(axes: Mapping[str, Floats], point: Point) -> str:
    """What to check first about a point beyond a grid, as the start of a sentence."""
    in_degrees = {axis: point[axis] for axis in ("lon", "lat") if axis in axes}
    if _covers(axes, in_degrees):
        return "Check its units"
    if len(in_degrees) == 2 and _covers(axes, {"lon": point["lat"], "lat": point["lon"]}):
        return (
            "Longitude and latitude seem swapped: check their order in the origin and in the grid"
        )
    return "Check the origin or the crs, and the mesh's unit of length"


def _covers(axes: Mapping[str, Floats], point: Point) -> bool:
    for axis, coordinate in point.items():
        lines = axes[axis]
        if axis == "lon":
            coordinate = near(middle_of(lines), coordinate)
        if not lines[0] <= coordinate <= lines[-1]:
            return False
    return True


def _text(point: Point) -> str:
    return ", ".join(f"{axis} = {coordinate:.8g}" for axis, coordinate in point.items())
