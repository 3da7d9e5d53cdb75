"""How loops are compiled with Numba."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all of Numba's compiler, which takes 0.4 s."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def compiled[F: Callable](function: F) -> F:
    """Compile a function at its first call, and cache it on disk where that is possible.

    Numba watches only the function's own file. So the name that it is cached under gets a digest
    of the package's modules that the file imports from, directly or not.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    kernel = numba.njit(function, **_OPTIONS)
    with suppress(RuntimeError):  # Neither the package's folder nor the home folder can be written.
        if hasattr(kernel, "_cache") and hasattr(FunctionCache, "_load_overload"):
            kernel._cache = _QuickCache(function)
        elif hasattr(kernel, "enable_caching"):  # Not so with NUMBA_DISABLE_JIT.
            kernel.enable_caching()
    return kernel


def inlined[F: Callable](function: F) -> F:
    """Compile a function as a part of the kernels that call it. It must allocate no array."""
    options = {"forceinline": True, "no_cpython_wrapper": True}
    # Without its runtime, Numba counts no references to the views that the function takes.
    return numba.njit(function, _nrt=False, **options, **_OPTIONS)


@functools.cache
def _digest(module: str) -> str:
    source = Path(sys.modules[module].__file__ or "").read_text("utf-8")
    imported = re.findall(rf"^from ({module.partition('.')[0]}\S*) import", source, re.MULTILINE)
    digests = [_digest(name) for name in imported if name in sys.modules]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()[:8]
