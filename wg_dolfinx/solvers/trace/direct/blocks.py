"""The block solvers: LU factorisations in which each facet's unknowns are one dense block.

In 2D they solve faster than a general sparse factorisation. They do not pivot, which is safe for a
positive definite matrix. For any other matrix, the factorisation is kept only if a trial solve is
exact to round-off. Otherwise the caller turns to a general sparse factorisation.

The matrix is the sum of the ranks' *shares*, each assembled from the cells that the rank owns. A
share has rows for the rank's own facets and for its *ghosts*, which other ranks own. Loads and
residuals are shares too.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.system import LinearSystem
from wg_dolfinx.solvers.trace.direct import serial_lu, substructuring
from wg_dolfinx.solvers.trace.facets import Facets

# Factors count as stable if their backward error is below this, which is close to round-off.
_STABLE = 1e-14


def solver_name(ranks: int) -> str:
    """The name by which reports call the block solver for this number of ranks."""
    return serial_lu.NAME if ranks == 1 else substructuring.NAME


def factor(matrix: sparse.bsr_array, facets: Facets) -> LinearSystem:
    """Factor a positive definite matrix. Collective.

    Args:
        matrix: This rank's share, with a block row for each facet. It is overwritten.
        facets: How the facets lie on the ranks, and which of their unknowns the supports fix.
    """
    fixed = facets.constraints.fixed
    if facets.comm.size == 1:
        return serial_lu.BlockLUSystem(matrix, fixed)
    return substructuring.SubstructuredSystem(matrix, fixed, facets.distribution)


def factor_if_stable(matrix: sparse.bsr_array, facets: Facets) -> LinearSystem | None:
    """Factor a matrix that may be indefinite, or give `None` if it needs pivoting. Collective.

    The matrix is left as it is, so that another solver can take it.
    """
    try:
        system = factor(matrix.copy(), facets)
    except SolveError:
        return None

    if _solves_exactly(system, matrix, facets):
        return system
    system.destroy()
    return None


def _solves_exactly(system: LinearSystem, matrix: sparse.bsr_array, facets: Facets) -> bool:
    """Whether a solve for a random load leaves a residual of only round-off. Collective."""
    # So that stiff and soft facets weigh alike, K u = f is tested as (S⁻¹ K S⁻¹) (S u) = S⁻¹ f.
    # S is `scales`, which makes the scaled diagonal about 1. The scaled load S⁻¹ f is random.
    diagonal = facets.at_unknowns(facets.stiffness(matrix))  # One value per facet, repeated.
    scales = np.sqrt(diagonal)
    load = scales * np.random.default_rng(0).normal(size=len(scales))

    # A ghost that touches no owned cell has only its diagonal block, and is not solved for here.
    blocks_per_row = np.diff(matrix.indptr)
    load[facets.at_unknowns(blocks_per_row <= 1)] = 0

    # The ranks' shares of the residual are summed. The rows of fixed unknowns do not count.
    solution = system.solve(load, fixed_values=None)
    residual = facets.distribution.summed(matrix @ solution - load) * facets.free

    # The scaled matrix has a norm of about 1, so the backward error is |S⁻¹ residual| / |S u|.
    local_squares = np.square([residual / scales, solution * scales]).sum(axis=1)
    residual_squared, solution_squared = facets.comm.allreduce(local_squares)
    return residual_squared <= _STABLE**2 * solution_squared
