"""What an amplitude's file states is used, or it is an error."""

import pytest

from wg_dolfinx.cases.schema.amplitudes import amplitude_warnings
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.errors import InputError

# A ramp over 10 hours, in seconds.
RAMP = [[0, 0], [36000, 1]]
YEAR = 365.25 * 86400


@pytest.fixture
def read(tmp_path):
    """A function that gives a case whose load has the amplitude in a text."""

    def read(text, tables=None, **keys):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        load = {"body_force": [0, 1], "amplitude": {"file": "a.csv", **keys} if keys else "a.csv"}
        case = {"mesh": {"file": "a.msh"}, "material": {"E": 1, "nu": 0.3}, "load": load}
        return validate_case(case | (tables or {"units": {"time": "s"}}), tmp_path)

    return read


def rows_of(case):
    return case.load[0].amplitude


def warnings_of(case):
    return amplitude_warnings(case, has_units_table=case.units is not None)


@pytest.mark.parametrize(
    "text",
    [
        "Elapsed time [h],load\n0,0\n10,1",
        "Test 7, run 2\nStep Time (h),factor [-]\n0,0\n10,1",
        "load,Elapsed time [h]\n0,0\n1,10",
        "load,x [h]\n0,0\n1,10",
        "time factor,Prüfzeit / min\n0,0\n1,600",
        "time [h],factor [%]\n0,0\n10,100",
        "time [h],factor [%]\n0,0%\n10,100%",
        "time [h],p/p0\n0,0\n10,1",
        "time [h] since loading,load (normalised)\n0,0\n10,1",
        "time,factor\nh,\n0,0\n10,1",
        "time,factor\nh\n0,0\n10,1",
        "time,factor\nh,1\n0,0\n10,1",
        "factor\ttime\n\th\n0\t0\n1\t10",
        "time [h],factor\n-,%\n0,0\n10,100",
        "factor time\n% h\n0 0\n100 10",
        "# time [h],factor\n0,0\n10,1",
        "# Elapsed time [h] load\n0 0\n10 1",
        "# time factor\n# h %\n0 0\n10 100",
        "# columns: time, factor\n# units: h, -\n0 0\n10 1",
        "# time   factor\n# h\n0 0\n10 1",
        "time [hr.],f(t)/f0\n0,0\n10,1",
        "time in 10 h,load\n0,0\n1,1",
        "elapsedHours,load_pct\n0,0\n10,100",
        "timeMs,percent of full load\n0,0\n36000000,100",
        "Time..min.,Load <%>\n0,0\n600,100",
        "時間（h）,荷重［%］\n0,0\n10,100",
        ",time [h],load\n0,0.0,0.0\n1,10.0,1.0",
        "time,load\nhour,No Unit\n0,0\n10,1",
        "hours,load\n0,0\n10,1",
        "load_percent,time_min\n0,0\n100,600",
        "[h],[%]\n0,0\n10,100",
        "h,%\n0,0\n10,100",
        # These state no unit, and must raise no question.
        "Time series (draft)\n0,0\n36000,1",
        "# time history over 10 hours\n0 0\n36000 1",
        "# time factor\n# new try\n0\t\t0\n36000\t1",
        "# time in seconds\n0 0\n36000 1",
        "Reservoir, filled in 2020\n0,0\n36000,1",
        "Reservoir, filled in 10 days\n0,0\n36000,1",
        "Ramp over 10 h, by hand\n0,0\n36000,1",
        "Ramp, held for days\n0,0\n36000,1",
        "# Load (normalised) vs time\n0,0\n36000,1",
        "Test 7, run 2\nx,y\n0,0\n36000,1",
        "time,load (2)\n# in a lab\n# 2 rows\n0,0\n36000,1",
        "t,h\n0,0\n36000,1",
    ],
)
def test_a_ramp_over_ten_hours(read, text):
    case = read(text)
    assert rows_of(case) == RAMP
    assert not warnings_of(case)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time [km],load", "needs the dimension time"),
        ("time [hhh],load", r"time \[hhh\]: .*units = \{ t = .* go in amplitude = \{ file"),
        ("time,load [foo]", r"load \[foo\]: .*factor = \"1\""),
        ("time,pressure [MPa]", "has a unit, but only multiplies"),
        ("time [h],load\ns,-", "has the unit 'h', but the row below it has 's'"),
        ("time,load\nh,%,m", "line 2 has 3 unit.* for 2 columns"),
        ("# time load\n# h", "line 2 has 1 unit.* for 2 columns"),
        ("# time in hours", "names the unit 'hours'"),
        ("# time ice load [%]", "names the unit '%'"),
        ("thousand years,load", "scales its unit"),
        ("date,load", "holds dates"),
        ("Age [ka],load", 'ages before present.*time = "age"'),
        ("load,kyr BP", "ages before present"),
        ("years before present,load", "ages before present"),
        ("time,load\ncal yr BP,-", "ages before present"),
        ("time [kyr] BP,load", "ages before present"),
        ("age_ka_BP,load", "ages before present"),
    ],
)
def test_a_header_that_cannot_be_used_is_refused(read, header, message):
    with pytest.raises(InputError, match=message):
        read(header + "\n0,0\n10,1")


