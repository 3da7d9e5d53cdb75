"""Eliminate the cell-local fields of a block system, patch by patch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.blocks import PatchMatrices, chunks, unassembled
from wg_dolfinx.assembly.fields import group_by_counts
from wg_dolfinx.assembly.geometry import cell_vertices
from wg_dolfinx.assembly.kernels import CELL, ONE_SIDED, integral_types
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.solvers.block_system import BlockSystem
from wg_dolfinx.solvers.inversion import SINGULAR, inverses, least_determined
from wg_dolfinx.solvers.local_matrix import Pattern, add_patches
from wg_dolfinx.solvers.unknowns import Unknowns


class Elimination:
    """With l the local and g the global unknowns, the pieces of A_gg - A_gl A_ll⁻¹ A_lg.

    Args:
        system: The fields, and which of them are local.
        unknowns: Their places in a vector.
    """

    def __init__(self, system: BlockSystem, unknowns: Unknowns) -> None:
        fields, size = unknowns.fields, unknowns.block_size
        self._system, self._fields = system, fields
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
        self._factors: list[tuple[Floats, Floats, Floats]] = []

    def factor(self, a: Sequence[Sequence[fem.Form | None]]) -> sparse.bsr_array:
        """Invert the local blocks, and return this rank's part of the Schur complement."""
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

        def block(rows: list[int], columns: list[int], patches: Indices) -> Floats:
            counts = [field.counts[patches[0]] for field in fields]
            return np.block([
                [
                    matrices[i, j](patches)
                    if (i, j) in matrices
                    else np.zeros((len(patches), counts[i], counts[j]))
                    for j in columns
                ]
                for i in rows
            ])  # fmt: skip

        schur = self._pattern.zeros()
        self._factors = []
        with collective(system.mesh.comm):
            for patches, blocks in zip(self._chunks, self._blocks, strict=True):
                A_lg, A_gl = block(local, shared, patches), block(shared, local, patches)
                inverse = self._invert(block(local, local, patches), A_lg, patches)
                extension = inverse @ A_lg
                add_patches(schur, blocks, block(shared, shared, patches) - A_gl @ extension)
                self._factors.append((inverse, extension, A_gl))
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

    def _invert(self, A_ll: Floats, A_lg: Floats, patches: Indices) -> Floats:
        if not (np.isfinite(A_ll).all() and np.isfinite(A_lg).all()):
            raise InputError("The bilinear form is not finite. Check its coefficients.")
        inverse, singular = inverses(A_ll, self._local_counts(patches[0]))
        # A constraint may touch the local fields through round-off alone, which looks like a unit.
        round_off = np.einsum("pii->pi", A_ll) == 0
        inside, outside = (np.abs(A[round_off]).max(axis=1, initial=0) for A in (A_ll, A_lg))
        round_off[round_off] = inside * SINGULAR < outside
        for first in np.flatnonzero(singular | round_off.any(axis=1))[:1]:
            raise self._singular(A_ll[first] * ~round_off[first, :, None], patches[first])
        return inverse

    def _local_counts(self, patch: int) -> Indices:
        return np.array([self._fields[i].counts[patch] for i in self._system.local])

    def _singular(self, matrix: Floats, patch: int) -> InputError:
        system = self._system
        counts = self._local_counts(patch)
        name = system.names[np.repeat(system.local, counts)[least_determined(matrix, counts)]]
        cell = system.patches.cells(np.array([patch]))[0][0]
        return InputError(
            f"Cannot condense {name}: the block of the cell at "
            f"{cell_vertices(system.mesh)[cell].mean(axis=0)} is singular, so the global fields "
            "do not determine it. Leave it out of `local`, or add a stabiliser."
        )

    def condense(self, vector: Floats) -> None:
        """Turn a load (b_g, b_l) into (b_g - A_gl A_ll⁻¹ b_l, A_ll⁻¹ b_l), in place."""
        for inner, outer, (inverse, _, A_gl) in self._pieces():
            part = inverse @ vector[inner][..., None]
            vector[inner] = part[..., 0]
            np.subtract.at(vector, outer.ravel(), (A_gl @ part).ravel())

    def recover(self, vector: Floats) -> None:
        """Turn (u_g, A_ll⁻¹ b_l) into the solution (u_g, u_l), in place."""
        for inner, outer, (_, extension, _) in self._pieces():
            vector[inner] -= (extension @ vector[outer][..., None])[..., 0]

    def _pieces(self) -> list[tuple[Indices, Indices, tuple]]:
        return list(zip(self._inner, self._outer, self._factors, strict=True))
