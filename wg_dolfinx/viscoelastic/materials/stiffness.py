"""The algebra and the checks of an anisotropic stiffness tensor C.

elasticity.py checks C with `check_stiffness`, and needs its inverse, the compliance. `in_basis`
writes C as a matrix in a basis of symmetric tensors. NumPy inverts that if C is constant. A C that
is a UFL expression goes through `ufl_entries`, `in_basis` and `ufl_inverse`.

C is given either with four indices, or as its Voigt matrix. That has the same entries, with no
factor of 2 or √2: its entry (I, J) is C_ijkl, where I is the Voigt index of ij and J that of kl.

The arrays here hold numbers, or UFL scalars as objects. Some have *leading* axes before the
tensor's own, for cells and points.
"""

from __future__ import annotations

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.tensors import tensor_basis

# The Voigt index of each pair (i, j). The orders are xx, yy, zz, yz, xz, xy and xx, yy, xy.
_VOIGT_3D = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
_VOIGT_2D = np.array([[0, 2], [2, 1]])

# A difference below this fraction of the tensor's largest entry is round-off.
_NOISE = 1e-10

# An eigenvalue below this fraction of the largest cannot be told from zero.
_LEAST_EIGENVALUE = 1e-15


def ufl_entries(C: Expr) -> np.ndarray:
    """The scalar entries of a UFL tensor, as an array of objects."""
    entries = np.empty(C.ufl_shape, dtype=object)
    for index in np.ndindex(C.ufl_shape):
        entries[index] = C[index]
    return entries


def in_basis(C: np.ndarray, basis: Floats, num_leading: int = 0) -> np.ndarray:
    """The matrix whose entry (a, b) is basis[a] : C : basis[b].

    Args:
        C: With four indices, or as a Voigt matrix. If it is 3D and the basis is 2D, only its
            entries in x and y are used.
        basis: Symmetric tensors, by tensor, row and column.
        num_leading: How many leading axes C has. The result keeps them.
    """
    size = basis.shape[1]
    tensor = _with_four_indices(C, num_leading)[..., :size, :size, :size, :size]

    # With each pair of indices as one, the double contractions are products of matrices.
    matrix = tensor.reshape(*C.shape[:num_leading], size**2, size**2)
    flat_basis = basis.reshape(len(basis), size**2)
    return flat_basis @ matrix @ flat_basis.T


def ufl_inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix of UFL scalars. UFL's own stops at 4 × 4.

    This is Gauss-Jordan elimination, which turns [A | I] into [I | A⁻¹], in one array. Step i makes
    column i of the left half a unit vector, and is the first to change column i of the right half.
    So the new right column is stored in place of the left one. No rows are swapped, since such a
    matrix has only positive pivots.
    """
    inverse = matrix.copy()
    for i in range(len(inverse)):
        pivot = inverse[i, i]
        scaled_row = np.array([entry / pivot for entry in inverse[i]], dtype=object)
        column = inverse[:, i].copy()

        # Divide row i by the pivot, and subtract column[k] times that from each other row k.
        inverse -= np.outer(column, scaled_row)
        inverse[i] = scaled_row

        # The same row operations, on the unit vector in column i of the right half.
        inverse[:, i] = [-entry / pivot for entry in column]
        inverse[i, i] = 1 / pivot
    return inverse


def check_stiffness(values: Floats, is_plane: bool) -> None:
    """Raise `InputError` unless a tensor is finite, symmetric and positive definite.

    Args:
        values: The tensor, with two leading axes for cells and points.
        is_plane: Whether it is for a plane model that has a zz stress, but no xz or yz. The
            tensor must then be 3D.
    """
    if not np.isfinite(values).all():
        raise InputError("The elasticity tensor is not finite. Check its entries.")
    C = _with_four_indices(values, num_leading=2)  # (cell, point, i, j, k, l)
    noise = _NOISE * np.abs(C).max(axis=(2, 3, 4, 5), keepdims=True)  # One for each cell and point.

    # The third symmetry, between k and l, follows from these two.
    pairs_swapped = np.einsum("...ijkl->...klij", C)
    first_two_swapped = np.einsum("...ijkl->...jikl", C)
    for mirrored in (pairs_swapped, first_two_swapped):
        if (np.abs(C - mirrored) > noise).any():
            raise InputError("The elasticity tensor is not symmetric. Check its entries.")

    # The eigenvalues of C as a map between symmetric tensors, in rising order.
    size = C.shape[-1]
    basis = tensor_basis(size, dim=size)  # Orthonormal, and with all the shears.
    eigenvalues = np.linalg.eigvalsh(in_basis(C, basis, num_leading=2))
    smallest = eigenvalues[..., 0]  # (cell, point)
    largest = eigenvalues[..., -1]
    if (smallest <= _LEAST_EIGENVALUE * largest).any():
        raise InputError(
            "The elasticity tensor is not positive definite: it has the eigenvalue "
            f"{eigenvalues.min():.6g}. Check its entries."
        )

    if is_plane:
        # An entry couples the plane to xz or yz if an odd number of its four indices are z.
        is_z = np.indices((3, 3, 3, 3)) == 2  # (which of the four indices, i, j, k, l)
        num_z_indices = is_z.sum(axis=0)
        couples = num_z_indices % 2 == 1
        if (couples & (np.abs(C) > noise)).any():
            raise InputError(
                "The elasticity tensor couples the xy plane to xz or yz shear, which a plane "
                "model cannot hold. Use a 3D mesh."
            )


def _with_four_indices(C: np.ndarray, num_leading: int) -> np.ndarray:
    """C[..., i, j, k, l], from a Voigt matrix or from a tensor that has four indices already."""
    if C.ndim == num_leading + 4:
        return C
    voigt = _VOIGT_3D if C.shape[-1] == 6 else _VOIGT_2D
    # The two arrays of Voigt indices broadcast to (i, j, k, l).
    of_ij = voigt[:, :, None, None]
    of_kl = voigt[None, None, :, :]
    return C[..., of_ij, of_kl]
