"""The table `[data]` of a case file: fields from files, which formulas may use by name.

With `data.ice = "ice.csv"`, a pressure can be written "9e3 * ice". An entry is the name of a file
alone, or a table with more keys. A checkpoint stores a checksum of each field in place of its
values, so that a resumed run can tell whether they have changed.
"""

from __future__ import annotations

import keyword
import re
from typing import Annotated, Self

from pydantic import BeforeValidator, PlainValidator, PrivateAttr

from wg_dolfinx.cases.data.gridded import GriddedData, read_gridded
from wg_dolfinx.cases.data.positions import Positive
from wg_dolfinx.cases.data.reading import Outside, Reading
from wg_dolfinx.cases.data.times import Direction
from wg_dolfinx.cases.formulas.building import VARIABLES
from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, key
from wg_dolfinx.cases.schema.shorthands import choice
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.operators import FUNCTIONS
from wg_dolfinx.text import find_file, fold
from wg_dolfinx.units import LARGEST_NUMBER

# Formulas give these a meaning of their own, so no field may have one in any letter case.
_RESERVED_WORDS = (*FUNCTIONS, "pi", "and", "or", "not")


def _read_outside(given: object) -> Outside:
    if isinstance(given, str) and fold(given) == "nearest":
        return "nearest"
    # To Python, true and false are integers too.
    if isinstance(given, int | float) and not isinstance(given, bool):
        is_finite = abs(given) < LARGEST_NUMBER
        if is_finite:
            return float(given)
    raise InputError(f'must be "nearest" or a number, not {given!r}')


def _read_units(given: object) -> dict[str, str]:
    if not isinstance(given, dict) or not all(isinstance(unit, str) for unit in given.values()):
        raise InputError('must name each column with its unit, as in { t = "kyr", ice = "m" }')
    return given


class DataFile(Table):
    """The entry `data.NAME`: one field of a file.

    Each `key` has its line in the manual. A key that states no default is None if it is left out.
    """

    file: str = key("A CSV table or a netCDF file", default=REQUIRED)
    variable: str | None = key("Its column or variable. Left out: `NAME`")
    units: Annotated[dict[str, str], PlainValidator(_read_units)] | None = key(
        'What its numbers are in, as in `{ t = "kyr", NAME = "m" }`. This overrides the file'
    )
    time: Annotated[Direction, choice("age", "forward")] | None = key(
        '`"age"` reads its times as `-t`. `"forward"` says that they are no ages'
    )
    calendar: Annotated[str, choice("standard", "noleap", "all_leap", "360_day")] | None = key(
        'The calendar of its times, such as `"standard"` or `"noleap"`. This overrides the file'
    )
    positive: Annotated[Positive, choice("up", "down")] | None = key(
        '`"down"` reads its vertical as a depth, and `"up"` as a height. This overrides the file'
    )
    outside: Annotated[Outside, PlainValidator(_read_outside)] | None = key(
        'The value outside the grid: `"nearest"`, or a bare number. Left out: an error'
    )
    checksum: str | None = key(
        "A digest of the grid and its values, which a run fills in. If given, it must match"
    )

    _content: GriddedData | None = PrivateAttr(None)

    @property
    def content(self) -> GriddedData | None:
        """The field that the file holds. It is None for a case from a checkpoint."""
        return self._content

    def loaded(self, name: str, context: Context) -> Self:
        """Read the file, and give a copy of this entry with its content and its checksum.

        Args:
            name: The field's name in formulas.
            context: Has the case's folder and units. A case from a checkpoint has no folder, and
                its files are not read.

        Raises:
            InputError: The name or the file cannot be used.
        """
        _check_name(name)
        if context.folder is None:  # The case comes from a checkpoint.
            return self

        path = find_file(context.folder, self.file)
        reading = Reading(
            variable=self.variable or name,
            units=self.units or {},
            time=self.time,
            calendar=self.calendar,
            positive=self.positive,
            outside=self.outside,
        )
        content = read_gridded(path, name, reading, context.units)
        if self.checksum is not None and self.checksum != content.checksum:
            raise InputError(f"{path} does not match the checksum. Restore it, or remove that key")

        loaded = self.model_copy(update={"checksum": content.checksum})
        loaded._content = content
        return loaded


def _check_name(name: str) -> None:
    is_well_formed = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) is not None
    # Python's parser reads the formulas, so its keywords are taken too.
    is_taken = name in VARIABLES or name.lower() in _RESERVED_WORDS or keyword.iskeyword(name)
    if is_taken or not is_well_formed:
        raise InputError(
            "cannot be a name in expressions. Use letters, digits and _, and not the name of "
            "a variable or a function"
        )


def _file_name_as_table(given: object) -> object:
    """Let `ice = "ice.csv"` stand for `ice = { file = "ice.csv" }`."""
    return {"file": given} if isinstance(given, str) else given


# The whole table: an entry for each field's name.
Data = dict[str, Annotated[DataFile, BeforeValidator(_file_name_as_table)]]
