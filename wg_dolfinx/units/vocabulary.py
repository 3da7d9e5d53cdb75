"""The names of units that are accepted, and what the library Pint calls each.

Pint knows far more, and joins any prefix to any unit. To it, "myr" is a milliyear, "pa" a picoyear,
"M" a concentration and "cp" a cup. So it is asked only about the names that are listed here.

A *symbol*, such as "kPa", has its letter case, and takes only the prefixes that are in use with it.
A *word*, such as "Kilopascals", may have any letter case, any prefix and a plural, as in UDUNITS,
whose spellings netCDF files follow.
"""

from __future__ import annotations

import re
from functools import cache

# The units that Pint lacks, in its own syntax.
DEFINITIONS = (
    "pascal_second = pascal * second",
    "ten_years = 10 * year",
    "pound_force_per_square_foot = force_pound / foot ** 2",
    "parts_per_billion = 1e-9",
)

_PREFIXES = {
    "f": "femto",
    "p": "pico",
    "n": "nano",
    "μ": "micro",
    "u": "micro",
    "m": "milli",
    "c": "centi",
    "d": "deci",
    "da": "deca",
    "h": "hecto",
    "k": "kilo",
    "M": "mega",
    "G": "giga",
    "T": "tera",
    "P": "peta",
    "E": "exa",
    "Z": "zetta",
}

# Each row has Pint's name, the symbols, and the prefixes that they take.
_SYMBOLS = (
    # Length, area and volume
    ("meter", "m", "p n μ u m c d da h k M"),
    ("micron", "μ", ""),
    ("angstrom", "Å", ""),
    ("inch", "in", "μ u"),
    ("thou", "mil mils", ""),
    ("foot", "ft", "k"),
    ("yard", "yd", ""),
    ("mile", "mi", ""),
    ("nautical_mile", "nmi", ""),
    ("hectare", "ha", ""),
    ("liter", "L l", "μ u m c d"),
    ("cubic_centimeter", "cc", ""),
    # Time
    ("second", "s", "f p n μ u m k M G"),
    ("second", "sec secs", "n μ u m k"),
    ("minute", "min mins", ""),
    ("hour", "h hr hrs", "k"),
    ("day", "d", ""),
    ("week", "wk wks", ""),
    ("month", "mo mon", ""),
    ("year", "a y yr yrs", "k M G"),
    ("megayear", "ma my myr myrs", ""),  # No one counts in thousandths of a year.
    ("gigayear", "gyr", ""),
    # Mass and amount
    ("gram", "g", "p n μ u m k M G T P"),
    ("gram", "gm", ""),
    ("metric_ton", "t", "M G"),
    ("pound", "lb lbs lbm", ""),
    ("ounce", "oz", ""),
    ("mole", "mol", "μ u m k"),
    # Force
    ("newton", "N", "p n μ u m c da k M G T"),
    ("dyne", "dyn", "k M"),
    ("force_gram", "gf", "k"),
    ("force_metric_ton", "tf", ""),
    ("force_pound", "lbf", "k"),
    ("force_ounce", "ozf", ""),
    ("poundal", "pdl", ""),
    # Stress and viscosity
    ("pascal", "Pa", "n μ u m c d da h k M G T P E Z"),
    ("bar", "bar bars", "μ u m c d h k M G"),
    ("millibar", "mb", ""),
    ("kilobar", "kb", ""),
    ("barye", "Ba", ""),
    ("standard_atmosphere", "atm", ""),
    ("technical_atmosphere", "at", ""),
    ("torr", "Torr torr", "m"),
    ("meter_Hg", "mHg", "m c"),
    ("inch_Hg", "inHg", ""),
    ("psi", "psi", "k M"),
    ("ksi", "ksi", ""),
    ("megapsi", "Msi", ""),
    ("pound_force_per_square_foot", "psf", ""),
    ("kilopound_force_per_square_foot", "ksf", ""),
    ("pascal_second", "Pas", "μ u m k M G"),
    ("poise", "P", "μ m c k M"),
    ("centipoise", "cp", ""),
    ("stokes", "St", "c"),
    # Energy and power
    ("joule", "J", "n μ u m k M G T"),
    ("calorie", "cal", "k"),
    ("electron_volt", "eV", "m k"),
    ("watt_hour", "Wh", "k"),
    ("british_thermal_unit", "Btu BTU", ""),
    ("watt", "W", "n μ u m k M G T"),
    # Temperature. `spelling` has turned "°C", "degrees_Celsius" and the like into these.
    ("kelvin", "K", "μ m"),
    ("degree_Celsius", "degC", ""),
    ("degree_Fahrenheit", "degF", ""),
    ("degree_Rankine", "degR", ""),
    # Motion
    ("galileo", "Gal gal", "μ u m"),
    ("mile_per_hour", "mph MPH", ""),
    ("foot_per_second", "fps", ""),
    ("meter_per_second", "mps", ""),
    ("kilometer_per_hour", "kph KPH", ""),
    ("hertz", "Hz", "p n μ u m c k M G T"),
    ("revolutions_per_minute", "rpm RPM", "k"),
    ("revolutions_per_second", "rps", ""),
    # Angles and pure numbers
    ("radian", "rad", "n μ u m k"),
    ("degree", "° deg", ""),
    ("turn", "rev cyc", ""),
    ("percent", "%", ""),
    ("permille", "‰", ""),
    ("ppm", "ppm", ""),
    ("parts_per_billion", "ppb", ""),
    ("strain", "ε strain", "n μ u m"),
)

