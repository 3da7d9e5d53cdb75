"""Grids as other programs write them: ages, calendars, depths, degrees, pixels and groups."""

import contextlib
import itertools

import numpy as np
import pytest
from scipy.io import netcdf_file

from wg_dolfinx.cases.data.gridded import read_gridded
from wg_dolfinx.cases.data.reading import Reading
from wg_dolfinx.cases.data.times import doubts_about_epochs
from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.reader_process import ReaderProcess
from wg_dolfinx.units import UnitSystem, parse_unit


@pytest.fixture(scope="module")
def process():
    with ReaderProcess() as process:
        yield process


@pytest.fixture
def read(tmp_path, process, monkeypatch):
    """A function that reads the field p from a text, from netCDF variables, or from a path.

    Each variable is its dimensions, its values and its attributes. The case is in km, and in
    the unit of time `clock`. Other keywords are those of an entry of `[data]`.
    """
    # One process reads all the files, since starting one takes longer than all else here.
    shared = contextlib.nullcontext(process)
    monkeypatch.setattr("wg_dolfinx.tables.netcdf_grids.ReaderProcess", lambda: shared)
    paths = (tmp_path / f"grid{number}" for number in itertools.count())

    def read(content, clock="kyr", variable="p", units=None, **keys):
        path = next(paths)
        if isinstance(content, str):
            path.write_text(content)
        elif isinstance(content, dict):
            write_netcdf(path, content)
        else:
            path = content
        system = UnitSystem(length=parse_unit("km"), time=parse_unit(clock))
        return read_gridded(path, "p", Reading(variable, units or {}, **keys), system)

    return read


def write_netcdf(path, variables):
    """The attributes of the whole file are under the empty name."""
    with netcdf_file(path, "w") as file:
        for name, (dimensions, values, attributes) in variables.items():
            owner = file
            if name:
                values = np.array(values, "f8")
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                owner = file.createVariable(name, "f8", dimensions)
                owner[...] = values
            for key, value in attributes.items():
                setattr(owner, key, value)


def along(name, coordinates, **attributes):
    """The variables of a field that is 1, 2, ... along one axis."""
    values = 1 + np.arange(len(coordinates))
    return {name: ([name], coordinates, attributes), "p": ([name], values, {})}


def content_of(field):
    return {axis: lines.tolist() for axis, lines in field.axes.items()}, field.values.tolist()


# Time


@pytest.mark.parametrize(
    "content",
    [
        along("time", [21, 0], units="ka", long_name="age before present"),
        along("time", [21, 0], units="kyr BP"),
        along("Time", [21, 0], units="ka"),
        "t [ka],p\n21,1\n0,2",
        along("time", [21, 0], units="kyr", positive="down"),
        along("Time", [21, 0], long_name="Time (ka B.P.)"),
        along("when", [21000, 0], units="years before 1950"),
        along("age", [0.021, 0], units="Ma"),
        "Age [cal yr BP],p\n21000,1\n0,2",
        "t [kya],p\n21,1\n0,2",
        "yr BP,p\n21000,1\n0,2",
        "time_BP [kyr],p\n21,1\n0,2",
    ],
)
def test_ages_run_backwards_and_only_when_told(read, content):
    with pytest.raises(InputError, match=r'before present.*time = "age"'):
        read(content)
    assert content_of(read(content, time="age")) == ({"t": [-21, 0]}, [1, 2])
    assert content_of(read(content, time="forward")) == ({"t": [0, 21]}, [2, 1])


def test_a_hint_of_ages_gets_a_warning(read):
    assert "before present" in read("t [ka],p\n0,2\n21,1").doubts[0]
    assert not read("t [ka],p\n0,2\n21,1", time="forward").doubts
    assert not read("t [ka],p\n-21,1\n0,2").doubts
    assert not read(along("t", [0, 21], units="kyr", long_name="average in the ice age")).doubts


def test_so_do_times_that_count_down_in_any_unit(read):
    countdown = "t [yr],p\n21000,1\n10000,3\n0,2"
    assert "before present" in read(countdown).doubts[0]
    assert not read(countdown, time="forward").doubts
    assert not read("t [yr],p\n0,1\n-10000,3\n-21000,2").doubts
    assert not read(countdown.replace("[yr]", "[days since 2000-01-01]")).doubts


def test_the_advice_on_negative_ages_leads_into_the_past(read):
    past = along("time", [-22, 0], units="ka BP")
    with pytest.raises(InputError, match=r'negative. Add time = "forward".*start = "-22 ka"'):
        read(past)
    assert content_of(read(past, time="forward")) == ({"t": [-22, 0]}, [1, 2])


