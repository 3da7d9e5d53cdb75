"""Reading a unit as a data file states it, in a header or an attribute.

This differs from a case file's unit in two ways. A file is often not the user's to change, so a
wrong letter case is forgiven where only one unit can be meant. And no key says which dimension the
unit must have, so what could be read in two dimensions is refused.
"""

from __future__ import annotations

import re

from wg_dolfinx.errors import InputError
from wg_dolfinx.units.parsing import parse_unit
from wg_dolfinx.units.spelling import respelled
from wg_dolfinx.units.unit import Unit
from wg_dolfinx.units.vocabulary import pint_name, symbols_in_any_case

# The ways to say that numbers are pure, in lower case.
_PURE = ("-", "--", "—", "/", "none", "unitless", "dimensionless", "nondimensional", "fraction")
# In a header, C and F can hardly mean the coulomb and the farad.
_HEADER_NAMES = {"C": "degC", "oC": "degC", "F": "degF", "oF": "degF", "MM": "mm"}
# These count only in a unit that is all in capitals, since "S/m" is a conductivity.
_CAPITALS = {"M": "m", "S": "s", "H": "h"}
# The symbols that are known in any letter case. With rarer ones, "Nm" would be a nanometre.
_FORGIVEN = """
    um mm cm km in ft min hr hrs yr yrs ky kyr ka My Myr Ma Gyr Ga kg mol kJ kN
    Pa hPa kPa MPa GPa kbar psi ksi Hz kHz rpm rad deg ppm
"""

_NAME = re.compile(r"[^\W\d]+")
# The end of "m a.s.l." or "masl". It names the datum of a height, and is no part of the unit.
_ABOVE_SEA_LEVEL = re.compile(r"(?i) ?(a\.? ?(m\.?)?s\.? ?l\.?|above (mean )?sea level)$")

# Patterns that are searched for in the respelled unit, each with the rest of its message.
_AMBIGUOUS = {
    r"\b(ms|ma|my|myr|MA|MY|MYR|[kM]?Pas) ?(\^|\*\*)? ?\(?-": (
        'may be one unit or two. Write it as in "m s-1" for two, or as in "1/ms" for one'
    ),
    r"/ ?[^\W\d]+(\^?\d)?[ .*]+[^\W\d]": (
        'does not say how much is under the slash. Write it as in "W/(m K)" or "W m-1 K-1"'
    ),
    r"^[mM][ .] ?(Pa|N|a|y|yrs?|years?)\.?$": 'has a loose prefix. Write it as in "Myr" or "MPa"',
    r"^g$": 'may be a mass or an acceleration. Write "gram" or "standard_gravity"',
    r"\bM(m|s|secs?)\b": 'may be a slip of the letter case. Write it as in "mm" or "megameter"',
    r"^(kg|lbs?) ?/ ?(cm|mm|in|ft)\^?2$": (
        'is a mass per area, but is often written for a stress. For that, write "kgf" or "lbf"'
    ),
    r"(?i)(\b|(?<=m))[wi]\.? ?e\b|equiv": (
        "is a mass, as the height of a layer of water or ice. State it as a length, such as "
        '"m", and multiply it by that density in the formula'
    ),
}


def stated_unit(text: str) -> Unit:
    """Read the unit that a file states. Beyond `parse_unit`, this knows what only headers write.

    Raises:
        InputError: The unit is unknown or ambiguous. The message has a hint.

    Example:
        >>> float(stated_unit("KM").scale), float(stated_unit("%").scale)
        (1000.0, 0.01)
    """
    plain = _ABOVE_SEA_LEVEL.sub("", respelled(text))
    if plain.lower() in _PURE:
        return parse_unit("1")

    for pattern, reason in _AMBIGUOUS.items():
        if re.search(pattern, plain):
            raise InputError(f"the unit {text.strip()!r} {reason}")

    is_in_capitals = plain.isupper()
    return parse_unit(_NAME.sub(lambda name: _meant(name[0], is_in_capitals), plain))


def _meant(name: str, is_in_capitals: bool) -> str:
    """The accepted name that a header's name stands for. If there is none, the name itself."""
    marker, underscore, rest = name.partition("_")
    if marker in ("delta", "absolute") and rest:
        return marker + underscore + _meant(rest, is_in_capitals=False)

    if name in _HEADER_NAMES:
        return _HEADER_NAMES[name]
    if is_in_capitals and name in _CAPITALS:
        return _CAPITALS[name]
    if len(name) == 1 or pint_name(name):
        return name

    candidates = symbols_in_any_case(name)
    if not (name.isupper() or name.islower()):  # The M of "Mpa" was meant as a capital.
        candidates = [symbol for symbol in candidates if symbol[0] == name[0]] or candidates
    is_clear = len(candidates) == 1 and candidates[0] in _FORGIVEN.split()
    return candidates[0] if is_clear else name
