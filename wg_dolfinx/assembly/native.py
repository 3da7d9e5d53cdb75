"""How loops are compiled with Numba."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path

import numba

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled[F: Callable](function: F) -> F:
    """Compile a function at its first call, and cache it on disk where that is possible.

    Numba watches only the function's own file. So the name that it is cached under gets a digest
    of the package's modules that the file imports from, directly or not.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # Neither the package's folder nor the home folder can be written.
        return numba.njit(function, **_OPTIONS)


def inlined[F: Callable](function: F) -> F:
    """Compile a function as a part of the kernels that call it. It must allocate no array."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    # Without its runtime, Numba counts no references to the views that the function takes.
    return numba.njit(function, _nrt=False, **options, **_OPTIONS)


@functools.cache
def _digest(module: str) -> str:
    source = Path(sys.modules[module].__file__ or "").read_text("utf-8")
    imported = re.findall(rf"^from ({module.partition('.')[0]}\S*) import", source, re.MULTILINE)
    digests = [_digest(name) for name in imported if name in sys.modules]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()[:8]
