"""A load in longitude and latitude has the total that a fine sum along geodesics gives."""

import numpy as np
import pyproj
import pytest
import ufl
from loads_in_space import loaded, space_in
from scipy.interpolate import RegularGridInterpolator

import wg_dolfinx as wg

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]

# The origin lies at this x and y of the unit square, and so on no line of the mesh.
AT_ORIGIN = 0.47


def total_of(grid, width):
    """The mean of a grid over a square of this width in km, as the quadrature of loads finds it."""

    def traction(x, t):
        return ufl.as_vector([0, 0, grid(width * (x - ufl.as_vector([AT_ORIGIN] * 3)), t)])

    return loaded(space_in(3), "traction", traction).total(0.5)[2]


def midpoint_sum(origin, width, lons, lats, values):
    """The same mean, for a grid whose longitudes run from 0 to 360."""
    along = width * ((np.arange(300) + 0.5) / 300 - AT_ORIGIN)
    x, y = np.meshgrid(along, along)
    start = np.broadcast_arrays(*origin, x)[:2]
    azimuths = np.degrees(np.arctan2(x, y))
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(*start, azimuths, 1e3 * np.hypot(x, y))
    return RegularGridInterpolator((lons, lats), values)((lon % 360, lat)).mean()


@pytest.mark.mostly_thorough
@pytest.mark.parametrize(("origin", "step"), [((-1, 50), 2), ((30, -87), 30)])
def test_rough_data_in_time_across_the_seam_and_over_a_pole(origin, step):
    lons, lats = np.arange(0, 361, step), np.arange(-90, 91, step)
    values = 1 + np.random.default_rng(0).random((len(lons), len(lats)))
    values[-1] = values[0]
    values[:, 0] = 1.5  # The pole has one value.
    coordinates = wg.Coordinates(origin=origin, length="km")
    axes = {"t": [0, 1], "lon": lons, "lat": lats}
    grid = wg.Grid(axes, [0 * values, 2 * values], coordinates=coordinates)

    expected = midpoint_sum(origin, 1000, lons, lats, values)
    assert total_of(grid, 1000) == pytest.approx(expected, rel=1e-5)


def test_a_small_patch_with_sharp_edges_has_its_true_area():
    lons, lats = [10.1, 10.2], [50.1, 50.15]
    coordinates = wg.Coordinates(origin=(10, 50), length="km")
    grid = wg.Grid({"lon": lons, "lat": lats}, np.ones((2, 2)), outside=0, coordinates=coordinates)

    # The grid reaches 2e-5 degrees beyond its lines, for round-off.
    west, south = lons[0] - 2e-5, lats[0] - 2e-5
    east, north = lons[1] + 2e-5, lats[1] + 2e-5
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        [west, east, east, west], [south, south, north, north]
    )
    assert total_of(grid, 1000) * 1e12 == pytest.approx(area, rel=1e-4)
