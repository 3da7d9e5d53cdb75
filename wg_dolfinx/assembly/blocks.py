"""The dense matrix of a bilinear form on each patch.

The condensed solver eliminates unknowns patch by patch, and gets the matrices for that from here.
A *cell* is a simplex of the DOLFINx mesh. A *patch* is one cell, or the cells that make up one
polytope. Its matrix takes three steps:

1. FFCx's kernels give a tensor for each *entity* of an integral, which is a cell or a facet. These
   are added up into one matrix for each cell. A field on facets has the dofs of each of the cell's
   facets in turn.
2. Rows and columns are changed from the reference element's basis to the patch's basis. On a
   polytope, that is a basis of the polynomials on the whole polytope.
3. The matrices of a patch's cells are added up.

A `Field` tells where the dofs of the test or the trial space lie. It has `per_entity` dofs in one
tensor, `per_cell` in a cell's matrix, and `counts[patch]` in a patch's matrix. On a triangle, a
field that is `on_facets` with 2 dofs on each has `per_entity` 2 and `per_cell` 6. For a field on
cells, the two numbers are equal.

A field may live on a *submesh*, which has only some of the cells or facets. It *lacks* the others.
For example, a trace lacks the facets inside a polytope. A cell's matrix has rows and columns even
for what is lacking, but a patch's matrix does not. That one lists the dofs cell by cell, and facet
by facet within a cell. Only if a field has one polynomial on each patch do its cells share rows.
"""

from __future__ import annotations

import math

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices, chunks, ranges, transposed
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.assembly.kernels import TWO_SIDED, Integral, integral_types, integrals
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.topology import num_local, sum_over_ranks
from wg_dolfinx.errors import on_any_rank

# Terms that tie two cells together count as round-off below this fraction of the largest term.
_ROUND_OFF = 1e-13


