"""Headings and units that say that a column holds logarithms, as "log10(G') [Pa]" or "lg Pa"."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from wg_dolfinx.tables.headings import Heading, parse_heading

# A bare "log" is not here, since programs differ on its base.
BASES = {"log10": 10.0, "lg": 10.0, "ln": math.e}

_LOGARITHM = re.compile(
    r"""(?ix)
    (?P<function> log[_ ]?(?:10|₁₀) | lg | ln | log(?![ag]) ) [\s_]*    # Not "logged".
    (?: \( (?P<bracketed> (?: [^()] | \([^()]*\) )* ) \) )?
    (?P<rest> .* )
    """
)


class Logarithm(NamedTuple):
    """The function, which is "log", one of `BASES`, or "" for none, and the text that it is of."""

    function: str
    argument: str


def split_logarithm(text: str) -> Logarithm:
    """Take "log10(t) [s]" apart into "log10" and "t [s]"."""
    match = _LOGARITHM.fullmatch(text)
    if match is None:
        return Logarithm("", text)
    function = match["function"].lower()
    if function.endswith(("10", "₁₀")):
        function = "log10"
    return Logarithm(function, ((match["bracketed"] or "") + match["rest"]).strip())


def logarithm_of(heading: Heading) -> str:
    """The function that a heading or its unit names, or ""."""
    return split_logarithm(heading.text).function or split_logarithm(heading.unit).function


def without_logarithm(heading: Heading) -> Heading:
    """The heading that the column would have if it held plain values."""
    function, argument = split_logarithm(heading.text)
    if function:
        heading = reworded(heading, argument)
    return heading._replace(unit=split_logarithm(heading.unit).argument)


def reworded(heading: Heading, text: str) -> Heading:
    """A heading with another text. It keeps a unit that stood in a row of its own."""
    has_row_of_units = heading.unit != parse_heading(heading.text).unit
    return parse_heading(text, heading.unit if has_row_of_units else "")
