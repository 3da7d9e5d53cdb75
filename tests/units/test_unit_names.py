"""A unit means what an engineer or a geologist means by it, or it is refused with a hint."""

import math
import random
import re
from fractions import Fraction
from pathlib import Path

import pytest

from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Conversion, Dimension, parse_unit, stated_unit
from wg_dolfinx.units.vocabulary import symbols

YEAR = 365.25 * 86400  # in seconds
POUND_FORCE = 0.45359237 * 9.80665  # in newtons

# Spellings, separated by commas, with their dimension and their size in SI.
ANYWHERE = [
    ("Kilometers, kilometres, km, 1000 m, 10^3 m, 10³ m, 1E3 meters", "LENGTH", 1e3),
    ("µm, μm, um, microns, Micrometers", "LENGTH", 1e-6),
    ("mil, mils, thou, 1e-3 inches", "LENGTH", 25.4e-6),
    ("US_survey_feet, survey_foot", "LENGTH", 1200 / 3937),
    ("myr, Myr, my, ma, Ma, Myrs, megayears, Myears, m.y., million years", "TIME", 1e6 * YEAR),
    ("Gy, Gyr, Ga", "TIME", 1e9 * YEAR),
    ("decades", "TIME", 10 * YEAR),
    ("mo, Months", "TIME", YEAR / 12),
    ("weeks, wk", "TIME", 7 * 86400),
    ("mb, mbar, hPa, millibars", "STRESS", 100),
    ("kb, kbar", "STRESS", 1e8),
    ("mPa", "STRESS", 1e-3),
    ("ksi, kpsi, kips per square inch", "STRESS", 1e3 * POUND_FORCE / 0.0254**2),
    ("psf, lbf/ft²", "STRESS", POUND_FORCE / 0.3048**2),
    ("kgf/cm2, at", "STRESS", 98066.5),
    ("cP, cp, mPas, mPa-s, mPa·s, centipoise", "VISCOSITY", 1e-3),
    ("10^21 Pa s, 1e21 Pa.s, 10**(21) Pas, ZPa s", "VISCOSITY", 1e21),
    ("m.s-1, m s^{-1}, m s⁻¹, meters per second, m / s", "VELOCITY", 1),
    ("gal, Gal, cm s-2", "ACCELERATION", 0.01),
    ("t/m3, Mg m-3, g/cc, tonnes per cubic metre", "DENSITY", 1e3),
    ("kcal/mol", "MOLAR_ENERGY", 4184),
    ("ppm, microstrain, µε, um/m, 1e-6", "NUMBER", 1e-6),
    ("‰, per mil, 0.1 %", "NUMBER", 1e-3),
    ("degrees K, degK, deg_K, °K, Kelvin, degrees_kelvin", "TEMPERATURE", 1),
    ("1/degrees_F, 1/°F, per degF", "EXPANSION", 1.8),
]
IN_FILES = [
    ("M, m a.s.l., masl, METERS", "LENGTH", 1),
    ("KM, Km", "LENGTH", 1e3),
    ("MM", "LENGTH", 1e-3),
    ("S, SEC", "TIME", 1),
    ("H, HR", "TIME", 3600),
    ("MY, MYR, MA", "TIME", 1e6 * YEAR),
    ("pa, PA, N/M2", "STRESS", 1),
    ("Mpa, N/MM2", "STRESS", 1e6),
    ("-, 1, none, dimensionless", "NUMBER", 1),
]


@pytest.mark.parametrize(
    ("readers", "rows"), [((parse_unit, stated_unit), ANYWHERE), ((stated_unit,), IN_FILES)]
)
def test_each_spelling_has_its_size(readers, rows):
    for spellings, dimension, size in rows:
        for text in spellings.split(", "):
            for read in readers:
                unit = read(text)
                assert unit.powers == Dimension[dimension].powers, text
                assert math.isclose(unit.scale, size, rel_tol=1e-14), text
                assert unit.offset == 0, text


def test_celsius_keeps_its_offset_unless_it_is_marked_as_a_difference():
    def in_kelvin(number, text):
        return Conversion.between(stated_unit(text), parse_unit("K")).number(number)

    for text in "degrees_Celsius", "Degrees C", "deg. C", "celsius", "℃", "˚C", "oC", "C":
        assert in_kelvin(20, text) == in_kelvin(20, f"absolute_{text}") == 293.15
        assert in_kelvin(20, f"delta_{text}") == 20
    assert in_kelvin(200, "0.1 degC") == 293.15
    assert in_kelvin(9, "Δ°F") == 5
    assert Conversion.between(parse_unit("delta_K"), parse_unit("degC")).is_identity


@pytest.mark.parametrize(
    ("read", "text", "hint"),
    [
        (parse_unit, "M", "Did you mean 'm'"),
        (parse_unit, "pa", "Did you mean 'Pa'"),
        (parse_unit, "kn", "Did you mean 'kN'"),
        (parse_unit, "delta_m", "only a unit of temperature"),
        (stated_unit, "tons", "tonne"),
        (stated_unit, "mpa", "'MPa' or 'mPa'"),
        (stated_unit, "MPA", "'MPa' or 'mPa'"),
        (stated_unit, "Nm-2", "N m-2"),
        (stated_unit, "Ns/m2", "joins two units"),
        (stated_unit, "ms-1", "m s-1"),
        (stated_unit, "ma^-1", "m s-1"),
        (stated_unit, "MA-1", "m s-1"),
        (stated_unit, "M yr", "Myr"),
        (stated_unit, "Mm", "letter case"),
        (stated_unit, "S/m", "unknown unit 'S'"),
        (stated_unit, "g", "mass or an acceleration"),
        (stated_unit, "kg/cm²", "kgf"),
        (stated_unit, "kg/m2 s", "under the slash"),
        (stated_unit, "mm w.e. a-1", "water"),
        (stated_unit, "ka BP", "age"),
        (stated_unit, "103 m", r"10\^3"),
        (stated_unit, "x1000 m", "not a unit"),
        (stated_unit, "0 m", "too small"),
        (stated_unit, "degrees_east", "unknown unit"),
    ],
)
def test_what_is_unclear_is_refused(read, text, hint):
    with pytest.raises(InputError, match=hint):
        read(text)


def test_every_symbol_has_a_size_and_the_manual_lists_only_units():
    for symbol in symbols():
        assert parse_unit(symbol).scale > 0

    page = (Path(__file__).parents[2] / "docs" / "units.md").read_text("utf-8")
    table = page[page.index("| Of | Symbols |") :].partition("\n\n")[0]
    for text in re.findall(r"`(.+?)`", table):
        assert parse_unit(text).scale > 0


def test_one_unit_written_in_many_ways_has_one_size():
    generator = random.Random(0)
    for _ in range(200):
        force = generator.choice(["kN", "kilonewtons", "KiloNewton", "1e3 N", "10^3 N", "KN"])
        length = generator.choice(["cm", "centimeters", "Centimetre", "CM"])
        form = generator.choice(
            ["{}/{}^3", "{} {}-3", "{}.{}**-3", "{}·{}⁻³", " {} / ({}3) ", "{} per cubic {}"]
        )
        unit = stated_unit(form.format(force, length))
        assert (unit.powers, unit.scale) == (Dimension.STRESS_PER_LENGTH.powers, Fraction(10**9))