class PatchMatrices:
    """The matrices of a form, with its coefficients as they are now. Creation is collective.

    Call this object with some patches to get their matrices.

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
        self._test = test
        self._trial = trial
        self._cell_shape = (test.per_cell, trial.per_cell)

        # A dx or ds integral sees one cell at a time. A dS integral sees both sides of a facet.
        self._one_sided: list[_IndexedIntegral] = []
        two_sided = []
        num_owned_cells = len(test.nodes)  # `nodes` has a row for each owned cell.
        for integral in integrals(form):
            if integral.is_two_sided:
                two_sided.append(integral)
            else:
                self._one_sided.append(_IndexedIntegral(integral, num_owned_cells))

        # The dS terms need communication, so they are found here, for all cells at once. The form
        # is asked whether it has any, since this rank may have no facets for them.
        self.couples_neighbours = False
        self._two_sided_terms: Floats | None = None
        if TWO_SIDED in integral_types(form):
            self._assemble_two_sided(two_sided)

    def __call__(self, patches: Indices) -> Floats:
        """The matrices, by patch, row and column. The patches must have equal numbers of dofs."""
        test = self._test
        trial = self._trial
        # `cells` lists the cells patch by patch. `patch_of_cell[i]` is the position in `patches` of
        # the patch of `cells[i]`, so it indexes the result.
        cells, patch_of_cell = test.patches.cells(patches)

        # `to_patch_basis` changes rows, so the columns are changed in the transpose.
        by_cell = test.to_patch_basis(self._cell_matrices(cells), cells)
        by_cell = transposed(trial.to_patch_basis(transposed(by_cell), cells))

        shape = (len(patches), test.counts[patches[0]], trial.counts[patches[0]])
        # If each patch is one cell, there is nothing to add up. But the shapes still differ where a
        # field on a submesh lacks some of a cell's dofs, which must then be dropped.
        if test.patches.are_cells and by_cell.shape == shape:
            return by_cell

        # `slots` tells where the dofs of each facet start in the patch's matrix, by cell and facet.
        # For a field on cells, its shape is (cell, 1). A start of -1 drops the dofs of a cell or
        # facet that the field lacks, such as a facet inside a polytope.
        by_patch = np.zeros(shape)
        by_cell = np.ascontiguousarray(by_cell)  # See `_add_blocks` for why.
        _add_blocks(
            by_patch,
            pieces=by_cell,
            targets=patch_of_cell,
            row_starts=test.slots(patches),
            column_starts=trial.slots(patches),
        )
        return by_patch

    def _cell_matrices(self, cells: Indices) -> Floats:
        """The sum of all integrals in the reference basis, by cell, row and column."""
        if self._two_sided_terms is None:
            matrices = np.zeros((len(cells), *self._cell_shape))
        else:
            matrices = self._two_sided_terms[cells]  # A copy, so it is safe to add to.

        # `Integral.add_to` adds the tensor of `entities[i]` to the matrix number `targets[i]`.
        for indexed in self._one_sided:
            integral = indexed.integral
            entities, targets = indexed.entities_of(cells)
            if not (self._test.on_facets or self._trial.on_facets):
                # An entity's tensor has the shape of the whole cell's matrix.
                integral.add_to(matrices, targets, entities)
            elif len(entities):
                # A facet's tensor is only a part of its cell's matrix, so it is made apart.
                # This assumes a ds integral: a field on facets must not appear in a dx integral.
                # That is not checked here, and such a tensor would go to the cell's facet 0.
                tensors = np.zeros((len(entities), self._test.per_entity, self._trial.per_entity))
                integral.add_to(tensors, targets=np.arange(len(entities)), entities=entities)
                # `integral.facets[entity, side]` is the facet's number within the cell on a side.
                facets_in_cells = integral.facets[entities, 0]
                self._add_facet_tensors(matrices, tensors, targets, facets_in_cells)
        return matrices

    def _add_facet_tensors(
        self, matrices: Floats, tensors: Floats, targets: Indices, facets: Indices
    ) -> None:
        """Add the tensors of single facets to the matrices of their cells.

        Args:
            matrices: By cell, row and column.
            tensors: By facet, row and column.
            targets: The matrix that each tensor is added to.
            facets: Each facet's number within its cell.
        """
        # See `_add_blocks` for why the arrays are converted.
        _add_blocks(
            matrices,
            pieces=np.ascontiguousarray(tensors),
            targets=targets.astype(np.int64),
            row_starts=_first_dofs(self._test, facets),
            column_starts=_first_dofs(self._trial, facets),
        )

    def _assemble_two_sided(self, two_sided: list[Integral]) -> None:
        """Share out the dS integrals between the cells on either side. Collective.

        It sets `_two_sided_terms`, by cell, row and column, and also `couples_neighbours`.
        """
        mesh = self._test.patches.mesh
        cell_map = mesh.topology.index_map(mesh.topology.dim)
        matrices = np.zeros((num_local(cell_map), *self._cell_shape))  # Ghost cells have rows too.
        shape = (2, self._test.per_entity, 2, self._trial.per_entity)
        # Only two fields on cells can tie neighbours together. A field on facets has the same dofs
        # on both sides, so each of its terms fits into the matrix of one of the two cells.
        both_on_cells = not (self._test.on_facets or self._trial.on_facets)

        couples = False
        for integral in two_sided:
            # The facets are taken in chunks, to bound the memory of their tensors.
            for entities in chunks(np.arange(len(integral.cells)), math.prod(shape)):
                # (facet, test side, row, trial side, column)
                tensors = np.zeros((len(entities), *shape))
                integral.add_to(tensors, targets=np.arange(len(entities)), entities=entities)
                if both_on_cells and _ties_sides_together(tensors):
                    couples = True
                for side in range(2):
                    cells = integral.cells[entities, side]
                    facets = integral.facets[entities, side]
                    self._add_facet_tensors(matrices, self._share(tensors, side), cells, facets)

        self.couples_neighbours = on_any_rank(mesh.comm, couples)
        # A facet's rank has also found the share of a ghost cell, which that cell's owner needs.
        self._two_sided_terms = sum_over_ranks(cell_map, matrices)

    def _share(self, tensors: Floats, side: int) -> Floats:
        """The part of dS tensors that belongs to the cell on one side, by facet, row and column.

        `tensors` has the axes (facet, test side, row, trial side, column). Of its four quarters
        (test side, trial side), a cell always gets (own, own). The two mixed ones go as follows,
        since both sides see the same dofs of a field on facets:

        - If the trial field is on facets, a quarter goes to the cell on its test side.
        - If only the test field is on facets, it goes to the cell on its trial side.
        - If both are on cells, it ties two cells together, and is dropped.
        """
        other_side = 1 - side
        share = tensors[:, side, :, side]
        if self._trial.on_facets:
            return share + tensors[:, side, :, other_side]
        if self._test.on_facets:
            return share + tensors[:, other_side, :, side]
        return share


class _IndexedIntegral:
    """A dx or ds integral, with an index from each cell to the entities that belong to it."""

    def __init__(self, integral: Integral, num_cells: int) -> None:
        self.integral = integral
        cell_of_entity = integral.cells[:, 0]  # The cell on each entity's only side.
        self._entities_by_cell = np.argsort(cell_of_entity, kind="stable")
        self._counts = np.bincount(cell_of_entity, minlength=num_cells)
        self._starts = np.cumsum(self._counts) - self._counts

    def entities_of(self, cells: Indices) -> tuple[Indices, Indices]:
        """The entities of these cells in turn, and the position in `cells` of each one's cell."""
        counts = self._counts[cells]
        # Each cell's entities are one run of the sorted ones, and `ranges` joins the runs' indices.
        entities = self._entities_by_cell[ranges(starts=self._starts[cells], counts=counts)]
        return entities, np.repeat(np.arange(len(cells)), counts)


