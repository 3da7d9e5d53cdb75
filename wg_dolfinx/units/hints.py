"""What a user is told about a name that is not accepted as a unit."""

from __future__ import annotations

import difflib
import re

from wg_dolfinx.units.vocabulary import symbols_in_any_case

# The names that have a known use, as patterns, each with the rest of its message.
_KNOWN_NAMES = {
    r"(?i:(kilo|mega|giga)?tons?)|mt": (
        'is ambiguous. Write "tonne", "short_ton" or "long_ton" for a mass, or "tf" for a force'
    ),
    r"kts?": 'is ambiguous. Write "kilotonne" or "knot"',
    r"cps": 'is ambiguous. Write "Hz" or "cP"',
    r"ppt": 'is ambiguous. Write "permille" or 1e-12',
    r"pcf": 'is ambiguous. Write "lb/ft^3" for a density, or "lbf/ft^3" for a weight',
    r"psi[ag]": 'says what the pressure is measured from. Write "psi" if that is what you need',
    r"[μumkM]?N(mm?|s)|kgm|kms|Wm|[cm]myr": 'joins two units. Put a space between, as in "N m-2"',
    r"BP|bp|(?i:[kmg]?ya|ago)": "marks an age, which runs backwards. Write a unit of time alone",
    r"C|c": 'is not a unit of mechanics or of temperature. For degrees, write "degC"',
    r"F": 'is not a unit of mechanics or of temperature. For degrees, write "degF"',
    r"dB|Np|[μumk]?[AVΩ]|[nm]?T": "is not a unit of mechanics or of temperature",
}
# The nearest of these is suggested in place of an unknown name.
_COMMON = """
    m km cm mm Pa kPa MPa GPa bar psi N kN MN s min h day yr kyr Myr kg K degC Hz J kJ mol
    meter kilometer millimeter second minute hour year pascal kelvin celsius percent
"""


def refusal(name: str) -> str:
    """The message for a name that is not accepted, with the likeliest fix.

    Example:
        >>> refusal("KM")
        "unknown unit 'KM'. Did you mean 'km'?"
    """
    for pattern, reason in _KNOWN_NAMES.items():
        if re.fullmatch(pattern, name):
            return f"{name!r} {reason}"

    if candidates := symbols_in_any_case(name) or _similar(name):
        return f"unknown unit {name!r}. Did you mean {' or '.join(map(repr, candidates))}?"
    return f'unknown unit {name!r}. Write one of mechanics, such as "km", "MPa", "yr" or "kg m-3"'


def _similar(name: str) -> list[str]:
    """The common unit whose name is most like this one, if any is."""
    by_lower_case = {unit.lower(): unit for unit in _COMMON.split()}
    matches = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return [by_lower_case[match] for match in matches]
