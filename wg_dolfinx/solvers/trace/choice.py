"""The choice of solver for the system for the traces, which are the unknowns on facets.

solver.py calls `choose_solver` with a `Work`: the sizes of the system, as totals over all ranks,
and the number of solves that one matrix will serve. It gets one of three families:

1. The *iterative* solver, if a factorisation would not fit in memory or would be clearly slower.
2. Otherwise the *block* solvers, which are direct and for 2D only, if they fit and are no slower.
3. Otherwise the general *sparse* direct solver.

The times are foretold by formulas that were fitted to runs on one core. They never depend on the
machine at hand, so a case gets the same solver everywhere. docs/solvers.md explains this to users.
"""

from __future__ import annotations

import enum
import math

from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.trace.work import Work

METHODS = ("auto", "direct", "iterative")
# A value for `Work.solves` so large that it gets a factorisation whenever one fits in memory.
COUNTLESS = 1e9
# The iterations of a solve. `_ITERATIVE_SOLVE_SECONDS` already includes them.
USUAL_ITERATIONS = 40

# The most entries of a triangular factor that "auto" allows in a serial run: they take about 6 GB.
_MOST_FACTOR_ENTRIES = 4e8
# A factorisation is exact, so iteration must promise to save both this share and these seconds.
_LEAST_SHARE_SAVED = 0.2
_LEAST_SECONDS_SAVED = 0.3

# The seconds of a sparse direct solver.
_COPY_SECONDS = 4e-8  # to copy the matrix, for each of its entries
_FACTOR_SECONDS_2D = 5e-8  # to factor, for each entry of the factor
_FACTOR_SECONDS_3D = 3.5e-8  # the same in 3D
_DENSE_SECONDS_3D = 1.2e-11  # more in 3D for the factor's dense parts, times its entries ** 1.5
_SUBSTITUTION_SECONDS = 3e-9  # to solve once, for each entry of the factor
# Each new factorisation is tested by so many extra solves.
_TRIAL_SOLVES = 2

# The seconds of the iterative solver, for each entry of the matrix.
_SET_UP_SECONDS = 6e-8  # to build the preconditioner, once for each matrix
_ITERATIVE_SOLVE_SECONDS = 2.4e-7  # to solve once, with all its iterations
# Each solve takes this many times as long with an *ill-scaled penalty*: a stabiliser that can be
# out of all proportion to the cells' stiffness.
_ILL_SCALED_SLOWDOWN = 5

# The block solvers factor more slowly than the sparse one, but solve faster. These are the
# differences in seconds, for each entry of the factor.
_BLOCK_FACTOR_SECONDS_LOST = 5e-8
_BLOCK_SOLVE_SECONDS_SAVED = 2.5e-9
# They are taken if they lose less than this many seconds in all.
_NEGLIGIBLE_SECONDS = 0.05
# They are never taken for more unknowns on each rank than this.
_MOST_BLOCK_UNKNOWNS = 4e5
# In parallel, they keep a dense matrix on every rank for the *interface*, the unknowns between
# ranks. Its entries must stay within one of two limits: in all, or for each of a rank's unknowns.
_MOST_INTERFACE_ENTRIES = 1e6
_MOST_INTERFACE_ENTRIES_PER_UNKNOWN = 50

# To *fold* the cells' pressures is to eliminate them, which puts the whole bulk modulus into the
# matrix. Beyond this ratio of bulk to shear modulus, the iterative solver's coarse space would then
# lock, and iteration would be slow.
_ITERATIVE_FOLD_LIMIT = 10.0
# The ratio beyond which a factorisation would lose too many digits.
_DIRECT_FOLD_LIMIT = 3e4

# The coarse matrix of the iterative solver is cheap to factor up to so many unknowns.
_MOST_FACTORED_COARSE_2D = 1e6
_MOST_FACTORED_COARSE_3D = 1.5e5


class Choice(enum.Enum):
    """The families of solvers.

    Attributes:
        BY_BLOCKS: An LU factorisation with one dense block for each facet, for 2D.
        SPARSE_DIRECT: A general sparse factorisation, such as MUMPS's.
        TWO_LEVEL: A Krylov method, preconditioned by a smoother and a coarse solve.
    """

    BY_BLOCKS = enum.auto()
    SPARSE_DIRECT = enum.auto()
    TWO_LEVEL = enum.auto()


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
    return Choice.BY_BLOCKS if _blocks_pay(work) else Choice.SPARSE_DIRECT


def fold_limit(choice: Choice) -> float:
    """The ratio of bulk to shear modulus up to which a solver eliminates the cells' pressures."""
    return _ITERATIVE_FOLD_LIMIT if choice == Choice.TWO_LEVEL else _DIRECT_FOLD_LIMIT


def factors_coarse(dim: int, unknowns: float) -> bool:
    """Whether the iterative solver factors its coarse matrix, rather than use multigrid on it."""
    return unknowns <= (_MOST_FACTORED_COARSE_2D if dim == 2 else _MOST_FACTORED_COARSE_3D)


def _iteration_pays(work: Work) -> bool:
    """Whether factors would not fit in memory, or would be clearly slower than iteration."""
    slowdown = _ILL_SCALED_SLOWDOWN if work.ill_scaled_penalty else 1
    # Memory comes first. The limit on the total over all ranks is 6 GB × √(ranks × slowdown).
    # A slowdown raises it because iteration is then a worse way out.
    most_factor_entries = _MOST_FACTOR_ENTRIES * math.sqrt(work.ranks * slowdown)
    if work.factor_entries > most_factor_entries:
        return True

    # Both times are those of one core, whatever the number of ranks.
    direct_seconds = _direct_seconds(work)
    solving_per_entry = work.solves * slowdown * _ITERATIVE_SOLVE_SECONDS
    iterative_seconds = work.matrix_entries * (_SET_UP_SECONDS + solving_per_entry)
    least_saving = max(_LEAST_SHARE_SAVED * direct_seconds, _LEAST_SECONDS_SAVED)
    return direct_seconds - iterative_seconds > least_saving


def _direct_seconds(work: Work) -> float:
    """About the time that a sparse direct solver takes for one matrix and all its solves."""
    entries = work.factor_entries
    if work.dim == 2:
        factoring = _FACTOR_SECONDS_2D * entries
    else:
        factoring = _FACTOR_SECONDS_3D * entries + _DENSE_SECONDS_3D * entries**1.5

    copying = _COPY_SECONDS * work.matrix_entries
    solving = (work.solves + _TRIAL_SOLVES) * _SUBSTITUTION_SECONDS * entries
    return copying + factoring + solving


def _blocks_pay(work: Work) -> bool:
    """Whether the block solvers fit in memory, and lose next to no time against the sparse one."""
    if work.dim != 2 or work.unknowns > _MOST_BLOCK_UNKNOWNS * work.ranks:
        return False

    interface_entries = work.shared_unknowns**2  # `shared_unknowns` counts those between ranks.
    in_proportion = _MOST_INTERFACE_ENTRIES_PER_UNKNOWN * work.unknowns / work.ranks
    if interface_entries > max(_MOST_INTERFACE_ENTRIES, in_proportion):
        return False

    # This is the time lost against the sparse solver. Beyond 20 solves it is negative: a gain.
    lost_per_entry = _BLOCK_FACTOR_SECONDS_LOST - work.solves * _BLOCK_SOLVE_SECONDS_SAVED
    return work.factor_entries * lost_per_entry < _NEGLIGIBLE_SECONDS
