"""The modal form of all of a rank's cells, as flat vectors."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, unrolled
from wg_dolfinx.assembly.lanes import Stacked
from wg_dolfinx.solvers.local_matrix import Pattern
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.modes import ModalAssembler
from wg_dolfinx.viscoelastic.discretisation.stabilisers import Stabiliser
from wg_dolfinx.viscoelastic.discretisation.supports import Supports


class Cells:
    """The batches, and the layouts of the vectors that span them.

    Attributes:
        states: The layout of z, by arm and mode. `weights` and `rates` have it too.
        strains: The layout of W u, by mode. `dashpots` has it too, and marks those modes.
        locals: The layout of a patch's unknowns, in the order of the columns of W.
    """

    def __init__(
        self, model: Model, stabiliser: Stabiliser, supports: Supports, energy: bool
    ) -> None:
        self.has_dashpots = not stabiliser.matched
        self._assembler = ModalAssembler(model, stabiliser)
        self.batches = batches = self._assembler.batches()
        for batch in batches:
            for patch, side in np.argwhere(supports.turned[batch.facets]):
                per_facet = model.trace_dofs.shape[1]
                start = batch.num_inner + side * per_facet
                columns = batch.strain[patch, :, start : start + per_facet]
                columns[:] = supports.to_frames(columns, batch.facets[patch, side])
        # Dashpots have no memory, so only the energy balance needs their modes in a step.
        self.kept = [
            b.strain.shape[1] if stabiliser.matched or energy else b.num_stress for b in batches
        ]
        pairs, lanes = list(zip(batches, self.kept, strict=True)), [b.lanes for b in batches]
        self.states = Stacked(lanes, [(len(b.weights), kept) for b, kept in pairs])
        self.strains = Stacked(lanes, [(kept,) for kept in self.kept])
        self.locals = Stacked(lanes, [b.strain.shape[2:] for b in batches])
        self.weights = self.states.pack(b.weights[:, :kept] for b, kept in pairs)
        self.rates = self.states.pack(b.rates[:, :, :kept] for b, kept in pairs)
        self.dashpots = self.strains.pack(b.is_dashpot[:kept] for b, kept in pairs)
        self.dofs = [b.lanes.pack(b.dofs.astype(np.int32)) for b in batches]
        self.pattern = Pattern([b.facets for b in batches], *model.trace_dofs.shape)

    @cached_property
    def to_cell_dofs(self) -> sparse.csr_array:
        """The matrix that takes a local vector to the dofs of u0."""
        field = self._assembler.cell
        places = self.locals.unpack(np.arange(self.locals.size))
        groups = [
            (batch.patches, own[:, : field.counts[batch.patches[0]]])
            for batch, own in zip(self.batches, places, strict=True)
        ]
        return field.embedding(groups, self.locals.size)

    @cached_property
    def to_stress_dofs(self) -> sparse.csr_array:
        """The matrix that takes the patches' stress dofs, batch after batch, to DOLFINx's."""
        groups, start = [], 0
        for batch in self.batches:
            places = start + unrolled(np.arange(len(batch.patches))[:, None], batch.num_stress)
            groups.append((batch.patches, places))
            start += places.size
        return self._assembler.stress.embedding(groups, start)

    def stress_dofs(self, modes: list[Floats]) -> Floats:
        """The dofs of the stress with these modes in each batch."""
        values = [
            (batch.stress @ z[:, : batch.num_stress, None]).ravel()
            for batch, z in zip(self.batches, modes, strict=True)
        ]
        return self.to_stress_dofs @ np.concatenate([np.zeros(0), *values])

    def stress_modes(self, dofs: Floats) -> list[Floats]:
        """The inverse of `stress_dofs`."""
        values = self._assembler.stress.coefficients(self.to_stress_dofs, dofs)
        sizes = np.cumsum([len(batch.patches) * batch.num_stress for batch in self.batches])
        return [
            np.linalg.solve(batch.stress, part.reshape(-1, batch.num_stress, 1))[..., 0]
            for batch, part in zip(self.batches, np.split(values, sizes.astype(int)), strict=False)
        ]
