"""The arrays of a netCDF file, as they are stored."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.reader_process import ReaderProcess

# The first four bytes of the three kinds of version 3, and of version 4, which is HDF5.
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class Variable(NamedTuple):
    """One array of a netCDF file.

    Attributes:
        dimensions: The names of its dimensions.
        values: The array as it is stored, neither masked nor scaled.
        attributes: Such as `units` and `scale_factor`.
    """

    dimensions: tuple[str, ...]
    values: NDArray
    attributes: dict[str, ArrayLike]


def is_netcdf(path: Path) -> bool:
    """Whether the file starts as a netCDF file does. False if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def read_netcdf(path: Path, skipped_prefixes: tuple[str, ...] = ()) -> dict[str, Variable]:
    """Read a netCDF file of version 3 or 4.

    Args:
        path: The file.
        skipped_prefixes: Variables whose names start with one of these are left out.

    Returns:
        The variables by name.

    Raises:
        InputError: If the file cannot be read. The message does not name the file.
    """
    try:
        with ReaderProcess() as process:
            fields_by_name = process.call("netcdf_variables", path, skipped_prefixes)
    except Exception as error:  # The library has no one kind of error for a damaged file.
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, ImportError):
            raise InputError(f"reading it needs a working netCDF4 package ({cause})") from None
        raise InputError(
            f"it is damaged, cut short or not a netCDF file. Copy or export it again ({cause})"
        ) from None
    return {name: Variable(**fields) for name, fields in fields_by_name.items()}
