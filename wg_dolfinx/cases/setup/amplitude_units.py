"""Settle the units of amplitudes' files that only the whole case can explain.

A case with no `[units]` has *bare* numbers, which may be in any consistent units. A factor with a
unit such as MPa multiplies the value of its entry, which may have that unit already.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.amplitudes import AmplitudeEntry, amplitude_entries, with_place_of_keys
from wg_dolfinx.cases.schema.keys import Context, Table
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension, UnitSystem, stated_unit

# The keys that a factor multiplies, with what they measure.
_VALUES = {
    "pressure": Dimension.STRESS,
    "traction": Dimension.STRESS,
    "displacement": Dimension.LENGTH,
    "slip": Dimension.LENGTH,
    "velocity": Dimension.VELOCITY,
    "force": Dimension.FORCE,
    "body_force": Dimension.STRESS_PER_LENGTH,
}
# A value of one of these that states its unit is converted by means of the unit of time.
_WITH_TIME = {
    Dimension.TIME,
    Dimension.VELOCITY,
    Dimension.ACCELERATION,
    Dimension.RATE,
    Dimension.FREQUENCY,
    Dimension.VISCOSITY,
}


def settle_amplitude_units(case: Case, context: Context) -> None:
    """Bring the amplitudes of a case that has been read into line with its other numbers.

    Raises:
        InputError: If a file's numbers may or may not need converting.
    """
    entries = list(amplitude_entries(case))
    if not context.has_units_table and Dimension.TIME in context.seen_bare:
        _settle_bare_times(case, entries, context)
    for entry in entries:
        if entry.rows.file.factor_unit:
            _settle_factor(entry, context)


def _settle_bare_times(case: Case, entries: list[AmplitudeEntry], context: Context) -> None:
    """Take the bare times to be in the files' unit, unless something points to another."""
    stated = [entry.rows.file.time.stated for entry in entries]
    units = {stated_unit(text) for text in stated if text}
    grids = [entry.content for entry in case.data.values() if entry.content]
    counts_seconds = bool(context.seen_with_unit & _WITH_TIME) or any(
        column.stated and column.unit and column.unit.powers == Dimension.TIME.powers
        for grid in grids
        for column in grid.columns
    )

    for name, _, rows in entries:
        time = rows.file.time
        if not time.is_rescaled:
            continue
        unit = stated_unit(time.stated)
        seconds = max(abs(time.low), abs(time.high))
        as_written = seconds / float(unit.scale)
        duration = case.end - case.start
        # On a logarithmic scale, the run may be nearer in length to one reading than to the other.
        fits_seconds = (duration**2 > seconds * as_written) == (seconds > as_written)
        if counts_seconds or fits_seconds or len(units) > 1:
            raise InputError(
                f"{name}: the times of {rows.file.name} are in {time.stated}, but the case does "
                f'not say what its own are in. Add [units] with time = "{time.stated}" if '
                'they are the same, or else with their unit, such as time = "s"'
            )
        rows.read(UnitSystem(time=unit))
        rows.file.doubts.append(
            f"the case's times were taken to be in {time.stated}, as those of {rows.file.name} "
            "are. Add [units] to say what the case is in"
        )


def _settle_factor(entry: AmplitudeEntry, context: Context) -> None:
    """Accept factors that were left in their unit, if that can only be what is meant."""
    file = entry.rows.file
    unit = stated_unit(file.factor_unit)
    one_unit = float(unit.scale / context.units.derived(unit.powers).scale)
    keys = [key for key, dimension in _VALUES.items() if dimension.powers == unit.powers]
    numbers = _numbers_in([getattr(entry.table, key, None) for key in keys])
    if any(math.isclose(abs(number), one_unit) for number in numbers):
        return

    if not context.has_units_table and not context.seen_with_unit:
        file.doubts.append(
            f"the factors in {file.factor_unit} were used as they are, since the case states no "
            "unit. Add [units] to say what the case is in"
        )
        return

    message = (
        f"{entry.name}: {file.name}: the factor {file.factor.name} [{file.factor_unit}] has a "
        "unit, but only multiplies the entry's value. If that value allows for the unit already, "
        'add units = { factor = "1" }. To convert the factor to the units of the case, add '
        f'units = {{ factor = "{file.factor_unit}" }}'
    )
    raise InputError(with_place_of_keys(message, file.name))


def _numbers_in(value: object) -> Iterator[float]:
    """The plain numbers in a value, a vector or a table of components."""
    match value:
        case float():
            yield value
        case list():
            for component in value:
                yield from _numbers_in(component)
        case Table():
            yield from _numbers_in([component for _, component in value])
