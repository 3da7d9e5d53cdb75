"""The moduli or the compliance to be fitted, from whichever columns a table has.

A column's *role* is the quantity in it, such as "storage" or "strain". A *response* is one of the
four that can be fitted: "relaxation", "creep", "storage" and "loss".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.noise import noise_band

# A machine holds a stress or a strain to this share of it, apart from noise.
_HOLD_TOLERANCE = 0.02
# What each kind of test holds steady.
_HELD = {"relaxation": "strain", "creep": "stress"}


def responses_of(
    columns: Mapping[str, Floats], kind: str | None, name_of_row: Callable[[int], str]
) -> dict[str, Floats]:
    """Find the responses.

    Args:
        columns: The numbers by role, in consistent units. A phase is in radians.
        kind: The kind of test. Only with a stress and a strain may it be unknown.
        name_of_row: Names a row in a message.

    Raises:
        InputError: If there are a stress and a strain, and neither is held steady.
    """
    if "relaxation" in columns:
        return {"relaxation": columns["relaxation"]}
    if "creep" in columns:
        return {"creep": columns["creep"]}
    if "creep-modulus" in columns:
        return {"creep": _quotient(1.0, columns["creep-modulus"])}
    if "strain" in columns:
        return _from_stress_and_strain(columns, kind, name_of_row)
    return _storage_and_loss(columns)


def _storage_and_loss(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    tan_delta = np.tan(columns["phase"]) if "phase" in columns else columns.get("tan-delta")
    if tan_delta is None:
        return {name: columns[name] for name in ("storage", "loss") if name in columns}
    if "storage" in columns:
        storage = columns["storage"]
    else:
        storage = columns["complex"] / np.hypot(1, tan_delta)
    return {"storage": storage, "loss": tan_delta * storage}


def _from_stress_and_strain(
    columns: Mapping[str, Floats], kind: str | None, name_of_row: Callable[[int], str]
) -> dict[str, Floats]:
    """Divide by whichever of the two is held."""
    departures = {test: _departures(columns[role]) for test, role in _HELD.items()}
    if kind is None:
        if departures["relaxation"].sum() == departures["creep"].sum():
            raise InputError(
                "cannot tell whether the stress or the strain was held. Choose with --kind "
                "relaxation or creep"
            )
        kind = min(departures, key=lambda test: departures[test].sum())

    held = columns[_HELD[kind]].copy()
    departs = departures[kind] & (held != 0)
    if departs[1:].any():
        row = 1 + int(departs[1:].argmax())
        raise InputError(
            f"a test of {kind} holds the {_HELD[kind]} steady, but at {name_of_row(row)} it is "
            f"{held[row] / np.nanmedian(held):.0%} of its usual value. Keep only the rows in which "
            "it is held, without a loading ramp or a recovery, and count the times from the loading"
        )
    held[departs] = 0  # The first row may precede the load.
    measured = columns["stress" if kind == "relaxation" else "strain"]
    return {kind: _quotient(measured, held)}


def _departures(values: Floats) -> Mask:
    """The rows in which a quantity is not at its usual level."""
    is_known = ~np.isnan(values)
    departs = np.zeros(len(values), dtype=bool)
    known = values[is_known]
    level = np.median(known) if len(known) else 0
    if level == 0:
        return is_known
    band = noise_band(known, np.full(len(known), abs(level)), _HOLD_TOLERANCE)
    departs[is_known] = abs(known - level) > band
    return departs


def _quotient(numerator: Floats | float, denominator: Floats) -> Floats:
    """A division by zero gives zero, which is later left out or refused with its row."""
    return np.divide(numerator, denominator, out=np.zeros_like(denominator), where=denominator != 0)
