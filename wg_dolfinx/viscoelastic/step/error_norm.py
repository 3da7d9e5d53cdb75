"""How an error in time is measured, and what a tolerance is relative to.

One norm for the whole body would not see rubber that is bonded to steel. So the cells are sorted
into *groups*: the cells of one material that have a like modulus and a like rate. The *size* of a
field is its root mean square in each group, and each group must meet the tolerance by itself.

A stress is given as a vector of *arms*: the stress in each spring and dashpot of the materials. Its
size is divided by 2 μ, so that it compares with a strain. A strain is given as a vector of *modes*:
its coefficients in each cell. The material's stress is the sum of the arms' stresses, each times
its *weight*. A *batch* is the cells of one material and shape.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.arms import squares

# A stress that has decayed below this fraction of its peak is no longer followed in relative terms.
_FRACTION_OF_PEAK = 1e-3
# The same holds for a stress below this fraction of the strain.
_FRACTION_OF_STRAIN = 1e-6
# Changes below this fraction of a strain are lost in round-off.
_NOISE = 1e-11
# This stands for zero where a logarithm is taken, or a size is divided by.
_TINY = 1e-300

# A group spans one decade of the shear modulus, and this many decades of the rate.
_DECADES_OF_RATE = 3
# The edges between groups are shifted by this, so that round values do not lie on an edge.
_EDGE_SHIFT = 0.37
# A group's label is one number whose digits hold the material, then the class of the modulus, and
# last the class of the rate. These are the place values of the first two.
_PLACE_OF_MATERIAL = 1e8
_PLACE_OF_MODULUS = 1e4


class Scales(NamedTuple):
    """The sizes, by group, that errors of the stress and of the strain are relative to."""

    stress: Floats
    strain: Floats

    def at_least(self, floor: Floats | float) -> Scales:
        """The same scales, raised to a floor."""
        return Scales(np.maximum(self.stress, floor), np.maximum(self.strain, floor))

    def relative_error(self, stress_error: Floats, strain_error: Floats) -> float:
        """The largest ratio of an error's size to its scale, in any group."""
        return np.max([stress_error / self.stress, strain_error / self.strain])


