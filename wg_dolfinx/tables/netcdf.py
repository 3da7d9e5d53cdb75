"""The arrays of a netCDF file, whichever libraries this process has loaded."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from wg_dolfinx.errors import InputError

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class Variable(NamedTuple):
    """One array of a netCDF file.

    Attributes:
        dimensions: The names of its dimensions.
        values: The array as it is stored, neither masked nor scaled; None if it was not asked for.
        attributes: Such as `units` and `scale_factor`.
    """

    dimensions: tuple[str, ...]
    values: Any
    attributes: dict[str, Any]


def is_netcdf(path: Path) -> bool:
    """Whether the file starts as a netCDF file does.

    Args:
        path: The file.

    Returns:
        False also for a file that cannot be read.
    """
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def read_netcdf(path: Path, only: str | None = None) -> dict[str, Variable]:
    """Read a netCDF file of version 3 or 4.

    PETSc, h5py and netCDF4 each bring a copy of the HDF5 library, and in some orders of import one
    calls another's and fails. So the file is read by a Python process of its own.

    Args:
        path: The file.
        only: A regular expression for the names of the variables whose values are wanted.
            By default all are.

    Returns:
        The variables by name.

    Raises:
        InputError: If the file cannot be read. The message does not name the file.
    """
    program = Path(__file__).with_name("netcdf_child.py")
    # -P keeps this folder's modules from hiding the standard library's.
    done = subprocess.run(
        [sys.executable, "-P", program, path, "(?s).*" if only is None else only],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if cause.startswith(("ModuleNotFoundError", "ImportError")):
            raise InputError(f"reading it needs a working netCDF4 package ({cause})")
        raise InputError(
            "it is damaged, cut short or not a netCDF file. Copy or export it again "
            f"({cause or 'the netCDF library stopped'})"
        )
    return {name: Variable(*parts) for name, parts in pickle.loads(done.stdout).items()}
