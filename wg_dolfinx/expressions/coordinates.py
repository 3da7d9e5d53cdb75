"""Where a mesh lies on the Earth: the map between its x and y, and longitude and latitude.

Longitudes and latitudes are in degrees, on WGS 84. A *CRS*, or coordinate reference system, is a
projection with its datum, its axes and their unit. pyproj computes it, and is imported only then.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension, parse_unit

if TYPE_CHECKING:
    import pyproj

# Its axes are the latitude and then the longitude.
_WGS_84 = "EPSG:4326"
# In metres. Beyond the antipode, a map about an origin would start to show the Earth a second time.
_TO_ANTIPODE = 20_003_931.0


class _Axis(NamedTuple):
    """The mesh's x or y in a CRS: that axis's `position`, and its number for a length of 1."""

    position: int
    factor: float


class Coordinates:
    """Puts a mesh on the Earth, with x to the east, y to the north and z up.

    Args:
        origin: The longitude and the latitude of x = y = 0, in degrees. Distances and directions
            from that point are true, as the map is the azimuthal equidistant one.
        crs: In place of `origin`, a projected coordinate system, such as "EPSG:32633".
        length: The unit of the mesh, whatever that of the `crs` is.
        section: With `origin`, it makes a 2D mesh a vertical section, in which y is up. It is the
            azimuth of x, in degrees clockwise from north.

    Attributes:
        metres: The size of the mesh's unit.

    Raises:
        InputError: Unless there is either a valid `origin` or a projected `crs`.

    Example:
        >>> alps = Coordinates(origin=(10, 46), length="km")
        >>> lon, lat = alps.to_geographic(0, 111.16)
        >>> round(float(lon), 3), round(float(lat), 3)
        (10.0, 47.0)
    """

    def __init__(
        self,
        *,
        origin: Sequence[float] | None = None,
        crs: str | None = None,
        length: str = "m",
        section: float | None = None,
    ) -> None:
        if (origin is None) == (crs is None):
            raise InputError("Give either origin = [longitude, latitude] or crs, and not both.")
        if section is not None and (origin is None or not math.isfinite(section)):
            raise InputError("section is an azimuth in degrees, and needs an origin to start from.")

        self.origin = None if origin is None else _checked_origin(origin)
        self.crs = crs
        self.section = section
        self._length = length
        self.metres = float(Dimension.LENGTH.check(parse_unit(length), length).scale)

        self._system = _projected_system(str(crs) if origin is None else self._about_origin())
        self._east, self._north = _east_and_north(self._system, self.metres)
        self._transformer = _transformer_to_degrees(self._system)
        # The angle from east to x, anticlockwise.
        self._turn = 0.0 if section is None else math.radians(90 - section)

    def __repr__(self) -> str:
        place = f"crs={self.crs!r}" if self.origin is None else f"origin={self.origin}"
        section = "" if self.section is None else f", section={self.section:g}"
        return f"Coordinates({place}, length={self._length!r}{section})"

    def to_geographic(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """The longitudes and latitudes of some points.

        Args:
            x: Their x, in the mesh's unit. In a section, it is the distance along it.
            y: Their y. In a section, it is the distance to its left, and so 0 on the mesh.

        Returns:
            The longitudes, from -180 to 180, and the latitudes. They are NaN beyond the map.
        """
        east, north = _turned(x, y, self._turn)
        in_crs = np.empty((2, *east.shape))
        in_crs[self._east.position] = east * self._east.factor
        in_crs[self._north.position] = north * self._north.factor
        lat, lon = self._transformer.transform(*in_crs)

        is_on_map = np.isfinite(lon) & np.isfinite(lat)
        if self.origin is not None:
            is_on_map &= np.hypot(east, north) * self.metres <= _TO_ANTIPODE
        return np.where(is_on_map, lon, np.nan), np.where(is_on_map, lat, np.nan)

    def from_geographic(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """The inverse of `to_geographic`.

        Args:
            lon: The longitudes of some points, in degrees east.
            lat: Their latitudes, in degrees north.

        Returns:
            Their x and y, in the mesh's unit.

        Raises:
            InputError: If the map does not show a point.
        """
        lon, lat = np.broadcast_arrays(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
        in_crs = np.array(self._transformer.transform(lat, lon, direction="INVERSE"))
        is_off_map = ~np.isfinite(in_crs).all(axis=0)
        if is_off_map.any():
            raise InputError(
                f"The map does not show lon = {lon[is_off_map][0]:g}, "
                f"lat = {lat[is_off_map][0]:g}. Check that the two are not swapped."
            )
        east = in_crs[self._east.position] / self._east.factor
        north = in_crs[self._north.position] / self._north.factor
        return _turned(east, north, -self._turn)

    def _about_origin(self) -> str:
        assert self.origin is not None
        lon, lat = self.origin
        return f"+proj=aeqd +lon_0={lon!r} +lat_0={lat!r} +datum=WGS84 +units=m +type=crs"


def _turned(x: ArrayLike, y: ArrayLike, angle: float) -> tuple[Floats, Floats]:
    """Points, turned anticlockwise about the origin."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    cos, sin = math.cos(angle), math.sin(angle)
    return x * cos - y * sin, x * sin + y * cos


