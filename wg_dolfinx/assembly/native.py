"""How the package's loops are compiled with Numba.

A *kernel* is a function that Python calls, and gets `@compiled`. A helper that only kernels call
gets `@inlined`.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path

import numba

from wg_dolfinx.assembly.kernel_cache import KernelCache

_OPTIONS = {
    # Sums may be reordered and fused, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract"},
    # A division by zero gives infinity, and so needs no check.
    "error_model": "numpy",
    # No C code calls these functions, so there is no need to compile an entry for it.
    "no_cfunc_wrapper": True,
}


def compiled[F: Callable](function: F) -> F:
    """Compile a function at its first call, and cache it on disk where that is possible.

    It is compiled again after a change in its own file, or in any that it may take a helper from.
    """
    kernel = numba.njit(function, **_OPTIONS)
    # Numba has no public way to give one function another cache. If it stops reading this
    # attribute, the kernel is still right, and is compiled in each run.
    kernel._cache = KernelCache(function, _digest(function.__module__))
    return kernel


def inlined[F: Callable](function: F) -> F:
    """Compile a function as a part of the kernels that call it. It must allocate no array."""
    # Without its runtime (`_nrt`), Numba cannot allocate. In return, it spends no time on counting
    # references to the arrays that the function takes.
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


@functools.cache
def _digest(module: str) -> str:
    """A hash of a module's source, and of all modules of its package that it imports from.

    It follows the lines `from package.module import ...`, also within the modules that they name.
    """
    source = Path(sys.modules[module].__file__ or "").read_text("utf-8")
    package = module.partition(".")[0]
    imported = re.findall(rf"^from ({package}\S*) import", source, re.MULTILINE)
    digests = [_digest(name) for name in imported if name in sys.modules]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()
