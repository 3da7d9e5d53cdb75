"""Check that this machine can run the package, and say what to do if it cannot.

The machine's memory is also found here. DOLFINx, MPI and NumPy are imported only inside functions,
since they may be what is missing.
"""

from __future__ import annotations

import functools
import importlib
import os
import shlex
import shutil
import sysconfig
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

# The major and minor version of DOLFINx that the package is written for.
_VERSION = "0.11"
# The files in which Linux states a container's limit on memory, for cgroups 2 and 1.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_HOW_TO_INSTALL = (
    f"Activate an environment with DOLFINx {_VERSION} (conda, Spack or the official image). "
    "Or, on Linux x86-64, install wg-dolfinx in a new virtual environment with its extra "
    '`binary`, which brings a third-party DOLFINx wheel: pip install ".[binary]"'
)


class SetupError(ImportError):
    """Something that the package needs is missing or unsuitable."""


@functools.cache
def require_dolfinx() -> None:
    """Load MPI and then DOLFINx, or raise `SetupError` with the remedy."""
    # The DOLFINx wheel finds the MPI library only if mpi4py has loaded it.
    _load("mpi4py.MPI")
    _require_home()
    _load("dolfinx")
    _require_version()

    _load("petsc4py.PETSc")
    _require_real_doubles()
    _require_compiler()


def available_bytes(comm: MPI.Comm) -> int:
    """The memory of all the machines or containers that the ranks run on. Collective."""
    # The dictionary counts a machine once, however many ranks run on it.
    by_machine = dict(comm.allgather((os.uname().nodename, _bytes_of_this_machine())))
    return sum(by_machine.values())


def _bytes_of_this_machine() -> int:
    """Its physical memory, or its container's limit if that is less."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        if os.access(path, os.R_OK):
            limit = Path(path).read_text().strip()
            if limit.isdigit():  # It is "max" if there is no limit.
                memory = min(memory, int(limit))
    return memory


def _require_home() -> None:
    """DOLFINx asks for the home folder as it loads. A container's user may have none."""
    try:
        Path.home()
    except RuntimeError:
        raise SetupError(
            "DOLFINx needs a home folder, and this user has none. "
            "Set HOME to a folder that you can write."
        ) from None


def _require_version() -> None:
    import dolfinx

    if dolfinx.__version__.split(".")[:2] != _VERSION.split("."):
        raise SetupError(
            f"DOLFINx {dolfinx.__version__} is installed, but {_VERSION} is needed. "
            + _HOW_TO_INSTALL
        )


def _require_real_doubles() -> None:
    import dolfinx
    import numpy as np

    scalar = np.dtype(dolfinx.default_scalar_type)
    if scalar != np.float64:
        raise SetupError(
            "DOLFINx is needed with real, double-precision PETSc, but this build uses "
            f"{scalar}. In the official image, run `source dolfinx-real-mode`. "
            'With conda, install "petsc=*=real*".'
        )


def _load(name: str) -> None:
    """Import a module, or raise `SetupError` with the cause and how to install DOLFINx."""
    try:
        importlib.import_module(name)
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter if it finds no MPI
        cause = str(error).partition("\n")[0]
        raise SetupError(
            f"DOLFINx {_VERSION} is needed, with MPI and PETSc, but {name} cannot be imported "
            f"({cause}). {_HOW_TO_INSTALL}"
        ) from error


def _require_compiler() -> None:
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if not command or shutil.which(command[0]) is None:
        raise SetupError(
            f"DOLFINx compiles forms with a C compiler, but `{shlex.join(command)}` was not found. "
            "Install one (Debian, Ubuntu: apt install gcc libc6-dev), or set CC to yours."
        )
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise SetupError(
            "DOLFINx compiles forms against Python's C headers, but Python.h was not found. "
            "Install them (Debian, Ubuntu: apt install python3-dev)."
        )
