"""Gridded data as a field in expressions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.lookup import Source

_AXES = ("x", "y", "z", "t")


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
        axes: The rising coordinates of each axis, in the order x, y, z, t.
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
        self.name, self.outside = name, outside
        if not isinstance(axes, Mapping) or not axes or not set(axes) <= set(_AXES):
            raise InputError(f"{self.label} needs a mapping from some of x, y, z and t to arrays.")
        is_number = isinstance(outside, Real) and not isinstance(outside, bool)
        if not (math.isfinite(outside) if is_number else outside in (None, "nearest")):  # type: ignore[arg-type]
            raise InputError(f'{self.label}: outside is "nearest" or a number, not {outside!r}.')
        self.fill = float(outside) if is_number else None  # type: ignore[arg-type]
        lines = {axis: self._numbers(given, f"{axis} coordinates") for axis, given in axes.items()}
        table = self._numbers(values, "values")
        for axis, line in lines.items():
            if line.ndim != 1 or abs(np.sign(np.diff(line)).sum()) < len(line) - 1:
                raise InputError(
                    f"{self.label} needs a list of {axis} coordinates that rise or fall. "
                    "Sort them and remove repeats."
                )
        if table.shape != (shape := tuple(map(len, lines.values()))):
            raise InputError(
                f"{self.label} has values of shape {table.shape}, but its axes "
                f"{', '.join(lines)} need {shape}. List the axes in the order of the values."
            )
        lines = {axis: line for axis, line in lines.items() if len(line) != 1}
        if not lines or not table.size:
            raise InputError(f"{self.label} has fewer than two points. Give a number instead.")
        table = table.squeeze()
        falling = [i for i, line in enumerate(lines.values()) if line[0] > line[1]]
        table = np.flip(table, tuple(falling))
        self.axes = {axis: np.sort(lines[axis]) for axis in _AXES if axis in lines}
        self.values = np.ascontiguousarray(table.transpose([[*lines].index(a) for a in self.axes]))

    def _numbers(self, given: ArrayLike, what: str) -> Floats:
        try:
            array = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{self.label} needs an array of numbers as its {what}.") from None
        if not np.isfinite(array).all():
            raise InputError(f"{self.label} has {what} that are missing or not finite. Fill them.")
        return array

    def __call__(self, x: Any, t: Any = None) -> Expr:
        """The data as a scalar UFL expression, for a load or a material.

        Args:
            x: The position: UFL's spatial coordinate, or any vector of expressions.
            t: The time, if the grid has that axis.

        Returns:
            The expression.

        Raises:
            InputError: If the grid has an axis that is not given.
        """
        given = dict(zip("xyz", () if x is None else x, strict=False)) | {"t": t}
        return self.of(*self._in_order(given))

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

    def _in_order(self, given: Mapping[str, Any]) -> list[Any]:
        for axis in self.axes:
            if given.get(axis) is None:
                raise InputError(
                    f"{self.label} varies with {axis}, but there is no {axis} here. "
                    f"Give {axis}, or use a grid without that axis."
                )
        return [given[axis] for axis in self.axes]

    @cached_property
    def limits(self) -> list[Interval]:
        """The extent of each axis, with room for round-off, and in space for single precision."""
        limits = []
        for axis, line in self.axes.items():
            ends = np.abs(line[[0, -1]])
            slack = 1e-9 * ends if axis == "t" else np.full(2, 1e-7 * ends.max())
            limits.append(Interval(line[0] - slack[0], line[-1] + slack[1]))
        return limits

    def is_outside(self, *coordinates: Any) -> Any:
        """Which points lie beyond the grid."""
        pairs = zip(coordinates, self.limits, strict=True)
        return sum((at < low) | (at > high) for at, (low, high) in pairs) > 0

    def refuse(self, outside: Any, *coordinates: Any) -> None:
        """Raise an `InputError` about the first of the points that are marked as outside."""
        if not np.any(outside):
            return
        outside, *points = np.broadcast_arrays(outside, *coordinates)
        pairs = zip(self.axes, points, strict=True)
        point = ", ".join(f"{axis} = {at[outside][0]:.8g}" for axis, at in pairs)
        extent = ", ".join(f"{a} from {at[0]:.8g} to {at[-1]:.8g}" for a, at in self.axes.items())
        raise InputError(
            f"{self.label} does not cover the point {point}: it has {extent}. Check its units, "
            'extend it, or set outside to "nearest" or to a number.'
        )

    def corners(self, *coordinates: Any) -> Iterator[tuple[Any, Any]]:
        """For each corner of the grid's cells around some points: its flat index, and weight."""
        ends, stride = [], self.values.size
        for at, line in zip(coordinates, self.axes.values(), strict=True):
            stride //= len(line)
            i = line[1:-1].searchsorted(at, side="right")
            share = np.clip((at - line[i]) / (line[i + 1] - line[i]), 0.0, 1.0)
            ends.append([(i * stride, 1 - share), ((i + 1) * stride, share)])
        for corner in itertools.product(*ends):
            yield sum(index for index, _ in corner), math.prod(weight for _, weight in corner)

    def numpy(self, *coordinates: Any) -> Any:
        """Its values. With no `outside`, those beyond the grid are the nearest."""
        flat = self.values.ravel()
        values = sum(flat[index] * weight for index, weight in self.corners(*coordinates))
        if self.fill is None:
            return values
        return np.where(self.is_outside(*coordinates), self.fill, values)

    def bounds(self, *coordinates: Interval) -> Interval:
        """Its range over boxes: exact within a cell of the grid, else from the cells met."""
        values = np.broadcast_arrays(
            *itertools.starmap(self.numpy, itertools.product(*coordinates))
        )
        low, high = np.min(values, axis=0), np.max(values, axis=0)
        crossing = self.crosses_lines(*coordinates)
        if not np.any(crossing):
            return Interval(low, high)
        first, last = [], []
        for box, line in zip(coordinates, self.axes.values(), strict=True):
            first.append(line[1:-1].searchsorted(box.low, side="right"))
            last.append(line[1:-1].searchsorted(box.high) + 1)
        around = self._range_of_nodes(np.broadcast_arrays(*first, *last))
        return Interval(
            np.where(crossing, np.minimum(low, around.low), low),
            np.where(crossing, np.maximum(high, around.high), high),
        )

    def crosses_lines(self, *coordinates: Interval) -> Any:
        """Which boxes have a line of the grid inside, so that the data may bend there."""
        crossing = np.False_
        for box, line, limits in zip(coordinates, self.axes.values(), self.limits, strict=True):
            line = line if self.fill is None else np.hstack([limits.low, line, limits.high])
            crossing = crossing | (
                line.searchsorted(box.low, side="right") < line.searchsorted(box.high)
            )
        return crossing

    def _range_of_nodes(self, ends: Any) -> Interval:
        """From the first level of the pyramid on which at most two blocks an axis hold them."""
        first, last = np.reshape(ends, (2, len(self.axes), -1))
        levels = np.ceil(np.log2(np.maximum(last - first, 1))).astype(int)
        found = np.empty((2, first.shape[1]))
        for level in np.unique(levels, axis=1).T:
            chosen = (levels == level[:, None]).all(axis=0)
            blocks = np.stack([first[:, chosen], last[:, chosen]], axis=1) >> level[:, None, None]
            low, high = self._pyramid(tuple(level))
            found[0, chosen] = np.min([low[at] for at in itertools.product(*blocks)], axis=0)
            found[1, chosen] = np.max([high[at] for at in itertools.product(*blocks)], axis=0)
        return Interval(*found.reshape(2, *ends[0].shape))

    @cached_property
    def _levels(self) -> dict[tuple[int, ...], Interval]:
        return {}

    def _pyramid(self, level: tuple[int, ...]) -> Interval:
        """The range of the values in blocks of 2 ** level nodes along each axis."""
        if level not in self._levels:
            low = high = self.values
            for axis in np.flatnonzero(level):
                starts = np.arange(0, low.shape[axis], 2 ** level[axis])
                low = np.minimum.reduceat(low, starts, axis=axis)
                high = np.maximum.reduceat(high, starts, axis=axis)
            self._levels[level] = Interval(low, high)
        return self._levels[level]
