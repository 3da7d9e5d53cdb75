"""What a tolerance is relative to: each material's own stress and strain."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.arms import squares

# A stress that has decayed below this fraction of its peak is no longer followed in relative terms.
_FLOOR = 1e-3
# Changes below this fraction of a strain are lost in round-off.
_NOISE = 1e-11


class ErrorNorm:
    """Root mean squares over *groups*: the cells of one material with a like modulus and rate.

    One norm for the whole body would not see rubber that is bonded to steel. A stress is divided by
    2 μ, so that it compares with a strain.

    Args:
        prestress: The arms at time 0, before any load.
    """

    def __init__(self, body: Body, prestress: Floats) -> None:
        self._body, arms, comm = body, body.arms, body.comm
        self.prestress = prestress if on_any_rank(comm, prestress.any()) else None
        labels, volumes, self._softness = [], [], []
        for batch, material in zip(body.cells.batches, arms.moduli, strict=True):
            speed = np.maximum(material.speeds.mean(axis=(1, 2)), 1e-300)
            decades = (
                np.floor(np.log10(material.shear) + 0.37),
                np.floor(np.log10(speed) / 3 + 0.37),
            )
            label = 1e8 * body.model.parts.index(batch.part) + 1e4 * decades[0] + decades[1]
            labels.append(np.broadcast_to(label, len(batch.patches)))
            volumes.append(body.cells.stress_basis.volumes[batch.patches])
            self._softness.append(lanes.shared(0.25 / material.shear**2))
        names = np.unique(np.concatenate(comm.allgather(np.unique(np.concatenate([[], *labels])))))
        self._groups, self.count = (
            [lanes.pack(names.searchsorted(own)) for own in labels],
            len(names),
        )
        self._volumes = comm.allreduce(self._summed(list(map(lanes.pack, volumes))))
        self._weights = [weights**2 for weights in arms.weights]
        self._ones = [np.ones_like(weights[:, :1]) for weights in arms.weights]

    def _summed(self, by_cell: list[Floats]) -> Floats:
        pairs = zip(self._groups, by_cell, strict=True)
        sums = [np.bincount(groups.ravel(), own.ravel(), self.count) for groups, own in pairs]
        return sum(sums, np.zeros(self.count))

    def sizes(self, stresses: list[Floats], strains: list[Floats]) -> Floats:
        """By group, a row for each vector of arms, and then for each of modes. Collective."""
        arms, sums = self._body.arms, []
        for stress in stresses:
            own = arms.squares(stress, self._weights)
            sums.append(self._summed([a * b for a, b in zip(own, self._softness, strict=True)]))
        for strain in strains:
            views = [view[:, None] for view in arms.modes.layout.views(strain)]
            sums.append(self._summed(list(map(squares, views, self._ones))))
        return np.sqrt(self._body.comm.allreduce(np.array(sums)) / self._volumes)

    def peaks(self, earlier: Floats, stress: Floats) -> Floats:
        """The peaks with another size of the stress. Those of another grouping are dropped."""
        return np.maximum(earlier, stress) if len(earlier) == self.count else stress

    def scales(
        self, peaks: Floats, stress: Floats, strain: Floats, change: Floats | None, tolerance: float
    ) -> Floats:
        """The sizes, by group, that errors of the stress and of the strain are relative to.

        Args:
            stress: The size of the stress at the end of a step.
            strain: The size of the strain's growth over it.
            change: That of the stress less the `prestress`, if there is one.
        """
        noise = _NOISE / tolerance
        # A part that is only carried along has no stress but the round-off of the others.
        scale = np.maximum(stress, np.maximum(_FLOOR * peaks, 1e-6 * strain))
        scale = np.maximum(scale, min(noise, 1) * max(stress.max(), strain.max()) + 1e-300)
        if change is not None:
            # A small load on top of a large prestress is followed to its own size.
            scale = np.minimum(scale, np.max([strain, change], axis=0).clip(noise * peaks.max()))
        return np.array([scale, np.maximum(strain, scale)]).clip(1e-300)
