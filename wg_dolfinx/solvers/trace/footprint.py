"""About how much memory the solver for the unknowns on facets takes, over all ranks.

`viscoelastic/ram.py` uses this to estimate the memory of a run. A solver keeps `solver_bytes`, and
needs `set_up_bytes` more while it is being made. Both follow from the sizes in a `Work`, so they
are known before any mesh exists. The constants were fitted to runs.

There is one estimate for each answer of `choose_solver`:

- `SPARSE_DIRECT`: a *sparse direct* solver, such as MUMPS.
- `BY_BLOCKS`: the *block solvers*, which are LU factorisations for 2D. They cannot take a pressure
  in each cell, so with `work.pressure` the sparse direct solver stands in for them.
- `TWO_LEVEL`: the *iterative* solver. Its fine level is on the facets, and its coarse one on the
  vertices.
"""

from __future__ import annotations

import math

from wg_dolfinx.solvers.trace.choice import Choice, choose_solver, factors_coarse
from wg_dolfinx.solvers.trace.work import Work

_FLOAT_BYTES = 8

# The bytes that are kept for each entry of a triangular factor. The block solvers keep L and U.
_BLOCK_FACTOR_BYTES = 17
_SPARSE_FACTOR_BYTES = 10.5
# In 2D, a sparse direct solver's factors take this much more than their entries foretell.
_SPARSE_EXCESS_2D = 1.2
# It also keeps so many bytes for each entry of the matrix, and for each unknown.
_SPARSE_MATRIX_BYTES = 21
_SPARSE_UNKNOWN_BYTES = 200

# The bytes that the iterative solver keeps for each entry of the whole matrix. They are fewer than
# a float's, since it stores only one triangle of the symmetric matrix.
_ITERATIVE_MATRIX_BYTES = 4.7
# Its work vectors: without a pressure, and with one, which takes GMRES.
_CG_VECTORS = 14
_GMRES_VECTORS = 30
# If one matrix serves more solves than this, each starts from a guess made of earlier solutions.
MOST_SOLVES_WITHOUT_GUESS = 2
# That takes so many more vectors.
_GUESS_VECTORS = 16
# The bytes for each unknown of its coarse level, apart from the factors.
_COARSE_UNKNOWN_BYTES = 1500
# A row of the factor of n coarse unknowns has about so many entries:
_COARSE_FILL_2D = 6  # times log₂ n
_COARSE_FILL_3D = 15  # times n^(1/3)
# A mesh of tetrahedra has about so many facets for each vertex.
_FACETS_PER_VERTEX_3D = 10

# The bytes that a direct solver needs for a while in its set-up, for each entry of the matrix.
# The first is for a system with a pressure, which is a saddle point problem.
_SADDLE_SET_UP_BYTES = 38
_BLOCK_SET_UP_BYTES = 28
_SPARSE_SET_UP_BYTES = 16
# The iterative solver frees the caller's matrix before it makes its smoother, coarse factors and
# work vectors. Those take about as much as so many vectors, and reuse the matrix's memory.
_LATE_VECTORS = 35


def solver_bytes(work: Work, method: str = "auto") -> float:
    """About the memory that the chosen solver keeps for one matrix.

    Args:
        work: The sizes of the system. Its `factor_entries` counts one triangular factor.
        method: The user's "direct", "iterative" or "auto", which `choose_solver` follows.
    """
    choice = choose_solver(work, method)
    if choice == Choice.TWO_LEVEL:
        return _fine_level_bytes(work) + _coarse_level_bytes(work)
    if choice == Choice.BY_BLOCKS and not work.pressure:
        return _BLOCK_FACTOR_BYTES * work.factor_entries

    excess = _SPARSE_EXCESS_2D if work.dim == 2 else 1.0
    return (
        _SPARSE_FACTOR_BYTES * excess * work.factor_entries
        + _SPARSE_MATRIX_BYTES * work.matrix_entries
        + _SPARSE_UNKNOWN_BYTES * work.unknowns
    )


def set_up_bytes(work: Work, method: str = "auto") -> float:
    """About how much more than `solver_bytes` the set-up takes, the given matrix included."""
    choice = choose_solver(work, method)
    if choice == Choice.TWO_LEVEL:
        # The caller's matrix and the arrays made after it is freed never exist together.
        # `solver_bytes` counts those arrays, so only the matrix's excess over them is extra.
        late_floats = _LATE_VECTORS * work.unknowns
        return max(_FLOAT_BYTES * (work.matrix_entries - late_floats), 0)
    if work.pressure:  # The sparse direct solver takes it, whichever factorisation was chosen.
        return _SADDLE_SET_UP_BYTES * work.matrix_entries
    if choice == Choice.BY_BLOCKS:
        return _BLOCK_SET_UP_BYTES * work.matrix_entries
    return _SPARSE_SET_UP_BYTES * work.matrix_entries


def _fine_level_bytes(work: Work) -> float:
    """The iterative solver's matrix, smoother and vectors."""
    # Memory is counted in vectors, each of `work.unknowns` floats. The smoother has a square
    # matrix for the `block_size` unknowns of each facet. Together these take as much as
    # `block_size` vectors, and so do their factors.
    vectors = 2 * work.block_size
    vectors += _GMRES_VECTORS if work.pressure else _CG_VECTORS
    if work.solves > MOST_SOLVES_WITHOUT_GUESS:
        vectors += _GUESS_VECTORS
    return _ITERATIVE_MATRIX_BYTES * work.matrix_entries + _FLOAT_BYTES * vectors * work.unknowns


def _coarse_level_bytes(work: Work) -> float:
    """The iterative solver's coarse level, which has one displacement at each vertex."""
    if work.dim == 2:
        # By Euler's formula, there are about as many vertices as facets less cells.
        coarse_unknowns: float = work.dim * (work.facets - work.cells)
        row_entries = _COARSE_FILL_2D * math.log2(coarse_unknowns + 2)  # + 2 avoids log(0).
    else:
        coarse_unknowns = work.dim * (work.facets / _FACETS_PER_VERTEX_3D)
        row_entries = _COARSE_FILL_3D * coarse_unknowns ** (1 / 3)

    # A small coarse matrix is factored. A large one gets multigrid, and so has no factors.
    if factors_coarse(work.dim, coarse_unknowns):
        return coarse_unknowns * (_COARSE_UNKNOWN_BYTES + _SPARSE_FACTOR_BYTES * row_entries)
    return coarse_unknowns * _COARSE_UNKNOWN_BYTES
