"""How an error in time is measured, and what a tolerance is relative to.

One norm for the whole body would not see rubber that is bonded to steel. So the cells are sorted
into *groups*: the cells of one material that have a like modulus and a like rate. The *size* of a
field is its root mean square in each group, and each group must meet the tolerance by itself.

A strain e is given by its *modes*: in each cell, its coefficients in an L2-orthonormal basis, and
then the jumps between the cell's displacement and its facets'. A material is Maxwell *arms* side by
side. A stress has a value s for each arm and mode, and the material feels Σ w s, where the weight w
is the arm's share of the modulus. In a group,

    size of a strain² = Σ e² / volume,                 summed over cells and modes,
    size of a stress² = Σ (w s / 2μ)² / volume,        summed over cells, arms and modes.

Each arm is squared by itself, so arms of opposite signs do not cancel. The division by twice the
shear modulus μ lets a stress be compared with a strain.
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

# The stress's scale is at least this fraction of its peak, so a decay is not followed for ever.
_FRACTION_OF_PEAK = 1e-3
# It is also at least this fraction of the strain's growth over the step.
_FRACTION_OF_GROWTH = 1e-6
# Changes below this fraction of a stress or a strain are lost in round-off.
_NOISE = 1e-11
# This stands for zero where a logarithm is taken, or a size is divided by.
_TINY = 1e-300

# A group spans one decade of the shear modulus, and this many decades of the rate.
_DECADES_OF_RATE = 3
# The edges between groups are shifted by this, so that round values do not lie on an edge.
_EDGE_SHIFT = 0.37
# A group's label is one number whose digits hold the material, then the class of the modulus, and
# last the class of the rate. These are the place values of the first two. A class lies within
# ±324, as a float's decimal exponent does, so two groups never get the same label.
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

    A step is judged in four calls. Sizes and scales are by group, and the same on all ranks.

    1. `measure` gives the sizes of the stress, of the strain's growth, and of their errors.
    2. `raised_peaks` gives the largest stress so far. The caller keeps it for the next step.
    3. `scales` turns the fields' sizes and those peaks into `Scales`.
    4. `Scales.relative_error` divides the errors' sizes by them, and gives the worst ratio.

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

        # A field is one flat vector, with a part for each batch: this rank's cells of one material
        # and shape. Each list below likewise has an array for each batch, laid out as in
        # `assembly/lanes.py`: cell c is lane c % 8 of block c // 8, and a table of only one block
        # serves all blocks.

        # These two are (block, lane). A lane with no cell is in group 0, and adds only zeros to it.
        self._group_of_cell = [lanes.pack(on_all_ranks.searchsorted(label)) for label in labels]
        self._over_2mu_squared = [lanes.shared(0.25 / moduli.shear**2) for moduli in arms.moduli]
        # These two are (1 block, arm, mode, lane). A strain is summed like the stress of one arm
        # of weight 1, so its table is cut to one arm.
        self._squared_weights = [weights**2 for weights in arms.weights]
        self._unit_weights = [np.ones_like(weights[:, :1]) for weights in arms.weights]

        # `batch.patches` numbers the batch's cells among all those of this rank.
        volumes = body.cells.stress_basis.volumes  # (cell,)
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
        """This rank's Σ (w s / 2μ)², by group."""
        # For each batch, Σ w² s² over the arms and modes, as (block, lane).
        by_cell = self._body.arms.squares(stress, self._squared_weights)
        batches = zip(by_cell, self._over_2mu_squared, strict=True)
        return self._sum_by_group([square * factor for square, factor in batches])

    def _integral_of_squared_strain(self, strain: Floats) -> Floats:
        """This rank's Σ e², by group."""
        by_batch = self._body.arms.modes.layout.views(strain)  # Each is (block, mode, lane).
        by_cell = []
        for modes, ones in zip(by_batch, self._unit_weights, strict=True):
            as_one_arm = modes[:, None]  # (block, 1 arm, mode, lane)
            # `squares` is Σ factor × value² over one batch's arms and modes, as (block, lane).
            by_cell.append(squares(as_one_arm, ones))
        return self._sum_by_group(by_cell)

    def _sum_by_group(self, by_cell: list[Floats]) -> Floats:
        """This rank's sum in each group, from a (block, lane) array for each batch."""
        total = np.zeros(self.num_groups)
        for groups, values in zip(self._group_of_cell, by_cell, strict=True):
            total += np.bincount(groups.ravel(), values.ravel(), self.num_groups)
        return total

    def less_prestress(self, stress: Floats) -> Floats | None:
        """A stress field minus the prestress, or `None` if there is no prestress."""
        return None if self.prestress is None else stress - self.prestress

    def raised_peaks(self, peaks: Floats, stress_size: Floats) -> Floats:
        """The largest sizes of the stress so far, from the earlier peaks and one more size.

        Both are by group. At the start `peaks` is empty, and any of a wrong length is dropped.
        """
        return np.maximum(peaks, stress_size) if len(peaks) == self.num_groups else stress_size

    def scales(
        self,
        tolerance: float,
        *,
        peaks: Floats,
        stress: Floats,
        strain: Floats,
        less_prestress: Floats | None = None,
    ) -> Scales:
        """What the errors of a step are relative to. Every array is a size, by group.

        The stress's scale is the stress's own size, bounded in three ways, in this order:

        1. It is raised to small fractions of its peak and of the strain's growth, since a stress
           that tends to zero cannot be followed in relative terms.
        2. It is raised until the round-off of the largest field in any group is within tolerance.
           A group that moves rigidly has no stress but that round-off.
        3. With a prestress, it is lowered to what the loads have changed, so that a large prestress
           cannot hide a small load. This overrides 1 and 2, since the prestress inflates both.

        The strain's scale is the larger of the strain's growth and the stress's scale.

        Args:
            tolerance: The relative error that is allowed.
            peaks: The largest size that the stress has had.
            stress: The size of the stress at the end of the step.
            strain: The size of the strain's growth over the step.
            less_prestress: The size of that stress minus the prestress, if there is a prestress.
        """
        stress_size, growth_size = stress, strain
        # On a scale below this fraction of a field, the field's round-off exceeds the tolerance.
        resolvable = _NOISE / tolerance

        # 1. The floor of a decaying stress.
        floor = np.maximum(_FRACTION_OF_PEAK * peaks, _FRACTION_OF_GROWTH * growth_size)
        scale = np.maximum(stress_size, floor)

        # 2. The floor of round-off. However tight the tolerance, it stops at the largest field.
        largest = max(stress_size.max(), growth_size.max())
        scale = np.maximum(scale, min(resolvable, 1) * largest + _TINY)

        # 3. The ceiling under a prestress. It stays clear of the round-off of the largest peak.
        if less_prestress is not None:
            effect_of_loads = np.maximum(growth_size, less_prestress)
            ceiling = effect_of_loads.clip(min=resolvable * peaks.max())
            scale = np.minimum(scale, ceiling)

        return Scales(stress=scale, strain=np.maximum(growth_size, scale)).at_least(_TINY)


def _group_labels(body: Body) -> list[Floats]:
    """For each batch, a number for each cell. Cells of one group have the same on all ranks."""
    labels = []
    for batch, moduli in zip(body.cells.batches, body.arms.moduli, strict=True):
        material = body.model.parts.index(batch.part)  # A *part* is the region of one material.
        modulus_class = np.floor(np.log10(moduli.shear) + _EDGE_SHIFT)
        # A cell's *speed* multiplies the rates of all its arms, as warmth does.
        # `speeds` is (cell, tensor component, basis function).
        speed = np.maximum(moduli.speeds.mean(axis=(1, 2)), _TINY)
        rate_class = np.floor(np.log10(speed) / _DECADES_OF_RATE + _EDGE_SHIFT)

        label = _PLACE_OF_MATERIAL * material + _PLACE_OF_MODULUS * modulus_class + rate_class
        # Uniform moduli have a single row for all cells, and so give a single label.
        labels.append(np.broadcast_to(label, len(batch.patches)))
    return labels
