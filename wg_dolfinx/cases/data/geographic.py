"""A field in longitude and latitude, laid over a case's mesh.

A *field* is gridded data from a file. The mesh's *window* is the range of longitudes and of
latitudes that its bounding box has. Only that part of a field is kept, so that a fine grid of the
whole globe costs little more than its reading.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.data.gridded import GriddedData
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.angles import Angles, near
from wg_dolfinx.expressions.coordinates import Coordinates
from wg_dolfinx.expressions.globe import cropped, meets
from wg_dolfinx.expressions.grid_errors import extent_of, likely_cause
from wg_dolfinx.expressions.grid_input import GEOGRAPHIC, Table, check_latitudes
from wg_dolfinx.expressions.intervals import Interval

# The bounding box is divided so many times each way, since bounds on small boxes are tighter.
_DIVISIONS = 16
# In degrees. Two maps are the same if they agree to about 10 m, as modern datums do.
_SAME_PLACE = 1e-4


def is_geographic(field: GriddedData) -> bool:
    """Whether a field has an axis in degrees."""
    return bool(GEOGRAPHIC & field.axes.keys())


class Footprint:
    """Where a mesh lies on the Earth.

    Args:
        coordinates: The map that the mesh is in.
        low: The lowest corner of the mesh's bounding box.
        high: The highest corner.

    Raises:
        InputError: If the map does not show the middle of the mesh.
    """

    def __init__(self, coordinates: Coordinates, low: Floats, high: Floats) -> None:
        self._coordinates = coordinates
        self._dim = len(low)
        x = np.linspace(low[0], high[0], _DIVISIONS + 1)
        y = np.linspace(low[1], high[1], _DIVISIONS + 1)
        if coordinates.section is not None:
            y = np.zeros(2)  # The mesh's own y is the height.

        lon, lat = coordinates.to_geographic(x.mean(), y.mean())
        if np.isnan(lon):
            raise InputError(
                f"the middle of the mesh, x = {x.mean():g} and y = {y.mean():g}, is beyond the "
                "map. Check the origin or the crs, and the length in [units]"
            )
        self._centre = {"lon": float(lon), "lat": float(lat)}

        boxes = Interval(x[:-1, None], x[1:, None]), Interval(y[:-1], y[1:])
        bounds = Angles(coordinates, middle=float(lon)).bounds(*boxes)
        self._window = {
            axis: Interval(low.min(), high.max()) for axis, (low, high) in bounds.items()
        }

    def laid_over(self, field: GriddedData) -> GriddedData:
        """The part of a field in degrees that the mesh needs, to be looked up by x, y and z.

        Raises:
            InputError: If the field does not suit the mesh.
        """
        check_latitudes("it", field.axes)
        is_section = self._coordinates.section is not None
        if "z" in field.axes and self._dim == 2 and not is_section:
            raise InputError(
                "it varies with depth, but a 2D mesh is a map. For a vertical section through the "
                "origin, give the azimuth of x in [coordinates], such as section = 90 for east"
            )
        axes, values = cropped(Table(field.axes, field.values), self._window)
        return replace(field, axes=axes, values=values, coordinates=self._coordinates)

    def doubt(self, field: GriddedData) -> str | None:
        """A warning if the mesh misses a field, so that only its rule for `outside` holds."""
        if field.outside is None or meets(Table(field.axes, field.values), self._window):
            return None
        in_degrees = {axis: lines for axis, lines in field.axes.items() if axis in GEOGRAPHIC}
        lon, lat = self._centre.values()
        return (
            f"data.{field.name}: the mesh lies about lon = {lon:.6g}, lat = {lat:.6g}, wholly "
            f"outside the grid, which has {extent_of(in_degrees)}. "
            f"{likely_cause(in_degrees, self._centre)}."
        )


def check_not_degrees(field: GriddedData) -> None:
    """Raise `InputError` if a field's x and y state no unit, and could as well be degrees."""
    # `columns` says how each axis was read, and then the values.
    stated = {axis: column.stated for axis, column in zip(field.axes, field.columns, strict=False)}
    if not {"x", "y"} <= stated.keys() or stated["x"] or stated["y"]:
        return
    if np.abs(field.axes["x"]).max() <= 360 and np.abs(field.axes["y"]).max() <= 90:
        raise InputError(
            "its x and y state no unit, and may be degrees. Say which, with "
            'units = { x = "degrees_east", y = "degrees_north" } or such as { x = "km", y = "km" }'
        )


def check_same_map(field: GriddedData, coordinates: Coordinates, length: str) -> None:
    """Raise `InputError` if a field's x and y are stated to be in another map than the mesh's.

    Args:
        field: A field that is not in degrees.
        coordinates: The map that the mesh is in.
        length: The case's unit of length, to which the field's x and y have been converted.
    """
    if not field.grid_mapping or not {"x", "y"} <= field.axes.keys():
        return
    import pyproj

    try:
        system = pyproj.CRS.from_cf(field.grid_mapping)
        own_map = Coordinates(crs=system.to_wkt(), length=length)
    except (pyproj.exceptions.CRSError, KeyError, InputError):
        return  # The file names no map that could be compared.

    # One map has many spellings, so compare where the two put the grid's corners.
    x, y = field.axes["x"], field.axes["y"]
    corners = np.array(np.meshgrid(x[[0, -1]], y[[0, -1]]))  # (axis, row, column)
    lon, lat = own_map.to_geographic(*corners)
    stated_lon, stated_lat = coordinates.to_geographic(*corners)
    east = near(0, stated_lon - lon) * np.cos(np.radians(lat))
    if not (np.hypot(east, stated_lat - lat) <= _SAME_PLACE)[np.isfinite(lon)].all():
        code = system.to_epsg()
        fix = f'crs = "EPSG:{code}"' if code else "that map as crs"
        raise InputError(
            f"its x and y are in the map {system.name!r}, which is not that of [coordinates]. "
            f"Give {fix} if the mesh is in it too, or else a grid in longitude and latitude"
        )
