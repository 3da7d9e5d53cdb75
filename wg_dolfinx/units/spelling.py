"""Respelling a unit from the many ways in which it is written to the one that is parsed."""

from __future__ import annotations

import re
import unicodedata

_SUPERSCRIPTS = re.compile(r"[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# Signs that are typed for the degree sign, the minus sign and a product, and LaTeX's braces.
_LOOKALIKES = str.maketrans("º˚−–⋅·{}", "°°--**()")

# "°C", "deg. C", "degrees_Celsius", "degK" or "celsius". The first letter names the scale.
_TEMPERATURE = re.compile(
    r"""
    (?: ° | (?<! [^\W_] ) deg (?:ree)? s? \.? ) [ _]?
    (?P<after_degree> celsius | centigrade | kelvins? | fahrenheit | rankine | [CKFR] ) \b
    | (?<! [^\W_] ) (?P<alone> celsius | centigrade | fahrenheit | rankine ) \b
    """,
    re.VERBOSE | re.IGNORECASE,
)
_SCALES = {"C": "degC", "K": "K", "F": "degF", "R": "degR"}

# Each pattern is replaced in turn.
_RESPELLINGS = {
    r"(?i)\bper ?cent\b": "percent",
    r"(?i)\bper[ _]?mill?e?\b": "permille",
    r"(?i)\bper\b": "/",
    r"(?i)\bthousands? (of )?years\b|\bk\.y\.": "kyr",
    r"(?i)\bmillions? (of )?years\b|\bm\.y\.": "Myr",
    r"(?i)\bsquare ([^\W\d]+)": r"\1^2",
    r"(?i)\bcubic ([^\W\d]+)": r"\1^3",
    r"(?i) squared\b": "^2",
    r"(?<=[^\W\d])-(?=[^\W\d])": " ",  # "Pa-s"
}


def respelled(text: str) -> str:
    """A unit in plain characters, with one spelling for each scale of temperature.

    Example:
        >>> respelled("kg·m⁻³"), respelled("degrees Celsius per km")
        ('kg*m^-3', 'degC / km')
    """
    # Unicode's plain form of "10³" is "103", so powers get their mark first.
    text = _SUPERSCRIPTS.sub(r"^\g<0>", text).translate(_LOOKALIKES)
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()

    text = _TEMPERATURE.sub(_name_of_scale, text.replace("Δ", "delta_"))
    for pattern, replacement in _RESPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    return text


def _name_of_scale(match: re.Match[str]) -> str:
    word = match["after_degree"] or match["alone"]
    return _SCALES[word[0].upper()]
