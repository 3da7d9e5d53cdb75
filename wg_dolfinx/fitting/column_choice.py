"""Which kind of test a table records, and which of its columns are to be fitted.

A column's *role* is the quantity in it, such as "time" or "storage". The user may name the columns
of some roles. The headings tell the other roles, and failing that, the order of the columns does.
Whatever remains in doubt is an `InputError` that says how to settle it.

For example, the headings t, E and T give the kind "relaxation", with the positions
{"time": 0, "relaxation": 1, "temperature": 2}.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.logarithms import logarithm_of
from wg_dolfinx.fitting.roles import NO_ROLE, ROLES, is_angular, is_unfittable, modulus_of, role_of
from wg_dolfinx.fitting.units import QUANTITY_OF_ROLE, is_unit_of
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.text import find_name, fold, nearest, quoted

# The roles in each kind of test, in their usual order. The loss may be missing. As roles,
# "relaxation" is the column of a modulus, and "creep" is that of a compliance. Other roles can
# stand in for these, as `_roles_to_fit` says.
KINDS = {
    "dynamic": ("frequency", "storage", "loss"),
    "relaxation": ("time", "relaxation"),
    "creep": ("time", "creep"),
}
# A test measures a *response*, which is a modulus or a compliance, along an *axis*.
AXES = {"time", "frequency"}
_DYNAMIC_RESPONSES = {"storage", "loss"}
RESPONSES = {"relaxation", "creep", "creep-modulus", "complex"} | _DYNAMIC_RESPONSES
# Ways to give the loss, from the most direct.
_LOSSES = ("loss", "tan-delta", "phase")
_STRESS_AND_STRAIN = ("time", "stress", "strain")

# Of several times, the one that starts with the load. Of several temperatures, the sample's own.
_TIME_OF_STEP = re.compile(r"step|interval|segment|abschnitt")
_NOT_OF_SAMPLE = re.compile(r"\bset|target|soll|program|oven|furnace|ambient")
_SHIFTED = re.compile(r"\bred|shifted")

_SIDE_BY_SIDE = ". If they are at several temperatures, head each as in 'G (25 °C) [Pa]'"

# For each role, the positions of the columns that may have it, counted from 0.
type Candidates = dict[str, list[int]]


class ColumnChoice(NamedTuple):
    """One of `KINDS`, and the position from 0 of the column to use for each role.

    The kind is None for a stress and a strain, unless the user has said which was held.
    """

    kind: str | None
    positions: dict[str, int]


def choose_columns(
    headings: Sequence[Heading],
    kind: str | None,
    modulus: str | None,
    user_columns: Mapping[str, str | int],
    given: Collection[str] = (),
) -> ColumnChoice:
    """Find the kind of a measurement, and the columns to use.

    Args:
        headings: The table's headings. The `text` of one is all of it, as "t [s]", and its `name`
            lacks the unit.
        kind: One of `KINDS`, if the user has said which.
        modulus: "young" or "shear", if the user has said which.
        user_columns: The user's columns by role, each a name or a number from 1.
        given: The roles that need no column, since the table has one value for all its rows.

    Raises:
        InputError: If a column is missing, or several could be meant.
    """
    candidates = _candidates(headings, user_columns)
    for role in given:
        candidates.setdefault(role, [])
    possible_kinds = [name for name in KINDS if _has_columns_for(name, candidates)]

    lacks_response = kind not in possible_kinds if kind else not possible_kinds
    if lacks_response and kind != "dynamic" and candidates.keys() >= set(_STRESS_AND_STRAIN):
        roles: Sequence[str] = _STRESS_AND_STRAIN
    else:
        kind = kind or _evident_kind(headings, possible_kinds)
        roles = _roles_to_fit(kind, candidates)
        if lacks_response:  # The user has named a kind whose columns are not all known.
            candidates = _completed_by_order(headings, candidates, roles, user_columns)

    positions = {}
    for role in (*roles, "temperature"):
        if candidates.get(role):  # The loss and the temperature may be absent.
            positions[role] = _only_candidate(headings, role, candidates[role], modulus)
    return ColumnChoice(kind, positions)


def _candidates(headings: Sequence[Heading], user_columns: Mapping[str, str | int]) -> Candidates:
    """Find the columns that may have each role. The user's choice overrides the headings."""
    chosen = {role: _position(headings, role, name) for role, name in user_columns.items()}

    # A response that the user names rules out the others. But storage and loss belong together.
    ruled_out: set[str] = set()
    if chosen.keys() & _DYNAMIC_RESPONSES:
        ruled_out = RESPONSES - _DYNAMIC_RESPONSES
    elif chosen.keys() & RESPONSES:
        ruled_out = RESPONSES

    candidates: Candidates = {}
    for position, heading in enumerate(headings):
        role = role_of(heading)  # Unknown headings share a dummy role, which is never fitted.
        if position not in chosen.values() and role not in ruled_out:
            candidates.setdefault(role, []).append(position)
    for role, position in chosen.items():  # Only headings are ruled out, never the user's choice.
        candidates[role] = [position]
    # Naming one way to give the loss rules out the other ways, and nothing else.
    named_losses = [role for role in _LOSSES if role in chosen]
    for role in _LOSSES:
        if named_losses and role != named_losses[-1]:
            candidates.pop(role, None)

    # A column headed just "T" is read as the temperature. With no other axis it must be the time.
    temperature_texts = [headings[position].text for position in candidates.get("temperature", [])]
    if temperature_texts == ["T"] and not candidates.keys() & AXES:
        candidates["time"] = candidates.pop("temperature")
    return candidates


