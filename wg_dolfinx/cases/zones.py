"""Where a condition on x, y, z may end within facets or cells, and what is left of it there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from wg_dolfinx.cases.operations import LOGIC, Operation


def comparisons(condition: Any) -> Iterator[Operation]:
    """The comparisons that a condition joins with `and`, `or` and `not`."""
    if condition.name in LOGIC:
        for part in condition.operands:
            yield from comparisons(part)
    else:
        yield condition


def simplified(condition: Any, known: Mapping[Operation, bool]) -> Operation | bool:
    """What is left of a condition once the answers of some of its comparisons are known."""
    if condition.name not in LOGIC:
        return known.get(condition, condition)
    parts = [simplified(part, known) for part in condition.operands]
    rest = tuple(part for part in parts if not isinstance(part, bool))
    if len(rest) == len(parts):
        return Operation(condition.name, rest)
    if condition.name == "not":
        return not parts[0]
    decisive = condition.name == "or"
    if any(part is decisive for part in parts):
        return decisive
    return rest[0] if rest else not decisive
