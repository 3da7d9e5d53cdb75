"""Dense algebra on stacks of small matrices, which have the axes (matrix, row, column)."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.native import compiled


def cholesky(matrices: Floats) -> Floats | None:
    """L for each matrix L Lᵀ, or `None` if one is not finite and positive definite."""
    try:
        factors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return None
    # A NaN anywhere in a factor spreads to its last entry.
    return factors if np.isfinite(factors[:, -1, -1]).all() else None


def solve_lower(factors: Floats, right: Floats, transpose: bool = False) -> Floats:
    """L⁻¹ B for each lower triangular L, by substitution. NumPy has no batched routine for it.

    A product with an explicit inverse would lose twice the digits in a nearly incompressible cell.

    Args:
        factors: The matrices L.
        right: A matrix B for each L, or one for all of them.
        transpose: Whether to give L⁻ᵀ B instead.
    """
    shape = (len(factors), *right.shape[-2:])
    solutions = np.array(np.broadcast_to(right, shape), order="C")
    _substitute(factors, solutions, transpose)
    return solutions


@compiled
def _substitute(factors: Floats, solutions: Floats, transpose: bool) -> None:
    """Overwrite each B in `solutions` by the X with L X = B, or with Lᵀ X = B.

    The rows of X are found from the first to the last for L, and the other way round for Lᵀ.
    """
    num_matrices, num_rows, num_columns = solutions.shape
    remainder = np.empty(num_columns)
    for matrix in range(num_matrices):
        L = factors[matrix]
        X = solutions[matrix]
        for step in range(num_rows):
            row = num_rows - 1 - step if transpose else step
            for column in range(num_columns):
                remainder[column] = X[row, column]

            for earlier_step in range(step):
                known_row = num_rows - 1 - earlier_step if transpose else earlier_step
                entry = L[known_row, row] if transpose else L[row, known_row]
                if entry != 0:
                    for column in range(num_columns):
                        remainder[column] -= entry * X[known_row, column]

            reciprocal = 1 / L[row, row]
            for column in range(num_columns):
                X[row, column] = reciprocal * remainder[column]
