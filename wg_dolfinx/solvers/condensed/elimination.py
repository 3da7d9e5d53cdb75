"""Eliminate the cell-local fields of a block system, patch by patch."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.blocks import PatchMatrices, chunks, unassembled
from wg_dolfinx.assembly.fields import group_by_counts
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.kernels import CELL, ONE_SIDED, integral_types
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.pivoting import SINGULAR, PivotedCondensation, least_determined
from wg_dolfinx.solvers.condensed.unknowns import Unknowns
from wg_dolfinx.solvers.local_matrix import Pattern, add_patches


class Elimination:
    """With l the local and g the global unknowns, the pieces of A_gg - A_gl A_ll⁻¹ A_lg.

    Args:
        system: The fields, and which of them are local.
        unknowns: Their places in a vector.
    """

    def __init__(self, system: BlockSystem, unknowns: Unknowns) -> None:
        fields, size = unknowns.fields, unknowns.block_size
        self._system, self._fields, self._num_shared = system, fields, unknowns.num_shared
        every = np.arange(len(system.patches))
        has_local = sum(fields[i].counts for i in system.local) > 0
        self._covers_mesh = not on_any_rank(system.mesh.comm, not np.all(has_local))
        self._chunks = [
            chunk
            for group in group_by_counts(fields, every[has_local])
            for chunk in chunks(group, sum(field.counts[group[0]] for field in fields) ** 2)
        ]
        self._inner, self._outer = (
            [unknowns.of_patches(which, chunk) for chunk in self._chunks]
            for which in (system.local, system.shared)
        )
        self._blocks = [dofs[:, ::size] // size for dofs in self._outer]
        self._pattern = Pattern(self._blocks, unknowns.num_shared // size, size)
        self._factors: list[PivotedCondensation] = []

    def factor(self, a: Sequence[Sequence[fem.Form | None]]) -> sparse.bsr_array:
        """Factor the local blocks, and return this rank's part of the Schur complement. Collective.

        Raises:
            InputError: If a local block is singular or not finite, or ties cells together.
        """
        system, fields = self._system, self._fields
        local, shared = system.local, system.shared
        forms = {(i, j): f for i, row in enumerate(a) for j, f in enumerate(row) if f is not None}
        matrices = {
            (i, j): PatchMatrices(forms.pop((i, j)), fields[i], fields[j])
            for i, j in list(forms)
            if i in local or j in local or self._is_patchwise(forms[i, j])
        }
        for (i, j), found in matrices.items():
            if found.couples_neighbours:
                raise InputError(
                    f"Cannot condense {system.names[i if i in local else j]}: it is not "
                    f"cell-local, because a dS integral in block ({i}, {j}) ties it to the next "
                    "cell. Leave it out of `local`."
                )

        schur = self._pattern.zeros()
        self._factors = []
        with collective(system.mesh.comm):
            for patches, outer, blocks in zip(self._chunks, self._outer, self._blocks, strict=True):
                ends = np.cumsum([0, *(fields[i].counts[patches[0]] for i in local + shared)])
                part = dict(zip(local + shared, map(slice, ends, ends[1:]), strict=True))
                whole = np.zeros((len(patches), ends[-1], ends[-1]))
                for (i, j), found in matrices.items():
                    whole[:, part[i], part[j]] = found(patches)
                self._factors.append(factors := self._condense(whole, outer, patches))
                add_patches(schur, blocks, factors.schur)
                del factors.schur
        return self._with_other_blocks(schur, forms) if forms else schur

    def _is_patchwise(self, form: fem.Form) -> bool:
        on_mesh = form.mesh is self._system.mesh._cpp_object
        return self._covers_mesh and on_mesh and integral_types(form) <= {CELL, ONE_SIDED}

    def _with_other_blocks(
        self, schur: sparse.bsr_array, forms: dict[tuple[int, int], fem.Form]
    ) -> sparse.bsr_array:
        fields = [(i, self._fields[i]) for i in self._system.shared]
        rows = [[unassembled(forms.get((i, j)), f, g) for j, g in fields] for i, f in fields]
        # Sums in COO format keep explicit zeros, so every diagonal entry stays in the pattern.
        parts = schur.tocoo(), sparse.block_array(rows, format="coo")
        data, *indices = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("data", "row", "col")
        )
        total = sparse.csr_array((data, tuple(indices)), shape=schur.shape)
        return total.tobsr(blocksize=schur.blocksize)

    def _condense(self, whole: Floats, outer: Indices, patches: Indices) -> PivotedCondensation:
        if not np.isfinite(whole).all():
            raise InputError("The bilinear form is not finite. Check its coefficients.")
        counts = np.array([self._fields[i].counts[patches[0]] for i in self._system.local])
        A_ll, A_lg = np.split(whole[:, : counts.sum()], [counts.sum()], axis=2)
        # A constraint may touch the local fields through round-off alone, which looks like a unit.
        round_off = np.einsum("pii->pi", A_ll) == 0
        inside, outside = (np.abs(A[round_off]).max(axis=1, initial=0) for A in (A_ll, A_lg))
        round_off[round_off] = inside * SINGULAR < outside
        A_ll[round_off] = 0
        factors = PivotedCondensation(whole, counts, outer)
        for first in np.flatnonzero(factors.singular)[:1]:
            raise self._singular(
                A_ll[first, factors.order[first].argsort()], counts, patches[first]
            )
        return factors

    def _singular(self, matrix: Floats, counts: Indices, patch: int) -> InputError:
        system = self._system
        name = system.names[np.repeat(system.local, counts)[least_determined(matrix, counts)]]
        cell = system.patches.cells(np.array([patch]))[0][0]
        return InputError(
            f"Cannot condense {name}: the block of the cell at "
            f"{cell_vertices(system.mesh)[cell].mean(axis=0)} is singular, so the global fields "
            "do not determine it. Leave it out of `local`, or add a stabiliser."
        )

    def solve(self, load: Floats, solve_shared: Callable[[Floats], Floats]) -> Floats:
        """All unknowns, for a load on all of them.

        Args:
            load: The right-hand side, in the layout of `Unknowns`.
            solve_shared: Gives the global unknowns for this rank's share of the condensed load.
        """
        rhs, solution, halfway = load[: self._num_shared].copy(), np.zeros_like(load), []
        for inner, factors in zip(self._inner, self._factors, strict=True):
            halfway.append(factors.condensed(load[np.take_along_axis(inner, factors.order, 1)]))
            factors.scatter(halfway[-1], rhs)
        solution[: len(rhs)] = solve_shared(rhs)
        for inner, factors, vectors in zip(self._inner, self._factors, halfway, strict=True):
            solution[inner] = factors.recovered(vectors, solution)
        return solution
