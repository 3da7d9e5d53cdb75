"""Whether an edited case may resume from the checkpoint of its earlier version.

The rule is that no change may have altered the results up to the checkpoint's time. So the end
time, the steps, the output times and the solver may change, and probes may be added. So may the
later course of an *amplitude*, which is a load's factor in time, given as rows of (time, factor).
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wg_dolfinx.cases.data.stated_units import obeyed_unit
from wg_dolfinx.cases.results.manifest import Manifest
from wg_dolfinx.cases.schema import Case
from wg_dolfinx.cases.schema.amplitudes import amplitude_files
from wg_dolfinx.cases.schema.keys import Table
from wg_dolfinx.cases.setup.reading import validate_case
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.text import fold
from wg_dolfinx.units import UnitSystem
from wg_dolfinx.viscoelastic.conditions.timeline import time_text

# "solver" is free to change. "mesh" is compared by its fingerprint. "units", "data", "time" and
# "output" have their own rules in `_changed_keys`. Every other table must stay as it was.
_SPECIAL_TABLES = ("units", "data", "mesh", "time", "output", "solver")
# What a load with no amplitude has: the factor 1 at all times.
_CONSTANT_AMPLITUDE = [[0.0, 1.0]]
# Two amplitudes are the same if they differ by round-off: this share of the largest factor.
_AMPLITUDE_TOLERANCE = 1e-12


class _Span(NamedTuple):
    """The part of a run that has been solved."""

    start: float
    end: float


def check_continuation(case: Case, mesh_fingerprint: str, saved: Manifest) -> None:
    """Refuse any change that would have altered the results up to the checkpoint's time.

    The stored case is read by the present schema, so a key that it predates gets the same default
    in both cases. Values are compared after their conversion, so "1 km" is the same as 1000.

    Args:
        case: The case to go on with.
        mesh_fingerprint: A hash of that case's mesh.
        saved: The checkpoint's manifest, which has the earlier case and the time that it reached.

    Raises:
        InputError: With the first key that has changed.
    """
    time = case.start if saved.time is None else saved.time
    with named("the checkpoint is damaged"):
        old_case = validate_case(saved.case, folder=None)  # Its data files are not read again.

    changed_key: str | None
    if mesh_fingerprint != saved.mesh:
        changed_key = "mesh"
    else:
        changed_key = next(_changed_keys(old_case, case, time), None)
    if changed_key:
        raise InputError(
            f"{changed_key}: changed since the checkpoint was written, so the run cannot resume. "
            "Undo the change, or start again with --force or in another output.directory"
            + _other_readings(changed_key, old_case, case)
        )
    if case.end < time:
        end = time_text(case.end, case.start)
        reached = time_text(time, case.start)
        raise InputError(f"time.end: {end} is before the checkpoint's time, {reached}")


def _other_readings(key: str, old: Case, new: Case) -> str:
    """More advice if a key's numbers come from a file, which may have been read in another way."""
    obeyed: dict[str, str] = {}
    if amplitude := amplitude_files(new).get(key):
        obeyed = obeyed_unit(amplitude.time, "t") | obeyed_unit(amplitude.factor, "factor")
    for name, entry in new.data.items():
        if key == f"data.{name}" and entry.content and entry.checksum != old.data[name].checksum:
            obeyed = entry.content.obeyed
    if not obeyed:
        return ""

    fixes = ". ".join(f"If it ignored {stated}, add {fix}" for stated, fix in obeyed.items())
    if amplitude:
        fixes += f'. That goes in amplitude = {{ file = "{amplitude.name}", ... }}'
    return (
        ". If the file and the case are as they were, an earlier version has misread the file. "
        f"You can go on with that reading. {fixes}"
    )


def _changed_keys(old: Case, new: Case, time: float) -> Iterator[str]:
    """The keys whose changes would have altered the results up to `time`."""
    for quantity in _binding_units(old):
        if getattr(old.unit_system, quantity) != getattr(new.unit_system, quantity):
            yield f"units.{quantity}"

    if old.start != new.start:
        yield "time.start"

    # `data` holds the named fields that are read from files. Each has a checksum of its content,
    # and a rule for the points `outside` its grid.
    for name, old_data in old.data.items():
        # A field may be dropped. If a formula used it, that formula has changed and is found below.
        new_data = new.data.get(name, old_data)
        if old_data.checksum != new_data.checksum or old_data.outside != new_data.outside:
            yield f"data.{name}"

    for name, new_table in new:  # A pydantic model yields the name and the value of each field.
        if name not in _SPECIAL_TABLES:
            yield from _differences(getattr(old, name), new_table, name, _Span(old.start, time))

    # A probe is a named point whose history is recorded. One that is kept must not have moved.
    for name, point in new.output.probes.items():
        if name in old.output.probes and old.output.probes[name] != point:
            yield f"output.probes.{name}"


def _binding_units(old: Case) -> tuple[str, ...]:
    """The quantities whose units must not change."""
    if old.units:
        return UnitSystem._fields  # length, stress, time and temperature
    # A case with no [units] works in any consistent units, so the user may name them later. But its
    # temperatures were taken as kelvin, and another scale would change the results.
    binding = ["temperature"] if old.temperature else []
    if old.coordinates:
        binding.append("length")  # It was put on the Earth in metres.
    return tuple(binding)


def _differences(old: object, new: object, key: str, solved: _Span) -> Iterator[str]:
    """The keys at which two versions of a table, a list or a single value differ.

    Args:
        old: The earlier version.
        new: The present version.
        key: Its key in messages, such as "material[1]".
        solved: Amplitudes are compared over these times.
    """
    if key.endswith(".amplitude"):
        if not _same_during(solved, _amplitude_rows(old), _amplitude_rows(new)):
            yield key
    elif isinstance(old, Table) and isinstance(new, Table):
        for name, field in type(old).model_fields.items():
            inner_key = f"{key}.{field.alias or name}"
            yield from _differences(getattr(old, name), getattr(new, name), inner_key, solved)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index in range(len(old)):
            yield from _differences(old[index], new[index], f"{key}[{index + 1}]", solved)
    elif not _same_value(old, new, key):
        yield key


def _same_value(old: object, new: object, key: str) -> bool:
    if key == "model.plane":  # Left out, it means "strain".
        return (old or "strain") == (new or "strain")
    if isinstance(old, str) and isinstance(new, str):
        return fold(old) == fold(new)  # Names match whatever their letter case and accents.
    return old == new


def _amplitude_rows(value: object) -> list[list[float]]:
    """The rows of (time, factor) that a key `amplitude` stands for, also if it was left out."""
    return value if isinstance(value, list) and value else _CONSTANT_AMPLITUDE


def _same_during(span: _Span, old: list[list[float]], new: list[list[float]]) -> bool:
    """Whether two amplitudes agree over a span of time."""
    # A knot is the time of a row, in either amplitude.
    inner_knots = [time for time, _ in old + new if span.start < time < span.end]
    knots = sorted({span.start, span.end, *inner_knots})

    # Between two knots both are straight, so two points in each interval settle it. The points
    # avoid the knots, where an amplitude may jump.
    times = [span.end]
    for start, stop in pairwise(knots):
        times += [start + (stop - start) * 0.25, start + (stop - start) * 0.75]

    old_factors = _factors_at(times, old)
    gap = abs(old_factors - _factors_at(times, new)).max()
    return bool(gap <= _AMPLITUDE_TOLERANCE * abs(old_factors).max())


def _factors_at(times: list[float], amplitude: list[list[float]]) -> np.ndarray:
    knots, factors = np.transpose(amplitude)
    return np.interp(times, knots, factors)
