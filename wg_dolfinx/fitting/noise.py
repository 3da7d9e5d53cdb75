"""How noisy a measured curve is.

The fit divides each point's error by its *scale*, max(value, floor), to make the error relative.
Without the floor, a value near zero would rule the whole fit. The *scatter* is the standard
deviation of the noise from row to row.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats

# If a modulus decays into noise about zero, the floor is this many times the noise, so that the
# noise counts as an error of 1%...
_SCALE_OVER_NOISE = 100
# ...but at most this share of the largest value.
_HIGHEST_FLOOR = 0.1
# For any data, the floor is at least this share of the largest value.
_LOWEST_FLOOR = 1e-10
# From its lowest to its highest, noise spans about this many standard deviations.
_RANGE_OVER_DEVIATION = 5

# The scatter is estimated only from this many rows or more.
ROWS_FOR_SCATTER = 12
# With fewer rows, noise may move a value by this share.
_BAND_WITH_FEW_ROWS = 0.1
# With enough, it may move it by this many times the scatter. That is far more than noise reaches.
_BAND_OVER_SCATTER = 10
# The median size of the second differences of white noise, in standard deviations. They have
# √6 times its deviation, and the median size of a normal variable is 0.674 of its deviation.
_MEDIAN_SECOND_DIFFERENCE = 1.65

# Noise that remembers its last value is a *walk*. It shows in rows that are this far apart...
_LAG = 4
# ...whose scatter is this many times that of neighbours. The ratio is 1 for white noise, 2 for a
# pure random walk, and 16 for a smooth curve.
_LEAST_RATIO_OF_WALK = 1.4
_MOST_RATIO_OF_WALK = 3
# A step of a walk is √3 times its scatter, and n steps go less far than 4 √n times one.
_REACH_OVER_SCATTER = 7


def scale_of(values: Floats, wander: float = 0.0) -> Floats:
    """The values, but no less than a floor where they are lost in the noise about zero.

    Args:
        values: A curve, with at least one positive value.
        wander: How far its tail goes up and down, if that is beyond the scatter.
    """
    largest = values.max()
    noise = wander / _RANGE_OVER_DEVIATION
    if values.min() <= 0:
        # The noise shows in how far the values go below zero, or how near they come from above.
        noise = max(noise, -values.min(), values[values > 0].min())
    floor = np.clip(_SCALE_OVER_NOISE * noise, _LOWEST_FLOOR * largest, _HIGHEST_FLOOR * largest)
    return np.maximum(values, floor)


def noise_band(values: Floats, scale: Floats, tolerance: float) -> Floats:
    """How far noise alone may set each value apart from the others.

    Args:
        values: A curve, in the order of its times.
        scale: The scale of each value.
        tolerance: The band is at least this share of the scale, however smooth the curve is.
    """
    if len(values) < ROWS_FOR_SCATTER:
        return max(tolerance, _BAND_WITH_FEW_ROWS) * scale

    # Second differences remove the smooth trend, and leave the noise.
    deviations = abs(np.diff(values, 2)) / _MEDIAN_SECOND_DIFFERENCE

    # The noise may be in proportion to the values, or of one size for all. The larger counts.
    proportional_scatter = np.median(deviations / scale[1:-1]) * scale
    scatter = np.maximum(proportional_scatter, np.median(deviations))
    return np.maximum(tolerance * scale, _BAND_OVER_SCATTER * scatter)


def reach_of_walk(values: Floats, scale: Floats, steps: int) -> float:
    """The share of its scale by which a value may stray in some steps, or 0 if noise is no walk."""
    if len(values) < _LAG * ROWS_FOR_SCATTER:
        return 0

    def scatter(lag: int) -> float:
        second_differences = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        return np.median(abs(second_differences) / scale[lag:-lag]) / _MEDIAN_SECOND_DIFFERENCE

    near = scatter(1)
    is_walk = _LEAST_RATIO_OF_WALK * near < scatter(_LAG) < _MOST_RATIO_OF_WALK * near
    return _REACH_OVER_SCATTER * near * steps**0.5 if is_walk else 0
