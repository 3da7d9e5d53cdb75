"""Physical dimensions, and the units that a case file may state.

Start at `unit`, which defines a `Unit` and the `Conversion` between two of them. `dimensions` lists
what a key may measure, and `system` derives every unit of a case from the four that it chooses.
`parsing` reads a unit from text, and asks `names` what each single name means.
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
