"""Physical dimensions, and the units that a case file may state.

Start at `unit`, which defines a `Unit` and the `Conversion` between two of them. `dimensions` lists
what a key may measure, and `system` derives every unit of a case from the four that it chooses.

From text to a `Unit`:
    stated       a unit in a data file's header, where more is forgiven and more is ambiguous
    spelling     the many ways to write a unit, brought to one
    parsing      a product of names with powers
    names        the size of a single name, from the library Pint
    vocabulary   the names that are accepted
    hints        the message for any other name
"""

from wg_dolfinx.units.dimensions import Dimension
from wg_dolfinx.units.parsing import factors_of, parse_unit
from wg_dolfinx.units.stated import stated_unit
from wg_dolfinx.units.system import UnitSystem
from wg_dolfinx.units.unit import LARGEST_NUMBER, Conversion, Unit

__all__ = [
    "LARGEST_NUMBER",
    "Conversion",
    "Dimension",
    "Unit",
    "UnitSystem",
    "factors_of",
    "parse_unit",
    "stated_unit",
]