class ErrorNorm:
    """Measures stresses and strains by group. Creation and measuring are collective.

    To judge a step, `measure` its fields and their errors, and update the `raised_peaks`. Pass the
    sizes to `scales`, and ask the result for its `relative_error`. Sizes are the same on all ranks.

    Args:
        body: The body.
        prestress: The arms' stress at time 0, before any load.

    Attributes:
        prestress: The same, or `None` if it is zero on all ranks.
        num_groups: The number of groups on all ranks together.
    """

    def __init__(self, body: Body, prestress: Floats) -> None:
        self._body = body
        arms = body.arms
        comm = body.comm
        self.prestress = prestress if on_any_rank(comm, prestress.any()) else None

        labels = _group_labels(body)
        on_this_rank = np.unique(np.concatenate([[], *labels]))  # A rank may have no batch.
        on_all_ranks = np.unique(np.concatenate(comm.allgather(on_this_rank)))
        self.num_groups = len(on_all_ranks)

        # Each list has an array for each batch. The arrays are packed as the arms are, in blocks of
        # 8 cells (`lanes.pack`). `lanes.shared` also takes a single value that all cells share.
        self._group_of_cell = [lanes.pack(on_all_ranks.searchsorted(label)) for label in labels]
        self._over_2mu_squared = [lanes.shared(0.25 / moduli.shear**2) for moduli in arms.moduli]
        self._squared_weights = [weights**2 for weights in arms.weights]
        self._unit_weights = [np.ones_like(weights[:, :1]) for weights in arms.weights]

        volumes = body.cells.stress_basis.volumes
        cell_volumes = [lanes.pack(volumes[batch.patches]) for batch in body.cells.batches]
        self._group_volumes = comm.allreduce(self._sum_by_group(cell_volumes))

    def measure(
        self, stresses: Mapping[str, Floats | None], strains: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """The sizes of some fields, each by group and under the name that the caller gave it.

        A stress that is `None` is left out. All the fields share one exchange among the ranks.
        """
        integrals = {}
        for name, stress in stresses.items():
            if stress is not None:
                integrals[name] = self._integral_of_squared_stress(stress)
        for name, strain in strains.items():
            integrals[name] = self._integral_of_squared_strain(strain)

        over_all_ranks = self._body.comm.allreduce(np.array(list(integrals.values())))
        sizes = np.sqrt(over_all_ranks / self._group_volumes)  # (field, group)
        return dict(zip(integrals, sizes, strict=True))

    def stress_size(self, stress: Floats) -> Floats:
        """The size of one stress, by group."""
        return self.measure(stresses={"stress": stress}, strains={})["stress"]

    def _integral_of_squared_stress(self, stress: Floats) -> Floats:
        # For each cell, this is the sum over its arms and modes of (weight × stress)².
        by_cell = self._body.arms.squares(stress, self._squared_weights)
        batches = zip(by_cell, self._over_2mu_squared, strict=True)
        return self._sum_by_group([square * factor for square, factor in batches])

    def _integral_of_squared_strain(self, strain: Floats) -> Floats:
        # The basis is orthonormal, so a cell's integral is the sum of its squared modes.
        # `views` cuts the vector into an array for each batch, by block, mode and cell.
        batches = zip(self._body.arms.modes.layout.views(strain), self._unit_weights, strict=True)
        # The new axis makes the strain look like the stress of a single arm.
        return self._sum_by_group([squares(modes[:, None], ones) for modes, ones in batches])

    def _sum_by_group(self, by_cell: list[Floats]) -> Floats:
        total = np.zeros(self.num_groups)
        for groups, values in zip(self._group_of_cell, by_cell, strict=True):
            total += np.bincount(groups.ravel(), values.ravel(), self.num_groups)
        return total

    def less_prestress(self, arms: Floats) -> Floats | None:
        """How a stress differs from the prestress, or `None` if there is no prestress."""
        return None if self.prestress is None else arms - self.prestress

    def raised_peaks(self, earlier: Floats, stress: Floats) -> Floats:
        """The largest sizes of the stress so far, from the earlier peaks and one more size.

        Earlier peaks are dropped if they are for another number of groups, as at the start.
        """
        return np.maximum(earlier, stress) if len(earlier) == self.num_groups else stress

    def scales(
        self,
        tolerance: float,
        *,
        peaks: Floats,
        stress: Floats,
        strain: Floats,
        less_prestress: Floats | None = None,
    ) -> Scales:
        """What the errors of a step are relative to. Every array is by group.

        Args:
            tolerance: The relative error that is allowed.
            peaks: The largest size that the stress has had.
            stress: The size of the stress at the end of the step.
            strain: The size of the strain's growth over the step.
            less_prestress: The size of that stress minus the prestress, if there is a prestress.
        """
        # On a scale below this fraction of a field, the field's round-off exceeds the tolerance.
        resolvable = _NOISE / tolerance

        floor = np.maximum(_FRACTION_OF_PEAK * peaks, _FRACTION_OF_STRAIN * strain)
        scale = np.maximum(stress, floor)

        # A group that moves rigidly has no stress of its own, only the round-off of the others.
        # So no scale is less than what the largest field anywhere can resolve.
        largest = max(stress.max(), strain.max())
        scale = np.maximum(scale, min(resolvable, 1) * largest + _TINY)

        if less_prestress is not None:
            # A small load on top of a large prestress is followed to its own size.
            effect_of_loads = np.maximum(strain, less_prestress).clip(min=resolvable * peaks.max())
            scale = np.minimum(scale, effect_of_loads)

        # The strain's scale is the larger of its growth and the stress's scale.
        return Scales(stress=scale, strain=np.maximum(strain, scale)).at_least(_TINY)


def _group_labels(body: Body) -> list[Floats]:
    """For each batch, a number for each cell. Cells of one group have the same on all ranks."""
    labels = []
    for batch, moduli in zip(body.cells.batches, body.arms.moduli, strict=True):
        material = body.model.parts.index(batch.part)
        modulus_class = np.floor(np.log10(moduli.shear) + _EDGE_SHIFT)
        # A cell's *speed* multiplies the rates of all its arms, as warmth does.
        # The mean is over its tensor components and its basis functions.
        speed = np.maximum(moduli.speeds.mean(axis=(1, 2)), _TINY)
        rate_class = np.floor(np.log10(speed) / _DECADES_OF_RATE + _EDGE_SHIFT)

        label = _PLACE_OF_MATERIAL * material + _PLACE_OF_MODULUS * modulus_class + rate_class
        labels.append(np.broadcast_to(label, len(batch.patches)))
    return labels
