"""The program that `netcdf.read_netcdf` starts: it pickles a file's variables to its output."""

from __future__ import annotations

import pickle
import re
import sys
from pathlib import Path
from typing import Any


def _variables(path: Path, only: str) -> dict[str, tuple[Any, ...]]:
    import netCDF4

    # From memory, because on disk netCDF reads the missing end of a truncated file as zeros.
    with netCDF4.Dataset("file", memory=path.read_bytes()) as data:
        data.set_auto_maskandscale(False)
        data.set_auto_chartostring(False)
        return {
            name: (
                variable.dimensions,
                variable[...] if re.fullmatch(only, name) else None,
                {key: variable.getncattr(key) for key in variable.ncattrs()},
            )
            for name, variable in data.variables.items()
        }


if __name__ == "__main__":
    pickle.dump(_variables(Path(sys.argv[1]), sys.argv[2]), sys.stdout.buffer)
