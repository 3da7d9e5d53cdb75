"""What the columns of a measurement hold, from their headings."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.headings import Heading
from wg_dolfinx.text import find_name, fold, nearest, quoted

# A role is what a column holds. The first pattern that is found in a heading gives its role.
_PATTERNS = {
    "": r"^(log|lg|ln)|complex|komplex|\*|bulk|shift(?!ed)|\ba ?t\b|std|error|[jd] ?'"
    r"|(storage|loss) (compl|visc|stiff)|(relaxation|retardation) time",
    "tan-delta": r"^tan ?\(?(d|δ|$)|(loss|damping) (factor|tangent)|verlustfaktor",
    "loss": r"\b[eg] ?(''|pp\b|loss|double ?prime)|\bloss\b|verlust|perte",
    "storage": r"\b[eg] ?('|p\b|stor|prime)|\bstorage\b|speicher|conservation",
    "creep-modulus": r"creep modul|kriechmodul|module de fluage",
    "creep": r"^[dj]( ?(creep|t))?$|complian|nachgiebig|complaisance|^creep$",
    "relaxation": r"^(e|g|mu)( ?(rel\w*|r|t))?$|modul|^relaxation$",
    "temperature": r"\btemp(erat\w*)?\b|^t( |°)[ck]$",
    "frequency": r"^(f|w|ω)( red\w*)?$|omega|freq",
    "time": r"^t( red\w*)?$|\b(time|temps|tiempo|tempo)\b|zeit$",
}
ROLES = tuple(filter(None, _PATTERNS))
KINDS = {
    "dynamic": ("frequency", "storage", "loss"),
    "relaxation": ("time", "relaxation"),
    "creep": ("time", "creep"),
}
_RESPONSES = ("storage", "loss", "relaxation", "creep", "creep-modulus")
_DEGREES = re.compile(r"([°º˚]|deg\w*)? ?([ckf]|celsius|kelvin|fahrenheit)")


def role_of(heading: Heading) -> str:
    """What a column holds.

    Args:
        heading: The column's heading.

    Returns:
        One of `ROLES`, or "" for a column of something else.
    """
    name = re.sub("[′’‘`´]", "'", fold(heading.name.replace("´", "'")))
    name = re.sub('["”“]', "''", name)
    if name == "t" and heading.unit:
        return "temperature" if temperature_unit(heading.unit) else "time"
    if heading.name == "T":
        return "temperature"
    # In "Modulus (E')", the brackets hold no unit.
    symbol = role_of(Heading("", heading.unit, "")) if heading.unit[:1] in ("E", "G") else ""
    role = next((role for role, pattern in _PATTERNS.items() if re.search(pattern, name)), "")
    return symbol if role == "relaxation" and symbol else role


def temperature_unit(unit: str) -> str | None:
    """The unit as a case names it, or None if it is not one of temperature."""
    match = _DEGREES.fullmatch(fold(unit))
    return match and {"c": "degC", "k": "K", "f": "degF"}[match[2][0]]


def modulus_of(heading: Heading) -> str | None:
    """Whether a column is of "young"'s or the "shear" modulus; None if its heading does not say."""
    text = fold(heading.text)
    if re.search("shear|schub|scher|torsion|cisaillement", text):
        return "shear"
    if re.search("young|tensi|flexur|bending|axial|zug|traction", text):
        return "young"
    symbol = re.search(r"(?<![\w/'])([egdj]|mu)(p{1,2}|stor\w*|loss|rel\w*|creep|r|t)?\b", text)
    return symbol and ("young" if symbol[1] in "ed" else "shear")


