"""Dense algebra on stacks of small matrices, where NumPy has no batched routine."""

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
    return factors if np.isfinite(factors[:, -1, -1]).all() else None


def solve_lower(factors: Floats, right: Floats, transpose: bool = False) -> Floats:
    """L⁻¹ B, or L⁻ᵀ B, for each pair.

    A product with an explicit inverse would lose twice the digits in a nearly incompressible cell.
    """
    solutions = np.array(np.broadcast_to(right, (len(factors), *right.shape[-2:])), order="C")
    _substitute(factors, solutions, transpose)
    return solutions


@compiled
def _substitute(factors: Floats, solutions: Floats, transpose: bool) -> None:
    count, size, width = solutions.shape
    row = np.empty(width)
    for n in range(count):
        L, X = factors[n], solutions[n]
        for step in range(size):
            i = size - 1 - step if transpose else step
            for j in range(width):
                row[j] = X[i, j]
            for known in range(step):
                k = size - 1 - known if transpose else known
                factor = L[k, i] if transpose else L[i, k]
                if factor != 0:
                    for j in range(width):
                        row[j] -= factor * X[k, j]
            scale = 1 / L[i, i]
            for j in range(width):
                X[i, j] = scale * row[j]
