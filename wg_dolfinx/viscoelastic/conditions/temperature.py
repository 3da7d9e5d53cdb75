"""A prescribed temperature, as users state it. The numerics are in `terms/thermal`."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.value import Value

# For each unit, the (scale, offset) with which T is `scale * T + offset` kelvin.
_UNITS = {"K": (1.0, 0.0), "degC": (1.0, 273.15)}


@dataclass(frozen=True, eq=False)
class Temperature(Condition):
    """The temperature of the whole body. It goes in the list of conditions.

    It strains each material that has an `expansion`, and scales the times of each that has a
    `thermal_shift`.

    Args:
        value: A number, UFL, or a function of the UFL symbols `(x, t)`. A `Function` or a
            `Constant` in it may be changed between steps, as by your own heat solver.
        initial: The temperature with no thermal strain: a number, UFL, or a function of the UFL
            `x`. By default it is `value` at the start, as it is when the problem is made.
        unit: The unit of all temperatures, also those in materials: "K" or "degC". For another,
            give the pair (scale, offset) for which T is `scale * T + offset` kelvin.
        amplitude: A factor in time on `value - initial`, as for a load. It needs `initial`.
        name: What to call it in messages.

    Raises:
        InputError: If the unit is unknown, or there is an amplitude but no `initial`.

    Example:
        >>> cooling = Temperature(lambda x, t: 90 - 0.1 * t, unit="degC")
    """

    value: Value
    _: KW_ONLY
    initial: Value | None = None
    unit: str | tuple[float, float] = "K"

    def __post_init__(self) -> None:
        if not _is_unit(self.unit):
            raise InputError(
                f'A temperature\'s unit is "K", "degC" or (scale, offset), not {self.unit!r}.'
            )
        if self.amplitude is not None and self.initial is None:
            raise InputError("The amplitude of a Temperature scales value - initial. Give initial.")

    @property
    def _to_kelvin(self) -> tuple[float, float]:
        """The unit as (scale, offset)."""
        return _UNITS[self.unit] if isinstance(self.unit, str) else self.unit


def _is_unit(unit: object) -> bool:
    if isinstance(unit, str):
        return unit in _UNITS
    if not isinstance(unit, tuple) or len(unit) != 2:
        return False
    are_finite = all(isinstance(number, Real) and math.isfinite(number) for number in unit)
    scale, _ = unit
    return are_finite and scale > 0
