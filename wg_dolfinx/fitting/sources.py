"""The tables that hold a measurement, from a file or from a user's arrays.

A file may have several *blocks*, each with its own header, or a workbook several sheets.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError
from wg_dolfinx.fitting.roles import role_of
from wg_dolfinx.tables.blocks import read_blocks
from wg_dolfinx.tables.columns import Columns
from wg_dolfinx.tables.headings import Heading, parse_heading

# The heading of a column that is not to be read.
HIDDEN = Heading(text="", name="", unit="")

_DIGIT = re.compile(r"[1-9]|(?<!/)0")  # Not the 0 of #DIV/0!.
_BAD_ARRAYS = "the columns must be lists of finite numbers, all of one length"


@dataclass(frozen=True)
class Source:
    """One table. Only the columns that are asked for need to hold numbers.

    Attributes:
        headings: The heading of each column.
        values: A function that takes columns' positions from 0, and returns their numbers by column
            and row. A cell with no value gives NaN.
        name_of_row: A function that turns a row's index into words for a message, as "line 7".
        titles: The name of the table's sheet, and the lines above its header.
    """

    headings: list[Heading]
    values: Callable[[Sequence[int]], Floats]
    name_of_row: Callable[[int], str]
    titles: list[str] = field(default_factory=list)

    def only(self, rows: Indices) -> Source:
        """The table with only these rows."""
        return replace(
            self,
            values=lambda positions: self.values(positions)[:, rows],
            name_of_row=lambda row: self.name_of_row(rows[row]),
        )


def from_file(path: Path) -> list[Source]:
    """The tables in a text file or a workbook. Raises an `InputError` if there is none."""
    # Several lines may stand above the numbers. The reader takes as the header the one in which
    # `role_of` recognises the most quantities, such as a time or a modulus.
    return [_from_block(block) for block in read_blocks(path, role_of)]


def _from_block(block: Columns) -> Source:
    # Instruments also head the channels that they did not record.
    headings = [
        heading if any(map(_DIGIT.search, block.texts(position))) else HIDDEN
        for position, heading in enumerate(block.headings)
    ]
    return Source(headings, partial(block.values, gaps=True), block.place, block.titles)


def from_arrays(data: Mapping[str, ArrayLike]) -> Source:
    """The table that has these columns, by heading."""
    headings = [parse_heading(str(name)) for name in data]
    columns = [data[name] for name in data]

    def values(positions: Sequence[int]) -> Floats:
        try:
            table = np.array([columns[position] for position in positions], dtype=float)
        except (TypeError, ValueError):
            raise InputError(_BAD_ARRAYS) from None
        if table.ndim != 2 or np.isinf(table).any():
            raise InputError(_BAD_ARRAYS)
        return table

    return Source(headings, values, lambda row: f"index {row}")
