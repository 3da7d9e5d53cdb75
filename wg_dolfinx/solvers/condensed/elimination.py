"""Eliminate the cell-local fields of a block system, patch by patch.

With l for the local unknowns and g for the global, or *shared*, ones, what is left is the Schur
complement A_gg - A_gl A_ll⁻¹ A_lg. A *patch* is a cell, or the simplices of one polytope. No two
patches have a local unknown in common, so each has a small dense matrix that is condensed by
itself. Patches of one size are taken in *chunks* that fit the processor's cache.

A *block* is the part of the matrix for one pair of fields. Some blocks of A_gg do not split into
such dense matrices, as when they tie neighbours together. These are assembled as sparse matrices,
and added at the end.

A rank's vector has all the shared unknowns first, and then the local ones. A *place* is an index
into it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, chunks
from wg_dolfinx.assembly.blocks import PatchMatrices
from wg_dolfinx.assembly.fields import group_by_counts
from wg_dolfinx.assembly.kernels import CELL, ONE_SIDED, integral_types
from wg_dolfinx.assembly.mapping import AffineMapping
from wg_dolfinx.assembly.rank_matrix import rank_matrix
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.pivoting import SINGULAR, PivotedCondensation, least_determined
from wg_dolfinx.solvers.condensed.unknowns import Unknowns
from wg_dolfinx.solvers.local_matrix import Pattern, add_patches

# The compiled blocks of a bilinear form, by test field and trial field. `None` is zero.
type CompiledBlocks = Sequence[Sequence[fem.Form | None]]
# The numbers of a block's test field and trial field.
type _FieldPair = tuple[int, int]


class Response(NamedTuple):
    """The result of a solve.

    Attributes:
        solution: All unknowns, with the shared ones first.
        condensed_load: This rank's part of the right-hand side for the shared unknowns.
    """

    solution: Floats
    condensed_load: Floats


class _Chunk(NamedTuple):
    """Patches with matrices of one size, and where their unknowns lie in the vector."""

    patches: Indices
    local_places: Indices  # (patch, local unknown)
    shared_places: Indices  # (patch, shared unknown)
    # The Schur complement is stored in square *tiles* of `block_size` consecutive unknowns.
    tile_rows: Indices  # The rows of tiles that hold `shared_places`: (patch, tile)


class Elimination:
    """The factors of the local blocks, and solves with them. Creation is collective.

    Call `factor` first, and again whenever the matrix changes. The caller solves with the Schur
    complement that it returns. `solve` and `extend` use the latest factors.

    Args:
        system: The fields. Its `local` and `shared` list the numbers of those of each kind.
        unknowns: Their places in a vector.
    """

    def __init__(self, system: BlockSystem, unknowns: Unknowns) -> None:
        self._system = system
        self._unknowns = unknowns
        self._fields = unknowns.fields

        # A field's `counts` tell how many unknowns it has in each patch.
        # If the local fields live on a submesh, some patches have nothing to eliminate.
        local_counts = sum(self._fields[i].counts for i in system.local)  # (patch,)
        has_local = local_counts > 0
        self._covers_mesh = not on_any_rank(system.mesh.comm, not np.all(has_local))

        # Within a group, each field has the same number of unknowns in every patch.
        self._chunks: list[_Chunk] = []
        for group in group_by_counts(self._fields, np.flatnonzero(has_local)):
            matrix_size = sum(field.counts[group[0]] for field in self._fields)
            for patches in chunks(group, entries_each=matrix_size**2):
                self._chunks.append(self._chunk(patches))

        # The sparsity pattern of the Schur complement.
        self._pattern = Pattern(
            [chunk.tile_rows for chunk in self._chunks],
            num_blocks=unknowns.num_shared // unknowns.block_size,
            block_size=unknowns.block_size,
        )
        self._factors: list[PivotedCondensation] = []  # One for each chunk.

    def _chunk(self, patches: Indices) -> _Chunk:
        tile_size = self._unknowns.block_size
        local_places = self._unknowns.of_patches(self._system.local, patches)
        shared_places = self._unknowns.of_patches(self._system.shared, patches)
        # `shared_places` is (patch, unknown), and runs through one whole tile after another.
        # With tiles of 2, the places [6, 7, 0, 1] start at [6, 0], and are the tiles [3, 0].
        tile_starts = shared_places[:, ::tile_size]  # (patch, tile)
        tile_rows = tile_starts // tile_size
        return _Chunk(patches, local_places, shared_places, tile_rows)

    def factor(self, a: CompiledBlocks) -> sparse.bsr_array:
        """Factor the local blocks, and return this rank's part of the Schur complement. Collective.

        Raises:
            InputError: If a local block is singular or not finite, or ties cells together.
        """
        # A `PatchMatrices` is called with some patches, and gives their dense matrices.
        dense_blocks: dict[_FieldPair, PatchMatrices] = {}
        sparse_forms: dict[_FieldPair, fem.Form] = {}
        for i, row in enumerate(a):
            for j, form in enumerate(row):
                if form is None:
                    continue
                # A_ll, A_lg and A_gl must be dense to be condensed. A_gg is dense where it can be.
                has_local_field = i in self._system.local or j in self._system.local
                if has_local_field or self._is_patchwise(form):
                    dense_blocks[i, j] = PatchMatrices(form, self._fields[i], self._fields[j])
                else:
                    sparse_forms[i, j] = form
        self._refuse_ties_between_cells(dense_blocks)

        schur = self._pattern.zeros()
        self._factors = []
        with collective(self._system.mesh.comm):  # An error on one rank is raised on all.
            for chunk in self._chunks:
                factors = self._condense(self._patch_matrices(dense_blocks, chunk.patches), chunk)
                add_patches(schur, chunk.tile_rows, factors.schur)
                del factors.schur  # The solves do not need it, and it is large.
                self._factors.append(factors)
        return self._with_sparse_blocks(schur, sparse_forms) if sparse_forms else schur

    def _is_patchwise(self, form: fem.Form) -> bool:
        """Whether all of a block between shared fields fits into the chunks' dense matrices.

        For that the chunks must cover the mesh, and the block must have only dx and ds integrals.
        """
        on_whole_mesh = form.mesh is self._system.mesh._cpp_object
        return self._covers_mesh and on_whole_mesh and integral_types(form) <= {CELL, ONE_SIDED}

    def _refuse_ties_between_cells(self, dense_blocks: dict[_FieldPair, PatchMatrices]) -> None:
        """Raise `InputError` if a block ties a local field to the next patch."""
        for (i, j), block in dense_blocks.items():
            if block.couples_neighbours:
                local_field = i if i in self._system.local else j
                raise InputError(
                    f"Cannot condense {self._system.names[local_field]}: it is not cell-local, "
                    f"because a dS integral in block ({i}, {j}) ties it to the next cell. "
                    "Leave it out of `local`."
                )

    def _patch_matrices(
        self, dense_blocks: dict[_FieldPair, PatchMatrices], patches: Indices
    ) -> Floats:
        """The whole matrices of one chunk, by patch, row and column. Local fields come first."""
        rows_of_field = {}
        size = 0
        for number in self._system.local + self._system.shared:
            count = self._fields[number].counts[patches[0]]
            rows_of_field[number] = slice(size, size + count)
            size += count

        matrices = np.zeros((len(patches), size, size))
        for (i, j), block in dense_blocks.items():
            matrices[:, rows_of_field[i], rows_of_field[j]] = block(patches)
        return matrices

    def _condense(self, matrices: Floats, chunk: _Chunk) -> PivotedCondensation:
        """Factor a chunk's matrices, which are overwritten, and refuse any that is singular."""
        if not np.isfinite(matrices).all():
            raise InputError("The bilinear form is not finite. Check its coefficients.")

        # How many unknowns each local field has. Any patch of the chunk can tell.
        any_patch = chunk.patches[0]
        field_counts = np.array([self._fields[i].counts[any_patch] for i in self._system.local])
        num_local = field_counts.sum()
        # These are views, with the axes (patch, row, column), so they follow `matrices`.
        A_ll = matrices[:, :num_local, :num_local]
        A_lg = matrices[:, :num_local, num_local:]
        _clear_rows_of_round_off(A_ll, A_lg)

        # It has for each patch the `schur` complement, and whether A_ll is `singular`.
        factors = PivotedCondensation(matrices, field_counts, chunk.shared_places)
        if factors.singular.any():
            first = factors.singular.argmax()  # The first singular patch of the chunk.
            # Pivoting has reordered the rows in place: row r of patch p now holds the equation
            # `order[p, r]`. The inverse permutation puts each row back beside its own unknown.
            original_order = factors.order[first].argsort()
            singular_block = A_ll[first, original_order]
            raise self._singular_error(singular_block, field_counts, chunk.patches[first])
        return factors

    def _singular_error(self, A_ll: Floats, field_counts: Indices, patch: int) -> InputError:
        """The error for one patch's singular block, which names the field that is to blame."""
        system = self._system
        field_of_unknown = np.repeat(system.local, field_counts)
        name = system.names[field_of_unknown[least_determined(A_ll, field_counts)]]

        # The message points to the first mesh cell of the patch. The mean of its corners suits any
        # type of cell, and not only simplices.
        cells = system.patches.cells(np.array([patch])).cells
        corners = AffineMapping(system.mesh).corners(cells)  # (cell, corner, axis)
        centre = corners[0].mean(axis=0)
        return InputError(
            f"Cannot condense {name}: the block of the cell at {centre} is singular, so the global "
            "fields do not determine it. Leave it out of `local`, or add a stabiliser."
        )

    def _with_sparse_blocks(
        self, schur: sparse.bsr_array, forms: dict[_FieldPair, fem.Form]
    ) -> sparse.bsr_array:
        """The Schur complement plus the matrices of some blocks between shared fields."""
        fields = self._fields
        shared = self._system.shared
        # `rank_matrix` assembles this rank's part of a block. With no form, it gives a zero block.
        table = []
        for i in shared:
            table.append([rank_matrix(forms.get((i, j)), fields[i], fields[j]) for j in shared])

        # SciPy's `+` would drop zeros. Joining lists of entries keeps them, so that every diagonal
        # entry stays in the pattern.
        terms = [schur.tocoo(), sparse.block_array(table, format="coo")]
        values = np.concatenate([term.data for term in terms])
        rows = np.concatenate([term.row for term in terms])
        columns = np.concatenate([term.col for term in terms])
        total = sparse.csr_array((values, (rows, columns)), shape=schur.shape)
        return total.tobsr(blocksize=schur.blocksize)

    def solve(self, load: Floats, solve_shared: Callable[[Floats], Floats]) -> Response:
        """Condense a load, have the shared unknowns solved for, and recover the local ones.

        For the load f, the condensed load is f_g - A_gl A_ll⁻¹ f_l. Once the shared unknowns x_g
        are known, the local ones are A_ll⁻¹ (f_l - A_lg x_g).

        Args:
            load: The right-hand side, in the layout of `Unknowns`.
            solve_shared: Gives the shared unknowns for this rank's part of the condensed load.
        """
        shared = slice(self._unknowns.num_shared)
        condensed_load = load[shared].copy()
        half_solved = []  # For each chunk, its forward substitution. Only its factors read that.
        for chunk, factors in zip(self._chunks, self._factors, strict=True):
            # The factors take the loads in the order of their pivoted rows. All three index arrays
            # are (patch, local row), and equations[p, r] = local_places[p, order[p, r]].
            equations = np.take_along_axis(chunk.local_places, factors.order, axis=1)
            forward = factors.condensed(load[equations])
            factors.scatter(forward, condensed_load)  # Adds -A_gl A_ll⁻¹ times the local load.
            half_solved.append(forward)

        solution = np.zeros_like(load)
        solution[shared] = solve_shared(condensed_load)

        # The back substitution, which reads the shared unknowns from `solution`.
        for chunk, factors, forward in zip(self._chunks, self._factors, half_solved, strict=True):
            solution[chunk.local_places] = factors.recovered(forward, solution)
        return Response(solution, condensed_load)

    def extend(self, shared_values: Floats) -> Floats:
        """All unknowns, from the shared ones, with no load on the local fields."""
        no_load = np.zeros(self._unknowns.size)
        return self.solve(no_load, lambda _: shared_values).solution


def _clear_rows_of_round_off(A_ll: Floats, A_lg: Floats) -> None:
    """Set to zero each constraint's row of A_ll that is mere round-off beside its row of A_lg.

    A constraint is a row with a zero diagonal. If it touches the local fields through round-off
    alone, the patch is singular. But the test for singular patches scales each field to a size of
    1, so it would take the round-off for a sound equation in tiny units.
    """
    diagonals = np.einsum("pii->pi", A_ll)  # (patch, row)
    patches, rows = np.nonzero(diagonals == 0)  # A pair for each constraint.
    # The largest entry in each constraint's row. The rows are taken as (constraint, column).
    largest_local = np.abs(A_ll[patches, rows]).max(axis=1, initial=0)
    largest_shared = np.abs(A_lg[patches, rows]).max(axis=1, initial=0)
    is_round_off = largest_local * SINGULAR < largest_shared  # `SINGULAR` is a huge ratio.
    A_ll[patches[is_round_off], rows[is_round_off]] = 0
