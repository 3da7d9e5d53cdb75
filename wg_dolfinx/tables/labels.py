"""What a file says of a column or a variable, and which axis of a grid that makes it.

The axes are the mesh's x, y and z, the time t, and the longitude and latitude `lon` and `lat`. They
are recognised as the CF conventions for netCDF do it: by the unit, the standard name or the
attribute `axis`. Failing those, the usual names count. A depth is the axis z, and an age is t.
Their signs are left as the file has them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from wg_dolfinx.tables.ages import duration_unit
from wg_dolfinx.text import fold

AXES = ("x", "y", "lon", "lat", "z", "t")

# These patterns match folded text, whose letters are small and whose underscores are spaces.
_PLAIN_NAMES = {"x": "x", "y": "y", "z": "z", "t": "t|time|zeit|temps|tiempo|tempo"}
_DEPTH = r"depths?(?: below .*)?|tiefe|profondeur|profundidad"
_YEARS = r"[km]?yrs?|years?|[km]a"
_USUAL_NAMES = {
    "x": r"eastings?|(?:projection )?x coordinate(?: of projection)?",
    "y": r"northings?|(?:projection )?y coordinate(?: of projection)?",
    "lon": r"(?:lons?|long|longitudes?)(?: deg| dd| e| east)?",
    "lat": r"(?:lats?|latitudes?)(?: deg| dd| n| north)?",
    "z": rf"{_DEPTH}|(?:height|altitude|elevation)(?: above .*)?",
    "t": rf"times?|ages?|{_YEARS}",
}
# "degrees_east", "degreeN", "°W" and "decimal degrees".
_DEGREES = re.compile(
    r"(?:decimal |arc ?)?(?:degrees?|degs?|°|o) ?(?P<towards>[enws]|east|north|west|south)?"
)
_RADIANS = ("rad", "radian", "radians")
_AXIS_TOWARDS = {"e": "lon", "w": "lon", "n": "lat", "s": "lat"}
_IN_DEGREES = {"x": "lon", "y": "lat"}
# Ways to say that a quantity has no unit.
_NO_UNIT = ("1", "-", "none", "unitless")


class Label(NamedTuple):
    """What a file says of one column or variable. What it does not say is an empty text.

    Attributes:
        name: Its name in the file.
        unit: Its unit, in full, as in "days since 2000-01-01".
        long_name: A description. This and the next five are netCDF's attributes of those names.
        standard_name: A name from CF's list, such as "longitude".
        axis: "X", "Y", "Z" or "T".
        positive: "up" or "down".
        calendar: Such as "360_day".
        units_metadata: Whether a temperature is a difference.
        key: The entry of the case's `units` that has replaced the file's unit.
        counts_down: Whether the file lists its times in falling order, as it would list ages.
    """

    name: str
    unit: str = ""
    long_name: str = ""
    standard_name: str = ""
    axis: str = ""
    positive: str = ""
    calendar: str = ""
    units_metadata: str = ""
    key: str = ""
    counts_down: bool = False


class Angle(NamedTuple):
    """A unit of angle. `towards` is the first letter of the way that it counts, if it says so."""

    in_radians: bool
    towards: str


def label_of(name: str, attributes: Mapping[str, object]) -> Label:
    """What netCDF's attributes say of a variable. Their names may be in any letter case."""
    # Programs in C and Fortran pad their texts with zeros or spaces.
    texts = {key.lower(): str(text).strip("\0 \t\n") for key, text in attributes.items()}
    return Label(
        name,
        unit=texts.get("units") or texts.get("unit", ""),
        long_name=texts.get("long_name", ""),
        standard_name=texts.get("standard_name", ""),
        axis=texts.get("axis", ""),
        positive=texts.get("positive", ""),
        calendar=texts.get("calendar", ""),
        units_metadata=texts.get("units_metadata", ""),
    )


def with_unit_from(units: Mapping[str, str], label: Label, *, is_axis: bool = True) -> Label:
    """The label with the unit that `units` gives under its name, or else under its axis."""
    axis = axis_of(label) if is_axis else None
    keys = [label.name, "t", "time"] if axis == "t" else [label.name, axis]
    key = next((key for key in keys if key in units), None)
    if key is not None:
        label = label._replace(unit=units[key].strip(), key=key)
    if label.unit.lower() in _NO_UNIT:
        return label._replace(unit="")
    if is_axis and not label.unit and re.fullmatch(_YEARS, fold(duration_unit(label.name))):
        return label._replace(unit=label.name)  # A column such as "kyr BP" is named by its unit.
    return label


def axis_of(label: Label) -> str | None:
    """The one of `AXES` that a column or a variable would be as a coordinate, if any."""
    axis = _plain_axis(label)
    meant = _axis_by_usual_name(label)

    angle = angle_of(label.unit)
    if angle and angle.towards:
        return _AXIS_TOWARDS[angle.towards]
    if angle:
        axis = meant if meant in _IN_DEGREES.values() else axis or meant
        return _IN_DEGREES.get(axis or "", axis)

    # An x that is described as a longitude is one, unless it states some other unit.
    if axis in _IN_DEGREES and meant in _IN_DEGREES.values() and not label.unit:
        return meant
    if axis or meant:
        return axis or meant

    if since_date(label.unit) or duration_unit(label.unit) != label.unit:
        return "t"
    return "z" if fold(label.positive) in ("up", "down") else None


def is_plain(label: Label) -> bool:
    """Whether the file says outright that it is the mesh's x, y or z, or the time."""
    is_named_so = _matching(_PLAIN_NAMES, fold(label.name)) is not None
    is_marked_so = bool(label.axis) and fold(label.positive) != "down"
    return (is_named_so or is_marked_so) and axis_of(label) in _PLAIN_NAMES


def is_depth(label: Label) -> bool:
    """Whether its name or its description calls it a depth."""
    return any(re.fullmatch(_DEPTH, name) for name in _names(label))


def is_vertical(label: Label) -> bool:
    """Whether the file says that it is the vertical, which the name z alone does not."""
    return bool(label.positive) or fold(label.axis) == "z" or _axis_by_usual_name(label) == "z"


def angle_of(unit: str) -> Angle | None:
    """What a unit of longitude or latitude says. It is None for any other unit."""
    if fold(unit) in _RADIANS:
        return Angle(in_radians=True, towards="")
    match = _DEGREES.fullmatch(fold(unit))
    return match and Angle(in_radians=False, towards=(match["towards"] or "")[:1])


def since_date(unit: str) -> str:
    """The end of a unit such as "days since 2000-01-01", from "since" on. Else an empty text."""
    match = re.search(r"(?<=[\s_])(?:since|after|from|ref|@)(?![a-z]).*", unit, re.IGNORECASE)
    return match[0] if match else ""


def _plain_axis(label: Label) -> str | None:
    return _matching(_PLAIN_NAMES, fold(label.name)) or _matching(_PLAIN_NAMES, fold(label.axis))


def _axis_by_usual_name(label: Label) -> str | None:
    axes = (_matching(_USUAL_NAMES, name) for name in _names(label))
    return next(filter(None, axes), None)


def _names(label: Label) -> list[str]:
    """Its folded names, the most formal first, without any "BP" or any words in brackets."""
    names = [label.standard_name, label.name, label.long_name]
    return [fold(duration_unit(re.split(r"[(\[,]", name)[0].strip())) for name in names]


def _matching(patterns: Mapping[str, str], name: str) -> str | None:
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, name)), None)
