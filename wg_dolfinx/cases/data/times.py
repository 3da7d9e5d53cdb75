"""The times of a data file as times of the case: ages, dates and calendars.

An *age* counts back from the present, so its time is minus the age. With a unit such as "days since
2000-01-01", time 0 is that date, the file's *epoch*.

Climate models have calendars whose years all have 360, 365 or 366 days. Such a day and such a year
cannot both have their true length. So the one that the case counts in is kept: in a case in years,
day 360 of a 360-day calendar is year 1, and in a case in days, its year 1 is day 360.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.cases.data.conversion import Converted, convert_column
from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.ages import duration_unit, is_age, says_age
from wg_dolfinx.tables.labels import Label, since_date
from wg_dolfinx.text import fold
from wg_dolfinx.units import Conversion, Dimension, UnitSystem, stated_unit

# The user's word on which way a file's times run.
type Direction = Literal["age", "forward"]

# Lengths of time, in seconds. The year is the Julian one, as everywhere in a case.
_DAY = Fraction(86400)
_YEAR = Fraction("365.25") * _DAY
_MONTH = _YEAR / 12

# The days in a year of each calendar, by a pattern for its folded name.
_MODEL_CALENDARS = {
    r"360 ?(days?|d)?|uniform30day": 360,
    r"365 ?(days?|d)?|no ?leap": 365,
    r"366 ?(days?|d)?|all ?leap": 366,
}
# In these calendars, days and years are true ones.
_TRUE_CALENDARS = re.compile(r"|none|standard|julian|utc|tai|.*gregorian.*")
# Values of the attribute `positive` that make an axis of time count back.
_BACKWARDS = ("down", "backward", "backwards", "past")


class Times(NamedTuple):
    """Times in the units of the case, in the file's order, and any doubts about them."""

    converted: Converted
    doubts: list[str]


def convert_times(
    numbers: Floats, label: Label, direction: Direction | None, units: UnitSystem
) -> Times:
    """Turn a file's times or ages into times of the case.

    Args:
        numbers: The file's numbers.
        label: What the file says of them.
        direction: Which way they run, if the case says so.
        units: The units of the case.

    Raises:
        InputError: They are ages and the case does not say so, or their unit cannot be used.
    """
    doubts = [] if direction else _doubts_about_ages(numbers, label)
    if direction == "age":
        numbers = 0.0 - numbers  # Unlike `-numbers`, this leaves 0 without a sign.

    # The unit "1" says to take the numbers as they are.
    duration = "" if label.unit == "1" else duration_of(label.unit)
    remarks = ["ages" if direction == "age" else "", since_date(label.unit)]

    def converted(numbers: Floats, unit: str) -> Converted:
        return convert_column(
            numbers, name=label.name, stated=unit, dimension=Dimension.TIME, units=units, exact=True
        )

    times = converted(numbers, duration)  # This also checks the unit.
    if duration and has_model_calendar(label):
        file_unit = stated_unit(duration).scale
        case_unit = units.time.scale
        if _counts_years(file_unit) != _counts_years(case_unit):
            year = _days_in_year(label.calendar) * _DAY
            if _counts_years(case_unit):
                times = converted(_scaled(numbers, file_unit / year), "yr")
                remarks.append(f"in {label.calendar} years")
            elif case_unit > 1:
                times = converted(_scaled(numbers, file_unit / _YEAR * year), "s")
                remarks.append(f"in {label.calendar} days")
        elif case_unit <= 1 and abs(numbers).max() * file_unit > _YEAR:
            # A case in seconds may write its times in days or in years.
            doubts.append(
                f"its calendar is {label.calendar}, and its days were taken as true days. If its "
                'years are to be the years of the case, set time = "yr" in [units]'
            )

    record = times.record._replace(stated=duration, remark=", ".join(filter(None, remarks)))
    return Times(Converted(times.numbers, record), doubts)


def has_model_calendar(label: Label) -> bool:
    """Whether a file's times are in a calendar whose years are not true ones."""
    return not _TRUE_CALENDARS.fullmatch(fold(label.calendar))


def duration_of(unit: str) -> str:
    """What an axis of time counts in: "days" for "days since 2000-01-01", and "ka" for "ka BP".

    Raises:
        InputError: The numbers spell dates, as 20000131.5 does, and count nothing.
    """
    if " as %" in unit:
        raise InputError(
            f"its times are dates, in {unit!r}. Make them count from one, as with `cdo -r copy`"
        )
    return duration_unit(unit.removesuffix(since_date(unit)).rstrip(" _"))


def _doubts_about_ages(numbers: Floats, label: Label) -> list[str]:
    """Refuse what the file says are ages, and doubt what it only hints are."""
    heading = f"{label.name} [{label.unit}]" if label.unit else label.name
    is_negative = numbers.min() < 0 and numbers.max() <= 0
    earliest = numbers.min() if is_negative else 0.0 - numbers.max()
    start = f"{earliest:.12g} {duration_of(label.unit)}".strip()
    fix = (
        f'Add time = "age" to read them as -t, and start = "{start}" in [time] to run from the '
        'oldest. If they do run forwards, add time = "forward"'
    )
    description = f"{label.long_name} {label.standard_name}"
    if says_age(label.name, label.unit, description) or fold(label.positive) in _BACKWARDS:
        if is_negative:
            raise InputError(
                f'{heading} is said to hold ages, but they are negative. Add time = "forward" if '
                f'they lie in the past, and start = "{start}" in [time] to run from the oldest. '
                'If they lie in the future, add time = "age" to read them as -t'
            )
        raise InputError(f"{heading} holds ages before present, which fall as time goes on. {fix}")

    # Ages are not negative, so such times have been turned round already.
    if (is_age(label.name, label.unit) or label.counts_down) and numbers.max() > 0:
        return [f"{heading} was read forwards, but may hold ages before present. {fix}"]
    return []


def _counts_years(unit_in_seconds: Fraction) -> bool:
    """Whether a unit is a whole number of months, as a year and a millennium are."""
    return unit_in_seconds % _MONTH == 0


def _days_in_year(calendar: str) -> int:
    for pattern, days in _MODEL_CALENDARS.items():
        if re.fullmatch(pattern, fold(calendar)):
            return days
    raise InputError(
        f"the calendar {calendar!r} is unknown. Use one of CF's, such as standard, noleap or "
        "360_day"
    )


def _scaled(numbers: Floats, factor: Fraction) -> Floats:
    """A product in exact arithmetic, so that whole years stay whole."""
    conversion = Conversion(factor, offset=Fraction(0))
    return np.array([conversion.number(number) for number in numbers])


def doubts_about_epochs(epochs: Mapping[str, str]) -> list[str]:
    """A warning if files count from different dates. `epochs` has "since ..." by a field's name."""

    def date(epoch: str) -> str:
        """The same text for "since 2000-01-01" and "since 2000-1-1 00:00:00"."""
        return re.sub(r"( 0)+$", "", " ".join(str(int(n)) for n in re.findall(r"\d+", epoch)))

    dated = {name: epoch for name, epoch in epochs.items() if date(epoch)}
    if len({date(epoch) for epoch in dated.values()}) < 2:
        return []
    listing = " and ".join(f"{name} counts {epoch}" for name, epoch in dated.items())
    return [
        f"data: {listing}, yet each of those dates is time 0. Give the files one date, as with "
        "`cdo setreftime`"
    ]
