"""Symmetric tensors as vectors of *components*: their coordinates in an orthonormal basis.

The deviators come first in that basis, and the identity comes last. So the last component of a
stress stands for its mean, and the last component of a strain for the change of volume.

Since the basis is orthonormal, σ : ε is the dot product of the components, and an elasticity
tensor is a symmetric matrix. `components` and `from_components` convert UFL tensors both ways,
given the `basis` from `tensor_basis`.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats


def tensor_basis(size: int, dim: int) -> Floats:
    """The orthonormal tensors, by component, row and column.

    Args:
        size: The number of rows of a tensor.
        dim: The shears lie within this many axes. So size = 3 and dim = 2 suit a plane model,
            which has a zz stress, but no xz or yz.
    """
    tensors = []

    # The diagonal deviators are (1, -1, 0) and (1, 1, -2).
    for axis in range(1, size):
        diagonal = np.zeros(size)
        diagonal[:axis] = 1
        diagonal[axis] = -axis
        tensors.append(np.diag(diagonal))

    for i, j in combinations(range(dim), 2):
        shear = np.zeros((size, size))
        shear[i, j] = 1
        shear[j, i] = 1
        tensors.append(shear)

    tensors.append(np.eye(size))
    return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors])


def components(tensor: Expr, basis: Floats) -> Expr:
    """The components of a UFL tensor's symmetric part."""

    def along(direction: Floats) -> Expr:
        nonzero = np.argwhere(direction).tolist()
        return sum(float(direction[i, j]) * tensor[i, j] for i, j in nonzero)

    return ufl.as_vector([along(direction) for direction in basis])


def from_components(vector: Expr, basis: Floats) -> Expr:
    """The UFL tensor with these components."""

    def entry(i: int, j: int) -> Expr:
        factors = basis[:, i, j].tolist()
        return sum(factor * vector[index] for index, factor in enumerate(factors) if factor)

    axes = range(basis.shape[1])
    return ufl.as_matrix([[entry(i, j) for j in axes] for i in axes])


def resized(tensor: Expr, size: int) -> Expr:
    """A square UFL tensor cut, or padded with zeros, to size × size."""
    old_size = tensor.ufl_shape[0]
    if old_size == size:
        return tensor

    def entry(i: int, j: int) -> Expr | int:
        return tensor[i, j] if max(i, j) < old_size else 0

    return ufl.as_matrix([[entry(i, j) for j in range(size)] for i in range(size)])


def von_mises(stress: Floats) -> Floats:
    """The von Mises stress of 3 × 3 tensors, which are on the last two axes."""
    mean = np.trace(stress, axis1=-2, axis2=-1)[..., None, None] / 3
    squared_deviator = np.square(stress - mean * np.eye(3)).sum(axis=(-2, -1))
    return np.sqrt(1.5 * squared_deviator)
