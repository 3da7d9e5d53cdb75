"""The program that `reader_process.ReaderProcess` runs to read netCDF and HDF5 files.

It takes pickled requests from its standard input until that is closed. A request is the name of a
function in `READERS`, with its arguments. The reply, pickled to the standard output, is whatever
that function returns or raises.

The program imports nothing of this package, so that it never loads PETSc's copy of HDF5. For the
same reason its replies hold only built-in types and NumPy arrays.
"""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable
from pathlib import Path


def netcdf_variables(path: Path, skipped_prefixes: tuple[str, ...]) -> dict[str, dict[str, object]]:
    """The fields of a `netcdf.Variable` for each variable whose name has none of the prefixes."""
    import netCDF4

    variables: dict[str, dict[str, object]] = {}
    # From memory, because on disk netCDF reads the missing end of a truncated file as zeros.
    with netCDF4.Dataset("file", memory=path.read_bytes()) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        for name, variable in dataset.variables.items():
            if not name.startswith(skipped_prefixes):
                variables[name] = {
                    "dimensions": variable.dimensions,
                    "values": variable[...],
                    "attributes": {key: variable.getncattr(key) for key in variable.ncattrs()},
                }
    return variables


def hdf5_array(path: Path, name: str) -> object:
    """The values of one dataset of an HDF5 file, or None if the file has no such dataset."""
    import h5py

    with h5py.File(path, "r") as file:
        return file[name][()] if name in file else None


READERS: dict[str, Callable[..., object]] = {
    "netcdf_variables": netcdf_variables,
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
