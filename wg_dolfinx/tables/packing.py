"""What a netCDF variable's attributes say of its values: their scale, and which are missing.

A file may *pack* real numbers into small integers. The real value is then the stored one times the
attribute `scale_factor`, plus `add_offset`. Other attributes name the stored values that stand for
"missing".
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.netcdf import Variable

# What netCDF stores where nothing was written, by NumPy's type code. Bytes have no such value.
_DEFAULT_FILL_VALUES = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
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
        is_axis: Whether they are coordinates. A single-precision 0.7 is then read as 0.7, and not
            as 0.69999999, so that a grid that ends there covers a mesh that does.

    Raises:
        InputError: If the values, or the attributes that qualify them, are not numbers.
    """
    stored = np.asarray(variable.values)
    if stored.dtype.kind not in "iuf":
        raise InputError(f"{name!r} does not hold numbers")
    type_code = stored.dtype.str[1:]  # Without the byte order.

    default_fill = _DEFAULT_FILL_VALUES.get(type_code, ())
    missing = np.isin(stored, _attribute(name, variable, "_FillValue", default_fill))
    missing |= np.isin(stored, _attribute(name, variable, "missing_value"))
    missing |= np.isinf(stored)

    valid_range = _attribute(name, variable, "valid_range")
    lower_limits = np.concatenate([_attribute(name, variable, "valid_min"), valid_range[:1]])
    upper_limits = np.concatenate([_attribute(name, variable, "valid_max"), valid_range[1:]])

    # netCDF 3 has no unsigned types. It stores signed ones, and marks them with an attribute.
    if stored.dtype.kind == "i" and str(variable.attributes.get("_Unsigned")).lower() == "true":
        unsigned_type = f"u{stored.dtype.itemsize}"
        stored = stored.astype(unsigned_type)
        lower_limits = lower_limits.astype(unsigned_type)
        upper_limits = upper_limits.astype(unsigned_type)

    for limit in lower_limits:
        missing |= stored < limit
    for limit in upper_limits:
        missing |= stored > limit

    if is_axis and type_code == "f4":
        stored = stored.astype(str)  # The shortest decimal that gives each value.
    return np.where(missing, np.nan, _scaled(name, variable, stored.astype(float)))


def _attribute(name: str, variable: Variable, key: str, default: ArrayLike = ()) -> NDArray:
    """The numbers of an attribute, as a flat array of the type that the variable is stored in."""
    stored_type = np.asarray(variable.values).dtype
    try:
        with np.errstate(all="ignore"):  # The attribute may not fit that type.
            return np.ravel(variable.attributes.get(key, default)).astype(stored_type)
    except ValueError:
        raise InputError(f"the {key} of {name!r} is not a number") from None


def _scaled(name: str, variable: Variable, values: NDArray[np.float64]) -> NDArray[np.float64]:
    try:
        # Through text, so that a single-precision factor of 0.1 is 0.1.
        scale = float(str(variable.attributes.get("scale_factor", 1)))
        offset = float(str(variable.attributes.get("add_offset", 0)))
    except ValueError:
        raise InputError(f"the scale_factor or add_offset of {name!r} is not a number") from None
    return values * scale + offset
