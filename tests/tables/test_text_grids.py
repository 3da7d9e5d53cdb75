"""Grids from text tables: clean, as people save them, and with mistakes."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.grids import read_grid

# The sample: a thickness of ice, by x and t.
X = [0, 1500]
T = [0.5, 2]
ICE = [[1.25, -3], [0, 4000]]
# The same as rows of x, t and ice in no order, and those rows as a German spreadsheet saves them.
ROWS = "0,0.5,1.25\n1500,2,4000\n0,2,-3\n1500,0.5,0\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",").replace("1500", "1.500")
UNITS = {"x": "km", "t": "kyr", "ice": "m"}


@pytest.fixture
def read(tmp_path):
    """A function that reads a grid from a file with the given text."""

    def read(text, variable="ice", encoding="utf-8"):
        (tmp_path / "grid.csv").write_bytes(text.encode(encoding))
        return read_grid(tmp_path / "grid.csv", variable)

    return read


def assert_is_the_sample(grid):
    assert [(name, list(axis)) for name, axis in grid.axes.items()] == [("x", X), ("t", T)]
    assert grid.values.tolist() == ICE


@pytest.mark.parametrize(
    ("text", "units"),
    [
        # Headings, with their units in every place.
        ("x,t,ice\n" + ROWS, {}),
        ("X,T,ICE\n" + ROWS, {}),
        ("x [km],Time (kyr),ice / m\n" + ROWS, UNITS),
        ("Run 7, März\nnodes,2,2,4\n\nx,t,ice\nkm,[kyr],m\n" + ROWS + "\nEnd, at last\n", UNITS),
        ('"x\n[km]","t\n(kyr)","ice\n[m]"\n' + ROWS, UNITS),
        ("x_km,time_kyr,ice_m\n" + ROWS, UNITS),
        # A stray quote at the end of every row.
        ("x,t,ice,note\n" + ROWS.replace("\n", ',"\n'), {}),
        # Other separators, and headers that are comments.
        ("sep=;\nx in km;Zeit [kyr];ice [m]\n;;\n" + GERMAN, UNITS),
        ("# made by a script\n# x,t,ice\n" + ROWS, {}),
        ("# x [km] t [kyr] ice [m]\n" + ROWS.replace(",", "   "), UNITS),
        ("x t ice\n--- --- ---\n" + ROWS.replace(",", " ").replace(".", ","), {}),
        ("x\t\tt\tice\n" + ROWS.replace(",", "\t"), {}),
        # A note and the header again, in the middle of the data.
        ("x,t,ice\n0,0.5,1.25\n1500,2,4000\nsecond part\nx,t,ice\n0,2,-3\n1500,0.5,0", {}),
        # Spare columns with gaps and quotes, a typeset minus, and a comma between thousands.
        (
            ",site,ice,T,t,x,note\n0,A 1,1.25,7,0.5,0,\n1,B,4000,,2,1500,a note\n"
            '2,"C, D",−3,9,2,0\n3,E,0,8,0.5,"1,500",\n',
            {},
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_grid_as_people_save_it(read, text, units, encoding):
    grid = read(text, encoding=encoding)
    assert_is_the_sample(grid)
    labels = grid.axis_labels | {"ice": grid.label}
    assert {name: label.unit for name, label in labels.items() if label.unit} == units


def test_a_temperature_or_a_height_is_not_an_axis(read):
    height = read("x,T,z\n0,300,5\n1,400,6\n", "z")
    assert list(height.axes) == ["x"]
    assert height.values.tolist() == [5, 6]

    temperature = read("t,x,T\n0,0,1\n1,0,2\n", "T")
    assert list(temperature.axes) == ["x", "t"]


@pytest.mark.parametrize("gap", ["NaN", ""])
def test_a_missing_value_is_a_gap(read, gap):
    grid = read("x,t,ice\n" + ROWS.replace("-3", gap))
    np.testing.assert_array_equal(grid.values, [[1.25, np.nan], [0, 4000]])


def test_round_off_does_not_split_a_line_of_the_grid(read):
    grid = read(f"x,y,ice\n0.3,0,1\n{0.1 + 0.2},1,2\n1,0,3\n1,1,4\n")
    assert list(grid.axes["x"]) == [0.3, 1]
    assert grid.values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,t,ice\n" + ROWS + "0,2,7\n", "line 4 and line 6 both give the point x = 0, t = 2"),
        ("x,t,ice\n" + ROWS.replace("0,2,-3\n", ""), "1 of the 2 × 2 .* first x = 0, t = 2"),
        ("x,t,ice\n" + ROWS.replace("1500,2,4000\n", ""), "first x = 1500, t = 2"),
        ("x,t,ice\n" + ROWS.replace("1.25", "x"), "line 2 must hold a finite number in .*'ice'"),
        ("x,t,ice\n" + ROWS.replace("0,2,-3", "0,NaN,-3"), "line 4 must hold a finite"),
        ("x,t,ice\n" + ROWS.replace("-3", "1e999"), "line 4 must hold a finite"),
        ("x,ice\n0,1\n1,2\n#N/A,#N/A\n", "line 4 must hold a finite"),
        ("x,t,ice\n" + ROWS.replace(".", ","), "line 2 has 5 cells.*decimal commas"),
        ("x;ice\n0;1,500\n1;2\n", "line 2: '1,500' is ambiguous"),
        ('"x\n[km]",ice\n0,1\n1,?\n', "line 4 must hold"),
        ("x,t,ise\n" + ROWS, "no column 'ice'. Did you mean 'ise'"),
        ("x,ice,ice\n" + ROWS, "2 columns named 'ice'"),
        ("time,t,ice\n" + ROWS, "all name the axis t"),
        ("a,b,ice\n" + ROWS, "needs a column named x, y, z or t"),
        ("0,1\n1,2\n", "no header"),
        ("", "no row"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"grid.csv: .*{message}"):
        read(text)


# The value at a point is the sum of its coordinates with these weights, so mixed-up axes show.
WEIGHTS = {"x": 1, "y": 10, "z": 100, "t": 1000}


@given(
    names=st.lists(st.sampled_from("xyzt"), min_size=1, unique=True),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."]),
    seed=st.integers(0, 1000),
)
def test_rows_and_columns_in_any_order(tmp_path_factory, names, marks, seed):
    separator, decimal_mark = marks
    random = np.random.default_rng(seed)
    axes = {name: np.sort(random.normal(0, 300, random.integers(2, 4))) for name in sorted(names)}
    points = list(itertools.product(*(axes[name] for name in names)))
    weights = [WEIGHTS[name] for name in names]

    lines = [separator.join([*names, "v"])]
    for point in random.permutation(points):
        numbers = [*point, sum(point * weights)]
        lines.append(separator.join(str(number).replace(".", decimal_mark) for number in numbers))
    path = tmp_path_factory.getbasetemp() / "random_grid.csv"
    path.write_text("\n".join(lines))

    grid = read_grid(path, "v")
    assert list(grid.axes) == [name for name in "xyzt" if name in names]
    terms = np.meshgrid(*(WEIGHTS[name] * axes[name] for name in grid.axes), indexing="ij")
    np.testing.assert_allclose(grid.values, sum(terms), atol=1e-8)
