"""Eliminate the cell-local fields of a block system, patch by patch."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, unrolled
from wg_dolfinx.assembly.blocks import PatchMatrices, chunks, unassembled
from wg_dolfinx.assembly.fields import Field, group_by_counts
from wg_dolfinx.assembly.geometry import cell_vertices
from wg_dolfinx.assembly.kernels import CELL, ONE_SIDED, integral_types
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.solvers.block_system import BlockSystem
from wg_dolfinx.solvers.inversion import SINGULAR, inverses, least_determined
from wg_dolfinx.solvers.local_matrix import Pattern, add_patches


class Elimination:
    """With l the local and g the global unknowns, the pieces of A_gg - A_gl A_ll⁻¹ A_lg.

    A global vector holds the dofs of each global field in turn, ghosts included.
    """

    def __init__(self, system: BlockSystem, fields: Sequence[Field]) -> None:
        self._system, self._fields = system, fields
        self.block_size = math.gcd(*(fields[i].space.dofmap.index_map_bs for i in system.shared))
        self.offsets = np.cumsum([0, *(fields[i].size for i in system.shared)])
        every = np.arange(len(system.patches))
        has_local = sum(fields[i].counts for i in system.local) > 0
        self._covers_mesh = not on_any_rank(system.mesh.comm, not np.all(has_local))
        self._chunks = [
            chunk
            for group in group_by_counts(fields, every[has_local])
            for chunk in chunks(group, sum(field.counts[group[0]] for field in fields) ** 2)
        ]
        self._dofs = [self._global_dofs(chunk) for chunk in self._chunks]
        self._blocks = [dofs[:, :: self.block_size] // self.block_size for dofs in self._dofs]
        self._pattern = Pattern(self._blocks, self.offsets[-1] // self.block_size, self.block_size)
        self._embeddings = self._local_embeddings()
        self._factors: list[tuple[Floats, Floats, Floats]] = []

    def _global_dofs(self, patches: Indices) -> Indices:
        pairs = zip(self._system.shared, self.offsets, strict=False)
        return np.hstack([self._fields[i].patch_dofs(patches) + offset for i, offset in pairs])

    def _local_embeddings(self) -> list[sparse.csr_array]:
        fields = [self._fields[i] for i in self._system.local]
        groups: list[list] = [[] for _ in fields]
        self._starts = [0]
        for patches in self._chunks:
            counts = [field.counts[patches[0]] for field in fields]
            places = self._starts[-1] + unrolled(np.arange(len(patches))[:, None], sum(counts))
            for group, part in zip(groups, np.hsplit(places, np.cumsum(counts)), strict=False):
                group.append((patches, part))
            self._starts.append(self._starts[-1] + places.size)
        return [f.embedding(g, self._starts[-1]) for f, g in zip(fields, groups, strict=True)]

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

    def condense(self, moments: Sequence[Floats]) -> tuple[Floats, Floats]:
        """From the local fields' right-hand sides: A_ll⁻¹ b_l, and -A_gl A_ll⁻¹ b_l."""
        values = np.zeros(self._starts[-1])
        for embedding, moment in zip(self._embeddings, moments, strict=True):
            values += embedding.T @ moment
        rhs = np.zeros(self.offsets[-1])
        for part, dofs, (inverse, _, A_gl) in self._pieces(values):
            part[:] = inverse @ part
            np.subtract.at(rhs, dofs.ravel(), (A_gl @ part).ravel())
        return values, rhs

    def recover(self, values: Floats, solution: Floats) -> list[Floats]:
        """The dofs of each local field, from A_ll⁻¹ b_l and the global solution."""
        for part, dofs, (_, extension, _) in self._pieces(values):
            part -= extension @ solution[dofs][..., None]
        return [embedding @ values for embedding in self._embeddings]

    def _pieces(self, values: Floats) -> list[tuple[Floats, Indices, tuple]]:
        parts = np.split(values, self._starts[1:])
        return [
            (part.reshape(len(dofs), -1, 1), dofs, factors)
            for part, dofs, factors in zip(parts, self._dofs, self._factors, strict=False)
        ]
