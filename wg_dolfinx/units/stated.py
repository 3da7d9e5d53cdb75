"""Reading a unit as a data file states it, in a header or an attribute."""

from __future__ import annotations

from wg_dolfinx.units.parsing import parse_unit
from wg_dolfinx.units.unit import Unit

# In a header, C and F can hardly mean the coulomb and the farad.
_HEADER_SPELLINGS = {"C": "degC", "F": "degF", "-": "1", "dimensionless": "1"}


def stated_unit(text: str) -> Unit:
    """Read the unit that a file states. Beyond `parse_unit`, this knows what only headers write.

    Raises:
        InputError: The unit is unknown or ambiguous. The message has a hint.

    Example:
        >>> float(stated_unit("%").scale)
        0.01
    """
    text = text.strip()
    return parse_unit(_HEADER_SPELLINGS.get(text, text))
