"""The colour scale of a field, and the dark lines that show the cells.

Both work on *pictures*: arrays by row and column of pixels, with NaN off the body.
A field's *size* is its largest absolute value.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask

# A field that varies by less than this share of its size is a constant with round-off.
_ROUND_OFF = 1e-7
# The scale of a constant reaches this share of its size to each side.
_MARGIN_OF_CONSTANT = 0.05
# The margin below is this much wider, or round-off would choose between the two middle colours.
_OFF_CENTRE = 1.01
# A field has both signs if it reaches this share of its size on each side of zero.
_BOTH_SIGNS = 0.1
# Values above this quantile are the peak, such as that at a corner or at a fault's tip.
_PEAK_QUANTILE = 0.995
# The peak is cut off if the other values span less than this share of the scale...
_CROWDED = 0.4
# ...but more than this share. Otherwise the peak is all that there is to see.
_FEATURELESS = 1e-3

# Replaces NaN as the cell's number off the body. NaN differs even from itself, so it would make
# the whole background a line.
_NO_CELL = -0.5
# A greater step in brightness between two pixels is a crease in the surface.
_CREASE = 0.04
# The density of the lines is measured in squares with this side, in pixels.
_NEIGHBOURHOOD = 81
# Where lines cover these shares of the pixels...
_LINE_DENSITIES = [0.05, 0.25, 0.8]
# ...they are this dark. They fade where the cells are small, or they would hide the field.
_LINE_DARKNESS = [0.5, 0.2, 0.0]


class ColourScale(NamedTuple):
    """The values at the two ends of a scale, and the name of Matplotlib's colour map.

    `cuts_off_peak` says that some values lie above the scale.
    """

    low: float
    high: float
    colour_map: str = "viridis"
    cuts_off_peak: bool = False


def colour_scale(pictures: Sequence[Floats]) -> ColourScale:
    """One scale for all the pictures of a field."""
    finite = [picture[np.isfinite(picture)] for picture in pictures]
    visible = [values for values in finite if len(values)]
    low = min((values.min() for values in visible), default=0.0)
    high = max((values.max() for values in visible), default=0.0)
    size = max(-low, high)

    if high - low <= _ROUND_OFF * size:
        margin = _MARGIN_OF_CONSTANT * size or 1.0  # A field of zeros needs a range too.
        return ColourScale(low - _OFF_CENTRE * margin, high + margin)

    # A field of both signs gets a scale that is symmetric about zero, from blue to red.
    if min(-low, high) > _BOTH_SIGNS * size:
        return ColourScale(-size, size, colour_map="RdBu_r")

    # A sharp peak would leave all the rest in one colour.
    foot_of_peak = max(np.quantile(values, _PEAK_QUANTILE) for values in visible)
    share_below_peak = (foot_of_peak - low) / (high - low)
    if _FEATURELESS < share_below_peak < _CROWDED:
        return ColourScale(low, foot_of_peak, cuts_off_peak=True)
    return ColourScale(low, high)


def shading(cells: Floats, brightness: Floats) -> Floats:
    """The factor on each pixel's colour: the light on it, dimmed on the outlines of the cells.

    Args:
        cells: The picture of the cells' numbers.
        brightness: The picture of the light that falls on the body.
    """
    from scipy.ndimage import uniform_filter

    on_line = _line_pixels(np.nan_to_num(cells, nan=_NO_CELL), brightness)
    # The share of the pixels around each one that lie on lines.
    density = uniform_filter(on_line.astype(np.float32), _NEIGHBOURHOOD)
    darkness = np.where(on_line, np.interp(density, _LINE_DENSITIES, _LINE_DARKNESS), 0)
    return np.nan_to_num(brightness).clip(0, 1) * (1 - darkness)


def _line_pixels(cells: Floats, brightness: Floats) -> Mask:
    """The pixels with a neighbour that is in another cell, or beyond a crease."""
    # Each pair of slices lines every pixel up with the one below it, or to its left.
    vertical_neighbours = (np.s_[1:], np.s_[:-1])
    horizontal_neighbours = (np.s_[:, 1:], np.s_[:, :-1])

    on_line = np.zeros(cells.shape, dtype=bool)
    for one, other in (vertical_neighbours, horizontal_neighbours):
        cells_differ = cells[one] != cells[other]
        is_crease = np.abs(brightness[one] - brightness[other]) > _CREASE
        is_line = cells_differ | is_crease
        on_line[one] |= is_line
        on_line[other] |= is_line
    return on_line
