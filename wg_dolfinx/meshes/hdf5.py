"""Import a package that brings its own copy of the HDF5 library."""

from __future__ import annotations

import importlib
import os
import sys
from types import ModuleType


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
