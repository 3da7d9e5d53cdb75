"""The parts of gravity's force that are integrals over the cells.

`RestoringForce`, in `buoyancy.py`, adds them to the part on the facets. It calls `add_stiffness`
for the matrix of a step, and `force` or `add_force` for a residual. They are

    compression    (ρ g·u0, div w) + (ρ g·w0, div u)
    grading        ½ (∇ρ·u0, g·w0) + ½ (∇ρ·w0, g·u0)

with the density ρ and the gravity g. The displacement u and the test function w have the parts u0
and w0 within a cell, and others on its facets. The weak divergence, div, depends on both.

Each bracket is an integral of a product of two scalars. Both are expanded in the cell's orthonormal
polynomials, so the integral is the dot product of their coefficients. A cell's matrix is therefore
Aᵀ B + Bᵀ A, where A and B take its unknowns to those few coefficients. Only A and B are stored.

`Swelling` is no stiffness, but the force that stands in for the compression where that is left out.

Cells of one kind form a *batch*, whose arrays are (block, ..., lane): a *block* is a few cells, and
a *lane* is one cell in it. Spare lanes hold zeros. In the `einsum`s, b is the block, l the lane, s
one of the orthonormal polynomials, and i and j are unknowns.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.constitutive.mixing import apply_blocks
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.terms.gravity.fields import GravityFields
from wg_dolfinx.viscoelastic.terms.term import Host


class Compression:
    """The stiffness (ρ g·u0, div w) + (ρ g·w0, div u). It is assembled at first use.

    The strain's *modes* are its coefficients, by orthonormal tensor and polynomial s. The last
    tensor E is along I, and the others have no trace. The modes of E are the *bulk strain*, and the
    slice `body.arms.bulk` picks them. So div u = scale × bulk strain, with scale = trace E, which
    is √3 for E = I / √3. The scale is put into A:

        A u = scale × ρ g·u0    is `_to_weight`, and acts on u0 alone,
        B u = bulk strain       is the `bulk` rows of `_to_strain`, and acts on all the unknowns.
    """

    def __init__(self, body: Host, fields: GravityFields) -> None:
        self._body = body
        self._fields = fields

    @cached_property
    def _to_strain(self) -> Modes:
        """The map to the modes from a *local vector*: each cell's own copy of its unknowns.

        It is a copy of the materials' map, `body.arms.modes`, and shares its big arrays. Two things
        are dropped: the rows for the jumps between cells and facets, and the *mixing*, a change of
        basis for anisotropic or varying materials, after which `bulk` might not be the volume.
        """
        no_mixing = lanes.zeros(1, 0, 0, 0)  # An empty mixing leaves the coefficients as they are.
        operators = [
            operator.without_jumps()._replace(mixing=no_mixing)
            for operator in self._body.arms.modes.operators
        ]
        return Modes(self._body.cells, operators)

    @cached_property
    def _to_weight(self) -> list[Floats]:
        """A for each batch, by (block, s, unknown of u0, lane)."""
        fields = self._fields
        tensors = self._body.model.geometry.basis  # (component, axis, axis)
        scale = np.trace(tensors[-1])
        # `dot_matrices` takes u0 to the coefficients of field·u0. The specific weight is ρ g.
        batches = range(len(self._body.cells.batches))
        return [scale * fields.dot_matrices(batch, fields.specific_weight) for batch in batches]

    def add_stiffness(self, batch: int, blocks: slice, matrices: Floats) -> None:
        """Add to the matrices (block, row, column, lane) of some blocks of a batch."""
        u0 = _u0_unknowns(self._body.cells)
        # The strain that a unit value of each unknown causes.
        unit_strains = self._to_strain.columns(batch, blocks)  # (block, unknown, mode, lane)
        bulk_strains = unit_strains[:, :, self._body.arms.bulk]  # (block, unknown, s, lane)

        # Aᵀ B has rows for u0 alone, and columns for all unknowns. Bᵀ A is its transpose.
        half = np.einsum("bsil,bjsl->bijl", self._to_weight[batch][blocks], bulk_strains)
        matrices[:, u0] += half
        matrices[:, :, u0] += half.swapaxes(1, 2)

    def force(self, displacement: Floats) -> Floats:
        """Minus the stiffness times a displacement. Both are local vectors."""
        cells = self._body.cells
        bulk = self._body.arms.bulk
        strain_layout = self._to_strain.layout  # Its `views` split a vector into batches.

        # -Bᵀ A u: the term (ρ g·u0, div w) acts as an isotropic stress does.
        stress = np.zeros(strain_layout.size)
        stresses = strain_layout.views(stress)  # Each is a view, by (block, mode, lane).
        for batch, u0 in enumerate(_u0_views(cells, displacement)):
            stresses[batch][:, bulk] = -_times(self._to_weight[batch], u0)
        force = self._to_strain.force(stress)  # The transpose of the map to the strain.

        # -Aᵀ B u: the term (ρ g·w0, div u) is the weight that a change of volume takes away.
        strains = strain_layout.views(self._to_strain.of(displacement))
        for batch, force_on_u0 in enumerate(_u0_views(cells, force)):
            bulk_strain = strains[batch][:, bulk]  # (block, s, lane), out of (block, mode, lane).
            force_on_u0 -= _transpose_times(self._to_weight[batch], bulk_strain)  # Changes `force`.
        return force


class Swelling:
    """The force -(ρ g·w0, e) of a given strain that changes the volume by e.

    Rock that expands with heat keeps its mass, and the gap of an opened fault has none. But the
    interfaces that they push out count all the new volume as rock. This force takes that weight
    back. `Compression` does the same for every change of volume, and so needs no such force.
    """

    def __init__(self, body: Host, fields: GravityFields) -> None:
        self._body = body
        self._fields = fields

        # What a unit of each component of the strain adds to e. A thin plate has no interface on
        # its faces, so the strain across it does not count.
        geometry = body.model.geometry
        self._to_volume = np.trace(geometry.basis, axis1=1, axis2=2)  # (component,)
        if len(geometry.thickness):
            self._to_volume -= geometry.thickness

    @cached_property
    def _to_weight(self) -> list[Floats]:
        """For each batch, the map from u0 to ρ g·u0, by (block, s, unknown of u0, lane)."""
        batches = range(len(self._body.cells.batches))
        return [self._fields.dot_matrices(batch, self._fields.specific_weight) for batch in batches]

    @cached_property
    def _unmixing(self) -> list[Floats]:
        """For each batch, the change from its material's basis of the modes to the plain one."""
        return [np.linalg.inv(moduli.mixing) for moduli in self._body.arms.moduli]

    def force(self, given: Floats) -> Floats:
        """The force, as a local vector, from the modes of a given strain."""
        cells = self._body.cells
        arms = self._body.arms
        force = np.zeros(cells.layout.size)
        strains = arms.modes.layout.unpack(given)  # Each is by (cell, mode).
        for batch, force_on_u0 in enumerate(_u0_views(cells, force)):
            without_jumps = strains[batch][:, : arms.bulk.stop]
            plain = apply_blocks(self._unmixing[batch], without_jumps)
            by_component = plain.reshape(len(plain), len(self._to_volume), -1)
            swelling = self._to_volume @ by_component  # (cell, s)
            force_on_u0 -= _transpose_times(self._to_weight[batch], lanes.pack(swelling))
        return force


