"""A mesh is put on the Earth truly, and a grid in degrees is read at each point's true place."""

import numpy as np
import pyproj
import pytest

import wg_dolfinx as wg
from wg_dolfinx.expressions.angles import Angles, near
from wg_dolfinx.expressions.globe import cropped
from wg_dolfinx.expressions.grid_input import Table
from wg_dolfinx.expressions.intervals import Interval

GEODESICS = pyproj.Geod(ellps="WGS84")
ORIGINS = [(10, 46), (-0.5, 51), (179.8, -17), (300, 5), (0, 90), (40, -88)]
US_FOOT = 1200 / 3937


def walked(origin, x, y):
    """The longitudes and latitudes that lie x km east and y km north of an origin."""
    start = np.broadcast_arrays(*origin, x)[:2]
    return GEODESICS.fwd(*start, np.degrees(np.arctan2(x, y)), 1e3 * np.hypot(x, y))[:2]


@pytest.mark.parametrize("origin", ORIGINS)
def test_distances_and_directions_from_the_origin_are_true(origin):
    x, y = np.random.default_rng(0).uniform(-3000, 3000, (2, 50))
    coordinates = wg.Coordinates(origin=origin, length="km")
    lon, lat = coordinates.to_geographic(x, y)

    _, _, metres_off = GEODESICS.inv(lon, lat, *walked(origin, x, y))
    assert metres_off.max() < 1e-3
    np.testing.assert_allclose(coordinates.from_geographic(lon, lat), [x, y], atol=1e-6)


def test_a_section_follows_its_geodesic_and_y_is_up():
    coordinates = wg.Coordinates(origin=(10, 46), length="km", section=30)
    axes = {"lon": [0, 20], "lat": [40, 60], "z": [-100, 0]}
    lon, lat, z = np.meshgrid(*axes.values(), indexing="ij")
    grid = wg.Grid(axes, lon + 2 * lat + 3 * z, coordinates=coordinates)

    lon, lat, _ = GEODESICS.fwd(10, 46, 30, 500e3)
    assert grid.at(x=500, y=-40) == pytest.approx(lon + 2 * lat - 120, abs=1e-9)


@pytest.mark.parametrize(
    ("crs", "centre", "false_origin"),
    [
        ("EPSG:32633", (15, 0), (500, 0)),
        ("EPSG:3035", (10, 52), (4321, 3210)),  # Its northing comes first.
        ("EPSG:2263", (-74, 40 + 1 / 6), (984_250 * US_FOOT / 1e3, 0)),  # It is in feet.
        ("EPSG:2048", (19, 0), (0, 0)),  # It counts to the west and to the south.
        ("EPSG:32633+5773", (15, 0), (500, 0)),  # It has heights too.
    ],
)
def test_x_is_east_and_y_is_north_in_the_unit_of_the_mesh(crs, centre, false_origin):
    x, y = np.array([0, 1, 0]), np.array([0, 0, 1])
    coordinates = wg.Coordinates(crs=crs, length="km")
    found = coordinates.to_geographic(false_origin[0] + x, false_origin[1] + y)
    np.testing.assert_allclose(found, walked(centre, x, y), atol=3e-5)


@pytest.mark.parametrize("crs", ["EPSG:3031", "EPSG:32661", "EPSG:27572", "EPSG:27700"])
def test_polar_maps_and_old_datums_agree_with_pyproj(crs):
    west, south, east, north = pyproj.CRS(crs).area_of_use.bounds
    place = (0.4 * west + 0.6 * east, (south + north) / 2)
    expected = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    assert wg.Coordinates(crs=crs).from_geographic(*place) == pytest.approx(expected, abs=5)


def test_no_file_of_shifts_is_chosen_although_one_is_best():
    # Such a file is all that PROJ would fetch from the network.
    with pytest.warns(UserWarning, match="Best transformation is not available"):
        pyproj.transformer.TransformerGroup("EPSG:27700", "EPSG:4326")
    assert "helmert" in wg.Coordinates(crs="EPSG:27700")._transformer.definition


def bumps(lons, lats):
    """Rough values by longitude and latitude, which repeat after a turn."""
    return np.sin(np.radians(np.add.outer(37 * lons, 23 * lats)))


def by_hand(lon, lat, step):
    """`bumps`, interpolated between the multiples of a step."""
    west, south = step * np.floor(lon / step), step * np.floor(lat / step)
    corners = bumps(np.array([west, west + step]), np.array([south, south + step]))
    along_lon, along_lat = (lon - west) / step, (lat - south) / step
    return [1 - along_lon, along_lon] @ corners @ [1 - along_lat, along_lat]


