"""The table that holds a measurement, from a text file or from a user's arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.roles import role_of
from wg_dolfinx.tables.columns import read_columns
from wg_dolfinx.tables.headings import Heading, parse_heading

_BAD_ARRAYS = "the columns must be lists of finite numbers, all of one length"


@dataclass(frozen=True)
class Source:
    """A table. Only the columns that are asked for need to hold numbers.

    Attributes:
        headings: The heading of each column.
        values: A function that takes columns' positions from 0, and returns their numbers by column
            and row.
        name_of_row: A function that turns a row's index into words for a message, as "line 7".
    """

    headings: list[Heading]
    values: Callable[[Sequence[int]], Floats]
    name_of_row: Callable[[int], str]


def from_file(path: Path) -> Source:
    """The table in a text file. Raises an `InputError` if there is none."""
    # Several lines may stand above the numbers. The reader takes as the header the one in which
    # `role_of` recognises the most quantities, such as a time or a modulus.
    table = read_columns(path, role_of)
    return Source(table.headings, table.values, lambda row: f"line {table.rows[row].line}")


def from_arrays(data: Mapping[str, ArrayLike]) -> Source:
    """The table that has these columns, by heading."""
    headings = [parse_heading(str(name)) for name in data]
    columns = [data[name] for name in data]

    def values(positions: Sequence[int]) -> Floats:
        try:
            table = np.array([columns[position] for position in positions], dtype=float)
        except (TypeError, ValueError):
            raise InputError(_BAD_ARRAYS) from None
        if table.ndim != 2 or not np.isfinite(table).all():
            raise InputError(_BAD_ARRAYS)
        return table

    return Source(headings, values, lambda row: f"index {row}")