def _checked_origin(origin: Sequence[float]) -> tuple[float, float]:
    try:
        lon, lat = map(float, origin)
    except (TypeError, ValueError):
        raise InputError(f"origin is [longitude, latitude] in degrees, not {origin!r}.") from None

    if abs(lon) <= 360 and abs(lat) <= 90:
        return lon, lat
    if abs(lon) <= 90 and abs(lat) <= 360:
        raise InputError(
            f"origin has the latitude {lat:g}, which is beyond the pole. "
            f"The longitude comes first: write [{lat:g}, {lon:g}]."
        )
    raise InputError(
        f"origin is [longitude, latitude] in degrees, not [{lon:g}, {lat:g}]. "
        "If the mesh is in a map's eastings and northings, give that map as crs."
    )


def _projected_system(text: str) -> pyproj.CRS:
    """The CRS that a text names, with no vertical part."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(text).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'crs {text!r} is no known coordinate system. Write its code, as in "EPSG:32633".'
        ) from None

    if not system.is_projected:
        kind = "is in degrees" if system.is_geographic else "is no map"
        raise InputError(
            f"crs {text!r} ({system.name}) {kind}, but it must be the map that the mesh's lengths "
            "are in, not the system of the data. Give a projected one, such as a zone of UTM, or "
            "else origin = [longitude, latitude] for the point x = y = 0."
        )
    return system


def _east_and_north(system: pyproj.CRS, metres: float) -> tuple[_Axis, _Axis]:
    """Where a CRS has the mesh's x and y, given the size of the mesh's unit."""
    # Names tell more than directions: about a pole, both axes point north or both south.
    names = [axis.name.lower() for axis in system.axis_info]
    axes = []
    for index, axis in enumerate(system.axis_info):
        sign = -1 if names[index].startswith(("west", "south")) else 1
        axes.append(_Axis(index, sign * metres / axis.unit_conversion_factor))

    first, second = axes
    if names[0].startswith(("north", "south")):
        return second, first
    return first, second


def _transformer_to_degrees(system: pyproj.CRS) -> pyproj.Transformer:
    """The best way from a CRS to WGS 84 that needs no file of shifts between datums.

    PROJ may fetch such files from the network, and results would depend on which are installed.
    """
    import pyproj

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of the files that are not installed.
            ways = pyproj.transformer.TransformerGroup(system, _WGS_84).transformers
    except pyproj.exceptions.ProjError:
        ways = []

    for transformer in ways:  # The best comes first.
        if "grids=" not in transformer.definition:
            return transformer
    raise InputError(
        f"crs ({system.name}) cannot be turned into longitudes and latitudes on the Earth. "
        "Give another, or an origin."
    )
