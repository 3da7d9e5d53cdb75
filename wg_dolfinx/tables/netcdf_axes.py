"""Find the coordinates along the dimensions of a netCDF variable.

A netCDF array has named *dimensions*. A dimension's *own* coordinates are the variable of the same
name. Other variables along it may give coordinates too. A variable sees those of its own group of
the file, and of the groups around that.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.axes import Floats
from wg_dolfinx.tables.labels import Label, axis_of, is_plain, label_of, with_unit_from
from wg_dolfinx.tables.netcdf import NetcdfFile
from wg_dolfinx.tables.packing import unpacked
from wg_dolfinx.tables.point_lists import choose_axes
from wg_dolfinx.text import quoted

# The standard names of a longitude and a latitude about a pole that is not the Earth's.
_ROTATED = ("grid_longitude", "grid_latitude")


class Coordinate(NamedTuple):
    """The positions along one dimension, and the outer edges of their cells if those are given."""

    axis: str
    label: Label
    positions: Floats
    edges: Floats | None = None


class Surroundings:
    """The other variables that one variable of a file sees.

    Args:
        file: The file.
        path: The variable's path through the groups.
        units: Units in place of the file's, by the name of an axis or of a variable.

    Attributes:
        paths: The path of each of the other variables, by its name.
    """

    def __init__(self, file: NetcdfFile, path: str, units: Mapping[str, str]) -> None:
        self._file = file
        self._dimensions = file.headers[path].dimensions
        self.paths: dict[str, str] = {}
        # The innermost groups come last, so that their variables hide those further out.
        for other in sorted(file.headers, key=lambda other: other.count("/")):
            group, slash, name = other.rpartition("/")
            if other != path and path.startswith(group + slash):
                self.paths[name] = other

        self._headers = {name: file.headers[other] for name, other in self.paths.items()}
        self._labels = {
            name: with_unit_from(units, label_of(name, header.attributes))
            for name, header in self._headers.items()
        }

    def coordinate_along(self, dimension: str) -> Coordinate:
        """The one coordinate along a dimension of an array.

        Raises:
            InputError: If there is none, or there are several.
        """
        names = self._axes_along(dimension)
        if not names:
            return self._from_mesh_grid(dimension)

        # A plain x that was added beside the dimension's own longitudes is the one that is meant.
        names = [name for name in names if is_plain(self._labels[name])] or names
        if dimension in names:
            return self._coordinate(dimension)
        if len(names) > 1:
            raise InputError(
                f"{quoted(names)} all vary along the dimension {dimension!r}, as they do for "
                "scattered points. Put the values on a grid first"
            )
        return self._coordinate(names[0])

    def coordinates_of_points(self, dimension: str) -> list[Coordinate]:
        """The coordinates of a variable with one dimension. A list of points has several."""
        names = self._axes_along(dimension)
        if dimension in names or len(names) < 2:
            return [self.coordinate_along(dimension)]

        positions = choose_axes(
            [self._labels[name] for name in names],
            entries=lambda position: np.nan_to_num(self._numbers(names[position])).tolist(),
        )
        return [self._coordinate(names[position]) for position in positions.values()]

    def _axes_along(self, dimension: str) -> list[str]:
        """The variables along just this dimension that could be axes."""
        names = []
        for name, label in self._labels.items():
            # "T" is the time only as a dimension's own coordinate, or if `axis` says so.
            is_temperature = name == "T" and dimension != "T" and not label.axis
            is_along = self._headers[name].dimensions == (dimension,)
            if is_along and not is_temperature and (axis_of(label) or self._is_indirect(name)):
                names.append(name)
        return names

    def _is_indirect(self, name: str) -> bool:
        """Whether a coordinate gives positions only by a formula, as sigma levels do."""
        is_rotated = self._labels[name].standard_name in _ROTATED
        return is_rotated or "formula_terms" in self._headers[name].attributes

    def _coordinate(self, name: str, positions: Floats | None = None) -> Coordinate:
        label = self._labels[name]
        axis = axis_of(label)
        if axis is None or self._is_indirect(name):
            raise InputError(
                f"the coordinates {name!r} are rotated or follow the terrain. Put the values on a "
                "plain grid first, as with `cdo remapbil`"
            )
        if positions is None:
            positions = self._numbers(name)
        if not np.isfinite(positions).all():
            raise InputError(f"the coordinates {name!r} have missing values")

        bounds_name = str(self._headers[name].attributes.get("bounds", ""))
        if bounds_name not in self.paths:
            return Coordinate(axis, label, positions)
        # With the positions among them, the edges enclose those even if the bounds are wrong.
        bounds = np.append(self._numbers(bounds_name), positions)
        return Coordinate(axis, label, positions, np.array([np.nanmin(bounds), np.nanmax(bounds)]))

    def _from_mesh_grid(self, dimension: str) -> Coordinate:
        """Coordinates that are stored for every point of a map, but vary along one dimension."""
        names = [
            name
            for name, header in self._headers.items()
            if len(header.dimensions) == 2
            and dimension in header.dimensions
            and set(header.dimensions) <= set(self._dimensions)
            and axis_of(self._labels[name]) in ("x", "y", "lon", "lat")
        ]
        for name in names:
            along = self._headers[name].dimensions.index(dimension)
            positions = np.moveaxis(self._numbers(name), along, -1)  # (other dimension, this one)
            if (positions == positions[0]).all():
                return self._coordinate(name, positions[0])

        if names:
            raise InputError(
                f"its coordinates {quoted(names)} have two dimensions, so its grid is curved. Put "
                "the values on a rectangular grid first, as with `cdo remapbil`"
            )
        raise InputError(
            f"the dimension {dimension!r} has no coordinates that are x, y, z, t, a longitude, a "
            "latitude or a depth. Add or rename them, or pick one entry of that dimension"
        )

    def _numbers(self, name: str) -> Floats:
        (variable,) = self._file.load(self.paths[name])
        return unpacked(name, variable, is_axis=True)
