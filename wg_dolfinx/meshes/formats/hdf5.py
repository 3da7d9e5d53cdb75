"""Read HDF5 files in a process that holds several copies of the HDF5 library."""

from __future__ import annotations

import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

from numpy.typing import NDArray

from wg_dolfinx.errors import InputError


def read_dataset(path: Path, name: str) -> NDArray:
    """The values of one dataset of a file."""
    with import_with_own_hdf5("h5py").File(path, "r") as file:
        if name not in file:
            raise InputError(f"Its data file {path.name} has no array {name}.")
        return file[name][()]


def import_with_own_hdf5(name: str) -> ModuleType:
    """Import h5py or netCDF4, bound to the HDF5 that it was built with.

    Importing `dolfinx.fem.petsc` can make PETSc's HDF5 visible to the whole process. A wheel that
    is imported afterwards would call that version, and fail.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)
