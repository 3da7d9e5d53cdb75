"""How loops are compiled with Numba."""

from collections.abc import Callable

import numba

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled[F: Callable](function: F) -> F:
    """Compile a function at its first call, and cache it on disk where that is possible."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # Neither the package's folder nor the home folder can be written.
        return numba.njit(function, **_OPTIONS)
