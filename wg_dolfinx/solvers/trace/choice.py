"""The choice of solver for a trace system, and the memory that it takes.

Both follow from plain sizes, so they are known before any mesh exists. The constants were fitted to
runs on one core; only the ratios of the times matter. docs/solvers.md explains the rule.
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from wg_dolfinx.errors import InputError

METHODS = ("auto", "direct", "iterative")
# So many solves get a factorisation whenever it fits in memory.
COUNTLESS = 1e9
# The iterations of a solve, as the predicted times have them.
USUAL_ITERATIONS = 40
# The most entries of a triangular factor that "auto" allows on one rank. They take about 6 GB.
_MOST_FACTOR_ENTRIES = 4e8
# A factorisation is exact, so iteration must promise to save this share and this many seconds.
_WORTH_SHARE, _WORTH_SECONDS = 0.2, 0.3


class Choice(enum.Enum):
    """The families of solvers."""

    BY_BLOCKS = enum.auto()
    SPARSE_DIRECT = enum.auto()
    TWO_LEVEL = enum.auto()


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
        pressure: Whether the pressure stays an unknown. It bears on the memory alone.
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

    @property
    def unknowns(self) -> int:
        """The size of the system."""
        return self.facets * self.block_size

    @property
    def sides(self) -> float:
        """About how many facets a cell has. Those on the boundary have one cell, not two."""
        boundary = 2 * self.dim * self.facets ** (1 - 1 / self.dim) / math.sqrt(3)
        return max((2 * self.facets - boundary) / max(self.cells, 1), self.dim + 1)

    @property
    def matrix_entries(self) -> float:
        """About how many entries the matrix has."""
        return self.block_size**2 * (self.cells * self.sides * (self.sides - 1) + self.facets)

    @property
    def factor_entries(self) -> float:
        """About how many entries a triangular factor has, after nested dissection."""
        if self.dim == 2:
            blocks = 1.06 * self.facets * math.log2(self.facets + 2)
        else:
            blocks = 1.75 * self.facets ** (4 / 3)
        # A polytope couples more facets than a simplex, which widens the separators.
        return self.block_size**2 * blocks * self.sides / (self.dim + 1)


def check_method(method: str) -> None:
    """Raise an `InputError` unless this is one of `METHODS`."""
    if method not in METHODS:
        raise InputError(
            f'The solver\'s method is "auto", "direct" or "iterative", not {method!r}.'
        )


def choose_solver(work: Work, method: str = "auto") -> Choice:
    """The family of solvers for some work.

    Args:
        work: The sizes.
        method: "direct", "iterative", or "auto" for the faster of them that fits in memory.

    Returns:
        The choice.

    Raises:
        InputError: If the method is unknown.

    Example:
        >>> from dataclasses import replace
        >>> cube = Work(dim=3, block_size=9, cells=6000, facets=12600)
        >>> [choose_solver(replace(cube, solves=n)).name for n in (1, 50)]
        ['TWO_LEVEL', 'SPARSE_DIRECT']
    """
    check_method(method)
    if method == "iterative" or (method == "auto" and _iteration_pays(work)):
        return Choice.TWO_LEVEL
    estimate = 1.6 * (math.sqrt(work.ranks) - 1) * math.sqrt(work.facets)
    shared = work.block_size * (estimate if work.shared is None else work.shared)
    # The matrix of the shared unknowns is dense, and every rank holds it.
    small_interface = shared**2 <= max(1e6, 50 * work.unknowns / work.ranks)
    # Blocks take longer to factor, and less to solve with. These are the seconds that they lose.
    lost = work.factor_entries * (5e-8 - work.solves * 2.5e-9)
    if work.dim == 2 and work.unknowns <= 4e5 * work.ranks and small_interface and lost < 0.05:
        return Choice.BY_BLOCKS
    return Choice.SPARSE_DIRECT


def _iteration_pays(work: Work) -> bool:
    factor, matrix, slower = work.factor_entries, work.matrix_entries, 5 if work.dashpots else 1
    if factor > _MOST_FACTOR_ENTRIES * math.sqrt(work.ranks * slower):
        return True
    factoring = 5e-8 * factor if work.dim == 2 else 3.5e-8 * factor + 1.2e-11 * factor**1.5
    # The matrix is copied for the factorisation, and two more solves try the factors out.
    direct = 4e-8 * matrix + factoring + (work.solves + 2) * 3e-9 * factor
    iterative = matrix * (6e-8 + work.solves * slower * 2.4e-7)
    return direct - iterative > max(_WORTH_SHARE * direct, _WORTH_SECONDS)


def fold_limit(choice: Choice) -> float:
    """The ratio of bulk to shear modulus up to which a solver eliminates the pressure.

    Beyond it, the coarse space would lock, or a factorisation would lose too many digits.
    """
    return 10.0 if choice == Choice.TWO_LEVEL else 3e4


def factors_coarse(dim: int, unknowns: float) -> bool:
    """Whether the iterative solver factors its coarse matrix, rather than use multigrid on it."""
    return unknowns <= (1e6 if dim == 2 else 1.5e5)


def solver_bytes(work: Work, method: str = "auto") -> float:
    """About the memory that one system of the chosen solver keeps, over all ranks."""
    choice = choose_solver(work, method)
    if choice == Choice.BY_BLOCKS and not work.pressure:
        return 17 * work.factor_entries
    if choice != Choice.TWO_LEVEL:
        fill = 1.2 if work.dim == 2 else 1.0
        return 10.5 * fill * work.factor_entries + 21 * work.matrix_entries + 200 * work.unknowns
    coarse = work.dim * (work.facets - work.cells if work.dim == 2 else work.facets / 10)
    fill = 6 * math.log2(coarse + 2) if work.dim == 2 else 15 * coarse ** (1 / 3)
    # The smoother's blocks and their factors count as vectors too.
    vectors = 2 * work.block_size + (30 if work.pressure else 14) + (16 if work.solves > 2 else 0)
    lowest = coarse * (1500 + 10.5 * fill * factors_coarse(work.dim, coarse))
    return 4.7 * work.matrix_entries + 8 * vectors * work.unknowns + lowest


def set_up_bytes(work: Work, method: str = "auto") -> float:
    """About how much more than `solver_bytes` it takes to make a system, the matrix included."""
    choice = choose_solver(work, method)
    if choice == Choice.TWO_LEVEL:
        # The smoother, the coarse factors and the vectors come later, and take the matrix's place.
        return max(8 * work.matrix_entries - 8 * 35 * work.unknowns, 0)
    return (38 if work.pressure else 28 if choice == Choice.BY_BLOCKS else 16) * work.matrix_entries