def _ties_sides_together(tensors: Floats) -> bool:
    """Whether dS tensors have more than round-off in a row and a column of different sides.

    `tensors` has the axes (facet, test side, row, trial side, column).
    """
    threshold = _ROUND_OFF * np.abs(tensors).max()
    return any(np.abs(tensors[:, side, :, 1 - side]).max() > threshold for side in range(2))


def _first_dofs(field: Field, facets: Indices) -> Indices:
    """Where a field's dofs start in a cell's matrix, for an integral over each of these facets.

    The shape is (facet, 1), as `_add_blocks` needs for pieces that are one block each. See
    there for why the type is int64.
    """
    # A field on the cell itself has the same dofs for every facet, and they start at 0.
    dofs_per_facet = field.per_entity if field.on_facets else 0
    return (facets * dofs_per_facet).astype(np.int64)[:, None]


@compiled
def _add_blocks(
    matrices: Floats, pieces: Floats, targets: Indices, row_starts: Indices, column_starts: Indices
) -> None:
    """Cut each piece into equal blocks, and add each block at its own place in a matrix.

    Block (r, c) of piece p is added to `matrices[targets[p]]`, with its first entry in the row
    `row_starts[p, r]` and the column `column_starts[p, c]`.

    Numba compiles this again for each new integer type or memory layout of its arguments. Callers
    pass int64 indices and C-contiguous pieces, so that one compiled version serves them all.

    Args:
        matrices: By matrix, row and column.
        pieces: By piece, row and column.
        targets: The matrix that each piece is added to.
        row_starts: By piece and row of blocks, the row of the matrix at which it starts. A start
            of -1 drops the blocks.
        column_starts: The same for the columns.
    """
    height = pieces.shape[1] // row_starts.shape[1]
    width = pieces.shape[2] // column_starts.shape[1]
    for piece, target in enumerate(targets):
        for block_row, row in enumerate(row_starts[piece]):
            for block_column, column in enumerate(column_starts[piece]):
                if row >= 0 and column >= 0:
                    for i in range(height):
                        for j in range(width):
                            value = pieces[piece, block_row * height + i, block_column * width + j]
                            matrices[target, row + i, column + j] += value
