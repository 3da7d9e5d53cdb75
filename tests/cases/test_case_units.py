"""Quantities, and the units of a case."""

import math
import sys
import tomllib
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.cases.formulas.operations import to_numpy
from wg_dolfinx.cases.formulas.quantities import parse_quantity
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.cases.units import Dimension, UnitSystem, parse_unit
from wg_dolfinx.cases.units.names import named_unit
from wg_dolfinx.errors import InputError

YEAR = 365.25 * 86400
EARTH = """\
units = { length = "km", stress = "GPa", time = "kyr", temperature = "degC" }
mesh = { grid = { x = [0, "2e5 m"], y = ["-70000 m", 0] }, divisions = { x = 2, y = [3] } }
buoyancy = { gravity = [0, "-9.81 m/s^2"] }
temperature = { value = "300 + t K", initial = "32 degF" }
initial = { stress = { xx = "-5 MPa" }, displacement = ["1 m", 0] }
load = { body_force = [0, "-30 kN/m^3"] }
time = { end = "0.11 Ma", tolerance = 1e-4, max_step = "500 yr" }
output = { times = ["110000 yr"], probes = { a = ["500 m", 0] } }
[[material]]
mu = "3e4 MPa"
nu = "25 %"
density = "3300 kg/m^3"
viscosity = "1e21 Pa s"
relaxes = "shear"
kelvin = { mu = "5e9 Pa", viscosity = "1e19 poise" }
power_law = { rate = "1e-15 1/s", stress = "1 MPa", exponent = 3 }
expansion = "1e-5 / degF"
wlf = { reference = "333.15 K", C1 = 12, C2 = "90 degF" }
[[material]]
E = 1
nu = 0.3
density = "3.3 g/cm³"
prony = { time = "10 yr", shear = 0.5 }
arrhenius = { reference = 20, energy = "120 kJ/mol" }
[[boundary]]
on = "xmin"
velocity = { x = "4 cm/yr" }
amplitude = [[0, 0], ["100 yr", 1]]
[[boundary]]
on = "ymax"
spring = { normal = "3e4 Pa/m" }
[[boundary]]
on = "ymax"
force = [0, "2e12 N/m"]
[[boundary]]
at = ["1000 m", 0]
displacement = { y = "2 m" }
[[fault]]
on = "f"
slip = { reverse = "3 m" }
"""


def read(text):
    return validate_case(tomllib.loads(text), Path())


def in_si(text, dimension):
    return parse_quantity(text, dimension, UnitSystem()).formula.tree


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        *((f"2 {name}", "TIME", 2 * YEAR) for name in ("yr", "year", "years", "a")),
        *((f"2 {name}", "TIME", 2e3 * YEAR) for name in ("kyr", "ka", "ky")),
        *((f"2 {name}", "TIME", 2e6 * YEAR) for name in ("Myr", "Ma", "My")),
        *((f"1e21 {name}", "VISCOSITY", 1e21) for name in ("Pa s", "Pa·s", "Pa.s", "Pa*s", "Pas")),
        *((f"5{name}", "DENSITY", 5) for name in (" kg/m^3", "kg/m³", " kg m-3", " kg m**(-3)")),
        *((f"−20{name}", "TEMPERATURE", 253.15) for name in (" degC", "°C", " ° C", " ℃")),
        *((f"3{name}", "RATE", 3) for name in ("/s", " / s", " 1/s", " s^-1", " s⁻¹")),
        *((text, "FREQUENCY", 1) for text in ("1 Hz", "60 rpm", "2 * pi rad/s", "1 cycle/s")),
        ("10 min", "TIME", 600),
        ("10^21 Pa s", "VISCOSITY", 1e21),
        ("212 degF", "TEMPERATURE", 373.15),
        ("50 degC", "TEMPERATURE_DIFFERENCE", 50),
        ("3.3 t/m^3", "DENSITY", 3300),
        ("1 N/(mm mm)", "STRESS", 1e6),
        ("1 psi", "STRESS", 0.45359237 * 9.80665 / 0.0254**2),
    ],
)
def test_quantities_as_people_write_them(text, dimension, expected):
    assert in_si(text, Dimension[dimension]) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("dimension", Dimension)