class _GradingFactors(NamedTuple):
    """The matrices A and B of one batch, by (block, s, unknown of u0, lane).

    Attributes:
        half_gradient: A, from u0 to ∇ρ·u0 / 2.
        gravity: B, from u0 to g·u0.
    """

    half_gradient: Floats
    gravity: Floats


class Grading:
    """The symmetric part of the stiffness (∇ρ·u0, g·w0). It is assembled at first use."""

    def __init__(self, cells: Cells, fields: GravityFields) -> None:
        self._cells = cells
        self._fields = fields

    @cached_property
    def _factors(self) -> dict[int, _GradingFactors]:
        """A and B of each batch whose density varies within cells. The others have no grading."""
        fields = self._fields
        return {
            batch: _GradingFactors(
                half_gradient=fields.dot_matrices(batch, fields.density_gradient) / 2,
                gravity=fields.dot_matrices(batch, fields.gravity),
            )
            for batch in fields.graded_batches
        }

    def add_stiffness(self, batch: int, blocks: slice, matrices: Floats) -> None:
        """Add to the matrices (block, row, column, lane) of some blocks of a batch."""
        if batch not in self._factors:
            return
        u0 = _u0_unknowns(self._cells)
        half_gradient, gravity = self._factors[batch]
        half = np.einsum("bsil,bsjl->bijl", half_gradient[blocks], gravity[blocks])
        matrices[:, u0, u0] += half + half.swapaxes(1, 2)

    def add_force(self, displacement: Floats, force: Floats) -> None:
        """Subtract the stiffness times a displacement from `force`. Both are local vectors."""
        if not self._factors:
            return
        u0 = _u0_views(self._cells, displacement)
        force_on_u0 = _u0_views(self._cells, force)
        for batch, (half_gradient, gravity) in self._factors.items():
            force_on_u0[batch] -= _transpose_times(half_gradient, _times(gravity, u0[batch]))
            force_on_u0[batch] -= _transpose_times(gravity, _times(half_gradient, u0[batch]))


def _u0_unknowns(cells: Cells) -> slice:
    """Where u0 lies among a cell's unknowns: after any free strains, and before the facets'.

    A free strain is one that no displacement gives, such as εzz in plane stress.
    """
    return slice(cells.num_free, cells.num_inner)


def _u0_views(cells: Cells, local: Floats) -> list[Floats]:
    """For each batch, a view (block, unknown of u0, lane) of a local vector."""
    u0 = _u0_unknowns(cells)
    return [view[:, u0] for view in cells.layout.views(local)]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Each cell's matrix times its u0 (block, unknown, lane). The result is by (block, s, lane)."""
    return np.einsum("bsil,bil->bsl", matrices, vectors)


def _transpose_times(matrices: Floats, vectors: Floats) -> Floats:
    """The transpose of `_times`: from (block, s, lane) to (block, unknown of u0, lane)."""
    return np.einsum("bsil,bsl->bil", matrices, vectors)
