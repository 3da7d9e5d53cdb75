"""Places that a case gives by name or by tag.

A *group* is a set of cells or facets that the mesh's file defines. It has a name, and may have a
number, its *tag*. A place's kind is "region" for cells, and "boundary" or "surface" for facets.
"""

from __future__ import annotations

from collections.abc import Mapping

from wg_dolfinx.cases.formulas.candidates import Kind
from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes import Group, NamedMesh
from wg_dolfinx.text import find_name, nearest


def find_group(named_mesh: NamedMesh, place: str | int, kind: Kind) -> Group | None:
    """The group of this kind that has the name `place`, or else the tag. None if there is none."""
    groups = _groups_of_kind(named_mesh, kind)

    if isinstance(place, str):
        name = find_name(place, groups)
        if name is not None:
            return groups[name]

    # A tag may be written as a number or as text.
    for group in groups.values():
        if group.tag is not None and str(group.tag) == str(place):
            return group
    return None


def missing_group_error(named_mesh: NamedMesh, place: str | int, kind: Kind) -> InputError:
    """The error for a name or a tag that no group of this kind has."""
    of_other_kind = named_mesh.boundaries if kind == "region" else named_mesh.regions
    other_names = [*of_other_kind, *named_mesh.other_groups]
    if isinstance(place, str) and find_name(place, other_names):
        problem = f"{place!r} is a group of the mesh, but not a {kind}"
    else:
        problem = f"the mesh has no {kind} {place!r}"

    groups = _groups_of_kind(named_mesh, kind)
    if not groups:
        advice = f"It names no {kind}: choose one by a condition such as 'x <= 0'"
    elif isinstance(place, int):
        tags = [f"{group.tag} ({name})" for name, group in groups.items() if group.tag is not None]
        advice = f"Valid: {', '.join(tags or groups)}"
    else:
        advice = nearest(place, groups)

    return InputError(f"{problem}. {advice}")


def _groups_of_kind(named_mesh: NamedMesh, kind: Kind) -> Mapping[str, Group]:
    return named_mesh.regions if kind == "region" else named_mesh.boundaries
