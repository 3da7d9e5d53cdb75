"""The scheme in modal form, derived cell by cell from the forms a, b and s.

With A = L Lᵀ the matrix of a, and B that of b, the strain modes of a displacement u are
W u = L⁻¹ B u. The stabiliser's matrix factors as JᵀJ, and the rows of J are further modes. Each
arm of the material then obeys one scalar equation a mode, and the arms together carry the load:

    dz/dt + rate z = W du/dt,       Wᵀ Σ weight z = f.

For the paper's stabiliser the modes of J are dashpots, which add JᵀJ du/dt to the left of the
second equation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import ufl

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask, transposed, unrolled
from wg_dolfinx.assembly.blocks import PatchMatrices, chunks
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.assembly.dense import cholesky, solve_lower
from wg_dolfinx.assembly.fields import Field, group_by_counts
from wg_dolfinx.assembly.lanes import Lanes
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.discretisation.forms import Forms
from wg_dolfinx.viscoelastic.discretisation.model import Model, Part
from wg_dolfinx.viscoelastic.discretisation.stabilisers import Stabiliser
from wg_dolfinx.viscoelastic.tensors import from_components


@dataclass(frozen=True)
class Batch:
    """Patches of one material with equal numbers of facets.

    Attributes:
        facets: The facets of each patch.
        dofs: The entries of a trace vector at each patch.
        strain: W for each patch. Its rows are the stress modes and then the jump modes. Its
            columns are u0, then εzz in plane stress, then ub.
        stress: For each patch, the matrix that takes stress modes to stress dofs.
        weights: By arm and mode.
        rates: By patch, arm and mode.
    """

    patches: Indices
    lanes: Lanes
    facets: Indices
    dofs: Indices
    strain: Floats
    stress: Floats
    weights: Floats
    rates: Floats

    @property
    def num_stress(self) -> int:
        """How many stress modes a patch has."""
        return self.stress.shape[1]

    @property
    def is_dashpot(self) -> Mask:
        """Which modes belong to the paper's stabiliser."""
        return ~self.weights.any(axis=0)

    @property
    def num_inner(self) -> int:
        """How many unknowns of a patch are not traces."""
        return self.strain.shape[2] - self.dofs.shape[1]