def test_the_case_may_name_the_calendar(read):
    days = along("time", [0, 1461], units="days since 1-1-1", calendar="noleap")
    assert read(days, clock="yr").axes["t"][1] == pytest.approx(1461 / 365)
    assert read(days, clock="yr", calendar="standard").axes["t"][1] == 4
    assert read("t [d],p\n0,1\n720,2", clock="yr", calendar="360_day").axes["t"][1] == 2


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("x,depth,p\n0,5,1\n1,9,2\n2,3,3", "'depth' was left out"),
        ("lon,age,p\n0,5,1\n1,9,2", "'age' was left out"),
        ("x,elevation,p\n0,5,1\n1,9,2", None),
        ("x,depth,speed,p\n0,5,1,1\n1,9,2,2", None),
        ("t,depth,p\n0,5,1\n1,9,2", None),
        ("x,p\n0,-9999\n1,30\n2,NaN", "`# p_missing_value: -9999`"),
        ("# p_missing_value: -9999\nx,p\n0,-9999\n1,30", None),
        ("x,p\n0,-9999\n1,-8000", None),
    ],
)
def test_a_column_left_out_or_an_unstated_gap_gets_a_warning(read, content, doubt):
    assert [doubt in text for text in read(content).doubts] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("number", "unit", "calendar", "clock", "time"),
    [
        (36180, "days since 0001-01-01", "360_day", "yr", 100.5),
        (365000, "days since 0-1-1", "noleap", "kyr", 1),
        (365 * 86400, "seconds since 1-1-1", "365_day", "yr", 1),
        (366 * 24, "hours since 2000-01-01 00:00:00", "all_leap", "yr", 1),
        (1461, "days since 1900-01-01", "julian", "yr", 4),
        (1461, "days since 1900-01-01", "proleptic_gregorian", "yr", 4),
        (18, "months since 2000-01-01", "360_day", "yr", 1.5),
        (18, "months since 2000-01-01", "standard", "yr", 1.5),
        (3, "common_years since 0001-01-01", "noleap", "yr", 3),
        (18, "months since 2000-01-01", "360_day", "day", 540),
        (2, "years since 2000-01-01", "noleap", "day", 730),
        (720, "days since 2000-01-01", "360_day", "day", 720),
    ],
)
def test_calendars(read, number, unit, calendar, clock, time):
    field = read(along("time", [0, number], units=unit, calendar=calendar), clock)
    assert field.axes["t"].tolist() == [0, time]
    assert not field.doubts


def test_model_years_in_a_case_in_seconds_get_a_warning(read):
    field = read(along("time", [0, 720], units="days since 1-1-1", calendar="360_day"), "s")
    assert field.axes["t"][-1] == 720 * 86400
    assert "360_day" in field.doubts[0]


def test_files_that_count_from_different_dates_get_a_warning():
    assert not doubts_about_epochs({"a": "since 2000-01-01", "b": "since 2000-1-1 0:00", "c": ""})
    assert doubts_about_epochs({"a": "since 2000-01-01", "b": "since 1950-01-01"})


# Space


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (along("z", [0, 5], positive="down"), {}),
        (along("depth", [0, 5000], units="meters"), {}),
        (along("lev", [0, 5], standard_name="depth"), {}),
        (along("depth", [0, -5], positive="up"), {}),
        (along("height", [0, -5]), {}),
        (along("y", [0, 5], positive="DOWN"), {}),
        ("Depth (m),p\n0,1\n5000,2", {}),
        ("z,p\n0,1\n5,2", {"positive": "down"}),
        ("depth,p\n0,1\n-5,2", {"positive": "up"}),
    ],
)
def test_the_vertical_points_up_and_is_y_in_a_section(read, content, keys):
    assert content_of(read(content, **keys).in_dimension(2)) == ({"y": [-5, 0]}, [2, 1])


@pytest.mark.parametrize(
    ("content", "axes"),
    [
        (along("x", [10, 20], units="degrees_east"), {"lon": [10, 20]}),
        (along("x", [10, 20], units="degrees", long_name="Longitude"), {"lon": [10, 20]}),
        (along("y", [10, 20], long_name="latitude"), {"lat": [10, 20]}),
        (along("i", [20, 10], units="degree_W"), {"lon": [-20, -10]}),
        (along("lon", [0, np.pi], units="radians"), {"lon": [0, 180]}),
        (
            along("x1", [0, 500], standard_name="projection_x_coordinate", units="m"),
            {"x": [0, 0.5]},
        ),
        ("Longitude [°E],p\n10,1\n20,2", {"lon": [10, 20]}),
        ("Northing (m),p\n0,1\n500,2", {"y": [0, 0.5]}),
        # Columns that tell no points apart are no axes.
        ("x,lon,depth,age,p\n0,7,3,9,1\n1,8,4,8,2", {"x": [0, 1]}),
        ("t,long,p\n0,3,1\n1,4,2", {"t": [0, 1]}),
        # An x that was added beside the longitudes.
        (
            along("lon", [7, 8], units="degrees_east", axis="X") | {"x": (["lon"], [0, 1], {})},
            {"x": [0, 1]},
        ),
        ("lon,depth,p\n7,3,1\n8,4,2", {"lon": [7, 8]}),
    ],
)
def test_axes_are_recognised(read, content, axes):
    assert content_of(read(content)) == (axes, [1, 2])


