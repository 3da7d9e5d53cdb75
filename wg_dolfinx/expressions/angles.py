"""The longitude and the latitude of a mesh's points, as parts of UFL expressions.

A grid in degrees is looked up at these two, and is never resampled. So its lines are curves on the
mesh, along which the quadrature of loads cuts as it does along any other bend.

A grid's longitudes reach 180° to each side of its *middle* meridian. On the opposite one, the
*seam*, they jump by 360°. Quadrature must be told of a jump, so the longitude is written as

    where(side > 0, eastern branch, western branch).

The *side* is positive east of the middle, up to the seam. A *branch* is the longitude with its jump
moved away to the other side.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.expressions.coordinates import Coordinates
from wg_dolfinx.expressions.intervals import Interval, Values
from wg_dolfinx.expressions.lookup import Source

# The Earth's mean radius, in metres.
_RADIUS = 6.371e6
# Within a box of size h, a function exceeds its values at the corners by up to h² / 8 times its
# curvature. Curvatures are estimated as on a sphere, so four times that allows for a map's scale.
_OVERSHOOT = 0.5


def near(middle: float, lon: Values) -> Values:
    """The same longitudes, written within 180° of `middle`."""
    return lon - 360 * np.round((lon - middle) / 360)


class _Boxes(NamedTuple):
    """Some boxes of x and y on the globe.

    Attributes:
        lon: The longitudes in degrees, by corner and box.
        lat: The latitudes.
        size: Each box's diagonal, in radians.
        clearance: Its least distance from the Earth's axis, in radii. It is 0 at a pole.
    """

    lon: Floats
    lat: Floats
    size: Floats
    clearance: Floats


class Angles:
    """The longitude and the latitude as functions of x and y.

    Args:
        coordinates: Where the mesh lies.
        middle: The meridian about which longitudes are written.
    """

    def __init__(self, coordinates: Coordinates, middle: float) -> None:
        self._coordinates = coordinates
        self._middle = middle
        # The four sources below ask for the same points in turn, and the projection is costly.
        self._latest_points = np.empty(0)
        self._latest_angles = (np.empty(0), np.empty(0))

        self._latitude = _Smooth("lat", self._latitude_at, self._latitude_bounds)
        self._side = _Smooth("side", self._side_at, self._side_bounds)
        self._eastern = self._branch(middle + 90)
        self._western = self._branch(middle - 90)

    def in_ufl(self, position: Mapping[str, Expr]) -> dict[str, Expr]:
        """`lon` and `lat` in UFL, from a position in the mesh. In a section there is `z` too."""
        if "x" not in position or "y" not in position:
            return {}
        on_map = self._on_map(position)
        x, y = on_map["x"], on_map["y"]
        is_east = ufl.gt(self._side.of(x, y), 0)
        lon = ufl.conditional(is_east, self._eastern.of(x, y), self._western.of(x, y))
        return {**on_map, "lon": lon, "lat": self._latitude.of(x, y)}

    def in_numbers(self, position: Mapping[str, Values]) -> dict[str, Values]:
        """The same in NumPy. The position may also be given by `lon` and `lat` themselves."""
        found = dict(position)
        if "x" in position and "y" in position and "lon" not in position and "lat" not in position:
            found = self._on_map(position)
            found["lon"], found["lat"] = self._at(found["x"], found["y"])
        if "lon" in found:
            found["lon"] = near(self._middle, np.asarray(found["lon"], dtype=float))
        return found

    def _on_map(self, position: Mapping[str, Values]) -> dict[str, Values]:
        """A position in the mesh as the map's x and y, and the height z if there is one."""
        if self._coordinates.section is None:
            return dict(position)
        return {**position, "y": 0.0, "z": position["y"]}

    def bounds(self, x: Interval, y: Interval) -> dict[str, Interval]:
        """Bounds on `lon` and `lat` over boxes of the map."""
        lon = self._longitude_bounds(self._middle, x, y)
        return {"lon": lon, "lat": self._latitude_bounds(x, y)}

    def _at(self, x: Values, y: Values) -> tuple[Floats, Floats]:
        points = np.array(np.broadcast_arrays(x, y))
        if not np.array_equal(points, self._latest_points):
            self._latest_angles = self._coordinates.to_geographic(*points)
            self._latest_points = points
        return self._latest_angles

    def _boxes(self, x: Interval, y: Interval) -> _Boxes:
        x_low, x_high, y_low, y_high = np.broadcast_arrays(*x, *y)
        corners = np.array(list(itertools.product((x_low, x_high), (y_low, y_high))))
        lon, lat = self._at(corners[:, 0], corners[:, 1])
        size = np.hypot(x.width, y.width) * self._coordinates.metres / _RADIUS
        clearance = np.maximum(np.cos(np.radians(lat)).min(axis=0) - size, 0.0)
        return _Boxes(lon, lat, size, clearance)

    def _latitude_at(self, x: Values, y: Values) -> Values:
        _, lat = self._at(x, y)
        return lat

    @np.errstate(all="ignore")
    def _latitude_bounds(self, x: Interval, y: Interval) -> Interval:
        boxes = self._boxes(x, y)
        # The curvature is 1 / clearance. At a pole, only the slope of 1 bounds the overshoot.
        overshoot = np.fmin(_OVERSHOOT * boxes.size**2 / boxes.clearance, boxes.size)
        return _widened(boxes.lat, np.degrees(overshoot), within=Interval(-90.0, 90.0))

    def _side_at(self, x: Values, y: Values) -> Values:
        return self._side_of(*self._at(x, y))

    def _side_of(self, lon: Floats, lat: Floats) -> Values:
        """The distance from the plane of the middle meridian, in radii. It is smooth everywhere."""
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon - self._middle))

    def _side_bounds(self, x: Interval, y: Interval) -> Interval:
        boxes = self._boxes(x, y)
        at_corners = self._side_of(boxes.lon, boxes.lat)
        side = _widened(at_corners, _OVERSHOOT * boxes.size**2, within=Interval(-1.0, 1.0))

        # Within 90° of the middle the branches agree, so nothing jumps where the side changes its
        # sign. Such a box is reported as on one side, which spares it a cut.
        lon = self._longitude_bounds(self._middle, x, y)
        branches_agree = (lon.low > self._middle - 90) & (lon.high < self._middle + 90)
        return Interval(*np.where(branches_agree, 1.0, side))

    def _branch(self, about: float) -> Source:
        def longitude_at(x: Values, y: Values) -> Values:
            lon, _ = self._at(x, y)
            return near(about, lon)

        return _Smooth("lon", longitude_at, lambda x, y: self._longitude_bounds(about, x, y))

    @np.errstate(all="ignore")
    def _longitude_bounds(self, about: float, x: Interval, y: Interval) -> Interval:
        boxes = self._boxes(x, y)
        at_corners = near(about, boxes.lon)
        # The curvature is 1 / clearance². A box that has the branch's jump has every longitude.
        overshoot = np.degrees(_OVERSHOOT * (boxes.size / boxes.clearance) ** 2)
        overshoot = np.where(np.ptp(at_corners, axis=0) > 180, np.inf, overshoot)
        return _widened(at_corners, overshoot, within=Interval(about - 180, about + 180))


def _widened(at_corners: Floats, overshoot: Floats, within: Interval) -> Interval:
    """The range of values by corner and box, widened. A box beyond the map gets all of `within`."""
    return Interval(
        low=np.fmax(at_corners.min(axis=0) - overshoot, within.low),
        high=np.fmin(at_corners.max(axis=0) + overshoot, within.high),
    )


class _Smooth(Source):
    """A function of x and y, from its values at points and its bounds over boxes."""

    def __init__(
        self, label: str, values: Callable[..., Values], bounds: Callable[..., Interval]
    ) -> None:
        super().__init__(label)
        self._values = values
        self._bounds = bounds

    def numpy(self, *coordinates: Values) -> Values:
        return self._values(*coordinates)

    def bounds(self, *coordinates: Interval) -> Interval:
        return self._bounds(*coordinates)
