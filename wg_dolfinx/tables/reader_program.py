"""The program that `reader_process.ReaderProcess` runs to read netCDF and HDF5 files.

It takes pickled requests from its standard input until that is closed. A request is the name of a
function in `READERS`, with its arguments. The reply, pickled to the standard output, is whatever
that function returns or raises.

The program imports nothing of this package, so that it never loads PETSc's copy of HDF5. For the
same reason its replies hold only built-in types and NumPy arrays.
"""

from __future__ import annotations

import mmap
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import netCDF4


def netcdf_headers(path: Path) -> dict[str, dict[str, object]]:
    """The fields of a `netcdf.Header` for each variable, by its path, such as "ice/thickness".

    The file's own attributes are under the empty path.
    """
    with _open_netcdf(path) as dataset:
        headers: dict[str, dict[str, object]] = {
            "": {"dimensions": (), "shape": (), "attributes": _attributes(dataset)}
        }
        groups = [dataset]
        while groups:
            group = groups.pop()
            groups += group.groups.values()
            for name, variable in group.variables.items():
                headers[f"{group.path}/{name}".lstrip("/")] = {
                    "dimensions": variable.dimensions,
                    "shape": variable.shape,
                    "attributes": _attributes(variable),
                }
    return headers


def netcdf_arrays(path: Path, names: list[str]) -> list[object]:
    """The values of some variables, as they are stored."""
    with _open_netcdf(path) as dataset:
        return [dataset[name][...] for name in names]


def _open_netcdf(path: Path) -> netCDF4.Dataset:
    import netCDF4

    # From memory, because on disk netCDF reads the missing end of a truncated file as zeros.
    # Of a mapped file, only the parts that are used are loaded.
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    dataset = netCDF4.Dataset("file", memory=content)
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)
    return dataset


def _attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> dict[str, object]:
    return {key: owner.getncattr(key) for key in owner.ncattrs()}


def hdf5_array(path: Path, name: str) -> object:
    """The values of one dataset of an HDF5 file, or None if the file has no such dataset."""
    import h5py

    with h5py.File(path, "r") as file:
        return file[name][()] if name in file else None


READERS: dict[str, Callable[..., object]] = {
    "netcdf_headers": netcdf_headers,
    "netcdf_arrays": netcdf_arrays,
    "hdf5_array": hdf5_array,
}


def _reply(reader: str, arguments: tuple[object, ...]) -> object:
    try:
        return READERS[reader](*arguments)
    except Exception as error:
        return error


def _serve() -> None:
    requests = sys.stdin.buffer
    replies = sys.stdout.buffer
    while True:
        try:
            reader, arguments = pickle.load(requests)
        except EOFError:
            return
        # The highest protocol sends an array without first copying it.
        pickle.dump(_reply(reader, arguments), replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


if __name__ == "__main__":
    _serve()