def test_plain_xyz_with_units_from_the_case(read):
    text = "# From grd2xyz, on a Monday\n0 1 3\n2 1 4\n0 0 1\n2 0 2\n"
    assert content_of(read(text)) == ({"x": [0, 2], "y": [0, 1]}, [[1, 3], [2, 4]])
    field = read(text, units={"x": "degrees", "y": "degrees", "p": "kPa"})
    assert content_of(field) == ({"lon": [0, 2], "lat": [0, 1]}, [[1e3, 3e3], [2e3, 4e3]])


def test_a_map_that_is_mostly_gaps(read):
    field = read("0,1,NaN\n2,1,NaN\n0,0,-7.5\n2,0,NaN\n")
    np.testing.assert_array_equal(field.values, [[-7.5, np.nan], [np.nan, np.nan]])


@pytest.mark.parametrize("units", ["# z_units: m\n# p_units: kPa", "# field_unit: m | kPa"])
def test_what_comments_say_of_columns(read, units):
    field = read(f"{units}\n# z_positive: down\n# p_missing_value: 99999.0\nz|p\n0|1\n500|99999")
    assert field.axes["z"].tolist() == [-0.5, 0]
    np.testing.assert_array_equal(field.values, [np.nan, 1000])


@pytest.mark.parametrize("has_pixels", [False, True])
def test_the_old_layout_of_gmt(read, has_pixels):
    # The field is x + 10 y. Its rows start at the top.
    x, y = ([1, 3, 5], [3, 1]) if has_pixels else ([0, 3, 6], [4, 0])
    field = read(
        {
            "x_range": (["side"], [0, 6000], {"units": "easting [m]\0\0"}),
            "y_range": (["side"], [0, 4], {"units": "user_y_unit"}),
            "z_range": (["side"], [0, 46], {"units": "kPa"}),
            "dimension": (["side"], [3, 2], {}),
            "z": (["xysize"], np.add.outer(10 * np.array(y), x).flat, {"node_offset": +has_pixels}),
        }
    )
    assert field.grid.at(x=2, y=1.5) == pytest.approx(17e3)
    assert field.grid.at(x=6, y=0) == (15e3 if has_pixels else 6e3)


@pytest.mark.parametrize(
    "marks",
    [
        {"": ((), (), {"node_offset": 1})},
        {"x": (["x"], [1, 3], {"bounds": "b"}), "b": (["x", "two"], [[0, 2], [2, 4]], {})},
    ],
)
def test_cells_reach_to_their_edges(read, marks):
    field = read(along("x", [1, 3]) | marks)
    assert content_of(field) == ({"x": [0, 1, 3, 4]}, [1, 1, 2, 2])
    assert field.checksum == read(along("x", [1, 3])).checksum


def test_pixels_round_the_earth_have_no_edge_at_the_seam(read):
    variables = {
        "": ((), (), {"node_offset": 1}),
        "lon": (["lon"], [90, 270], {}),
        "lat": (["lat"], [45, -45], {}),
        "p": (["lat", "lon"], [[1, 2], [3, 4]], {}),
    }
    axes, _ = content_of(read(variables))
    assert axes == {"lon": [90, 270], "lat": [-90, -45, 45, 90]}


def on_map(x, y):
    """A field whose coordinates are given at each of its points."""
    return {"x": (["j", "i"], x, {}), "y": (["j", "i"], y, {}), "p": (["j", "i"], np.eye(2), {})}


def test_coordinates_from_a_mesh_grid(read):
    field = read(on_map(*np.meshgrid([0, 2], [7, 5])))
    assert content_of(field) == ({"x": [0, 2], "y": [5, 7]}, [[0, 1], [1, 0]])


WRITE_GROUPS = """
import netCDF4
with netCDF4.Dataset("a.nc", "w") as file:
    for name, size in {"x": 2, "huge": 10**6}.items():
        file.createDimension(name, size)
    file.createVariable("x", "f8", "x")[:] = [0, 4]
    file.createVariable("crs", "i4").grid_mapping_name = "polar_stereographic"
    file.createVariable("terabytes", "f8", ("huge", "huge"), chunksizes=(10, 10))
    p = file.createGroup("ice").createVariable("p", "f8", "x")
    p[:] = [1, 2]
    p.grid_mapping = "crs"
"""


