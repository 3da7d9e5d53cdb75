"""Gridded data as a field in expressions.

A grid's *lines* are the coordinates along one axis, its *nodes* are the points that have values,
and its *cells* are the boxes between neighbouring nodes. Methods that take `coordinates` by
position want one for each of the grid's axes, in the order of `Grid.axes`.

A grid is a `Source`: a function that can stand in a UFL expression, where `Source.of` puts it.
Whoever evaluates that expression calls `numpy` for the values at points, and `bounds` for the range
over *boxes*. A box is an `Interval` along each axis, and arrays of bounds give many boxes at once.
`Values` is a number or an array, with an entry for each point or box.

A *gap* is a node with no value. It holds a finite stand-in, so that bounds stay finite.

Users call the grid itself for UFL, or `at` for numbers. Neither `numpy` nor `bounds` objects to a
point outside the grid or beside a gap. A caller that must do so passes the mask from `is_undefined`
to `refuse`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.expressions.angles import Angles
from wg_dolfinx.expressions.coordinates import Coordinates
from wg_dolfinx.expressions.globe import closed
from wg_dolfinx.expressions.grid_errors import gap_error, missing_axis_error, outside_error
from wg_dolfinx.expressions.grid_input import (
    GEOGRAPHIC,
    check_axis_names,
    fill_value,
    standard_table,
)
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.lookup import Source
from wg_dolfinx.expressions.pyramid import Pyramid

# For round-off, the time axis starts earlier by this fraction of its first |t|, and ends later by
# this fraction of its largest. So a history that ends at t = 0 still holds at that time.
_TIME_SLACK = 1e-9
# Both ends of an axis in space reach further by this fraction of the axis's largest |coordinate|.
# It is larger because files often have single precision.
_SPACE_SLACK = 1e-7
# The same in degrees, for longitudes and latitudes: single precision at 360°, or about 2 m.
_ANGLE_SLACK = 2e-5
# However narrow a cell is, a point beyond this fraction of it is not on its line.
_MOST_OFF_LINE = 0.05


class Corner(NamedTuple):
    """For each of some points, one node of the grid's cell around it.

    Attributes:
        nodes: The node's index in the flattened values.
        weights: The node's weight in the interpolation.
    """

    nodes: Values
    weights: Values


class Grid(Source):
    """Values on a rectangular grid in some of x, y, z and t, and linear along each axis between.

    Args:
        axes: The rising or falling coordinates of each axis, by its name. Along an axis with
            one coordinate, the data do not vary. With `coordinates`, the axes `lon` and `lat`, in
            degrees, may stand in place of x and y.
        values: An array with one dimension for each axis, in the order of `axes`. An entry that is
            NaN or masked is a gap, which is an error only where it is used.
        outside: What holds beyond the grid: "nearest" for the value at its edge, or a number.
            By default a point outside is an error.
        name: What to call it in errors.
        coordinates: Where the mesh lies on the Earth, for a grid in `lon` and `lat`.

    Attributes:
        axes: The rising coordinates of each axis, in the order x, y, z, t. An axis that was given
            with only one coordinate is dropped.
        values: The values, in that order.
        gaps: Which of them are only stand-ins, or `None` if none is.

    Raises:
        InputError: If the axes are not finite, a value is infinite, or the two do not match.

    Example:
        >>> snow = Grid({"t": [0, 10], "x": [0, 3, 10]}, [[0, 4, 0], [4, 4, 4]], name="snow")
        >>> float(snow.at(x=1.5, t=5))
        3.0
        >>> pressure = lambda x, t: 2 * snow(x, t)
    """

    def __init__(
        self,
        axes: Mapping[str, ArrayLike],
        values: ArrayLike,
        *,
        outside: Literal["nearest"] | float | None = None,
        name: str | None = None,
        coordinates: Coordinates | None = None,
    ) -> None:
        super().__init__("The grid" if name is None else f"The grid {name!r}")
        self.name = name
        self.outside = outside

        check_axis_names(self.label, axes)
        # The number that holds outside, or `None` if `outside` is no number.
        self.fill = fill_value(self.label, outside)
        table = standard_table(self.label, axes, values)

        # For a grid in degrees, this turns a position in the mesh into its coordinates.
        self._angles = None
        if coordinates is not None and GEOGRAPHIC & table.axes.keys():
            table, middle = closed(table, coordinates)
            self._angles = Angles(coordinates, middle)
        self.axes, self.values = table

        is_gap = np.isnan(self.values)
        self.gaps: Mask | None = is_gap if is_gap.any() else None
        self._refuses_gaps = self.gaps is not None
        if self.gaps is not None:
            self.values[is_gap] = 1.0 if is_gap.all() else self.values[~is_gap].mean()

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        axes = [
            f"{len(lines)} {axis} from {lines[0]:g} to {lines[-1]:g}"
            for axis, lines in self.axes.items()
        ]
        gaps = "" if self.gaps is None else ", with gaps"
        return f"<Grid{name}: {', '.join(axes) or 'constant'}{gaps}>"

    def __call__(self, x: Expr | Sequence[Expr] | None, t: Expr | float | None = None) -> Expr:
        """The data as a scalar UFL expression, for a load or a material.

        Args:
            x: The position: UFL's spatial coordinate, or any vector of expressions.
            t: The time, if the grid has that axis.

        Returns:
            The expression.

        Raises:
            InputError: If the grid has an axis that is not given.
        """
        coordinates = {"t": t}
        if x is not None:
            coordinates.update(zip("xyz", x, strict=False))
        if self._angles is not None:
            coordinates.update(self._angles.in_ufl(coordinates))
        return self.of(*self._in_order(coordinates))

    def at(self, **coordinates: ArrayLike) -> Floats:
        """The data at points, with NumPy.

        Args:
            **coordinates: An array or a number for each of its axes. Others are ignored. A grid in
                `lon` and `lat` takes those, or else the mesh's x and y.

        Returns:
            A value for each point.

        Raises:
            InputError: If an axis is not given, a point needs a gap, or a point is outside and
                `outside` is not set.
        """
        if self._angles is not None:
            coordinates.update(self._angles.in_numbers(coordinates))
        points = [np.asarray(given, dtype=float) for given in self._in_order(coordinates)]
        self.refuse(self.is_undefined(*points), *points)
        return self.numpy(*points)

    def summary(self, axes: Sequence[str], values: Floats) -> Grid:
        """A grid along some of the axes, each of whose values stands for all along the others.

        It has a gap wherever this grid has any, and so moves the same points onto its lines. But it
        refuses none of them, since they may need only values that exist. If a number holds outside
        this grid, 0 holds outside the summary.
        """
        lines = {axis: self.axes[axis] for axis in axes}
        outside = self.outside if self.fill is None else 0
        summary = Grid(lines, values, outside=outside, name=self.name)
        if self.gaps is not None:
            others = tuple(i for i, axis in enumerate(self.axes) if axis not in axes)
            summary.gaps = np.asarray(self.gaps.any(axis=others))
        return summary

    def _in_order[T](self, coordinates: Mapping[str, T]) -> list[T]:
        """The coordinate for each of the grid's axes, from coordinates by name."""
        for axis in self.axes:
            if coordinates.get(axis) is None:
                raise missing_axis_error(self.label, axis)
        return [coordinates[axis] for axis in self.axes]

    @cached_property
    def limits(self) -> list[Interval]:
        """The range that the grid covers along each axis, with a little room for round-off."""
        limits = []
        for axis, lines in self.axes.items():
            after = self._slack(axis)
            before = _TIME_SLACK * abs(lines[0]) if axis == "t" else after
            limits.append(Interval(lines[0] - before, lines[-1] + after))
        return limits

    def _slack(self, axis: str) -> float:
        """How far round-off may have moved a line along an axis."""
        if axis in GEOGRAPHIC:
            return _ANGLE_SLACK
        largest = float(np.abs(self.axes[axis][[0, -1]]).max())
        return largest * (_TIME_SLACK if axis == "t" else _SPACE_SLACK)

    def is_outside(self, *coordinates: Values) -> Values:
        """Which points lie beyond the grid."""
        outside: Values = np.False_
        for axis, coordinate, limits in zip(self.axes, coordinates, self.limits, strict=True):
            outside = outside | (coordinate < limits.low) | (coordinate > limits.high)
            if axis in GEOGRAPHIC:
                outside = outside | np.isnan(coordinate)  # The point is beyond the map.
        return outside

    def is_undefined(self, *coordinates: Values) -> Values:
        """Which points need a gap, or lie beyond the grid with no rule for what holds there."""
        uncovered = self.is_outside(*coordinates) if self.outside is None else np.False_
        if not self._refuses_gaps:
            return uncovered
        needs_gap = self._weight_of_gaps(self.corners(*coordinates)) > 0
        if self.fill is not None:
            return needs_gap & ~self.is_outside(*coordinates)
        return uncovered | needs_gap

    def refuse(self, undefined: Values, *coordinates: Values) -> None:
        """Raise an `InputError` about the first point of the mask `undefined`, if it has any."""
        if not np.any(undefined):
            return

        undefined, *points = np.broadcast_arrays(undefined, *coordinates)
        point = [coordinate[undefined][0] for coordinate in points]
        if self.gaps is None or (self.outside is None and self.is_outside(*point)):
            raise outside_error(self.label, self.axes, dict(zip(self.axes, point, strict=True)))
        gaps = [corner for corner in self.corners(*point) if self.gaps.flat[corner.nodes]]
        self.refuse_gap(max(gaps, key=lambda corner: corner.weights).nodes)

    def refuse_gap(self, node: int) -> NoReturn:
        """Raise an `InputError` about a gap, given its index in the flattened values."""
        indices = np.unravel_index(node, self.values.shape)
        position = {axis: self.axes[axis][i] for axis, i in zip(self.axes, indices, strict=True)}
        raise gap_error(self.label, position)

    def corners(self, *coordinates: Values) -> Iterable[Corner]:
        """Each corner of the cells around some points. A point outside is moved to the edge.

        A point that would need a gap is moved onto any line that it misses only by round-off.
        """
        if self.gaps is None:
            return self._corners(coordinates)
        corners = list(self._corners(coordinates))
        beside_gap = self._weight_of_gaps(corners) > 0
        return self._corners(coordinates, to_move=beside_gap) if np.any(beside_gap) else corners

    def _weight_of_gaps(self, corners: Iterable[Corner]) -> Values:
        assert self.gaps is not None
        is_gap = self.gaps.ravel()
        return sum(is_gap[corner.nodes] * corner.weights for corner in corners)

    def _corners(self, coordinates: Sequence[Values], to_move: Values = None) -> Iterator[Corner]:
        # Along one axis, a point lies between two lines, the *ends* of its cell. A corner takes one
        # end along every axis. Its flat index is the sum of their offsets, and its weight is the
        # product of their weights. In an m × n grid, node (i, j) has the flat index i n + j.
        ends_by_axis = []
        stride = self.values.size
        for coordinate, (axis, lines) in zip(coordinates, self.axes.items(), strict=True):
            stride //= len(lines)  # How far the flat index moves from one line to the next.
            cell = _cell_at(lines, coordinate, on_line="upper")
            width = lines[cell + 1] - lines[cell]
            fraction = np.clip((coordinate - lines[cell]) / width, 0.0, 1.0)
            if axis in GEOGRAPHIC and self.fill is not None:
                fraction = np.nan_to_num(fraction)  # Beyond the map, `fill` holds.
            if to_move is not None:
                nearer_end = np.round(fraction)
                round_off = np.minimum(self._slack(axis) / width, _MOST_OFF_LINE)
                is_on_line = np.abs(fraction - nearer_end) <= round_off
                fraction = np.where(to_move & is_on_line, nearer_end, fraction)
            lower = Corner(cell * stride, 1 - fraction)
            upper = Corner((cell + 1) * stride, fraction)
            ends_by_axis.append([lower, upper])

        for ends in itertools.product(*ends_by_axis):
            yield Corner(
                nodes=sum(end.nodes for end in ends),
                weights=math.prod(end.weights for end in ends),
            )

    def numpy(self, *coordinates: Values) -> Values:
        """Its values. Beyond the grid they are `fill` if that is set, and else the nearest."""
        flat = self.values.ravel()
        values = sum(flat[corner.nodes] * corner.weights for corner in self.corners(*coordinates))
        if self.fill is None:
            return values
        return np.where(self.is_outside(*coordinates), self.fill, values)

    def bounds(self, *coordinates: Interval) -> Interval:
        """Its range over boxes. It is exact for a box within one cell, and else may be wider."""
        # Within a cell the data are linear along each axis, so a box's corners have the extremes.
        # An `Interval` is the pair (low, high), so the product picks one bound along every axis.
        at_corners = [self.numpy(*corner) for corner in itertools.product(*coordinates)]
        broadcast = np.broadcast_arrays(*at_corners)  # (corner, box...)
        low = np.min(broadcast, axis=0)
        high = np.max(broadcast, axis=0)

        crossing = self.crosses_lines(*coordinates)
        if not np.any(crossing):
            return Interval(low, high)

        # A box that spans several cells may have its extremes elsewhere, but the nodes of those
        # cells bound them. If it reaches beyond the grid, so does a corner, which brings in `fill`.
        at_nodes = self._range_of_cells_met(coordinates)
        if self.fill is not None:  # A box that misses the grid along one axis meets no cell.
            for box, limits in zip(coordinates, self.limits, strict=True):
                crossing = crossing & (box.high >= limits.low) & (box.low <= limits.high)
        return Interval(
            low=np.where(crossing, np.minimum(low, at_nodes.low), low),
            high=np.where(crossing, np.maximum(high, at_nodes.high), high),
        )

    def crosses_lines(self, *coordinates: Interval) -> Values:
        """Which boxes have a line of the grid inside, so that the data may bend or jump there."""
        crossing: Values = np.False_
        for box, lines, limits in zip(coordinates, self.axes.values(), self.limits, strict=True):
            if self.fill is not None:  # The data then jump to that number at the limits.
                lines = np.hstack([limits.low, lines, limits.high])
            # The two counts differ by the lines with low < line < high.
            num_up_to_low = lines.searchsorted(box.low, side="right")
            num_below_high = lines.searchsorted(box.high, side="left")
            crossing = crossing | (num_up_to_low < num_below_high)
        return crossing

    def _range_of_cells_met(self, coordinates: Sequence[Interval]) -> Interval:
        """Bounds on the values at the nodes of all the cells that each box meets."""
        # By axis, the indices of the lines that enclose each box. A cell that the box only touches
        # is left out.
        first_lines = []
        last_lines = []
        for box, lines in zip(coordinates, self.axes.values(), strict=True):
            first_lines.append(_cell_at(lines, box.low, on_line="upper"))
            last_lines.append(_cell_at(lines, box.high, on_line="lower") + 1)

        # A `Pyramid` bounds a table's entries from index `first` to `last`, both included. It takes
        # a flat list of boxes, so their shape is restored afterwards.
        indices = np.broadcast_arrays(*first_lines, *last_lines)  # (2 × axes, box...)
        first, last = np.reshape(indices, (2, len(self.axes), -1))  # Each by axis and box.
        low, high = self._pyramid.bounds(first, last)
        shape = indices[0].shape
        return Interval(low.reshape(shape), high.reshape(shape))

    @cached_property
    def _pyramid(self) -> Pyramid:
        return Pyramid(self.values)


def _cell_at(lines: Floats, coordinate: Values, on_line: Literal["lower", "upper"]) -> Values:
    """The index i of the cell from lines[i] to lines[i + 1] that holds each coordinate.

    A coordinate outside gets the nearest cell. One on an inner line lies in two cells, and gets the
    one that `on_line` names.
    """
    # A cell's index is the number of inner lines before it.
    return lines[1:-1].searchsorted(coordinate, side="right" if on_line == "upper" else "left")