@pytest.mark.parametrize("header", ["time [ka],load", "# all in years before present\nt,load"])
def test_what_hints_at_ages_is_doubted(read, header):
    (warning,) = warnings_of(read(header + "\n0,0\n10,1"))
    assert "ages before present" in warning
    assert not warnings_of(read(header + "\n0,0\n10,1", time="forward"))


@pytest.mark.parametrize("date", ["2024-01-3{}", "3{}.01.2024", "1/3{}/24 12:00", "0:0{}:00"])
@pytest.mark.parametrize("row", ["{date};{n}", "{n},{date}", "{date},0.{n},7"])
def test_dates_are_refused(read, date, row):
    text = "\n".join(row.format(date=date.format(n), n=n) for n in range(2))
    with pytest.raises(InputError, match="is a date or a time of day"):
        read(text)


def test_a_remark_on_the_factor_is_doubted(read):
    case = read("time [h],load (ramp)\n0,0\n10,1")
    assert rows_of(case) == RAMP
    assert "'ramp' is no known unit" in warnings_of(case)[0]


def test_a_unit_that_changes_further_down_is_refused(read):
    with pytest.raises(InputError, match="line 3 changes the unit of 't' to 'min'"):
        read("# t [h] load\n0 0\n# t [min] load\n600 1")


@pytest.mark.parametrize("rows", ["0,0\n1,0\n1,3\n2,4", "2,4\n1,3\n1,0\n0,0"])
def test_ages_run_backwards_in_either_order(read, rows):
    case = read("Age [ka],load\n" + rows, {"units": {"time": "yr"}}, time="age")
    assert rows_of(case) == [[-2000, 4], [-1000, 3], [-1000, 0], [0, 0]]


def test_the_age_of_concrete_runs_forwards(read):
    assert rows_of(read("age [h],load\n0,0\n10,1", time="forward")) == RAMP


def test_falling_times_suggest_ages(read):
    with pytest.raises(InputError, match=r'must not decrease.*time = "age"'):
        read("20,1\n0,0")


def test_the_case_says_or_overrides_the_units(read):
    assert rows_of(read("0,0\n10,100", units={"t": "h", "factor": "%"})) == RAMP
    text = "clock [foo],p [MPa]\n0,0\n10,1"
    assert rows_of(read(text, units={"clock": "h", "factor": "1"})) == RAMP
    assert rows_of(read(text, units={"t": "h", "p": "MPa"})) == [[0, 0], [36000, 1e6]]
    with pytest.raises(InputError, match="no column 'x'"):
        read(text, units={"x": "h"})
    with pytest.raises(InputError, match=r"amplitude: unknown key 'unit'"):
        read(text, unit="h")


def test_a_factor_in_the_unit_of_the_case_needs_no_word(read):
    assert rows_of(read("t,p [MPa]\n0,0\n36000,1", {"units": {"stress": "MPa"}})) == RAMP


def test_a_unit_of_time_in_a_case_with_no_units(read):
    text = "time [yr],factor\n0,0\n10,1"
    in_seconds = read(text, {"time": {"end": "5 yr", "tolerance": 0.1}})
    assert rows_of(in_seconds) == [[0, 0], [10 * YEAR, 1]]
    assert "no [units]" in warnings_of(in_seconds)[0]

    in_years = read(text, {"time": {"end": 5, "tolerance": 0.1}})
    assert rows_of(in_years) == [[0, 0], [10, 1]]
    (warning,) = warnings_of(in_years)
    assert "taken to be in yr" in warning


@pytest.mark.parametrize(
    "tables",
    [
        {"time": {"end": 5 * YEAR, "tolerance": 0.1}},
        {
            "time": {"end": 5, "tolerance": 0.1},
            "material": {"E": 1, "nu": 0.3, "viscosity": "1 Pa s", "relaxes": "all"},
        },
    ],
)
def test_bare_times_that_may_be_seconds_are_refused(read, tables):
    with pytest.raises(InputError, match=r'Add \[units\] with time = "yr"'):
        read("time [yr],factor\n0,0\n10,1", tables)


def test_a_factor_with_the_unit_of_its_value(read):
    def case(traction, **tables):
        boundary = {"on": "a", "traction": [0, traction], "amplitude": "a.csv"}
        return read("t,p [MPa]\n0,0\n36000,1", {"load": [], "boundary": boundary, **tables})

    for traction in "1 MPa", -1e6:
        in_pascals = case(traction, units={"stress": "Pa"})
        assert in_pascals.boundary[0].amplitude == RAMP
        assert not warnings_of(in_pascals)

    bare = case(1)
    assert bare.boundary[0].amplitude == RAMP
    assert "[units]" in warnings_of(bare)[0]

    with pytest.raises(InputError, match="only multiplies"):
        case(1, units={"stress": "Pa"})


def test_a_checkpoint_stores_the_plain_rows(read):
    stored = read("t [h],load\n0,0\n10,1").model_dump(mode="json", exclude_none=True)
    assert rows_of(validate_case(stored, folder=None)) == RAMP