class ModalAssembler:
    """Assembles the forms on each patch, and turns them into batches."""

    def __init__(self, model: Model, stabiliser: Stabiliser) -> None:
        self._model, self._stabiliser = model, stabiliser
        space = model.space
        self.stress, self.cell, self.trace = (
            Field(V, model.patches, space.entity_maps)
            for V in (model.stress_space, space.cell, space.trace)
        )
        self._sigma, self._tau = (
            from_components(argument(model.stress_space), model.basis)
            for argument in (ufl.TrialFunction, ufl.TestFunction)
        )

    def batches(self) -> list[Batch]:
        """The batches of all materials."""
        model, space, tau = self._model, self._model.space, self._tau
        forms = [Forms(space, part.compliance, self._stabiliser.weight) for part in model.parts]
        u0, ub = ufl.TrialFunction(space.cell), ufl.TrialFunction(space.trace)
        zero = ufl.zero(model.dim)
        wb = (zero, ufl.TestFunction(space.trace))
        b, s = forms[0].b, forms[0].s
        inner = [self._matrices(b(tau, (u0, zero)), self.stress, self.cell)]
        if model.plane_stress:
            thickness = Field(space.cell_space(model.degree), model.patches)
            form = ufl.TrialFunction(thickness.space) * tau[2, 2] * space.dx
            inner.append(self._matrices(form, self.stress, thickness))
        self._b = [*inner, self._matrices(b(tau, (zero, ub)), self.stress, self.trace)]
        # The rows of wb determine all of s, since it depends on Qb v0 - vb alone.
        self._s = [
            self._matrices(s((u0, zero), wb), self.trace, self.cell),
            self._matrices(s((zero, ub), wb), self.trace, self.trace),
        ]
        found = []
        for part, its_forms in zip(model.parts, forms, strict=True):
            stresses = [self._sigma]
            if part.arms.shift is not None:
                stresses.append(self._sigma / part.arms.shift)
            a = [
                self._matrices(its_forms.a(sigma, tau), self.stress, self.stress)
                for sigma in stresses
            ]
            with collective(model.comm):
                groups = group_by_counts([self.trace], part.patches)
                found += [self._batch(part, group, a) for group in groups]
        del self._b, self._s
        return found

    def _matrices(self, form: ufl.Form, test: Field, trial: Field) -> PatchMatrices:
        if not form.arguments():
            raise InputError("The stabiliser's weight is zero. It must be positive.")
        return PatchMatrices(compile_form(form, self._model.space.entity_maps), test, trial)

    def _batch(self, part: Part, patches: Indices, a: list[PatchMatrices]) -> Batch:
        count, first = len(patches), patches[:1]
        num_stress, num_traces = self.stress.counts[first[0]], self.trace.counts[first[0]]
        columns = sum(b(first).shape[2] for b in self._b)
        strain = np.zeros((count, num_stress + num_traces, columns))
        stress = np.empty((count, num_stress, num_stress))
        speeds = np.ones((count, num_stress + num_traces)) if len(a) > 1 else np.ones((1, 1))
        components = len(self._model.basis)
        is_bulk = np.arange(num_stress + num_traces) % components == components - 1
        is_bulk[num_stress:] = False
        is_bulk &= part.compliance.isotropic
        size = strain[0].size * self._model.patches.sizes[patches].max()
        for rows in chunks(np.arange(count), size):
            chunk = patches[rows]
            inverse = _inverse_factor(a[0](chunk), "The elasticity tensor")
            if len(a) > 1:
                rates = inverse @ a[1](chunk) @ transposed(inverse)
                inverse, speeds[rows] = _diagonalised(rates, inverse, is_bulk)
            stress[rows] = transposed(inverse)
            strain[rows, :num_stress] = inverse @ np.concatenate(
                [b(chunk) for b in self._b], axis=2
            )
            s_b0, s_bb = (s(chunk) for s in self._s)
            inverse = _inverse_factor(s_bb, "The stabiliser's weight")
            strain[rows, num_stress:, : s_b0.shape[2]] = inverse @ s_b0
            strain[rows, num_stress:, -num_traces:] = inverse @ s_bb

        weights, rates = (
            table[:, is_bulk.astype(int)] for table in (part.arms.weights, part.arms.rates)
        )
        if not self._stabiliser.matched:
            weights[:, num_stress:] = rates[:, num_stress:] = 0
        facets = self.trace.entities[self._model.patches.cells(patches)[0]]
        facets = facets[facets >= 0].reshape(count, -1)
        dofs = unrolled(facets, self.trace.per_entity)
        rates = np.broadcast_to(rates * speeds[:, None], (count, *rates.shape))
        return Batch(patches, Lanes(count), facets, dofs, strain, stress, weights, rates)


def _inverse_factor(matrices: Floats, cause: str) -> Floats:
    factors = cholesky(matrices)
    if factors is None:
        raise InputError(f"{cause} is not finite and positive definite everywhere. Check it.")
    return solve_lower(factors, np.eye(matrices.shape[1]))


def _diagonalised(rates: Floats, inverse: Floats, is_bulk: Mask) -> tuple[Floats, Floats]:
    """Turn the modes so that a relaxation time that varies in a cell keeps them apart."""
    speeds = np.empty((len(rates), len(is_bulk)))
    num_stress = rates.shape[1]
    for kind in (True, False):
        modes = np.flatnonzero(is_bulk[:num_stress] == kind)
        values, vectors = np.linalg.eigh(rates[:, modes[:, None], modes])
        speeds[:, modes] = values.clip(min=0)
        inverse[:, modes] = transposed(vectors) @ inverse[:, modes]
    speeds[:, num_stress:] = speeds[:, modes].mean(axis=1, keepdims=True)
    return inverse, speeds
