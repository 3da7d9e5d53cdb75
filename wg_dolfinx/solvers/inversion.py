"""Invert stacks of small matrices, and find the singular ones, whatever their units."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.native import compiled

# A matrix that amplifies round-off by this much counts as singular.
SINGULAR = 1e13
_EPSILON = np.finfo(float).eps


def inverses(matrices: Floats, sizes: Indices) -> tuple[Floats, Mask]:
    """The inverses, and which matrices are singular. `sizes` counts each field's unknowns."""
    scales = _scales(matrices, sizes)
    inverse = np.multiply(scales[:, :, None], matrices, order="C")
    _gauss_jordan(inverse)
    inverse *= scales[:, None, :]
    return inverse, ~(_amplification(np.ascontiguousarray(matrices), inverse) < SINGULAR)


def least_determined(matrix: Floats, sizes: Indices) -> int:
    """The unknown that weighs most in the null vectors of a singular matrix."""
    scales = _scales(matrix[None], sizes)[0]
    left, _, right = np.linalg.svd(scales[:, None] * matrix * scales)
    return int(np.argmax(np.abs(right[-1]) + np.abs(left[:, -1])))


def _scales(matrices: Floats, sizes: Indices) -> Floats:
    """A factor for each field's rows, with which the pivots do not depend on the units."""
    sizes = sizes[sizes > 0]

    def largest(by_row: Floats) -> Floats:
        return np.maximum.reduceat(by_row, np.cumsum(sizes) - sizes, axis=1).repeat(sizes, axis=1)

    diagonal = largest(np.abs(np.einsum("pii->pi", matrices)))
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    if not scales.all():  # A constraint has no diagonal, and follows what it constrains.
        sums = largest((np.abs(matrices) @ scales[..., None])[..., 0])
        scales = np.where(scales > 0, scales, 1 / np.where(sums > 0, sums, 1))
    return scales


@compiled
def _gauss_jordan(matrices: Floats) -> None:
    """Invert in place, with row pivots. Cell blocks are small and sparse, so this beats LAPACK."""
    size = matrices.shape[1]
    width = -(-size // 16) * 16  # Whole vector registers leave no scalar remainder.
    X, row, pivots = np.zeros((size, width)), np.empty(width), np.empty(size, dtype=np.int64)
    for n in range(len(matrices)):
        for i in range(size):
            for j in range(width):
                X[i, j] = matrices[n, i, j] if j < size else 0.0
        for k in range(size):
            pivot, largest = k, abs(X[k, k])
            for i in range(k + 1, size):
                if abs(X[i, k]) > largest:
                    pivot, largest = i, abs(X[i, k])
            pivots[k], scale, X[pivot, k] = pivot, 1 / X[pivot, k], 1.0
            for j in range(width):
                row[j] = scale * X[pivot, j]
            if pivot != k:
                for j in range(width):
                    X[pivot, j] = X[k, j]
            for i in range(size):
                factor = X[i, k]
                if i != k and factor != 0:
                    for j in range(width):
                        X[i, j] -= factor * row[j]
                    X[i, k] = -factor * scale
            for j in range(width):
                X[k, j] = row[j]
        for i in range(size):
            for k in range(size - 1, -1, -1):
                X[i, k], X[i, pivots[k]] = X[i, pivots[k]], X[i, k]
            for j in range(size):
                matrices[n, i, j] = X[i, j]


@compiled
def _amplification(matrices: Floats, inverse: Floats) -> Floats:
    """How much inverting magnifies round-off. Unlike a condition number, it has no units."""
    count, size, _ = matrices.shape
    found = np.empty(count)
    for n in range(count):
        trace = growth = 0.0
        for i in range(size):
            for j in range(size):
                product = inverse[n, i, j] * matrices[n, j, i]
                trace += product
                growth += abs(product)
        # In a singular saddle point the inverse's large entries meet zeros, so only trace tells.
        found[n] = growth / size + abs(trace - size) / _EPSILON
    return found
