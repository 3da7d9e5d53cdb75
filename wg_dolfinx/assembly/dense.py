"""Dense algebra on stacks of small matrices, where NumPy has no batched routine."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.native import compiled


def inverse_cholesky(matrices: Floats) -> Floats:
    """L⁻¹ for each matrix L Lᵀ. All are NaN if one is not positive definite."""
    try:
        return _invert_lower(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)


@compiled
def _invert_lower(factors: Floats) -> Floats:
    inverses = np.zeros_like(factors)
    for n in range(len(factors)):
        L, inverse = factors[n], inverses[n]
        for i in range(len(L)):
            scale = inverse[i, i] = 1 / L[i, i]
            for k in range(i):
                factor = scale * L[i, k]
                for j in range(k + 1):
                    inverse[i, j] -= factor * inverse[k, j]
    return inverses