def test_the_example_in_a_message_has_its_dimension(dimension):
    assert in_si(dimension.example.strip('"'), dimension) > 0


def test_every_kind_of_key_is_converted():
    case, kyr = read(EARTH), 1e3 * YEAR
    mantle, crust = case.material
    plate, spring, force, point = case.boundary
    assert (case.mesh.grid.x, case.mesh.grid.y) == ([0, 200], [-70, 0])
    assert (case.end, case.output_times) == (110, [0, 110])
    assert case.stepping == {"tolerance": 1e-4, "max_step": 0.5}
    assert case.output.probes == {"a": [0.5, 0]}
    assert (plate.amplitude, crust.prony[0].time) == ([[0, 0], [0.1, 1]], 0.01)
    assert (point.at, point.displacement.y, case.fault[0].slip.reverse) == ([1, 0], 2e-3, 3e-3)
    assert (case.initial.stress.xx, case.initial.displacement) == (-5e-3, [1e-3, 0])
    assert (mantle.mu, mantle.nu, crust.arrhenius.energy) == (30, 0.25, 120e3)
    assert crust.density == mantle.density
    for found, expected in [
        (mantle.density * case.buoyancy.gravity[1], -3300 * 9.81 * 1e3 / 1e9),
        (mantle.viscosity, 1e12 / kyr),
        (mantle.kelvin[0].viscosity, 1e9 / kyr),
        (mantle.power_law.rate, 1e-15 * kyr),
        (mantle.expansion, 1.8e-5),
        (mantle.wlf.reference, 60),
        (mantle.wlf.C2, 50),
        (plate.velocity.x, 0.04),
        (spring.spring.normal, 0.03),
        (force.force[1], 2),
        (case.load[0].body_force[1], -0.03),
        (to_numpy(case.temperature.value.tree, {"t": 10.0}), 310 - 273.15),
    ]:
        assert found == pytest.approx(expected, rel=1e-14, abs=0)
    assert case.temperature.initial == 0
    assert case.unit_system.kelvin == (1, 273.15)
    assert case.units.labels["frequency"] == "1/kyr"
    assert validate_case(case.model_dump(exclude_none=True), None) == case