@pytest.mark.parametrize("origin", [(0.5, 50), (-1, 50), (180, -20), (-179, 0), (359, 10)])
def test_every_way_to_write_longitudes_gives_one_value(origin):
    around = 2 * round(origin[0] / 2) + np.arange(-10.0, 11, 2)
    spellings = [
        np.arange(0.0, 360, 2),
        np.arange(0.0, 361, 2),
        np.arange(-180.0, 180, 2),
        np.arange(180.0, -181, -2),
        np.arange(-4.0, 365, 2),
        around,
        near(0, around),
        np.unique(near(0, around)),
        np.unique(around % 360),
    ]
    lats = np.arange(-90.0, 91, 2)
    coordinates = wg.Coordinates(origin=origin, length="km")
    x, y = np.random.default_rng(1).uniform(-400, 400, (2, 40))
    expected = [by_hand(*place, step=2) for place in zip(*walked(origin, x, y), strict=True)]
    window = {
        "lon": Interval(origin[0] - 7, origin[0] + 7),
        "lat": Interval(origin[1] - 5, origin[1] + 5),
    }

    for lons in spellings:
        whole = Table({"lon": lons, "lat": lats}, bumps(lons, lats))
        tables = [whole]
        if (np.diff(lons) > 0).all():
            tables.append(cropped(whole, window))
            assert tables[1].values.size < 100
        for table in tables:
            grid = wg.Grid(*table, coordinates=coordinates)
            np.testing.assert_allclose(grid.at(x=x, y=y), expected, atol=1e-9)


def test_a_region_that_sorting_has_split_does_not_cover_the_rest_of_the_globe():
    coordinates = wg.Coordinates(origin=(0, 0))
    grid = wg.Grid({"lon": [-179, -178, 178, 179]}, [1, 2, 3, 4], coordinates=coordinates)
    assert grid.at(lon=180) == 2.5
    with pytest.raises(wg.InputError, match="lon from 178 to 182"):
        grid.at(x=0, y=0)


def test_a_last_column_with_values_of_its_own_keeps_them():
    grid = wg.Grid(
        {"lon": [-180, 0, 180]}, [-180, 0, 180], coordinates=wg.Coordinates(origin=(9, 0))
    )
    assert grid.at(lon=[179, 181]) == pytest.approx([179, -179])


def test_a_pole_has_the_mean_of_the_row_around_it():
    lons, lats = np.arange(5.0, 360, 10), np.arange(-85.0, 90, 10)
    values = np.add.outer(np.cos(np.radians(lons)), lats)
    grid = wg.Grid({"lon": lons, "lat": lats}, values, coordinates=wg.Coordinates(origin=(0, 90)))
    assert grid.at(x=0, y=0) == pytest.approx(85)
    assert grid.at(lon=5, lat=-87.5) == pytest.approx(-85 + np.cos(np.radians(5)) / 2)


@pytest.mark.parametrize("origin", ORIGINS)
def test_bounds_hold_all_over_their_boxes(origin):
    rng = np.random.default_rng(2)
    coordinates = wg.Coordinates(origin=origin, length="km")
    low = rng.uniform(-2000, 1000, (2, 200))  # (axis, box)
    width = 10 ** rng.uniform(0, 3.5, (2, 200))
    x, y = low[:, None] + width[:, None] * rng.random((2, 30, 200))  # (point, box)
    lon, lat = coordinates.to_geographic(x, y)

    bounds = Angles(coordinates, middle=0).bounds(*map(Interval, low, low + width))
    for angle, (least, largest) in zip((lon, lat), bounds.values(), strict=True):
        assert ((least <= angle) & (angle <= largest)).all()


def region(**coordinates):
    axes = {"lon": [30, 40], "lat": [55, 70]}
    return wg.Grid(axes, np.ones((2, 2)), coordinates=wg.Coordinates(**coordinates))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: wg.Coordinates(), "either origin"),
        (lambda: wg.Coordinates(origin=(35, 139)), r"comes first: write \[139, 35\]"),
        (lambda: wg.Coordinates(origin=(5e5, 4e6)), "give that map as crs"),
        (lambda: wg.Coordinates(crs="EPSG:4326"), "is in degrees.* origin ="),
        (lambda: wg.Coordinates(crs="UTM 99"), "no known coordinate system"),
        (lambda: wg.Coordinates(crs="EPSG:32633", section=0), "needs an origin"),
        (lambda: region(origin=(60, 35)).at(x=0, y=0), "lon = 60, lat = 35.* seem swapped"),
        (lambda: region(origin=(35, 60)).at(x=2e6, y=0), "lon from 30 to 40.* unit of length"),
        (lambda: region(origin=(35, 60)).at(x=3e7, y=0), "beyond the map"),
        (lambda: wg.Grid({"lat": [130, 140]}, [1, 2]), "not swapped"),
        (lambda: wg.Grid({"lon": [0, 1]}, [1, 2]).at(x=0, y=0), "Give the grid its coordinates"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(wg.InputError, match=message):
        mistake()