def assign(
    headings: Sequence[Heading],
    kind: str | None,
    modulus: str | None,
    chosen: Mapping[str, str | int],
) -> tuple[str, dict[str, int]]:
    """Find the kind of a measurement, and the columns to use.

    Args:
        headings: The table's headings.
        kind: One of `KINDS`, if the user has said which.
        modulus: "young" or "shear", if the user has said which.
        chosen: The user's columns by role, each a name or a number from 1.

    Returns:
        The kind, and the position of each column by its role.

    Raises:
        InputError: If a column is missing, or several could be meant.
    """
    given = {role: [_position(headings, role, name)] for role, name in chosen.items()}
    found: dict[str, list[int]] = {}
    for index, heading in enumerate(headings):
        if [index] not in given.values():
            found.setdefault(role_of(heading), []).append(index)
    if given.keys() & _RESPONSES:
        dynamic = ("storage", "loss") if given.keys() & {"storage", "loss"} else ()
        found = {r: found[r] for r in found if r not in _RESPONSES or r in dynamic}
    found |= given
    lone = [headings[index] for index in found.get("temperature", [])]
    if not found.keys() & {"time", "frequency"} and [h.text for h in lone] == ["T"]:
        found["time"] = found.pop("temperature")
    if "creep-modulus" in found and "creep" not in found:
        kinds = KINDS | {"creep": ("time", "creep-modulus")}
    else:
        kinds = KINDS
    possible = [name for name, roles in kinds.items() if found.keys() >= set(roles[:2])]
    if kind is None and possible and (len(possible) == 1 or possible[0] == "dynamic"):
        kind = possible[0]
    if kind is None:
        raise InputError(_unknown(headings, possible))
    if kind not in possible:
        found = _by_position(headings, found, kind)
        kinds = KINDS
    roles = [*kinds[kind], "temperature"]
    if kind == "dynamic" and ("loss" not in found or "tan-delta" in given):
        roles[2] = "tan-delta"
    return kind, {r: _only(headings, r, found[r], modulus) for r in roles if r in found}


def _position(headings: Sequence[Heading], role: str, name: str | int) -> int:
    if role not in ROLES:
        raise InputError(f"{role!r} is not something that a column holds. {nearest(role, ROLES)}")
    if str(name).isdecimal():
        if not 1 <= int(name) <= len(headings):
            raise InputError(f"there is no column {name}. Count them from 1 to {len(headings)}")
        return int(name) - 1
    for names in [h.text for h in headings], [h.name for h in headings]:
        if found := find_name(str(name), names):
            if names.count(found) > 1:
                raise InputError(f"several columns are named {found!r}. Give the number of one")
            return names.index(found)
    raise InputError(f"there is no column {name!r}. {nearest(str(name), names)}")


def _by_position(
    headings: Sequence[Heading], found: dict[str, list[int]], kind: str
) -> dict[str, list[int]]:
    """Give the roles that no heading names to the other columns, in order."""
    roles = KINDS[kind]
    known = {role: found[role] for role in (*roles, "temperature") if role in found}
    taken = {index for indices in known.values() for index in indices}
    spare = [index for index in range(len(headings)) if index not in taken]
    lacking = [role for role in roles if role not in known]
    axes = {role_of(headings[index]) for index in spare} & {"time", "frequency"}
    if len(spare) != len(lacking) or axes:
        raise InputError(
            f"cannot tell which column is the {lacking[0]}. Name it, or give its number, as in "
            f"--column {lacking[0]}=2"
        )
    return known | {role: [index] for role, index in zip(lacking, spare, strict=True)}


def _only(headings: Sequence[Heading], role: str, indices: list[int], modulus: str | None) -> int:
    if len(indices) > 1 and modulus:
        indices = [index for index in indices if modulus_of(headings[index]) == modulus] or indices
    if len(indices) > 1:
        raise InputError(
            f"any of {quoted(headings[index].text for index in indices)} could be the {role}. "
            f"Choose one, as in --column {role}={indices[0] + 1}. Curves at several temperatures "
            "go one below the other, with a column of temperatures"
        )
    return indices[0]


def _unknown(headings: Sequence[Heading], possible: list[str]) -> str:
    if possible:
        return "it has both a modulus and a compliance. Choose with --kind relaxation or creep"
    texts = [heading.text for heading in headings if heading.text]
    return (
        f"cannot tell what was measured from {quoted(texts) or 'a table with no header'}. Name the "
        "columns t and E or G (relaxation), t and D or J (creep), or f, E' and E'' (dynamic), and "
        "give values, not logarithms. Or say which with --kind or --column"
    )
