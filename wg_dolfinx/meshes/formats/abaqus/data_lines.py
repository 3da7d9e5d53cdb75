"""What the data lines of Abaqus's nodes, elements and instances mean."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.abaqus.deck import Keyword, fields, integer, reals
from wg_dolfinx.polytopes.rings import Floats

_SOLIDS = dict.fromkeys([4, 10], "tetrahedron") | dict.fromkeys([5, 13], "pyramid")
_SOLIDS |= dict.fromkeys([6, 15], "prism") | dict.fromkeys([8, 20, 27], "hexahedron")
_PLANES = dict.fromkeys([3, 6], "triangle") | dict.fromkeys([4, 8, 9], "quadrilateral")
_LINES = dict.fromkeys([2, 3], "line")
# In each family of types, a number counts the nodes, and so tells the shape.
_FAMILIES = {
    r"(?:(?:DC?C|[AE]?C|EMC|[FQ])3D|SC|CSS)(\d+)": _SOLIDS,
    r"(?:CPS|CPEG?|(?:DC?C|A?C|EMC)2D|M3D|SFM3D|R3D|STRI|D?S|(?:DC?C|A?C|CG)AX)(\d)": _PLANES,
    r"(?:T[23]D|R2D|RB[23]D|RAX|DC1D|FRAME)(\d)": _LINES,
}
# In these lines, the number is the order: linear, quadratic, or cubic between two nodes.
_BEAMS = re.compile(r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|(?:SF)?MG?AX)([123])")
_NOT_BODIES = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|DCOUP|D?GAP|ITS|D$")


@dataclass(frozen=True)
class ElementType:
    """A type's shape and number of nodes, and whether it is the section of a ring."""

    shape: str
    size: int
    axisymmetric: bool = False


def element_type(name: str, by_meshio: bool) -> ElementType | None:
    """What a type is, or None for the likes of springs and masses, which fill no space."""
    if _NOT_BODIES.match(name):
        return None
    if by_meshio and name in ("CAX4P", "B33H"):  # Its names for any quadrilateral or curved line.
        return ElementType("quadrilateral", 4) if name == "CAX4P" else ElementType("line", 3)
    if beam := _BEAMS.match(name):
        return ElementType("line", 3 if beam[1] == "2" else 2)
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            size = int(match[1])
            return ElementType(shapes[size], size, shapes is _PLANES and "AX" in name)
    raise InputError(
        f"Elements of type {name} are not supported. Remove them, or give them a solid type."
    )


def element_rows(keyword: Keyword, size: int) -> tuple[list[list[int]], int]:
    """Each element's label and its first `size` nodes, and how many elements list more."""
    rows, surplus, lines = [], 0, keyword.lines[::-1]
    while lines:
        line = lines.pop()
        row = last = fields(line)
        has_commas = True
        while len(row) <= size and lines:
            has_commas &= line[-1] == ","
            last = fields(line := lines.pop())
            row = row + last
        if not row:
            continue
        if len(row) <= size or (len(row) > size + 1 and not has_commas):
            raise InputError(
                f"It is truncated or damaged: element {row[0]} lacks some of the {size} nodes of "
                f"a {keyword.option('TYPE')}."
            )
        if len(row) > size + 1:
            surplus += 1
            # A final comma promises more nodes, but some files go on with the next element.
            while lines and line[-1] == "," and _is_rest(lines[-1], len(last), size):
                line = lines.pop()
        rows.append([integer(entry) for entry in row[: size + 1]])
    return rows, surplus


def _is_rest(line: str, width_before: int, size: int) -> bool:
    width = len(fields(line))
    return line[-1] != "," and width not in (width_before, size + 1)


def node_rows(keyword: Keyword, system: Keyword | None) -> tuple[list[int], Floats]:
    """The labels and the global coordinates of nodes, given the *SYSTEM that is in force."""
    rows = [row for row in keyword.rows() if row]
    x = np.array([reals(row[1:], 3) for row in rows]).reshape(-1, 3)
    kind = keyword.options.get("SYSTEM", "R").upper()[:1]
    if kind in ("C", "S"):
        radius, around, third = x[:, 0], np.radians(x[:, 1]), x[:, 2]
        if kind == "S":  # The third coordinate is the angle above the xy plane.
            radius, third = radius * np.cos(np.radians(third)), radius * np.sin(np.radians(third))
        x = np.column_stack([radius * np.cos(around), radius * np.sin(around), third])
    elif kind != "R":
        raise InputError("The SYSTEM of a *NODE line must be R, C or S.")
    return [integer(row[0]) for row in rows], _in_system(x, system.rows() if system else [])


def _in_system(x: Floats, rows: list[list[str]]) -> Floats:
    """The rows give the origin, then perhaps a point on the x axis and one in the xy plane."""
    if not rows:
        return x
    origin, on_axis = np.reshape(reals(rows[0], 6), (2, 3))
    if len(rows[0]) <= 3:
        return x + origin
    along = on_axis - origin
    up = np.cross(along, reals(rows[1], 3) - origin) if rows[1:] else np.array([0.0, 0, 1])
    across = np.cross(up, along)
    if not across.any():
        raise InputError("The points of a *SYSTEM do not span its axes.")
    axes = np.array([np.cross(across, up), across, up])
    return origin + x @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def placed(points: Floats, instance: Keyword) -> Floats:
    """An instance is shifted, and then turned about the line through two points."""
    from scipy.spatial.transform import Rotation

    for k, row in enumerate(instance.rows()):
        values = np.array(reals(row, 7))
        if k == 0 and len(row) <= 3:
            points = points + values[:3]
        elif values[6]:
            origin, axis = values[:3], values[3:6] - values[:3]
            if not axis.any():
                raise InputError(f"The instance {instance.option('NAME')} turns about no axis.")
            turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
            points = origin + turn.apply(points - origin)
    return points
