"""Abaqus's element types, and the data lines of an `*ELEMENT`.

The name of a type is a family, a number, and letters for variants that do not matter here. So
C3D8R is a solid with 8 nodes. Each element is its label and the labels of its nodes, and may take
up several lines.
"""

from __future__ import annotations

import re
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from wg_dolfinx.errors import InputError
from wg_dolfinx.meshes.formats.abaqus.deck import Keyword
from wg_dolfinx.meshes.formats.abaqus.fields import integer, split_fields


@dataclass(frozen=True)
class ElementType:
    """A type's shape and number of nodes, and whether it is axisymmetric."""

    shape: str
    node_count: int
    axisymmetric: bool = False


class _Families(NamedTuple):
    """Some families of types in which the number is the number of nodes.

    Attributes:
        pattern: Matches the names of their types. The group "nodes" is that number.
        shapes: The shape for each number of nodes.
    """

    pattern: re.Pattern[str]
    shapes: dict[int, str]


# C3D is the usual solid. The other families are for heat, sound and so on, or are thick shells.
_SOLIDS = _Families(
    re.compile(r"(?:(?:DC?C|[AE]?C|EMC|[FQ])3D|SC|CSS)(?P<nodes>\d+)"),
    {
        **dict.fromkeys([4, 10], "tetrahedron"),
        **dict.fromkeys([5, 13], "pyramid"),
        **dict.fromkeys([6, 15], "prism"),
        **dict.fromkeys([8, 20, 27], "hexahedron"),
    },
)
_SURFACES = _Families(
    re.compile(
        r"""
        (?: CPS | CPEG? | (?:DC?C|A?C|EMC)2D    # plane elements
          | M3D | SFM3D | R3D | STRI | D?S      # membranes, rigid surfaces and shells
          | (?:DC?C|A?C|CG)AX                   # axisymmetric elements
        ) (?P<nodes>\d)
        """,
        re.VERBOSE,
    ),
    {**dict.fromkeys([3, 6], "triangle"), **dict.fromkeys([4, 8, 9], "quadrilateral")},
)
_TRUSSES = _Families(
    re.compile(r"(?:T[23]D|R2D|RB[23]D|RAX|DC1D|FRAME)(?P<nodes>\d)"),
    {2: "line", 3: "line"},
)
# Beams and axisymmetric shells are lines too, but their last digit is the order.
_BEAMS = re.compile(r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|(?:SF)?MG?AX)(?P<order>[123])")
_BEAM_NODE_COUNTS = {"1": 2, "2": 3, "3": 2}  # A cubic beam has only its two ends.
# Springs, masses, connectors and the like.
_FILLS_NO_SPACE = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|DCOUP|D?GAP|ITS|D$")
# meshio writes these for any quadrilateral and any curved line, whatever they mean to Abaqus. By
# the rules above, CAX4P would be axisymmetric, and B33H would have 2 nodes.
_MESHIO_TYPES = {"CAX4P": ElementType("quadrilateral", 4), "B33H": ElementType("line", 3)}


def element_type(name: str, by_meshio: bool) -> ElementType | None:
    """What a type is, or None for the likes of springs and masses, which fill no space.

    Args:
        name: The type's name, in capitals.
        by_meshio: Whether meshio wrote the file.
    """
    if _FILLS_NO_SPACE.match(name):
        return None
    if by_meshio and name in _MESHIO_TYPES:
        return _MESHIO_TYPES[name]
    if match := _BEAMS.match(name):
        return ElementType("line", _BEAM_NODE_COUNTS[match["order"]])

    for families in (_SOLIDS, _SURFACES, _TRUSSES):
        match = families.pattern.match(name)
        if match and int(match["nodes"]) in families.shapes:
            node_count = int(match["nodes"])
            axisymmetric = families is _SURFACES and "AX" in name
            return ElementType(families.shapes[node_count], node_count, axisymmetric)
    raise InputError(
        f"Elements of type {name} are not supported. Remove them, or give them a solid type."
    )


class ElementRows(NamedTuple):
    """The data of an `*ELEMENT`.

    Attributes:
        rows: For each element, its label and then the labels of as many nodes as its type has.
        overlong_count: How many elements listed more nodes than that.
    """

    rows: list[list[int]]
    overlong_count: int


def read_element_rows(keyword: Keyword, node_count: int) -> ElementRows:
    """Read the data lines of an `*ELEMENT` whose type has `node_count` nodes.

    An element with too many nodes loses the surplus, and is counted.

    Raises:
        InputError: If an element has too few nodes.
    """
    width = 1 + node_count
    rows = []
    overlong_count = 0

    pending = deque(keyword.lines)
    while pending:
        line = pending.popleft()
        fields = split_fields(line)

        # An element goes on in the next line. A final comma should say so, but is often left out.
        lacks_comma = False
        while len(fields) < width and pending:
            if not line.endswith(","):
                lacks_comma = True
            line = pending.popleft()
            fields += split_fields(line)
        if not fields:  # The data ended in lines with nothing but commas.
            continue

        # Too many fields after a line with no final comma: that line was a short element, and the
        # next element has been mistaken for the rest of it.
        ran_into_next_element = lacks_comma and len(fields) > width
        if len(fields) < width or ran_into_next_element:
            raise InputError(
                f"It is truncated or damaged: element {fields[0]} lacks some of the {node_count} "
                f"nodes of a {keyword.required('TYPE')}."
            )
        if len(fields) > width:
            overlong_count += 1
            if pending and _has_more_surplus_nodes(line, pending[0], width):
                pending.popleft()  # Skips the rest of the surplus.
        rows.append([integer(field) for field in fields[:width]])
    return ElementRows(rows, overlong_count)


def _has_more_surplus_nodes(line: str, next_line: str, width: int) -> bool:
    """Whether `next_line` is the rest of an element that has too many nodes by the end of `line`.

    A final comma promises more nodes, but some files end every line with one. So the next line is
    taken for a new element if it also ends in a comma, or has as many fields as `line`, or has
    exactly the `width` fields of a sound element.
    """
    if not line.endswith(",") or next_line.endswith(","):
        return False
    return len(split_fields(next_line)) not in (len(split_fields(line)), width)
