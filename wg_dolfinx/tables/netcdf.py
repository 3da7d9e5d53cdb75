"""The arrays of a netCDF file, as they are stored."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.tables.reader_process import ReaderProcess

# The first four bytes of the three kinds of version 3, and of version 4, which is HDF5.
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class Header(NamedTuple):
    """What is known of a `Variable` before its values are loaded."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: dict[str, ArrayLike]


class Variable(NamedTuple):
    """One array of a netCDF file.

    Attributes:
        dimensions: The names of its dimensions.
        values: The array as it is stored, neither masked nor scaled.
        attributes: Such as `units` and `scale_factor`.
    """

    dimensions: tuple[str, ...]
    values: NDArray
    attributes: Mapping[str, ArrayLike]


class NetcdfFile:
    """A file of version 3 or 4, whose arrays are loaded when they are asked for.

    Args:
        path: The file.
        process: The process that reads it.

    Attributes:
        attributes: The attributes of the whole file.
        headers: Each variable's header, by its path through the groups, as in "ice/thickness".

    Raises:
        InputError: If the file cannot be read. The message does not name the file.
    """

    def __init__(self, path: Path, process: ReaderProcess) -> None:
        self._path = path
        self._process = process
        fields_by_name = self._call("netcdf_headers")
        self.headers = {name: Header(**fields) for name, fields in fields_by_name.items()}
        self.attributes = self.headers.pop("").attributes

    def load(self, *names: str) -> list[Variable]:
        """Some variables, with their values."""
        arrays = self._call("netcdf_arrays", list(names))
        return [
            Variable(self.headers[name].dimensions, values, self.headers[name].attributes)
            for name, values in zip(names, arrays, strict=True)
        ]

    def _call(self, reader: str, *arguments: object) -> Any:
        try:
            return self._process.call(reader, self._path, *arguments)
        except MemoryError:
            raise InputError("it does not fit in memory. Cut out the part that is needed") from None
        except Exception as error:  # The library has no one kind of error for a damaged file.
            cause = f"{type(error).__name__}: {error}"
            if isinstance(error, ImportError):
                raise InputError(f"reading it needs a working netCDF4 package ({cause})") from None
            raise InputError(
                f"it is damaged, cut short or not a netCDF file. Copy or export it again ({cause})"
            ) from None


def is_netcdf(path: Path) -> bool:
    """Whether the file starts as a netCDF file does. False if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def read_netcdf(path: Path, skipped_prefixes: tuple[str, ...] = ()) -> dict[str, Variable]:
    """Load the variables of a netCDF file.

    Args:
        path: The file.
        skipped_prefixes: Variables whose names start with one of these are left out.

    Returns:
        The variables by name.

    Raises:
        InputError: If the file cannot be read. The message does not name the file.
    """
    with ReaderProcess() as process:
        file = NetcdfFile(path, process)
        names = [name for name in file.headers if not name.startswith(skipped_prefixes)]
        return dict(zip(names, file.load(*names), strict=True))
