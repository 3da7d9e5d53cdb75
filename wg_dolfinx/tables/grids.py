"""Values on a grid in some of x, y, z and t, from a text table or a netCDF file."""

from __future__ import annotations

from pathlib import Path

from wg_dolfinx.tables.axes import GridValues
from wg_dolfinx.tables.netcdf import is_netcdf
from wg_dolfinx.tables.netcdf_grids import read_netcdf_grid
from wg_dolfinx.tables.text_grids import read_text_grid


def read_grid(path: Path, variable: str) -> GridValues:
    """Read one variable on a grid.

    Args:
        path: A text table with a row for each point, in any order, or a netCDF file.
        variable: The name of the column or the variable. If that is the name of an axis, as "z"
            is for a height, the column or variable of that name is not taken for an axis.

    Returns:
        The axes, the values, and the units that the file states.

    Raises:
        InputError: If the variable or the axes are not found, or a point is missing or repeated.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "ice.csv")
        ...     _ = path.write_text("x [km];ice [m]\\n10;0,5\\n0;2")
        ...     grid = read_grid(path, "ice")
        >>> grid.axes, grid.values, grid.units
        ({'x': array([ 0., 10.])}, array([2. , 0.5]), {'x': 'km', 'ice': 'm'})
    """
    read = read_netcdf_grid if is_netcdf(path) else read_text_grid
    grid = read(path, variable)
    stated_units = {name: unit for name, unit in grid.units.items() if unit}
    return grid._replace(units=stated_units)
