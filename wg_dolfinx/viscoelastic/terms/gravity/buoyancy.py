"""Buoyancy: how gravity acts on a body that is moved out of hydrostatic equilibrium.

The hydrostatic stress is carried along with the material, and the density ρ changes by -div(ρ u).
With the gravity g, and no self-gravitation, these give a stiffness G(u, w) that is the sum over the
cells of three terms. Here u0 is the displacement within a cell, and ub that on its facets.

    compression    (ρ g·u0, div w) + (ρ g·w0, div u)    only with `terms="all"`
    grading        (∇ρ·u0, g·w0)                        where the density changes gradually
    interfaces     -<ρ g·ub, wb·n>                      where it jumps: see `interfaces.py`

The last two are symmetric where the density is layered as equilibrium demands, and are made so
elsewhere. See Wu, Geophys. J. Int. 158, 2004.

The first two are integrals of a product of two scalars. Each scalar is expanded in the cell's
orthonormal *stress basis*, so each matrix is a product of two thin ones, and only those are kept.

A *local vector* has each cell's own copy of its unknowns. Cells of one kind form a *batch*, whose
arrays are *in lanes*: the first axis (b) is a block of cells, and the last (l) a cell in the block.
In the `einsum`s, s is a function of the stress basis, and i and j are unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.conditions.buoyancy import Buoyancy
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.supports.rigid import Freedom
from wg_dolfinx.viscoelastic.terms.gravity.fields import GravityFields
from wg_dolfinx.viscoelastic.terms.gravity.interfaces import Interfaces
from wg_dolfinx.viscoelastic.terms.term import Host, Term, term_of


class _Grading(NamedTuple):
    """The thin matrices A and B of one batch, in lanes. The grading term is Aᵀ B + Bᵀ A.

    Attributes:
        half_gradient: A, from u0 to ∇ρ·u0 / 2.
        gravity: B, from u0 to g·u0.
    """

    half_gradient: Floats
    gravity: Floats


class RestoringForce(Term):
    """The force -G u. Creation is collective.

    Args:
        buoyancy: What the user gave.
        body: The body. Only its model and its cells need be ready.
        name: What to call it in messages.

    Raises:
        InputError: If gravity or a density cannot be used.
    """

    rubs = False  # It does not stop a planet's turn, although the surface has flat facets.

    def __init__(self, buoyancy: Buoyancy, body: Host, name: str) -> None:
        self._name = name
        self._body = body
        self._has_compression = buoyancy.terms == "all"

        cells = body.cells
        # Only in plane stress do a cell's unknowns start with a free strain across the plate.
        is_plane_stress = cells.num_free > 0
        if self._has_compression and is_plane_stress:
            raise InputError(
                "A thin plate with free faces holds no hydrostatic stress. Use plane strain, or "
                'terms = "interfaces".'
            )

        self._u0 = slice(cells.num_free, cells.num_inner)  # Among a cell's unknowns.
        self._fields = GravityFields(cells, buoyancy.gravity)
        self._interfaces = Interfaces(body, self._fields)
        self._has_grading = on_any_rank(body.model.comm, self._fields.graded_batches)

    @property
    def definite(self) -> bool:
        """Whether there are only interfaces, each with its denser side below. Collective."""
        if self._has_compression or self._has_grading:
            return False
        return self._interfaces.stable

    def held(self) -> Floats | None:
        """The directions in which gravity holds the surface of a planet. Collective."""
        return self._interfaces.held()

    def check_free(self, freedoms: Sequence[Freedom], pieces: Indices) -> None:
        """Refuse a free rigid motion that lifts or tilts the body. A planet may turn."""
        for freedom in freedoms:
            if self._interfaces.are_moved_by(freedom, pieces):
                raise InputError(
                    f"{self._name} does not stop the {freedom.name} of {freedom.body}, since "
                    "nothing outside has a density, and that motion cannot be removed. Fix a "
                    "displacement component that stops it. For a fluid below, give the base a "
                    "normal spring of the fluid's density times gravity."
                )

    @cached_property
    def _strain(self) -> Modes:
        """The map from a local vector to the coefficients of its strain in the stress basis.

        The materials have such a map. But theirs also gives the jumps between u0 and ub, and may
        mix the coefficients to suit a material. This one drops both, and shares the large arrays.
        """
        no_mixing = lanes.zeros(1, 0, 0, 0)
        operators = [
            operator.without_jumps()._replace(mixing=no_mixing)
            for operator in self._body.arms.modes.operators
        ]
        return Modes(self._body.cells, operators)

    @cached_property
    def _weights(self) -> list[Floats]:
        """For each batch, the thin matrix from u0 to ρ g·u0, scaled to pair with the bulk strain.

        The *bulk* strain is the coefficient of the last of the geometry's basis tensors. So div w
        is that coefficient times the tensor's trace.
        """
        fields = self._fields
        trace = np.trace(self._body.model.geometry.basis[-1])
        batches = range(len(self._body.cells.batches))
        return [trace * fields.dot_matrices(batch, fields.specific_weight) for batch in batches]

    @cached_property
    def _gradings(self) -> dict[int, _Grading]:
        """The grading term of each batch whose density varies within cells."""
        fields = self._fields
        return {
            batch: _Grading(
                half_gradient=fields.dot_matrices(batch, fields.density_gradient) / 2,
                gravity=fields.dot_matrices(batch, fields.gravity),
            )
            for batch in fields.graded_batches
        }

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G to the matrices, in lanes, of some blocks of a batch."""
        u0 = self._u0
        self._interfaces.springs.add_stiffness(batch, blocks, matrices)

        if self._has_compression:
            bulk_strain = self._strain.columns(batch, blocks)[:, :, self._body.arms.bulk]
            half = np.einsum("bsil,bjsl->bijl", self._weights[batch][blocks], bulk_strain)
            matrices[:, u0] += half
            matrices[:, :, u0] += half.swapaxes(1, 2)

        if batch in self._gradings:
            half_gradient, gravity = self._gradings[batch]
            half = np.einsum("bsil,bsjl->bijl", half_gradient[blocks], gravity[blocks])
            matrices[:, u0, u0] += half + half.swapaxes(1, 2)

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats:
        """-G u, as a local vector."""
        if self._has_compression:
            force = self._compression_force(displacement)
        else:
            force = np.zeros(self._body.cells.layout.size)
        self._add_grading_force(displacement, force)
        self._interfaces.springs.add_force(displacement, force)
        return force

    def _compression_force(self, displacement: Floats) -> Floats:
        bulk = self._body.arms.bulk
        strain_layout = self._strain.layout

        # (ρ g·u0, div w) acts as an isotropic stress does.
        stress = np.zeros(strain_layout.size)
        stresses = strain_layout.views(stress)
        for batch, u0 in enumerate(self._u0_views(displacement)):
            stresses[batch][:, bulk] = -_times(self._weights[batch], u0)
        force = self._strain.force(stress)  # The transpose of the map to the strain.

        # (ρ g·w0, div u) is the weight that a change of volume takes away.
        strains = strain_layout.views(self._strain.of(displacement))
        for batch, force_on_u0 in enumerate(self._u0_views(force)):
            force_on_u0 -= _transpose_times(self._weights[batch], strains[batch][:, bulk])
        return force

    def _add_grading_force(self, displacement: Floats, force: Floats) -> None:
        if not self._gradings:
            return
        u0 = self._u0_views(displacement)
        force_on_u0 = self._u0_views(force)
        for batch, (half_gradient, gravity) in self._gradings.items():
            force_on_u0[batch] -= _transpose_times(half_gradient, _times(gravity, u0[batch]))
            force_on_u0[batch] -= _transpose_times(gravity, _times(half_gradient, u0[batch]))

    def _u0_views(self, local: Floats) -> list[Floats]:
        """For each batch, a view of the entries of u0 in a local vector, in lanes."""
        return [view[:, self._u0] for view in self._body.cells.layout.views(local)]


term_of.register(Buoyancy, RestoringForce)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bsil,bil->bsl", matrices, vectors)


def _transpose_times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bsil,bsl->bil", matrices, vectors)
