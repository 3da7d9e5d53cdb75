"""The exact solutions that the package brings: the paper's two, and one with no divergence.

Each has the displacement u = -exp(-t) U. Its *profile* U vanishes on the boundary of the unit
square or cube. The velocity is then exp(-t) U, and the stress is t exp(-t) C ε(U).
"""

from __future__ import annotations

import math

import ufl
from ufl.core.expr import Expr

from wg_dolfinx.verification.run import Solution


def _polynomial(x: Expr) -> Expr:
    """Example 5.1. With the bump p(s) = s²(1 - s)², U = (p(x) p'(y), p'(x) p(y)) in 2D."""
    bumps = [s**2 * (1 - s) ** 2 for s in x]
    slopes = [2 * s * (1 - s) * (1 - 2 * s) for s in x]
    components = []
    for axis in range(len(x)):
        factors = list(slopes)
        factors[axis] = bumps[axis]
        components.append(math.prod(factors))
    return ufl.as_vector(components)


def _sine(x: Expr) -> Expr:
    """Example 5.2: every component is the same product of sines."""
    component = math.prod(ufl.sin(ufl.pi * s) for s in x)
    return ufl.as_vector([component] * len(x))


def _divergence_free(x: Expr) -> Expr:
    """A curl. Its stress and load do not depend on λ, so errors that grow with λ are locking."""
    stream = math.prod(ufl.sin(ufl.pi * s) ** 2 for s in x)
    potential = stream if len(x) == 2 else ufl.as_vector([stream] * 3)
    return ufl.curl(potential)


_PROFILES = {"polynomial": _polynomial, "sine": _sine, "divergence-free": _divergence_free}


def example(name: str) -> Solution:
    """The solution with one of the names in `run.EXAMPLES`."""
    profile = _PROFILES[name]
    return Solution(displacement=lambda x, t: -ufl.exp(-t) * profile(x))
