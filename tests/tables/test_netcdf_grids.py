"""Grids from netCDF files of versions 3 and 4: packed, in any order, and with mistakes."""

import pickle

import numpy as np
import pytest
from scipy.io import netcdf_file

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.grids import read_grid

# The sample: a thickness of ice, by x and t.
X = [0, 1500]
T = [0.5, 2]
ICE = [[1.25, -3], [0, 4000]]


def assert_is_the_sample(grid):
    assert [(name, list(axis)) for name, axis in grid.axes.items()] == [("x", X), ("t", T)]
    assert grid.values.tolist() == ICE


def sample(**changes):
    """The sample's variables, each as its dimensions, its values and its attributes.

    The ice is packed into integers. Its time comes first, x falls, and one dimension is spare.
    """
    by_time_and_falling_x = np.array(ICE).T[:, ::-1]
    packed = ((by_time_and_falling_x - 1000) * 4).astype("i2")
    packing = {"scale_factor": 0.25, "add_offset": 1000.0, "units": "kg m-2"}
    variables = {
        "time": (["time"], np.array(T), {"units": "years since 1950-01-01"}),
        "east": (["east"], np.array(X[::-1], "f4"), {"units": "km", "axis": "X"}),
        "ice": (["time", "band", "east"], packed[:, None, :], packing),
    }
    return variables | changes


def write_classic(path, variables):
    """Write a file of version 3, with SciPy's writer."""
    with netcdf_file(path, "w") as file:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


def test_classic_netcdf(tmp_path):
    grid = read_grid(write_classic(tmp_path / "a.grd", sample()), "ice")
    assert_is_the_sample(grid)
    assert grid.label.unit == "kg m-2"
    assert grid.axis_labels["x"].unit == "km"


def test_a_netcdf_list_of_points_in_single_precision(tmp_path):
    columns = {"y": [0.7, 0, 0, 0.7], "x": [1, 1, 0, 0], "z": [4, 3, 1, 2]}
    variables = {name: (["n"], np.array(values, "f4"), {}) for name, values in columns.items()}
    grid = read_grid(write_classic(tmp_path / "a.nc", variables), "z")
    assert list(grid.axes["y"]) == [0, 0.7]
    assert grid.values.tolist() == [[1, 2], [3, 4]]


WRITE_VERSION_4 = """
import netCDF4, pickle, sys
with netCDF4.Dataset("a.nc", "w") as file:
    for name, size in {"time": None, "band": 1, "east": 2}.items():
        file.createDimension(name, size)
    for name, (dimensions, values, attributes) in pickle.load(open("sample", "rb")).items():
        variable = file.createVariable(name, values.dtype, dimensions, compression="zlib")
        variable[:] = values
        variable.setncatts(attributes)
"""


@pytest.fixture
def version_4(tmp_path, run_python):
    """The sample's file, from a fresh process, where netCDF4 meets no other copy of HDF5."""
    (tmp_path / "sample").write_bytes(pickle.dumps(sample()))
    done = run_python("-c", WRITE_VERSION_4, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    return tmp_path / "a.nc"


def test_netcdf_4(version_4):
    assert_is_the_sample(read_grid(version_4, "ice"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports", ["dolfinx.fem.petsc, netCDF4", "h5py, dolfinx.fem.petsc, netCDF4"]
)
def test_netcdf_4_after_other_copies_of_hdf5(version_4, run_python, imports):
    script = (
        f"from mpi4py import MPI; import pathlib, sys, {imports}\n"
        "from wg_dolfinx.tables.grids import read_grid\n"
        "print(read_grid(pathlib.Path(sys.argv[1]), 'ice').values.tolist())"
    )
    done = run_python("-c", script, version_4)
    assert done.stdout.strip() == str(np.array(ICE).tolist()), done.stderr


def ice_with(value, **attributes):
    """A change to the sample that gives the ice this value at x = 1500 and t = 2."""
    return {"ice": (["time", "east"], np.array([[1, 2], [value, 3]], "f4"), attributes)}


@pytest.mark.parametrize(
    "changes",
    [
        ice_with(-99, _FillValue=-99.0),
        ice_with(1e20, missing_value=1e20),
        ice_with(9.969209968386869e36),  # netCDF's default fill value.
        ice_with(-1, valid_min=0.0),
    ],
)
def test_a_missing_value_is_a_gap(tmp_path, changes):
    grid = read_grid(write_classic(tmp_path / "a.nc", sample(**changes)), "ice")
    np.testing.assert_array_equal(grid.values, [[2, 3], [1, np.nan]])


def test_a_repeated_coordinate_is_refused(tmp_path):
    path = write_classic(tmp_path / "a.nc", sample(time=(["time"], np.ones(2), {})))
    with pytest.raises(InputError, match=r"a\.nc: .*t = 1 twice"):
        read_grid(path, "ice")


def test_a_truncated_netcdf_file_is_refused(tmp_path):
    path = write_classic(tmp_path / "a.nc", sample())
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="cut short"):
        read_grid(path, "ice")
