"""A grid in a map's x and y must be in the map that the mesh is in."""

import numpy as np
import pyproj
import pytest

import wg_dolfinx as wg
from wg_dolfinx.cases.data.geographic import check_same_map
from wg_dolfinx.cases.data.gridded import GriddedData


def test_a_grid_in_another_map_is_refused():
    field = GriddedData(
        name="ice",
        checksum="",
        outside=None,
        axes={"x": np.array([400.0, 600.0]), "y": np.array([5000.0, 5100.0])},
        values=np.ones((2, 2)),
        unit=None,
        grid_mapping=pyproj.CRS("EPSG:32633").to_cf(),
    )
    same_zone_on_european_datum = wg.Coordinates(crs="EPSG:25833", length="km")
    check_same_map(field, same_zone_on_european_datum, "km")
    with pytest.raises(wg.InputError, match='Give crs = "EPSG:32633"'):
        check_same_map(field, wg.Coordinates(crs="EPSG:32632", length="km"), "km")
