"""The matrices of a bilinear form: a dense one for each patch, or a sparse one for each rank."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, ranges, transposed
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.assembly.kernels import TWO_SIDED, Integral, integral_types, integrals
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.topology import num_local, sum_over_ranks
from wg_dolfinx.errors import on_any_rank

# Scratch arrays of about this many numbers stay in the cache.
CHUNK_ENTRIES = 2**19


class PatchMatrices:
    """The matrices of a form, with its coefficients as they are now. Creation is collective.

    A patch is a cell, or the simplices of one polytope. Call this object to get their matrices.

    Args:
        form: A compiled bilinear form on the patches' mesh.
        test: The field of its rows.
        trial: The field of its columns.

    Attributes:
        couples_neighbours: Whether a dS integral ties dofs of different cells together. The
            matrices leave those terms out.

    Raises:
        InputError: If the form has integrals other than dx, ds and dS.
    """

    def __init__(self, form: fem.Form, test: Field, trial: Field) -> None:
        self._fields = test, trial
        self._shape = tuple(f.entities.shape[1] * f.per_entity for f in self._fields)
        self._one_sided = []
        two_sided = []
        for integral in integrals(form):
            if integral.cells.shape[1] == 2:
                two_sided.append(integral)
                continue
            counts = np.bincount(integral.cells[:, 0], minlength=len(test.nodes))
            order = np.argsort(integral.cells[:, 0], kind="stable")
            self._one_sided.append((integral, order, np.cumsum(counts) - counts, counts))
        self.couples_neighbours = False
        self._from_facets = self._fold(two_sided) if TWO_SIDED in integral_types(form) else None

    def __call__(self, patches: Indices) -> Floats:
        """One matrix for each of these patches, which must have equal numbers of dofs."""
        test, trial = self._fields
        cells, positions = test.patches.cells(patches)
        tensors = test.to_patch_basis(self._of_cells(cells), cells)
        tensors = transposed(trial.to_patch_basis(transposed(tensors), cells))
        shape = (len(patches), test.counts[patches[0]], trial.counts[patches[0]])
        if test.patches.are_cells and tensors.shape == shape:
            return tensors
        matrices = np.zeros(shape)
        tensors = np.ascontiguousarray(tensors)
        _merge(matrices, tensors, positions, test.slots(patches), trial.slots(patches))
        return matrices

    def _of_cells(self, cells: Indices) -> Floats:
        if self._from_facets is None:
            tensors = np.zeros((len(cells), *self._shape))
        else:
            tensors = self._from_facets[cells]
        for integral, order, starts, counts in self._one_sided:
            entities = order[ranges(starts[cells], counts[cells])]
            if self._shape == tuple(f.per_entity for f in self._fields):
                integral.add_to(tensors, np.repeat(np.arange(len(cells)), counts[cells]), entities)
                continue
            pieces = np.zeros((len(entities), *(f.per_entity for f in self._fields)))
            if len(entities):
                integral.add_to(pieces, np.arange(len(entities)), entities)
            rows = np.repeat(np.arange(len(cells)), counts[cells])
            self._place(tensors, pieces, rows, integral.facets[entities, 0])
        return tensors

    def _place(self, tensors: Floats, pieces: Floats, rows: Indices, facets: Indices) -> None:
        """Add the tensors of single facets to those of their cells."""
        starts = [
            (facets * (f.per_entity if f.on_facets else 0)).astype(np.int64)[:, None]
            for f in self._fields
        ]
        _merge(tensors, np.ascontiguousarray(pieces), rows.astype(np.int64), *starts)

    def _fold(self, two_sided: list[Integral]) -> Floats:
        """Share out the dS integrals between the cells on either side."""
        test, trial = self._fields
        mesh = test.patches.mesh
        cell_map = mesh.topology.index_map(mesh.topology.dim)
        tensors = np.zeros((num_local(cell_map), *self._shape))
        couples = False
        for integral in two_sided:
            every = np.arange(len(integral.cells))
            for entities in chunks(every, 4 * test.per_entity * trial.per_entity):
                macro = np.zeros((len(entities), 2, test.per_entity, 2, trial.per_entity))
                integral.add_to(macro, np.arange(len(entities)), entities)
                for side in range(2):
                    own, other = macro[:, side, :, side], macro[:, side, :, 1 - side]
                    # Both sides of a facet see the same dofs of a facet space.
                    if trial.on_facets:
                        own = own + other
                    elif test.on_facets:
                        own = own + macro[:, 1 - side, :, side]
                    else:
                        couples |= bool(np.abs(other).max() > 1e-13 * np.abs(macro).max())
                    cells, facets = integral.cells[entities, side], integral.facets[entities, side]
                    self._place(tensors, own, cells, facets)
        self.couples_neighbours = on_any_rank(mesh.comm, couples)
        return sum_over_ranks(cell_map, tensors)


def unassembled(form: fem.Form | None, test: Field, trial: Field) -> sparse.csr_array:
    """What this rank's cells add to a form's matrix, with nothing sent to other ranks.

    Args:
        form: A compiled bilinear form, or `None` for zero.
        test: The field of its rows.
        trial: The field of its columns.

    Returns:
        The matrix between the fields' local unknowns, ghosts included.
    """
    matrix = sparse.csr_array((test.size, trial.size))
    if form is not None:
        matrix = _by_dofs(form, test, trial)
    if test.modal:
        matrix = _pattern_product(test.expansion.T, matrix)
    return _pattern_product(matrix, trial.expansion) if trial.modal else matrix


def _pattern_product(left: sparse.sparray, right: sparse.sparray) -> sparse.csr_array:
    """The product, with its zeros kept, so that its pattern does not depend on the values."""
    left, right = left.tocsr(), right.tocsr()
    ones = [sparse.csr_array((np.ones(m.nnz), m.indices, m.indptr), m.shape) for m in (left, right)]
    return (left @ right + 1j * (ones[0] @ ones[1])).real


def _by_dofs(form: fem.Form, test: Field, trial: Field) -> sparse.csr_array:
    shape = test.size, trial.size
    # DOLFINx's own CSR matrix cannot be assembled with rectangular blocks.
    sizes = [field.block_size for field in (test, trial)]
    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    matrix.setSizes(shape, sizes)
    matrix.setType("aij")
    maps = [
        PETSc.LGMap().create(np.arange(n // size, dtype=PETSc.IntType), size, PETSc.COMM_SELF)
        for n, size in zip(shape, sizes, strict=True)
    ]
    matrix.setLGMap(*maps)
    matrix.setUp()
    assemble_matrix(matrix, form).assemble()
    starts, columns, values = matrix.getValuesCSR()
    for item in (matrix, *maps):
        item.destroy()
    return sparse.csr_array((values, columns, starts), shape=shape)


def chunks(items: Indices, entries_each: int) -> Iterator[Indices]:
    """Consecutive parts of `items`, small enough for the cache."""
    length = max(1, CHUNK_ENTRIES // max(entries_each, 1))
    for start in range(0, len(items), length):
        yield items[start : start + length]


@compiled
def _merge(
    matrices: Floats, pieces: Floats, targets: Indices, row_starts: Indices, column_starts: Indices
) -> None:
    """Add each piece to its target, block by block. A start of -1 drops a block."""
    height = pieces.shape[1] // row_starts.shape[1]
    width = pieces.shape[2] // column_starts.shape[1]
    for piece, target in enumerate(targets):
        for p, row in enumerate(row_starts[piece]):
            for q, column in enumerate(column_starts[piece]):
                if row >= 0 and column >= 0:
                    for i in range(height):
                        for j in range(width):
                            value = pieces[piece, p * height + i, q * width + j]
                            matrices[target, row + i, column + j] += value