def test_one_variable_is_loaded_from_a_group(read, run_python, tmp_path):
    done = run_python("-c", WRITE_GROUPS, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for variable in "p", "/ice/p":
        field = read(tmp_path / "a.nc", variable=variable)
        assert content_of(field) == ({"x": [0, 4]}, [1, 2])
        assert field.grid_mapping == {"grid_mapping_name": "polar_stereographic"}


# Units, and refusals


def test_a_unit_in_a_description_gets_a_warning(read):
    variables = along("x", [0, 500], long_name="Easting (meters)")
    assert 'units = { x = "meters" }' in read(variables).doubts[0]
    assert not read(variables, units={"x": "m"}).doubts
    assert not read(along("x", [0, 500], long_name="Easting (km)")).doubts


def test_a_file_may_mark_a_difference_of_temperatures(read):
    attributes = {"units": "degC", "units_metadata": "temperature: difference"}
    assert read(along("x", [0, 1]) | {"p": (["x"], [5, 6], attributes)}).values.tolist() == [5, 6]


SCATTERED = "\n".join(f"{n},{n * 7 % 11},{n * 3 % 11},1" for n in range(11))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (along("x", [0, 1], units="furlongz"), {}, r'furlongz.*units = \{ x = "'),
        (along("time", [0, 1], units="ticks since 1-1-1"), {}, r'units = \{ t = "'),
        (along("time", [1, 2], units="day as %Y%m%d.%f"), {}, "cdo -r copy"),
        (along("time", [0, 1], units="days since 1-1-1", calendar="mars"), {}, "calendar 'mars'"),
        (along("depth", [0, -5]), {}, 'positive = "up"'),
        (along("lev", [1, 9], units="hPa", positive="down"), {}, "dimension length"),
        (along("lev", [0, 1], axis="Z", formula_terms="sigma: lev"), {}, "follow the terrain"),
        (along("rlon", [0, 1], standard_name="grid_longitude", axis="X"), {}, "rotated"),
        (along("lon", [0, 1], units="m"), {}, "named as an angle"),
        (along("lat", [0, 170]), {}, "170 degrees"),
        (along("band", [0, 1]), {}, "'band' has no coordinates"),
        (along("x", [0, 1]), {"units": {"q": "m"}}, "`units` names 'q'"),
        (along("x", [0, 1]), {"time": "age"}, "not in time"),
        (along("x", [0, 1]), {"positive": "down"}, "no vertical"),
        (on_map([[0, 1], [1, 2]], [[0, -1], [1, 0]]), {}, "curved"),
        ("lon,lat,z,p\n" + SCATTERED, {}, "11 points are scattered"),
        ("x,depth,p\n3,1,1\n0,2,1\n2,7,1", {}, "scattered in x and depth"),
        (SCATTERED, {}, "no header"),
        ("ncols 2\r\nnrows 1\r\ncellsize 5\r\n1 2", {}, "gdal_translate"),
        ("depth,p\n0,1\n35,1\n35,2", {}, "For a jump"),
        (along("x", [0, 1]), {"calendar": "noleap"}, "Leave out `calendar`"),
    ],
)
def test_what_is_in_doubt_is_refused(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


# Ways to write each axis: a name, a unit, and the file's number for 1 km or 1 kyr.
SPELLINGS = {
    "x": [("x", "", 1), ("X", "km", 1), ("easting", "m", 1000)],
    "z": [("z", "km", 1), ("Depth", "m", -1000), ("depth", "Kilometers", -1), ("height", "", 1)],
    "t": [("t", "", 1), ("time", "years since 1950-01-01", 1000), ("age", "yr BP", -1000)],
}
LINES = {"x": [-1, 0, 2.5], "z": [-4, -0.5], "t": [-21, -10, 0]}


@pytest.mark.parametrize("seed", range(12))
def test_one_grid_written_in_many_ways(read, seed):
    random = np.random.default_rng(seed)
    order = random.permutation(list(LINES))
    lines = [random.permutation(LINES[axis]) for axis in order]
    names, units, factors = zip(
        *(SPELLINGS[axis][random.integers(len(SPELLINGS[axis]))] for axis in order), strict=True
    )

    def formula(x, z, t):
        return x + 10 * z + 100 * t

    points = np.meshgrid(*lines, indexing="ij")
    values = formula(**dict(zip(order, points, strict=True)))
    variables = {"p": (names, values, {})}
    for name, unit, factor, numbers in zip(names, units, factors, lines, strict=True):
        variables[name] = ([name], factor * numbers, {"units": unit or "1"})

    headings = [
        f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)
    ]
    rows = np.column_stack([np.reshape(points, (3, -1)).T * factors, values.ravel()])
    text = "\n".join(",".join(map(str, row)) for row in [[*headings, "p"], *rows])

    expected = formula(*np.meshgrid(*LINES.values(), indexing="ij"))
    for content in variables, text:
        field = read(content, time="age" if "age" in names else None)
        assert content_of(field) == (LINES, expected.tolist())
