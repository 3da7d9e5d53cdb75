"""`[data]`: files of gridded values, whose names are fields in expressions."""

from __future__ import annotations

import keyword
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, PrivateAttr

from wg_dolfinx.cases.data.gridded import GriddedData, read_gridded
from wg_dolfinx.cases.formulas.expressions import VARIABLES
from wg_dolfinx.cases.formulas.operations import FUNCTIONS
from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, key
from wg_dolfinx.errors import InputError
from wg_dolfinx.text import find_file, fold


def _outside(given: Any) -> str | float:
    if isinstance(given, str) and fold(given) == "nearest":
        return "nearest"
    if isinstance(given, bool) or not isinstance(given, int | float) or not abs(given) < 1e308:
        raise InputError(f'must be "nearest" or a number, not {given!r}')
    return float(given)


class DataFile(Table):
    """One field of a file."""

    file: str = key("A CSV table or a netCDF file", default=REQUIRED)
    variable: str | None = key("Its column or variable. Left out: `NAME`")
    outside: Annotated[Any, AfterValidator(_outside)] | None = key(
        'The value outside the grid: `"nearest"`, or a bare number. Left out: an error'
    )
    checksum: str | None = key(
        "A digest of the grid and its values, which a run fills in. If given, it must match"
    )

    _content: GriddedData | None = PrivateAttr(None)

    @property
    def content(self) -> GriddedData | None:
        """What the file holds. A stored case lacks it."""
        return self._content

    def loaded(self, name: str, context: Context) -> Self:
        """A copy with the file's content and its checksum.

        Raises:
            InputError: The name or the file cannot be used.
        """
        is_taken = name.lower() in (*FUNCTIONS, "pi", "and", "or", "not") or name in VARIABLES
        if is_taken or keyword.iskeyword(name) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(
                "cannot be a name in expressions. Use letters, digits and _, and not the name of "
                "a variable or a function"
            )
        if context.folder is None:
            return self
        path = find_file(context.folder, self.file)
        content = read_gridded(path, self.variable or name, context.units, self.outside, name)
        if self.checksum not in (None, content.checksum):
            raise InputError(f"{path} does not match the checksum. Restore it, or remove that key")
        copy = self.model_copy(update={"checksum": content.checksum})
        copy._content = content
        return copy


def _file_alone(given: Any) -> Any:
    return {"file": given} if isinstance(given, str) else given


Data = dict[str, Annotated[DataFile, BeforeValidator(_file_alone)]]
