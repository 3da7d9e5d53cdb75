"""An orthonormal basis of symmetric tensors: the deviators first, the pressure last."""

from __future__ import annotations

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats


def tensor_basis(size: int, dim: int) -> Floats:
    """The basis of the size × size tensors whose shears lie within the first `dim` axes."""
    tensors = [np.diag([1.0] * i + [-i] + [0] * (size - i - 1)) for i in range(1, size)]
    for i, j in zip(*np.triu_indices(dim, 1), strict=True):
        shear = np.zeros((size, size))
        shear[i, j] = shear[j, i] = 1
        tensors.append(shear)
    return np.array([tensor / np.linalg.norm(tensor) for tensor in (*tensors, np.eye(size))])


def components(tensor: Expr, basis: Floats) -> Expr:
    """The coordinates of a tensor's symmetric part."""
    return ufl.as_vector(
        [sum(float(b[i, j]) * tensor[int(i), int(j)] for i, j in np.argwhere(b)) for b in basis]
    )


def from_components(vector: Expr, basis: Floats) -> Expr:
    """The tensor with these coordinates."""

    def entry(i: int, j: int) -> Expr:
        return sum(float(b[i, j]) * vector[c] for c, b in enumerate(basis) if b[i, j])

    axes = range(basis.shape[1])
    return ufl.as_matrix([[entry(i, j) for j in axes] for i in axes])


def resized(tensor: Expr, size: int) -> Expr:
    """A square tensor cut, or padded with zeros, to size × size."""
    own = tensor.ufl_shape[0]
    if own == size:
        return tensor
    return ufl.as_matrix(
        [[tensor[i, j] if max(i, j) < own else 0 for j in range(size)] for i in range(size)]
    )


def von_mises(stress: Floats) -> Floats:
    """The von Mises stress of 3 × 3 tensors."""
    mean = np.trace(stress, axis1=-2, axis2=-1)[..., None, None] / 3
    return np.sqrt(1.5 * np.square(stress - mean * np.eye(3)).sum(axis=(-2, -1)))
