"""A grid in the netCDF layout of GMT 3, which other programs still write.

It has no coordinates. `x_range` and `y_range` give the region, and `dimension` the numbers of
columns and rows. `z` has the values in one flat array, row by row from the top. If its attribute
`node_offset` is 1, the values stand for pixels that fill the region.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.axes import Floats, GridValues, arrange_array
from wg_dolfinx.tables.headings import parse_heading
from wg_dolfinx.tables.labels import Label, axis_of, label_of, with_unit_from
from wg_dolfinx.tables.netcdf import NetcdfFile
from wg_dolfinx.tables.packing import unpacked

_VARIABLES = ("x_range", "y_range", "dimension", "z")
# What GMT writes where it was told no unit.
_PLACEHOLDER = re.compile(r"user_[xyz]_unit|[xyz]")


def is_old_gmt(file: NetcdfFile) -> bool:
    """Whether a file has this layout."""
    return all(name in file.headers for name in _VARIABLES) and len(file.headers["z"].shape) == 1


def read_old_gmt(file: NetcdfFile, variable: str, units: Mapping[str, str]) -> GridValues:
    """Read the file's one grid, whatever `variable` calls it. The arguments are `read_grid`'s."""
    x_range, y_range, counts, flat = (
        unpacked(name, array, is_axis=name != "z")
        for name, array in zip(_VARIABLES, file.load(*_VARIABLES), strict=True)
    )
    are_pairs = all(pair.shape == (2,) for pair in (x_range, y_range, counts))
    if not are_pairs or not np.isfinite([x_range, y_range]).all() or counts.prod() != flat.size:
        raise InputError("its ranges do not fit its values. Rewrite it with `gmt grdconvert`")
    column_count, row_count = counts.astype(int)
    has_pixels = np.array_equal(file.headers["z"].attributes.get("node_offset", 0), 1)

    x_label = with_unit_from(units, _label(file, "x"))
    y_label = with_unit_from(units, _label(file, "y"))
    x_axis = axis_of(x_label) or "x"
    y_axis = axis_of(y_label) or "y"
    if x_axis == y_axis:
        raise InputError(f"both of its axes are {x_axis}. Say what they are in with `units`")

    coordinates = {
        y_axis: _nodes(y_range, row_count, has_pixels)[::-1],
        x_axis: _nodes(x_range, column_count, has_pixels),
    }
    axes, values = arrange_array(coordinates, flat.reshape(row_count, column_count))
    return GridValues(
        axes,
        values,
        label=with_unit_from(units, _label(file, "z")._replace(name=variable), is_axis=False),
        axis_labels={x_axis: x_label, y_axis: y_label},
        edges={x_axis: np.sort(x_range), y_axis: np.sort(y_range)} if has_pixels else {},
    )


def _nodes(ends: Floats, count: int, has_pixels: bool) -> Floats:
    if has_pixels:
        edges = np.linspace(ends[0], ends[1], count + 1)
        return (edges[:-1] + edges[1:]) / 2
    return np.linspace(ends[0], ends[1], count)


def _label(file: NetcdfFile, name: str) -> Label:
    """The label of x, y or z. Its `units` has a unit, a name, or both, as in "depth [km]"."""
    texts = [
        label_of(name, file.headers[holder].attributes).unit
        for holder in (f"{name}_range", name)
        if holder in file.headers
    ]
    text = next((text for text in texts if text and not _PLACEHOLDER.fullmatch(text)), "")

    if text.endswith(("]", ")")) and " " in text:
        heading = parse_heading(text)
        return Label(name, heading.unit, long_name=heading.name)
    if axis_of(Label(text)) in ("x", "y", "lon", "lat", "z"):
        return Label(name, long_name=text)
    return Label(name, unit=text)
