"""Degrees Celsius that would be read as kelvin, or the reverse, are refused or doubted."""

import tomllib
from pathlib import Path

import pytest

from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.errors import InputError

CELSIUS = 'units.temperature = "degC"'


def polymer(material_key, temperature_keys):
    """The text of a case, with one more key in its material, and the keys of `[temperature]`."""
    return (
        "mesh = { box = [[0, 0], [1, 1]], divisions = [1, 1] }\n"
        f"material = {{ E = 1, nu = 0.3, prony = {{ time = 1, shear = 0.5 }}, {material_key} }}\n"
        f"temperature = {{ {temperature_keys} }}\n"
    )


def wlf(reference):
    """A material's key for the shift of Williams, Landel and Ferry."""
    return f"wlf = {{ reference = {reference}, C1 = 17, C2 = 50 }}"


def read(text):
    return validate_case(tomllib.loads(text), Path())


@pytest.mark.parametrize(
    ("law", "temperature", "key"),
    [
        (wlf(25), 'value = "23 degC"', "wlf.reference"),
        (wlf(25), 'value = "90 - t degC"', "wlf.reference"),
        ("arrhenius = { reference = 25, energy = 1e5 }", 'value = "300 K"', "arrhenius.reference"),
        (wlf('"25 degC"'), "value = 23", "value"),
        ("expansion = 1e-4", 'value = "80 degC", initial = 20', "initial"),
        ("expansion = 1e-4", 'value = "80 degC", initial = 0', "initial"),
    ],
)
def test_a_bare_celsius_temperature_is_not_taken_for_kelvin(law, temperature, key):
    text = polymer(law, temperature)
    with pytest.raises(InputError, match=f"{key}: is .* K, .*Give each its unit"):
        read(text)
    assert not read(text + CELSIUS).warnings


def test_a_temperature_far_above_the_reference_of_wlf_is_doubted():
    (doubt,) = read(polymer(wlf(25), "value = 296")).warnings
    assert "271 K above material[1].wlf.reference" in doubt

    plausible = [(25, 120), (298, '"23 degC"'), ('"150 K"', '"160 K"')]
    for reference, value in plausible:
        assert not read(polymer(wlf(reference), f"value = {value}")).warnings


def test_cold_below_the_pole_of_wlf_is_doubted_only_if_it_looks_like_celsius():
    (doubt,) = read(polymer(wlf(333), "value = 23")).warnings
    assert "310 K below material[1].wlf.reference" in doubt

    assert not read(polymer(wlf(393), "value = 233")).warnings
    assert not read(polymer(wlf(120), "value = -196") + CELSIUS).warnings


def test_absolute_zero_is_given_on_the_scale_of_the_case():
    with pytest.raises(InputError, match=r"absolute zero. That is -273.15 on"):
        read(polymer("expansion = 1e-4", "value = -300") + CELSIUS)
