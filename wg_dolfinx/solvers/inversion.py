"""Invert stacks of small matrices, and find the singular ones, whatever their units."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask

# A matrix that amplifies round-off by this much counts as singular.
SINGULAR = 1e13


def inverses(matrices: Floats) -> tuple[Floats, Mask]:
    """The inverses, which hold only if no matrix is singular, and which matrices are."""
    scales = _scales(matrices)
    scaled = scales[:, :, None] * matrices
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan), np.linalg.slogdet(scaled).sign == 0
    # Unlike a condition number, these do not depend on the units. The second finds a singular
    # saddle point, in which the large entries of the inverse meet zeros of the matrix.
    products = inverse * scaled.transpose(0, 2, 1)
    residual = np.abs(products.sum(axis=(1, 2)) - matrices.shape[1]) / np.finfo(float).eps
    growth = np.abs(products, out=products).sum(axis=2).max(axis=1)
    inverse *= scales[:, None, :]
    return inverse, ~(np.maximum(growth, residual) < SINGULAR)


def least_determined(matrix: Floats) -> int:
    """The unknown that weighs most in the null vectors of a singular matrix."""
    scales = _scales(matrix[None])[0]
    left, _, right = np.linalg.svd(scales[:, None] * matrix * scales)
    return int(np.argmax(np.abs(right[-1]) + np.abs(left[:, -1])))


def _scales(matrices: Floats) -> Floats:
    """A factor for each row, with which the choice of pivots does not depend on the units."""
    diagonal = np.abs(np.einsum("pii->pi", matrices))
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    if not scales.all():  # A constraint has no diagonal entry, and follows what it constrains.
        sizes = (np.abs(matrices) @ scales[..., None])[..., 0]
        scales = np.where(scales > 0, scales, 1 / np.where(sizes > 0, sizes, 1))
    return scales
