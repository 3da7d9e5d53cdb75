"""Every key of a case is converted to the case's units, and a wrong unit is refused."""

import sys
import tomllib
from pathlib import Path

import pytest

from wg_dolfinx.cases.formulas.operations import to_numpy
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.errors import InputError
from wg_dolfinx.units.names import named_unit

KYR = 1e3 * 365.25 * 86400  # in seconds
# A case with a key of every dimension, most of them in other units than its own.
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


def test_every_kind_of_key_is_converted():
    case = read(EARTH)
    mantle, crust = case.material
    plate, spring, force, point = case.boundary

    # These conversions are exact.
    assert case.mesh.grid.x == [0, 200]
    assert case.mesh.grid.y == [-70, 0]
    assert case.end == 110
    assert case.output_times == [0, 110]
    assert case.stepping == {"tolerance": 1e-4, "max_step": 0.5}
    assert case.output.probes == {"a": [0.5, 0]}
    assert plate.amplitude == [[0, 0], [0.1, 1]]
    assert crust.prony[0].time == 0.01
    assert point.at == [1, 0]
    assert point.displacement.y == 2e-3
    assert case.fault[0].slip.reverse == 3e-3
    assert case.initial.stress.xx == -5e-3
    assert case.initial.displacement == [1e-3, 0]
    assert mantle.mu == 30
    assert mantle.nu == 0.25
    assert crust.arrhenius.energy == 120e3
    assert crust.density == mantle.density

    # These are right to round-off.
    for converted, expected in [
        (mantle.density * case.buoyancy.gravity[1], -3300 * 9.81 * 1e3 / 1e9),
        (mantle.viscosity, 1e12 / KYR),
        (mantle.kelvin[0].viscosity, 1e9 / KYR),
        (mantle.power_law.rate, 1e-15 * KYR),
        (mantle.expansion, 1.8e-5),
        (mantle.wlf.reference, 60),
        (mantle.wlf.C2, 50),
        (plate.velocity.x, 0.04),
        (spring.spring.normal, 0.03),
        (force.force[1], 2),
        (case.load[0].body_force[1], -0.03),
        (to_numpy(case.temperature.value.tree, {"t": 10.0}), 310 - 273.15),
    ]:
        assert converted == pytest.approx(expected, rel=1e-14, abs=0)

    assert case.temperature.initial == 0
    assert case.unit_system.kelvin == (1, 273.15)
    assert case.units.labels["frequency"] == "1/kyr"

    # A checkpoint stores the converted numbers, and reading them converts nothing again.
    assert validate_case(case.model_dump(exclude_none=True), None) == case


def test_a_force_is_for_the_whole_turn_or_per_thickness():
    axisymmetric = 'model = { plane = "axisymmetric" }\n' + EARTH
    assert read(axisymmetric.replace("2e12 N/m", "2e15 N")).boundary[2].force == [0, 2]

    in_3d = EARTH.replace('"2e12 N/m"', '0, "2e15 N"')
    assert read(in_3d).boundary[2].force == [0, 0, 2]

    with pytest.raises(InputError, match=r"force\[2\]: needs the dimension force, as in"):
        read(axisymmetric)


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
    ],
)
def test_a_mistake_names_the_key_and_the_fix(old, new, message):
    with pytest.raises(InputError, match=message):
        read(EARTH.replace(old, new))


def test_bare_densities_follow_from_the_units_unless_they_look_like_si():
    def bare(density, gravity):
        text = EARTH.replace('"3300 kg/m^3"', density).replace('"3.3 g/cm³"', density)
        return read(text.replace('"-9.81 m/s^2"', gravity))

    assert bare("0.032", "-1").material[0].density == 0.032
    with pytest.raises(InputError, match="Give each with its unit"):
        bare("3300", "-9.81")


def test_a_case_with_no_units_needs_no_pint(monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)  # Importing Pint now fails.
    named_unit.cache_clear()
    case = read('mesh = { file = "a.msh" }\nmaterial = { E = "2 * (1 + x)", nu = "1/4" }')
    assert case.units is None
    assert case.unit_system.kelvin == (1, 0)
    assert named_unit("Pa") == case.unit_system.stress
