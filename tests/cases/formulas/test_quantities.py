"""Reading a number with a unit, such as "1e21 Pa s", as people write it."""

import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wg_dolfinx.cases.formulas.quantities import parse_quantity
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension, UnitSystem, parse_unit

YEAR = 365.25 * 86400  # in seconds


def in_si(text, dimension):
    """The value in SI units. It is a float, unless the text has a variable."""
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


# Some units, with their sizes in SI.
SIZES = {"km": Fraction(1000), "inch": Fraction("0.0254"), "h": Fraction(3600), "kPa": 1000}


NAMES_WITH_POWERS = st.tuples(st.sampled_from(list(SIZES)), st.integers(-3, 3))


@given(st.lists(NAMES_WITH_POWERS, min_size=1, max_size=4))
def test_a_product_of_units_has_the_exact_product_of_their_sizes(factors):
    text = "1/s s"  # This is 1, so that each factor can follow with an operator.
    size = Fraction(1)
    for name, power in factors:
        operator = "/" if power < 0 else "*"
        text += f" {operator} {name}^{abs(power)}"
        size *= Fraction(SIZES[name]) ** power
    assert parse_unit(text).scale == size


PIECES_OF_TEXT = [*"9 1-^*/().%°_xte", "**", "Pa", "m", "degC", "Y"]


@given(st.lists(st.sampled_from(PIECES_OF_TEXT), max_size=12))
def test_any_text_is_a_finite_value_or_an_input_error(pieces):
    try:
        tree = in_si("2" + "".join(pieces), Dimension.STRESS)
    except InputError:
        return
    assert not isinstance(tree, float) or math.isfinite(tree)
