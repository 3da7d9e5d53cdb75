"""Values on a grid in space and time, from a text table or a netCDF file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from wg_dolfinx.errors import InputError, named
from wg_dolfinx.tables.axes import GridValues
from wg_dolfinx.tables.netcdf import is_netcdf
from wg_dolfinx.tables.netcdf_grids import read_netcdf_grid
from wg_dolfinx.tables.text_grids import read_text_grid
from wg_dolfinx.text import nearest

# Numbers that often mark a gap, also in files that do not say so.
_USUAL_MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768, 9999, 99999)
# Such a number is no true value if it is so many times as large as any other.
_FAR_OUT = 2


def read_grid(path: Path, variable: str, units: Mapping[str, str] | None = None) -> GridValues:
    """Read one variable on a grid.

    Args:
        path: A text table with a row for each point, in any order, or a netCDF file.
        variable: The name of the column or the variable. If that is the name of an axis, as "z"
            is for a height, the column or variable of that name is not taken for an axis.
        units: Units in place of the file's, under `variable`, an axis, or the file's name for an
            axis. They count in finding the axes, so an x in degrees is a longitude.

    Returns:
        The axes, the values, and what the file says of them.

    Raises:
        InputError: If the variable or the axes are not found, or a point is missing or repeated.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "ice.csv")
        ...     _ = path.write_text("x [km];ice [m]\\n10;0,5\\n0;2")
        ...     grid = read_grid(path, "ice")
        >>> grid.axes, grid.values, grid.axis_labels["x"].unit
        ({'x': array([ 0., 10.])}, array([2. , 0.5]), 'km')
    """
    units = units or {}
    read = read_netcdf_grid if is_netcdf(path) else read_text_grid
    grid = read(path, variable, units)

    with named(str(path)):
        if np.isnan(grid.values).all():
            raise InputError(f"all the values of {variable!r} are missing")
        _check_all_used(units, grid)
    return replace(grid, doubts=grid.doubts + _doubts_about_gaps(grid))


def _doubts_about_gaps(grid: GridValues) -> list[str]:
    """A warning if the least or the greatest value looks like the mark of a gap."""
    values = grid.values
    extremes = np.nanmin(values), np.nanmax(values)
    for extreme in extremes:
        if not np.isclose(extreme, _USUAL_MARKS, rtol=1e-7).any():  # Single precision will do.
            continue
        others = abs(values[np.isfinite(values) & (values != extreme)])
        if others.size and abs(extreme) > _FAR_OUT * others.max():
            return [
                f"{extreme:g} was read as a value, but looks like the mark of a gap. If it is one, "
                f"give it as netCDF's missing_value, or start a text file with the line "
                f"`# {grid.label.name}_missing_value: {extreme:g}`"
            ]
    return []


def _check_all_used(units: Mapping[str, str], grid: GridValues) -> None:
    labels = [grid.label, *grid.axis_labels.values()]
    used_keys = {label.key for label in labels}
    for key in units:
        if key not in used_keys:
            valid = [label.name for label in labels if not label.key]
            raise InputError(
                f"`units` names {key!r}, which is not among the axes and the values that still "
                f"need a unit. {nearest(key, valid)}"
            )