def _position(headings: Sequence[Heading], role: str, name: str | int) -> int:
    """The position of the column that the user names for a role, or gives by its number from 1."""
    if role not in ROLES:
        raise InputError(f"{role!r} is not something that a column holds. {nearest(role, ROLES)}")
    if str(name).isdecimal():
        if not 1 <= int(name) <= len(headings):
            raise InputError(f"there is no column {name}. Count them from 1 to {len(headings)}")
        return int(name) - 1

    with_units = [heading.text for heading in headings]
    without_units = [heading.name for heading in headings]
    for names in (with_units, without_units):
        match = find_name(str(name), names)  # The name as `names` spells it, or None.
        if match:
            if names.count(match) > 1:
                raise InputError(f"several columns are named {match!r}. Give the number of one")
            return names.index(match)
    raise InputError(f"there is no column {name!r}. {nearest(str(name), without_units)}")


def _roles_to_fit(kind: str, candidates: Candidates) -> tuple[str, ...]:
    """The roles of a kind of test, with a stand-in where the usual role has no column."""
    if kind == "creep" and "creep" not in candidates and "creep-modulus" in candidates:
        return ("time", "creep-modulus")
    if kind != "dynamic":
        return KINDS[kind]

    angles = [role for role in ("tan-delta", "phase") if role in candidates]
    if "storage" not in candidates and "complex" in candidates and angles:
        return ("frequency", "complex", angles[0])
    loss = next((role for role in _LOSSES if role in candidates), "loss")
    return ("frequency", "storage", loss)


def _has_columns_for(kind: str, candidates: Candidates) -> bool:
    """Whether each role that a kind of test needs has a column. The loss is optional."""
    return all(role in candidates for role in _roles_to_fit(kind, candidates) if role != "loss")


def _evident_kind(headings: Sequence[Heading], possible_kinds: list[str]) -> str:
    """The kind of test, where the user has not said. A dynamic test often logs the time too."""
    if "dynamic" in possible_kinds:
        return "dynamic"
    if len(possible_kinds) == 1:
        return possible_kinds[0]
    if possible_kinds:
        raise InputError(
            "it has both a modulus and a compliance. Choose with --kind relaxation or creep"
        )

    texts = [heading.text for heading in headings if heading.text]
    raise InputError(
        f"cannot tell what was measured from {quoted(texts) or 'a table with no header'}. Name the "
        "columns t and E or G (relaxation), t and D or J (creep), or f, E' and E'' (dynamic). "
        "Or say which with --kind or --column"
    )


def _completed_by_order(
    headings: Sequence[Heading],
    candidates: Candidates,
    roles: Sequence[str],
    user_columns: Mapping[str, str | int],
) -> Candidates:
    """Give those of the `roles` that have no column to the spare columns, in order.

    A column is spare unless it has one of these roles, or is the temperature. Here even the loss
    needs a column: the order is trusted only if the table is exactly as wide as expected.
    """
    known = {role: candidates[role] for role in (*roles, "temperature") if role in candidates}
    lacking = [role for role in roles if role not in known]
    taken = {position for positions in known.values() for position in positions}
    spare = [position for position in range(len(headings)) if position not in taken]

    # A column is never given a role against its heading, or against the user's word. But a stress
    # alone has the shape of a modulus, and a strain that of a compliance. And a bare letter, as the
    # E of "t,E", gives way to the kind that the user names.
    named = {_position(headings, role, name) for role, name in user_columns.items()}
    is_something_else = [
        position in named
        or is_unfittable(headings[position])
        or not _may_be_anything(headings[position], roles)
        for position in spare
    ]
    if len(spare) != len(lacking) or any(is_something_else):
        texts = quoted([heading.text for heading in headings if heading.text])
        raise InputError(
            f"cannot tell which column is the {lacking[0]}{f', among {texts}' if texts else ''}. "
            f"Name it, or give its number, as in --column {lacking[0]}=2"
        )
    return known | {role: [position] for role, position in zip(lacking, spare, strict=True)}


def _may_be_anything(heading: Heading, roles: Sequence[str]) -> bool:
    """Whether a heading does not speak against its column taking one of these roles."""
    if len(heading.text) == 1 and "time" in roles and role_of(heading) in ("relaxation", "creep"):
        return True
    return role_of(heading) in (NO_ROLE, "stress", "strain")


def _only_candidate(
    headings: Sequence[Heading], role: str, positions: list[int], modulus: str | None
) -> int:
    """The one column for a role. Several are narrowed down by their headings."""
    none_is_shifted = not any(_SHIFTED.search(fold(headings[at].name)) for at in positions)
    for is_preferred in (
        lambda heading: not logarithm_of(heading),
        lambda heading: not heading.unit or is_unit_of(QUANTITY_OF_ROLE[role], heading.unit),
        lambda heading: modulus and modulus_of(heading) == modulus,
        lambda heading: role == "time" and _TIME_OF_STEP.search(fold(heading.name)),
        lambda heading: role == "temperature" and not _NOT_OF_SAMPLE.search(fold(heading.name)),
        # Rheometers give one frequency both ways. But a shifted one is another frequency.
        lambda heading: role == "frequency" and none_is_shifted and is_angular(heading),
    ):
        if len(positions) > 1:
            positions = [at for at in positions if is_preferred(headings[at])] or positions
    if len(positions) > 1:
        texts = [headings[position].text for position in positions]
        advice = _SIDE_BY_SIDE if role in RESPONSES else ""
        raise InputError(
            f"any of {quoted(texts)} could be the {role}. "
            f"Choose one, as in --column {role}={positions[0] + 1}{advice}"
        )
    return positions[0]
