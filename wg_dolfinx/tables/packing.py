"""What a netCDF variable's attributes say of its values: scale, missing values and unit."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.netcdf import Variable

# What netCDF stores where nothing was written. Bytes have no such value.
_UNWRITTEN = {
    **dict.fromkeys(["f4", "f8"], 9.969209968386869e36),
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}


def unpacked(name: str, variable: Variable, *, is_axis: bool = False) -> NDArray[np.float64]:
    """A variable's values, scaled, with NaN where they are missing.

    Args:
        name: The variable's name, for errors.
        variable: The variable.
        is_axis: Read a single-precision 0.7 as 0.7, so that the grid reaches a boundary there.

    Returns:
        The values.

    Raises:
        InputError: If the values, or the attributes that qualify them, are not numbers.
    """
    raw, attributes = np.asarray(variable.values), variable.attributes
    if raw.dtype.kind not in "iuf":
        raise InputError(f"{name!r} does not hold numbers")
    kind = raw.dtype.str[1:]
    unsigned = kind[0] == "i" and str(attributes.get("_Unsigned")).lower() == "true"

    def stored(key: str, default: object = ()) -> NDArray:
        try:
            return np.ravel(attributes.get(key, default)).astype(raw.dtype)  # type: ignore[call-overload]
        except ValueError:
            raise InputError(f"the {key} of {name!r} is not a number") from None

    with np.errstate(all="ignore"):
        missing = np.isin(raw, stored("_FillValue", _UNWRITTEN.get(kind, ())))
        missing |= np.isin(raw, stored("missing_value"))
        limits = stored("valid_range")
        lowest, highest = [*stored("valid_min"), *limits[:1]], [*stored("valid_max"), *limits[1:]]
    if unsigned:
        raw, lowest, highest = (np.array(a).astype(f"u{kind[1]}") for a in (raw, lowest, highest))  # type: ignore[assignment]
    for limit in lowest:
        missing |= raw < limit
    for limit in highest:
        missing |= raw > limit
    values = (raw.astype(str) if is_axis and kind == "f4" else raw).astype(float)
    try:
        # Through text, so that a single-precision factor of 0.1 is 0.1.
        scale = float(str(attributes.get("scale_factor", 1)))
        offset = float(str(attributes.get("add_offset", 0)))
    except ValueError:
        raise InputError(f"the scale_factor or add_offset of {name!r} is not a number") from None
    return np.where(missing, np.nan, values * scale + offset)


def unit_of(variable: Variable) -> str:
    """A variable's unit as a case would write it.

    Args:
        variable: The variable.

    Returns:
        "kg m^-3" for "kg m-3", "days" for "days since 2000-01-01", and "" for no unit.
    """
    unit = re.split(r"\s+since\b", str(variable.attributes.get("units", "")).strip())[0]
    if unit.lower() in ("1", "-", "none"):
        return ""
    return re.sub(r"(?<![\d.])([A-Za-z])(-?\d)\b", r"\1^\2", unit)
