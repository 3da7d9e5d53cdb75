"""Gridded data as a field in expressions.

A grid's *lines* are the coordinates along one axis, its *nodes* are the points that have values,
and its *cells* are the boxes between neighbouring nodes. Methods that take `coordinates` by
position want one for each of the grid's axes, in the order of `Grid.axes`.

A grid is a `Source`: a function that can stand in a UFL expression, where `Source.of` puts it.
Whoever evaluates that expression calls `numpy` for the values at points, and `bounds` for the range
over *boxes*. A box is an `Interval` along each axis, and arrays of bounds give many boxes at once.
`Values` is a number or an array, with an entry for each point or box.

Users call the grid itself for UFL, or `at` for numbers. Neither `numpy` nor `bounds` objects to a
point outside the grid. A caller that must do so passes the mask from `is_outside` to `refuse`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.grid_input import check_axis_names, fill_value, standard_table
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.lookup import Source
from wg_dolfinx.expressions.pyramid import Pyramid

# For round-off, each end of the time axis reaches further by this fraction of its own |t|. So an
# end at t = 0 gets no room.
_TIME_SLACK = 1e-9
# Both ends of an axis in space reach further by this fraction of the axis's largest |coordinate|.
# It is larger because files often have single precision.
_SPACE_SLACK = 1e-7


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
            one coordinate, the data do not vary.
        values: An array with one dimension for each axis, in the order of `axes`.
        outside: What holds beyond the grid: "nearest" for the value at its edge, or a number.
            By default a point outside is an error.
        name: What to call it in errors.

    Attributes:
        axes: The rising coordinates of each axis, in the order x, y, z, t. An axis that was given
            with only one coordinate is dropped.
        values: The values, in that order.

    Raises:
        InputError: If the axes or the values are not finite, or do not match.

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
    ) -> None:
        super().__init__("The grid" if name is None else f"The grid {name!r}")
        self.name = name
        self.outside = outside

        check_axis_names(self.label, axes)
        # The number that holds outside, or `None` if `outside` is no number.
        self.fill = fill_value(self.label, outside)
        self.axes, self.values = standard_table(self.label, axes, values)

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
        return self.of(*self._in_order(coordinates))

    def at(self, **coordinates: ArrayLike) -> Floats:
        """The data at points, with NumPy.

        Args:
            **coordinates: An array or a number for each of its axes. Others are ignored.

        Returns:
            A value for each point.

        Raises:
            InputError: If an axis is not given, or a point is outside and `outside` is not set.
        """
        points = [np.asarray(given, dtype=float) for given in self._in_order(coordinates)]
        if self.outside is None:
            self.refuse(self.is_outside(*points), *points)
        return self.numpy(*points)

    def _in_order[T](self, coordinates: Mapping[str, T]) -> list[T]:
        """The coordinate for each of the grid's axes, from coordinates by name."""
        for axis in self.axes:
            if coordinates.get(axis) is None:
                raise InputError(
                    f"{self.label} varies with {axis}, but there is no {axis} here. "
                    f"Give {axis}, or use a grid without that axis."
                )
        return [coordinates[axis] for axis in self.axes]

    @cached_property
    def limits(self) -> list[Interval]:
        """The range that the grid covers along each axis, with a little room for round-off."""
        limits = []
        for axis, lines in self.axes.items():
            magnitudes = np.abs(lines[[0, -1]])
            if axis == "t":
                before, after = _TIME_SLACK * magnitudes
            else:
                before, after = np.full(2, _SPACE_SLACK * magnitudes.max())
            limits.append(Interval(lines[0] - before, lines[-1] + after))
        return limits

    def is_outside(self, *coordinates: Values) -> Values:
        """Which points lie beyond the grid."""
        outside: Values = np.False_
        for coordinate, limits in zip(coordinates, self.limits, strict=True):
            outside = outside | (coordinate < limits.low) | (coordinate > limits.high)
        return outside

    def refuse(self, outside: Values, *coordinates: Values) -> None:
        """Raise an `InputError` about the first point of the mask `outside`, if it has any."""
        if not np.any(outside):
            return

        outside, *points = np.broadcast_arrays(outside, *coordinates)
        point = ", ".join(
            f"{axis} = {coordinate[outside][0]:.8g}"
            for axis, coordinate in zip(self.axes, points, strict=True)
        )
        extent = ", ".join(
            f"{axis} from {lines[0]:.8g} to {lines[-1]:.8g}" for axis, lines in self.axes.items()
        )
        raise InputError(
            f"{self.label} does not cover the point {point}: it has {extent}. Check its units, "
            'extend it, or set outside to "nearest" or to a number.'
        )

    def corners(self, *coordinates: Values) -> Iterator[Corner]:
        """Each corner of the cells around some points. A point outside is moved to the edge."""
        # Along one axis, a point lies between two lines, the *ends* of its cell. A corner takes one
        # end along every axis. Its flat index is the sum of their offsets, and its weight is the
        # product of their weights. In an m × n grid, node (i, j) has the flat index i n + j.
        ends_by_axis = []
        stride = self.values.size
        for coordinate, lines in zip(coordinates, self.axes.values(), strict=True):
            stride //= len(lines)  # How far the flat index moves from one line to the next.
            cell = _cell_at(lines, coordinate, on_line="upper")
            fraction = (coordinate - lines[cell]) / (lines[cell + 1] - lines[cell])
            fraction = np.clip(fraction, 0.0, 1.0)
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