# The words that Pint reads as they are meant.
_PINT_WORDS = """
    meter metre micron angstrom inch thou foot yard mile fathom furlong hectare acre liter litre
    second sec minute hour day week fortnight month year century millennium eon
    gram tonne pound ounce slug slinch mole particle molecule
    newton dyne pond kip poundal pascal bar barye atmosphere torr poise reyn stokes darcy
    joule erg calorie electronvolt watt kelvin galileo knot hertz
    radian degree arcminute arcmin arcsecond arcsec turn cycle revolution percent permille strain
"""
# The other words, in lower case, with Pint's names.
_OTHER_WORDS = {
    "inches": "inch",
    "feet": "foot",
    "ångström": "angstrom",
    "annum": "year",
    "yr": "year",
    "decade": "ten_years",
    "centuries": "century",
    "millennia": "millennium",
    "gramme": "gram",
    "gal": "galileo",
    "rotation": "turn",
    "permil": "permille",
    "arc_degree": "degree",
    "julian_year": "year",
    "us_survey_foot": "survey_foot",
    "us_survey_feet": "survey_foot",
    "standard_free_fall": "standard_gravity",
    "gravity": "standard_gravity",
}
_WORDS = {word: word for word in _PINT_WORDS.split()} | _OTHER_WORDS
# The prefixes that may be short before a word, as in "kyears". With m, "myears" would mislead.
_SYMBOLS_BEFORE_WORDS = ("k", "M", "G")
# A name such as "short_ton" or "sidereal_day" says what it means, and is left to Pint.
_COMPOUND = re.compile(r"[A-Za-z]{2,}(_[A-Za-z]+)+")


def pint_name(name: str) -> str | None:
    """What Pint calls the unit of this name, or None if the name is not accepted.

    Example:
        >>> pint_name("myr"), pint_name("Kilometers"), pint_name("M")
        ('megayear', 'kilometer', None)
    """
    if name in symbols():
        return symbols()[name]

    # Each way to split the name into a prefix and a word. "micron" only seems to have a prefix.
    lower = name.lower().replace("deka", "deca")
    splits = [("", lower)]
    for symbol, prefix in _PREFIXES.items():
        if lower.startswith(prefix):
            splits.append((prefix, lower.removeprefix(prefix)))
        elif symbol in _SYMBOLS_BEFORE_WORDS and name.startswith(symbol):
            splits.append((prefix, name.removeprefix(symbol)))

    for prefix, word in splits:
        if unit := _WORDS.get(word) or _WORDS.get(word.removesuffix("s")):
            return prefix + unit
    return name if _COMPOUND.fullmatch(name) else None


def symbols_in_any_case(name: str) -> list[str]:
    """The symbols that differ from a name only in letter case, one for each unit."""
    by_unit: dict[str, str] = {}
    for symbol, unit in symbols().items():
        if symbol.lower() == name.lower():
            by_unit.setdefault(unit, symbol)
    return sorted(by_unit.values())


@cache
def symbols() -> dict[str, str]:
    """Every accepted symbol, with Pint's name for it."""
    names = {}
    for unit, spellings, prefixes in _SYMBOLS:
        for symbol in spellings.split():
            names[symbol] = unit
            for prefix in prefixes.split():
                names[prefix + symbol] = _PREFIXES[prefix] + unit
    return names
