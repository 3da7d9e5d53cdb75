"""Which solver suits a symmetric positive definite trace system."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from wg_dolfinx.errors import InputError

METHODS = ("auto", "direct", "iterative")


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


@dataclass(frozen=True)
class Work:
    """What a solver is asked to do, in sizes over all ranks.

    Attributes:
        dim: The dimension of the mesh.
        block_size: The unknowns of a facet.
        cells: How many cells there are. A polytope is one.
        facets: How many facets there are.
        ranks: How many ranks share the work.
        solves: About how many solves each matrix will serve.
        pressure: Whether the cells have a pressure.
        dashpots: Whether the matrix has the paper's stabiliser, which is slow to iterate on.
        shared: How many facets lie between ranks. By default it is estimated.
    """

    dim: int
    block_size: int
    cells: int
    facets: int
    ranks: int = 1
    solves: float = 100
    pressure: bool = False
    dashpots: bool = False
    shared: int | None = None


def choose_solver(work: Work, method: str = "auto") -> Choice:
    """The family of solvers for this work."""
    check_method(method)
    unknowns = work.facets * work.block_size
    choice = choose(
        work.dim, unknowns, (work.shared or 0) * work.block_size, work.ranks, work.dashpots
    )
    if method == "iterative":
        return Choice.TWO_LEVEL
    return Choice.SPARSE_DIRECT if method == "direct" and choice == Choice.TWO_LEVEL else choice


def solver_bytes(work: Work, method: str = "auto") -> float:
    """About the memory of one system of the chosen solver, over all ranks."""
    unknowns = work.facets * work.block_size
    matrix = 8 * (2 * work.facets * work.block_size) ** 2 / max(work.cells, 1)
    if choose_solver(work, method) == Choice.TWO_LEVEL:
        return matrix + 8 * 60 * unknowns
    if work.dim == 2:
        return matrix + 24 * work.block_size * math.log2(work.facets + 2) * unknowns
    return matrix + 88 * unknowns ** (4 / 3)


def check_method(method: str) -> None:
    """Raise an `InputError` unless this is one of `METHODS`."""
    if method not in METHODS:
        raise InputError(
            f'The solver\'s method is "auto", "direct" or "iterative", not {method!r}.'
        )


def factors_coarse(dim: int, unknowns: float) -> bool:
    """Whether the iterative solver factors its coarse matrix, rather than use multigrid on it."""
    return unknowns <= (1e6 if dim == 2 else 1.5e5)
