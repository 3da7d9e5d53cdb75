"""A formula is checked against the units of its data, and a difference gets no offset."""

import pytest

from wg_dolfinx.cases.formulas.operations import to_numpy
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.errors import InputError

LOADS = {"ice": (2, "m"), "p": (3, "MPa"), "rho": (900, "kg m-3"), "wet": (50, "%")}
QUESTION = "a temperature, or a difference"


def read(folder, fields, **tables):
    """A case with uniform fields, each given by its number and its unit."""
    for name, (number, unit) in fields.items():
        (folder / f"{name}.csv").write_text(f"x,{name} [{unit}]\n0,{number}\n1,{number}\n")
    case = {
        "mesh": {"file": "a.msh"},
        "material": {"E": 1, "nu": 0.3, "expansion": 1},
        "data": {name: f"{name}.csv" for name in fields},
    }
    return validate_case(case | tables, folder)


def value(formula, case):
    """The formula at x = t = 1."""
    fields = {name: entry.content.values[0] for name, entry in case.data.items()}
    return to_numpy(formula.tree, {"x": 1.0, "t": 1.0, **fields})


def pressure(folder, text, stress="Pa"):
    case = read(folder, LOADS, units={"stress": stress}, boundary={"on": "a", "pressure": text})
    return value(case.boundary[0].pressure, case)


def temperature(folder, scale, text, fields):
    case = read(folder, fields, units={"temperature": scale}, temperature={"value": text})
    return value(case.temperature.value, case)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("9e3 * ice + p", 3.018e6),
        ("9 * ice kPa", 18e3),
        ("rho * 10 * ice", 18e3),
        ("p * wet * t + x", 1.5e6 + 1),
        ("where(ice > 1, max(p, 0), 5) * exp(ice - 2)", 3e6),
        ("sqrt(p^2 * ice) / sqrt(ice)", 3e6),
        ("wet MPa", 0.5e6),
        ("p MPa", 3e6),
        ("-p N/mm^2", -3e6),
        ("2 * p Pa", 6e6),
        ("p / 1e6 MPa", 3e6),
        ("1 + 2 * p * 1e-3 kPa", 6.001e6),
        ("1 * ice kPa", 2e3),
    ],
)
def test_a_formula_that_suits_its_data(tmp_path, text, expected):
    assert pressure(tmp_path, text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ice", r"needs the dimension stress, but with ice \[m\] it has the dimension length"),
        ("-ice * wet * (x > 0) + 5", "needs the dimension stress"),
        ("rho * ice", "needs the dimension stress"),
        ("p^2", "needs the dimension stress"),
        ("ice MPa", "needs the dimension stress"),
        ("2 * (ice + p)", "ice has the dimension length, and that with p has the dimension stress"),
        ("1e6 * (ice > p)", "cannot be added or compared"),
        ("p kPa", "a second time"),
        ("p / 1e6 + p MPa", "a second time"),
        ("0.5 * p MPa", "a second time"),
        ("9e-3 * ice + 2 * p MPa", "a second time"),
    ],
)
def test_a_formula_that_does_not_suit_its_data(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        pressure(tmp_path, text)


def test_a_pure_number_may_end_in_percent_unless_its_data_did(tmp_path):
    case = read(tmp_path, LOADS, material={"E": 1, "nu": "25 + 2 * ice %"})
    assert value(case.material[0].nu, case) == pytest.approx(0.29)
    with pytest.raises(InputError, match="a second time"):
        read(tmp_path, LOADS, material={"E": 1, "nu": "wet / 2 %"})


@pytest.mark.parametrize(
    ("scale", "text", "fields", "expected"),
    [
        ("degC", "20 + dT", {"dT": (10, "K")}, 30),
        ("degC", "20 + a", {"a": (-10, "K")}, 10),
        ("degF", "68 + anomaly * t", {"anomaly": (10, "K")}, 86),
        ("degC", "a + dT", {"a": (300, "K"), "dT": (10, "K")}, 36.85),
        ("degC", "20 + (a - 20) * t", {"a": (400, "K")}, 126.85),
        ("degC", "T", {"T": (100, "K")}, -173.15),
        ("degC", "a + 1", {"a": (100, "absolute_K")}, -172.15),
        ("degC", "20 + dT", {"dT": (10, "degC")}, 30),
        ("K", "293 + a", {"a": (10, "delta_degC")}, 303),
        ("K", "20 + dT degC", {"dT": (10, "K")}, 303.15),
        ("K", "20 + a degC", {"a": (10, "K")}, 303.15),
        ("K", "a degC", {"a": (10, "degC")}, 283.15),
        ("K", "max(a, 273) + 10 + 500 * x", {"a": (20, "degC")}, 803.15),
        ("K", "(a + b) / 2 + (b - a) * t", {"a": (10, "degC"), "b": (30, "degC")}, 313.15),
    ],
)
def test_only_a_temperature_gets_an_offset(tmp_path, scale, text, fields, expected):
    assert temperature(tmp_path, scale, text, fields) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("scale", "text", "fields", "message"),
    [
        ("degC", "20 + a", {"a": (10, "K")}, QUESTION + '.*a = "delta_K".*"absolute_K"'),
        ("degC", "T", {"T": (10, "K")}, QUESTION),
        ("degC", "20 + T", {"T": (100, "K")}, QUESTION),
        ("degC", "1300 + anomaly", {"anomaly": (250, "K")}, QUESTION),
        ("K", "dT", {"dT": (10, "degC")}, QUESTION + ".*delta_degC"),
        ("K", "293 + a", {"a": (10, "degC")}, QUESTION),
        ("K", "293 - a * sin(t)", {"a": (10, "degC")}, QUESTION),
        ("K", "a + b", {"a": (300, "K"), "b": (10, "degC")}, "is 'b' " + QUESTION),
        ("degF", "68 + a", {"a": (10, "degC")}, QUESTION),
        ("K", "a + 10 degC", {"a": (20, "degC")}, "a second time"),
        ("K", "a + 10 degC", {"a": (300, "K")}, "a second time"),
        ("K", "a + 10", {"a": (20, "degrees")}, "needs the dimension temperature"),
    ],
)
def test_an_unclear_temperature_is_refused(tmp_path, scale, text, fields, message):
    with pytest.raises(InputError, match=message):
        temperature(tmp_path, scale, text, fields)


def test_a_unit_of_length_in_the_comments_is_used(tmp_path):
    (tmp_path / "q.txt").write_text("% Length unit:   mm\n% x q\n0 1\n2000 1\n")
    case = read(tmp_path, {}, data={"q": "q.txt"}, units={"length": "m"})
    assert case.data["q"].content.axes["x"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("name", "number", "unit", "is_doubted"),
    [
        ("a", 3, "degC", True),
        ("a", 3, "absolute_degC", False),
        ("a", 600, "degC", False),
        ("T", 3, "degC", False),
    ],
)
def test_small_nameless_degrees_get_no_silent_offset(tmp_path, name, number, unit, is_doubted):
    boundary = {"on": "a", "pressure": f"1e5 * {name}"}
    case = read(tmp_path, {name: (number, unit)}, units={"temperature": "K"}, boundary=boundary)
    assert any(QUESTION in warning for warning in case.warnings) == is_doubted