def test_a_force_is_for_the_whole_turn_or_per_thickness():
    turned = 'model = { plane = "axisymmetric" }\n' + EARTH
    assert read(turned.replace("2e12 N/m", "2e15 N")).boundary[2].force == [0, 2]
    assert read(EARTH.replace('"2e12 N/m"', '0, "2e15 N"')).boundary[2].force == [0, 0, 2]
    with pytest.raises(InputError, match=r"force\[2\]: needs the dimension force, as in"):
        read(turned)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "1e21 Pa s",
            "1e21 m",
            r'material\[1\].viscosity: .* viscosity, as in "1e21 Pa s".*length',
        ),
        ("2e12 N/m", "2e12 N", r"boundary\[3\].force\[2\]: .*force per thickness"),
        ("4 cm/yr", "4 cm", r"boundary\[1\].velocity.x: .*velocity"),
        ("100 yr", "100 m", r"boundary\[1\].amplitude: the time of row 2: .*time"),
        ("25 %", "0.25 Pa", "nu: .*pure number"),
        ("3e4 MPa", "3e4 Mpa", "unknown unit 'Mpa'. Did you mean 'MPa'"),
        ("3e4 MPa", "3,5 MPa", "1,5 as 1.5"),
        ("3e4 MPa", "3 x", r"as in 2\*x"),
        ("3e4 MPa", "3 1 MPa", "not a valid expression"),
        ("3e4 MPa", "1 GPa + 5 MPa", "A unit goes at the end"),
        ("3e4 MPa", "1e307 TPa", "not finite"),
        ("3e4 MPa", "3 dB", "not a unit of mechanics"),
        ("333.15 K", "60 C", "'C' is not a unit of mechanics.*degC"),
        ("3e4 MPa", "1 Pa**9**9**9", "not a valid expression"),
        ("3e4 MPa", "9**9**9 Pa", "not finite"),
        ('"GPa"', '"9**9**9"', "units.stress: .* is not a unit"),
        ('"GPa"', '"km"', "units.stress: needs the dimension stress"),
        ('"3300 kg/m^3"', "3300", "bare density is in"),
        ('"-9.81 m/s^2"', "-9.81", "bare density is in"),
        ("32 degF", "-300 degC", "temperature.initial: .*absolute zero"),
        ("300 + t K", "10 degC", r"temperature.value: .*pole of material\[1\].wlf"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(old, new, message):
    with pytest.raises(InputError, match=message):
        read(EARTH.replace(old, new))


POLYMER = """\
mesh = { box = [[0, 0], [1, 1]], divisions = [1, 1] }
material = { E = 1, nu = 0.3, prony = { time = 1, shear = 0.5 }, %s }
temperature = { %s }
"""
WLF = "wlf = { reference = %s, C1 = 17, C2 = 50 }"
CELSIUS = 'units.temperature = "degC"'


@pytest.mark.parametrize(
    ("law", "temperature", "key"),
    [
        (WLF % 25, 'value = "23 degC"', "wlf.reference"),
        (WLF % 25, 'value = "90 - t degC"', "wlf.reference"),
        ("arrhenius = { reference = 25, energy = 1e5 }", 'value = "300 K"', "arrhenius.reference"),
        (WLF % '"25 degC"', "value = 23", "value"),
        ("expansion = 1e-4", 'value = "80 degC", initial = 20', "initial"),
        ("expansion = 1e-4", 'value = "80 degC", initial = 0', "initial"),
    ],
)
def test_a_bare_celsius_temperature_is_not_taken_for_kelvin(law, temperature, key):
    text = POLYMER % (law, temperature)
    with pytest.raises(InputError, match=f"{key}: is .* K, .*Give each its unit"):
        read(text)
    assert not read(text + CELSIUS).warnings


def test_a_temperature_far_above_the_reference_of_wlf_is_doubted():
    (doubt,) = read(POLYMER % (WLF % 25, "value = 296")).warnings
    assert "271 K above material[1].wlf.reference" in doubt
    for reference, value in (25, 120), (298, '"23 degC"'), ('"150 K"', '"160 K"'):
        assert not read(POLYMER % (WLF % reference, f"value = {value}")).warnings


def test_absolute_zero_is_given_on_the_scale_of_the_case():
    with pytest.raises(InputError, match=r"absolute zero. That is -273.15 on"):
        read(POLYMER % ("expansion = 1e-4", "value = -300") + CELSIUS)


def test_bare_densities_follow_from_the_units_unless_they_look_like_si():
    def bare(density, gravity):
        text = EARTH.replace('"3300 kg/m^3"', density).replace('"3.3 g/cm³"', density)
        return read(text.replace('"-9.81 m/s^2"', gravity))

    assert bare("0.032", "-1").material[0].density == 0.032
    with pytest.raises(InputError, match="Give each with its unit"):
        bare("3300", "-9.81")


def test_a_case_with_no_units_needs_no_pint(monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    named_unit.cache_clear()
    case = read('mesh = { file = "a.msh" }\nmaterial = { E = "2 * (1 + x)", nu = "1/4" }')
    assert (case.units, case.unit_system.kelvin) == (None, (1, 0))


SIZES = {"km": Fraction(1000), "inch": Fraction("0.0254"), "h": Fraction(3600), "kPa": 1000}


@given(st.lists(st.tuples(st.sampled_from([*SIZES]), st.integers(-3, 3)), min_size=1, max_size=4))
def test_a_product_of_units_has_the_exact_product_of_their_sizes(factors):
    text = "1/s s" + "".join(f" {'/' if p < 0 else '*'} {n}^{abs(p)}" for n, p in factors)
    assert parse_unit(text).scale == math.prod(Fraction(SIZES[n]) ** p for n, p in factors)


@given(st.lists(st.sampled_from([*"9 1-^*/().%°_xte", "**", "Pa", "m", "degC", "Y"]), max_size=12))
def test_any_text_is_a_finite_value_or_an_input_error(pieces):
    try:
        tree = in_si("2" + "".join(pieces), Dimension.STRESS)
    except InputError:
        return
    assert not isinstance(tree, float) or math.isfinite(tree)
