"""Whether a case continues the one that a checkpoint was made with."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from wg_dolfinx.cases.results.checkpoint import Manifest
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.keys import Table
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.cases.units import UnitSystem
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import fold

# Every other table, also a new one, must stay as it was.
_OWN_RULES = ("units", "data", "mesh", "time", "output", "solver")


def check_continuation(case: Case, mesh: str, saved: Manifest) -> None:
    """Refuse any change that would have altered the results up to the checkpoint's time.

    The stored case is read by today's schema, so a key that it predates gets the same default in
    both cases. Values are compared after their conversion, so "1 km" is the same as 1000.

    Args:
        case: The case to go on with.
        mesh: The fingerprint of its mesh.
        saved: What the checkpoint says of itself.

    Raises:
        InputError: With the first key that changed.
    """
    time = saved.time or 0.0
    with named("the checkpoint is damaged"):
        before = validate_case(saved.case, None)
    if mesh != saved.mesh:
        raise _changed("mesh")
    # A case with no [units] may have been in any, so naming them changes none of its numbers.
    # Only the scale of temperature enters the physics.
    if before.units or before.temperature:
        for name in UnitSystem._fields if before.units else ["temperature"]:
            if getattr(before.unit_system, name) != getattr(case.unit_system, name):
                raise _changed(f"units.{name}")
    for name, old in before.data.items():
        new = case.data.get(name, old)
        if (old.checksum, old.outside) != (new.checksum, new.outside):
            raise _changed(f"data.{name}")
    for key, table in case:
        if key not in _OWN_RULES and (found := _difference(getattr(before, key), table, key, time)):
            raise _changed(found)
    for name, point in case.output.probes.items():
        if before.output.probes.get(name, point) != point:
            raise _changed(f"output.probes.{name}")
    if case.end < time:
        raise InputError(f"time.end: {case.end:g} is before the checkpoint's time, {time:g}")


def _changed(key: str) -> InputError:
    return InputError(
        f"{key}: changed since the checkpoint was written, so the run cannot resume. "
        "Undo the change, or start again with --force or in another output.directory"
    )


def _difference(old: Any, new: Any, key: str, time: float) -> str | None:
    """The first key at which two parts of a case differ."""
    if key.endswith(".amplitude"):
        return None if _same_until(old or [[0, 1]], new or [[0, 1]], time) else key
    if key == "model.plane":
        return None if (old or "strain") == (new or "strain") else key
    if isinstance(old, Table) and isinstance(new, Table):
        parts = [
            (getattr(old, name), getattr(new, name), f"{key}.{field.alias or name}")
            for name, field in type(old).model_fields.items()
        ]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(a, b, f"{key}[{i + 1}]") for i, (a, b) in enumerate(zip(old, new, strict=True))]
    elif isinstance(old, str) and isinstance(new, str):
        return None if fold(old) == fold(new) else key
    else:
        return None if old == new else key
    return next(filter(None, (_difference(*part, time) for part in parts)), None)


def _same_until(old: list[list[float]], new: list[list[float]], end: float) -> bool:
    # Between these knots both are straight, so two points in each interval settle it.
    knots = sorted({0.0, end, *(time for time, _ in old + new if 0 < time < end)})
    times = [end, *(a + (b - a) * s for a, b in pairwise(knots) for s in (0.25, 0.75))]
    before, now = (np.interp(times, *np.transpose(rows)) for rows in (old, new))
    return bool(abs(before - now).max() <= 1e-12 * abs(before).max())
