"""Grids from text tables and netCDF files, clean, as people save them, and with mistakes."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.grids import read_grid

X, T = [0, 1500], [0.5, 2]
ICE = [[1.25, -3], [0, 4000]]


@pytest.fixture
def read(tmp_path):
    def read(text, variable="ice", encoding="utf-8"):
        (tmp_path / "grid.csv").write_bytes(text.encode(encoding))
        return read_grid(tmp_path / "grid.csv", variable)

    return read


def assert_is_the_sample(axes, values):
    assert [(name, list(axis)) for name, axis in axes.items()] == [("x", X), ("t", T)]
    assert values.tolist() == ICE


ROWS = "0,0.5,1.25\n1500,2,4000\n0,2,-3\n1500,0.5,0\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",").replace("1500", "1.500")
UNITS = {"x": "km", "t": "kyr", "ice": "m"}


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("x,t,ice\n" + ROWS, {}),
        ("X,T,ICE\n" + ROWS, {}),
        ("x [km],Time (kyr),ice / m\n" + ROWS, UNITS),
        ("Run 7, März\nnodes,2,2,4\n\nx,t,ice\nkm,[kyr],m\n" + ROWS + "\nEnd, at last\n", UNITS),
        ('"x\n[km]","t\n(kyr)","ice\n[m]"\n' + ROWS, UNITS),
        ("x_km,time_kyr,ice_m\n" + ROWS, UNITS),
        ("x,t,ice,note\n" + ROWS.replace("\n", ',"\n'), {}),
        ("sep=;\nx in km;Zeit [kyr];ice [m]\n;;\n" + GERMAN, UNITS),
        ("# made by a script\n# x,t,ice\n" + ROWS, {}),
        ("# x [km] t [kyr] ice [m]\n" + ROWS.replace(",", "   "), UNITS),
        ("x t ice\n--- --- ---\n" + ROWS.replace(",", " ").replace(".", ","), {}),
        ("x\t\tt\tice\n" + ROWS.replace(",", "\t"), {}),
        ("x,t,ice\n0,0.5,1.25\n1500,2,4000\nsecond part\nx,t,ice\n0,2,-3\n1500,0.5,0", {}),
        (
            ",site,ice,T,t,x,note\n0,A 1,1.25,7,0.5,0,\n1,B,4000,,2,1500,a note\n"
            '2,"C, D",−3,9,2,0\n3,E,0,8,0.5,"1,500",\n',
            {},
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_grid_as_people_save_it(read, text, units, encoding):
    axes, values, found = read(text, encoding=encoding)
    assert_is_the_sample(axes, values)
    assert found == units


def test_a_temperature_or_a_height_is_not_an_axis(read):
    text = "x,T,z\n0,300,5\n1,400,6\n"
    axes, values, _ = read(text, "z")
    assert (list(axes), values.tolist()) == (["x"], [5, 6])
    assert list(read("t,x,T\n0,0,1\n1,0,2\n", "T")[0]) == ["x", "t"]


def test_round_off_does_not_split_a_line_of_the_grid(read):
    axes, values, _ = read(f"x,y,ice\n0.3,0,1\n{0.1 + 0.2},1,2\n1,0,3\n1,1,4\n")
    assert (list(axes["x"]), values.tolist()) == ([0.3, 1], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,t,ice\n" + ROWS + "0,2,7\n", "line 4 and line 6 both give the point x = 0, t = 2"),
        ("x,t,ice\n" + ROWS.replace("0,2,-3\n", ""), "1 of the 2 × 2 .* first x = 0, t = 2"),
        ("x,t,ice\n" + ROWS.replace("1500,2,4000\n", ""), "first x = 1500, t = 2"),
        ("x,t,ice\n" + ROWS.replace("1.25", ""), "line 2 must hold a finite number in .*'ice'"),
        ("x,t,ice\n" + ROWS.replace("-3", "NaN"), "line 4 must hold a finite"),
        ("x,t,ice\n" + ROWS.replace("-3", "1e999"), "line 4 must hold a finite"),
        ("x,ice\n0,1\n1,2\n#N/A,#N/A\n", "line 4 must hold a finite"),
        ("x,t,ice\n" + ROWS.replace(".", ","), "line 2 has 5 cells.*decimal commas"),
        ("x;ice\n0;1,500\n1;2\n", "line 2: '1,500' is ambiguous"),
        ('"x\n[km]",ice\n0,1\n1,?\n', "line 4 must hold"),
        ("x,t,ise\n" + ROWS, "no column 'ice'. Did you mean 'ise'"),
        ("x,ice,ice\n" + ROWS, "2 columns named 'ice'"),
        ("time,t,ice\n" + ROWS, "all name the axis t"),
        ("lon,lat,ice\n" + ROWS, "needs a column named x, y, z or t"),
        (ROWS, "no header"),
        ("", "no row"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"grid.csv: .*{message}"):
        read(text)


@given(
    names=st.lists(st.sampled_from("xyzt"), min_size=1, unique=True),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."]),
    seed=st.integers(0, 1000),
)
def test_rows_and_columns_in_any_order(tmp_path_factory, names, marks, seed):
    random = np.random.default_rng(seed)
    axes = {name: np.sort(random.normal(0, 300, random.integers(2, 4))) for name in sorted(names)}
    weights = dict(zip("xyzt", [1, 10, 100, 1000], strict=True))
    points = random.permutation(list(itertools.product(*(axes[name] for name in names))))
    rows = [[*point, sum(point * [weights[name] for name in names])] for point in points]
    lines = [[*names, "v"], *([str(n).replace(".", marks[1]) for n in row] for row in rows)]
    path = tmp_path_factory.getbasetemp() / "random_grid.csv"
    path.write_text("\n".join(map(marks[0].join, lines)))
    found, values, _ = read_grid(path, "v")
    assert list(found) == [name for name in "xyzt" if name in names]
    mesh = np.meshgrid(*(weights[name] * axes[name] for name in found), indexing="ij")
    np.testing.assert_allclose(values, sum(mesh), atol=1e-8)


def sample(**changes):
    """The sample, packed, with x falling, time first and a spare dimension."""
    packed = (np.array(ICE).T[:, None, ::-1] - 1000) * 4
    packing = {"scale_factor": 0.25, "add_offset": 1000.0, "units": "kg m-2"}
    return {
        "time": (["time"], np.array(T), {"units": "years since 1950-01-01"}),
        "east": (["east"], np.array(X[::-1], "f4"), {"units": "km", "axis": "X"}),
        "ice": (["time", "band", "east"], packed.astype("i2"), packing),
    } | changes


def write_classic(path, variables):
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
    axes, values, units = read_grid(write_classic(tmp_path / "a.grd", sample()), "ice")
    assert_is_the_sample(axes, values)
    assert units == {"x": "km", "t": "years", "ice": "kg m^-2"}


def test_a_netcdf_list_of_points_in_single_precision(tmp_path):
    columns = {"y": [0.7, 0, 0, 0.7], "x": [1, 1, 0, 0], "z": [4, 3, 1, 2]}
    variables = {name: (["n"], np.array(values, "f4"), {}) for name, values in columns.items()}
    axes, values, _ = read_grid(write_classic(tmp_path / "a.nc", variables), "z")
    assert (list(axes["y"]), values.tolist()) == ([0, 0.7], [[1, 2], [3, 4]])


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
    (tmp_path / "sample").write_bytes(pickle.dumps(sample()))
    done = run_python("-c", WRITE_VERSION_4, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    return tmp_path / "a.nc"


def test_netcdf_4(version_4):
    assert_is_the_sample(*read_grid(version_4, "ice")[:2])


@pytest.mark.slow
@pytest.mark.parametrize("order", ["dolfinx.fem.petsc netCDF4", "h5py dolfinx.fem.petsc netCDF4"])
def test_netcdf_4_after_other_copies_of_hdf5(version_4, run_python, order):
    script = (
        f"from mpi4py import MPI; import pathlib, {order.replace(' ', ', ')};"
        "from wg_dolfinx.tables.grids import read_grid;"
        f"print(read_grid(pathlib.Path({str(version_4)!r}), 'ice')[1].tolist())"
    )
    done = run_python("-c", script)
    assert done.stdout.strip() == str(np.array(ICE).tolist()), done.stderr


def holed(value, **attributes):
    return {"ice": (["time", "east"], np.array([[1, 2], [value, 3]], "f4"), attributes)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (holed(-99, _FillValue=-99.0), "no value at 1 of its 4 points, first at x = 1500, t = 2"),
        (holed(1e20, missing_value=1e20), "no value at 1"),
        (holed(9.969209968386869e36), "no value at 1"),
        (holed(-1, valid_min=0.0), "no value at 1"),
        ({"time": (["time"], np.ones(2), {})}, "t = 1 twice"),
        ({"east": (["east"], np.arange(2.0), {"axis": "X", "units": "degrees_east"})}, "Longitu"),
    ],
)
def test_a_doubtful_netcdf_file_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"a.nc: .*{message}"):
        read_grid(write_classic(tmp_path / "a.nc", sample(**changes)), "ice")


def test_a_truncated_netcdf_file_is_refused(tmp_path):
    path = write_classic(tmp_path / "a.nc", sample())
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="cut short"):
        read_grid(path, "ice")
