"""Which solver suits a symmetric positive definite trace system."""

from __future__ import annotations

import enum
import math


class Choice(enum.Enum):
    """The families of solvers."""

    BY_BLOCKS = enum.auto()
    SPARSE_DIRECT = enum.auto()
    TWO_LEVEL = enum.auto()


def choose(dim: int, unknowns: float, shared: int, ranks: int, slow_to_iterate: bool) -> Choice:
    """The choice for a system of which the ranks share `shared` unknowns.

    A factorisation is the fastest for as long as it fits in memory. It is kept longer for systems
    that need many iterations. docs/performance.md explains these limits.
    """
    most_direct = (2e6 if dim == 2 else 2.5e5) * (3 if slow_to_iterate else 1) * math.sqrt(ranks)
    if unknowns > most_direct:
        return Choice.TWO_LEVEL
    # The interface matrix is dense, and every rank holds it.
    small_interface = shared**2 <= max(1e6, 50 * unknowns / ranks)
    if dim == 2 and unknowns <= 4e5 * ranks and small_interface:
        return Choice.BY_BLOCKS
    return Choice.SPARSE_DIRECT
