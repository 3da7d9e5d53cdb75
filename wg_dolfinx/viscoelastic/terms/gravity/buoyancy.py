"""Buoyancy: how gravity acts on a body that is moved out of hydrostatic equilibrium.

The hydrostatic stress is carried along with the material, and the density changes by -div(ρ u).
With the gravity g, and no self-gravitation, these give

    G(u, w) = Σ_T (ρ g·u0, div_w w) + (ρ g·w0, div_w u) + (∇ρ·u0, g·w0) - <ρ g·ub, wb·n>_∂T.

The first two are left out of "interfaces". The last two are the restoring force of a density that
changes gradually, and of one that jumps. Both are symmetric where the density is layered as
equilibrium demands, and are made so elsewhere. See Wu, Geophys. J. Int. 158, 2004.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.conditions.buoyancy import Buoyancy
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.supports.rigid import Freedom
from wg_dolfinx.viscoelastic.terms.gravity.interfaces import Interfaces
from wg_dolfinx.viscoelastic.terms.gravity.weight import Weight
from wg_dolfinx.viscoelastic.terms.term import Host, Term, term_of


class Restoring(Term):
    """G. Within cells it is kept as thin factors, and on facets only where the density jumps.

    Args:
        buoyancy: What the user gave.
        body: The `Body`, of which only the model need be ready.
        name: What to call it in messages.

    Raises:
        InputError: If gravity or a density cannot be used.
    """

    rubs = False

    def __init__(self, buoyancy: Buoyancy, body: Host, name: str) -> None:
        self._name = name
        self._body, self._all, cells = body, buoyancy.terms == "all", body.cells
        if self._all and cells.num_free:
            raise InputError(
                "A thin plate with free faces holds no hydrostatic stress. Use plane strain, or "
                'terms = "interfaces".'
            )
        self._weight = Weight(cells, buoyancy.gravity)
        self._u0 = slice(cells.num_free, cells.num_inner)
        self._interfaces = Interfaces(body, self._weight)
        self._graded = on_any_rank(body.model.comm, any(self._weight.graded))

    @property
    def definite(self) -> bool:
        """Whether it is made of springs alone, with the denser side below at each."""
        return not (self._all or self._graded) and self._interfaces.stable

    def held(self) -> Floats | None:
        """The surface of a planet."""
        return self._interfaces.held()

    def check_free(self, freedoms: Sequence[Freedom], pieces: Indices) -> None:
        """Refuse a free motion that lifts or tilts the body. A planet may turn."""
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
        """W with no material and no jumps. It shares the arms' memory."""
        unmixed = lanes.zeros(1, 0, 0, 0)
        operators = self._body.arms.modes.operators
        bare = [W.without_jumps()._replace(mixing=unmixed) for W in operators]
        return Modes(self._body.cells, bare)

    @cached_property
    def _lifts(self) -> list[Floats]:
        """For each batch, the matrix from u0 to ρ g·u0, scaled to pair with the bulk modes."""
        scale = np.trace(self._body.model.geometry.basis[-1])
        batches = range(len(self._body.cells.batches))
        return [scale * self._weight.moments(i, self._weight.per_volume) for i in batches]

    @cached_property
    def _gradings(self) -> dict[int, tuple[Floats, Floats]]:
        """For each batch whose density varies, the matrices from u0 to ∇ρ·u0 / 2 and to g·u0."""
        weight = self._weight
        return {
            i: (weight.moments(i, weight.density_gradient) / 2, weight.moments(i, weight.gravity))
            for i in np.flatnonzero(weight.graded).tolist()
        }

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G to the matrices, in lanes, of some blocks of a batch."""
        self._interfaces.add_stiffness(batch, blocks, matrices)
        u0 = self._u0
        if self._all:
            volume = self._strain.columns(batch, blocks)[:, :, self._body.arms.bulk]
            half = np.einsum("bsil,bjsl->bijl", self._lifts[batch][blocks], volume)
            matrices[:, u0] += half
            matrices[:, :, u0] += half.swapaxes(1, 2)
        if batch in self._gradings:
            half = np.einsum("bsil,bsjl->bijl", *(part[blocks] for part in self._gradings[batch]))
            matrices[:, u0, u0] += half + half.swapaxes(1, 2)

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats:
        """-G u."""
        layout, u0 = self._body.cells.layout, self._u0
        force = self._within_cells(displacement) if self._all else np.zeros(layout.size)
        for i, pair in self._gradings.items():
            u, result = layout.views(displacement)[i][:, u0], layout.views(force)[i][:, u0]
            for left, right in (pair, pair[::-1]):
                result -= _times_transpose(left, _times(right, u))
        self._interfaces.add_force(displacement, force)
        return force

    def _within_cells(self, displacement: Floats) -> Floats:
        layout, modes, bulk = self._body.cells.layout, self._strain, self._body.arms.bulk
        stress = np.zeros(modes.layout.size)
        for lift, u, own in zip(
            self._lifts, layout.views(displacement), modes.layout.views(stress), strict=True
        ):
            own[:, bulk] = -_times(lift, u[:, self._u0])
        force, strains = modes.force(stress), modes.layout.views(modes.of(displacement))
        for lift, strain, own in zip(self._lifts, strains, layout.views(force), strict=True):
            own[:, self._u0] -= _times_transpose(lift, strain[:, bulk])
        return force


term_of.register(Buoyancy, Restoring)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bsil,bil->bsl", matrices, vectors)


def _times_transpose(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bsil,bsl->bil", matrices, vectors)
