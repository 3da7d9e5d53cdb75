"""What one rank's cells add to the sparse matrix of a bilinear form.

Nothing is sent to other ranks, so the true matrix is the sum of the ranks' matrices. This serves
the forms that have no dense matrix on each cell, such as those that tie neighbours together.

A `Field` is a function space with `size` dofs on this rank, ghosts included. Its *unknowns* are
those dofs, unless it is *modal*, which means that it has one polynomial on each polytope. The
unknowns are then that polynomial's coefficients, and the matrix `expansion` takes them to the dofs.
"""

from __future__ import annotations

import numpy as np
from dolfinx import cpp, fem
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.fields import Field


def rank_matrix(form: fem.Form | None, test: Field, trial: Field) -> sparse.csr_array:
    """This rank's part of a form's matrix. Its sparsity pattern does not depend on the values.

    Args:
        form: A compiled bilinear form, or `None` for zero.
        test: The field of its rows.
        trial: The field of its columns.

    Returns:
        The matrix between the fields' unknowns on this rank, ghosts included.
    """
    if form is None:
        matrix = sparse.csr_array((test.size, trial.size))
    else:
        matrix = _assembled_by_dolfinx(form, test, trial)

    if test.modal:
        matrix = _product_keeping_zeros(test.expansion.T, matrix)
    if trial.modal:
        matrix = _product_keeping_zeros(matrix, trial.expansion)
    return matrix


def _assembled_by_dolfinx(form: fem.Form, test: Field, trial: Field) -> sparse.csr_array:
    """The matrix between DOLFINx's dofs.

    It goes through a serial PETSc matrix, since DOLFINx's own CSR matrix cannot be assembled with
    rectangular blocks.
    """
    shape = (test.size, trial.size)
    row_map = _identity_map(test)
    column_map = _identity_map(trial)

    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    matrix.setSizes(shape, [test.block_size, trial.block_size])
    matrix.setType("aij")
    matrix.setLGMap(row_map, column_map)
    matrix.setUp()

    # `dolfinx.fem.petsc` wraps this call, but is not imported. It makes the symbols of PETSc's HDF5
    # library global, and an h5py that brings its own copy then fails to load.
    constants = fem.pack_constants(form)
    coefficients = fem.pack_coefficients(form)
    cpp.fem.petsc.assemble_matrix(matrix, form._cpp_object, constants, coefficients, [])
    matrix.assemble()
    row_starts, columns, values = matrix.getValuesCSR()

    for petsc_object in (matrix, row_map, column_map):
        petsc_object.destroy()
    return sparse.csr_array((values, columns, row_starts), shape=shape)


def _identity_map(field: Field) -> PETSc.LGMap:
    """A local-to-global map that leaves this rank's numbering of the dofs as it is."""
    blocks = np.arange(field.size // field.block_size, dtype=PETSc.IntType)
    return PETSc.LGMap().create(blocks, field.block_size, PETSc.COMM_SELF)


def _product_keeping_zeros(left: sparse.sparray, right: sparse.sparray) -> sparse.csr_array:
    """The product, with an entry wherever the two patterns give one, even if its value is zero."""
    left = left.tocsr()
    right = right.tocsr()
    pattern = _ones_like(left) @ _ones_like(right)
    # SciPy drops zeros from a product or a sum. An imaginary part keeps every entry nonzero.
    return (left @ right + 1j * pattern).real


def _ones_like(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
