"""How an error in time is measured, and what a tolerance is relative to.

One norm for the whole body would not see rubber that is bonded to steel. So the cells are sorted
into *families*: the cells of one material that have a like modulus and a like rate. Nor would it
see a shear under a far larger pressure, though the shear alone may drive the creep. So each family
makes two *groups*: one has its whole field, and the other only the shear. The *size* of a field is
its root mean square in each group, and each group must meet the tolerance by itself.

An array *by group* has the whole field of every family, and then the shear of every family.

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
from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.arms import squares

# The stress's scale is at least this fraction of its peak, so a decay is not followed for ever.
_FRACTION_OF_PEAK = 1e-3
# It is also at least this fraction of the strain's growth over the step.
_FRACTION_OF_GROWTH = 1e-6
# Changes below this fraction of a stress or a strain are lost in round-off.
_NOISE = 1e-11
# A pressure or a change of volume leaves less than this fraction of itself as round-off in shear.
_NOISE_IN_SHEAR = 1e-12
# A pressure of so many times the shear costs the shear more digits than an iteration can spare.
DROWNING_PRESSURE = 100
# This stands for zero where a logarithm is taken, or a size is divided by.
_TINY = 1e-300

# A family spans one decade of the shear modulus, and this many decades of the rate.
_DECADES_OF_RATE = 3
# The edges between families are shifted by this, so that round values do not lie on an edge.
_EDGE_SHIFT = 0.37
# A family's label is one number whose digits hold the material, then the class of the modulus, and
# last the class of the rate. These are the place values of the first two. A class lies within
# ±324, as a float's decimal exponent does, so two families never get the same label.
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


class _Weights(NamedTuple):
    """The factors on the squares of one batch's modes, by block, arm, mode and lane.

    Attributes:
        shear: The factors of all modes, but 0 for those of the change of volume.
        bulk: The factors of those modes alone.
        bulk_modes: Which modes they are.
    """

    shear: Floats
    bulk: Floats
    bulk_modes: slice

    @staticmethod
    def split(factors: Floats, bulk_modes: slice) -> _Weights:
        """Set the factors of the change of volume apart from the others."""
        shear = factors.copy()
        shear[:, :, bulk_modes] = 0
        return _Weights(shear, factors[:, :, bulk_modes], bulk_modes)

    def squares(self, values: Floats) -> Floats:
        """Σ factor × value² over arms and modes, as (whole or shear, block, lane)."""
        of_shear = squares(values, self.shear)
        of_bulk = (self.bulk * values[:, :, self.bulk_modes] ** 2).sum(axis=(1, 2))
        return np.array([of_shear + of_bulk, of_shear])


class _AnisotropicWeights(NamedTuple):
    """The same for an anisotropic material, in which a pressure has a share in every mode.

    The shear is what is left of a field once its part along the pressures is taken out. In a
    strain, that part is what a pressure causes, since all the modes have one modulus.

    Attributes:
        factors: Those of all modes, by block, arm, mode and lane.
        pressures: Orthonormal vectors that span a cell's pressures: (block, vector, mode, lane).
    """

    factors: Floats
    pressures: Floats

    def squares(self, values: Floats) -> Floats:
        """Σ factor × value² over arms and modes, as (whole or shear, block, lane)."""
        # The letters are block, arm, vector, mode and lane.
        along = np.einsum("baml,bvml->bavl", values, self.pressures)
        shear = np.ascontiguousarray(values - np.einsum("bavl,bvml->baml", along, self.pressures))
        return np.array([squares(values, self.factors), squares(shear, self.factors)])


def _pressures(mixing: Floats, bulk_modes: slice, num_modes: int) -> Floats:
    """The `pressures` of `_AnisotropicWeights`, from the mixing M that `Moduli` has."""
    M = mixing[:, 0]  # (cell, mixed mode, plain mode)
    # A plain stress is Mᵀ times the mixed one, so the rows of M⁻¹ are the plain modes when mixed.
    spanning = transposed(np.linalg.inv(M)[:, bulk_modes])  # (cell, mode, vector)
    orthonormal = transposed(np.linalg.qr(spanning).Q)  # (cell, vector, mode)
    num_jumps = num_modes - M.shape[1]
    return lanes.shared(np.pad(orthonormal, [(0, 0), (0, 0), (0, num_jumps)]))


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

        labels = _family_labels(body)
        on_this_rank = np.unique(np.concatenate([[], *labels]))  # A rank may have no batch.
        on_all_ranks = np.unique(np.concatenate(comm.allgather(on_this_rank)))
        self._num_families = len(on_all_ranks)
        self.num_groups = 2 * self._num_families
        self._whole = slice(0, self._num_families)
        self._shear = slice(self._num_families, self.num_groups)

        # A field is one flat vector, with a part for each batch: this rank's cells of one material
        # and shape. Each list below likewise has an array for each batch, laid out as in
        # `assembly/lanes.py`: cell c is lane c % 8 of block c // 8, and a table of only one block
        # serves all blocks.

        # These two are (block, lane). A lane with no cell is in family 0, and adds only zeros.
        self._family_of_cell = [lanes.pack(on_all_ranks.searchsorted(label)) for label in labels]
        self._over_2mu_squared = [lanes.shared(0.25 / moduli.shear**2) for moduli in arms.moduli]

        self._stress_weights: list[_Weights | _AnisotropicWeights] = []
        self._strain_weights: list[_Weights | _AnisotropicWeights] = []
        batches = zip(body.cells.batches, arms.weights, arms.moduli, strict=True)
        for batch, weights, moduli in batches:
            # A strain is summed like the stress of one arm of weight 1.
            one_arm = np.ones_like(weights[:, :1])
            if batch.part.compliance.isotropic:
                self._stress_weights.append(_Weights.split(weights**2, arms.bulk))
                self._strain_weights.append(_Weights.split(one_arm, arms.bulk))
            else:
                pressures = _pressures(moduli.mixing, arms.bulk, num_modes=weights.shape[2])
                self._stress_weights.append(_AnisotropicWeights(weights**2, pressures))
                self._strain_weights.append(_AnisotropicWeights(one_arm, pressures))

        # `batch.patches` numbers the batch's cells among all those of this rank.
        volumes = body.cells.stress_basis.volumes  # (cell,)
        cell_volumes = [lanes.pack(volumes[batch.patches]) for batch in body.cells.batches]
        for_both_groups = [np.array([volume, volume]) for volume in cell_volumes]
        self._group_volumes = comm.allreduce(self._sum_by_group(for_both_groups))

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
        by_batch = self._body.arms.layout.views(stress)  # Each is (block, arm, mode, lane).
        batches = zip(by_batch, self._stress_weights, self._over_2mu_squared, strict=True)
        return self._sum_by_group([weights.squares(s) * factor for s, weights, factor in batches])

    def _integral_of_squared_strain(self, strain: Floats) -> Floats:
        """This rank's Σ e², by group."""
        by_batch = self._body.arms.modes.layout.views(strain)  # Each is (block, mode, lane).
        by_cell = []
        for modes, weights in zip(by_batch, self._strain_weights, strict=True):
            as_one_arm = modes[:, None]  # (block, 1 arm, mode, lane)
            by_cell.append(weights.squares(as_one_arm))
        return self._sum_by_group(by_cell)

    def _sum_by_group(self, by_cell: list[Floats]) -> Floats:
        """This rank's sum in each group, from a (whole or shear, block, lane) array by batch."""
        total = np.zeros(self.num_groups)
        for families, (whole, shear) in zip(self._family_of_cell, by_cell, strict=True):
            total[self._whole] += np.bincount(families.ravel(), whole.ravel(), self._num_families)
            total[self._shear] += np.bincount(families.ravel(), shear.ravel(), self._num_families)
        return total

    def less_prestress(self, stress: Floats) -> Floats | None:
        """A stress field minus the prestress, or `None` if there is no prestress."""
        return None if self.prestress is None else stress - self.prestress

    def raised_peaks(self, peaks: Floats, stress_size: Floats) -> Floats:
        """The largest sizes of the stress so far, from the earlier peaks and one more size.

        Both are by group. At the start `peaks` is empty, and any of a wrong length is dropped.
        A saved state may have the peaks of the whole fields alone.
        """
        if len(peaks) == self._num_families:
            peaks = np.pad(peaks, (0, self._num_families))
        return np.maximum(peaks, stress_size) if len(peaks) == self.num_groups else stress_size

    def share_of_shear(self, peaks: Floats) -> float:
        """The least ratio of a family's peak shear to its peak stress. It is 0 with no stress."""
        is_stressed = peaks[self._whole] > 0
        if not is_stressed.any():
            return 0.0
        return float((peaks[self._shear][is_stressed] / peaks[self._whole][is_stressed]).min())

    def is_mostly_pressure(self, stress_size: Floats) -> bool:
        """Whether a stress of this size has far less shear than pressure, all families together."""
        return bool(DROWNING_PRESSURE * stress_size[self._shear].max() < stress_size.max())

    def round_off(self, sizes: Floats) -> Floats:
        """By group, a bound on the round-off in a field of these sizes, wherever it comes from."""
        bound = np.full(self.num_groups, _NOISE * sizes.max())
        of_shear = _NOISE * sizes[self._shear].max()
        bound[self._shear] = max(of_shear, _NOISE_IN_SHEAR * sizes.max())
        return bound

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
           A group that moves rigidly has no stress but that round-off, and a body under pressure
           alone has no other shear.
        3. With a prestress, it is lowered to what the loads have changed, so that a large prestress
           cannot hide a small load. This overrides 1 and 2, since the prestress inflates both.

        The strain's scale is the larger of the strain's growth and the stress's scale. But a shear
        stress that is lost in the round-off of a pressure causes a creep that is no better known.

        Args:
            tolerance: The relative error that is allowed.
            peaks: The largest size that the stress has had.
            stress: The size of the stress at the end of the step.
            strain: The size of the strain's growth over the step.
            less_prestress: The size of that stress minus the prestress, if there is a prestress.
        """
        stress_size, growth_size = stress, strain

        # 1. The floor of a decaying stress.
        floor = np.maximum(_FRACTION_OF_PEAK * peaks, _FRACTION_OF_GROWTH * growth_size)
        scale = np.maximum(stress_size, floor)

        # 2. The floor of round-off. However tight the tolerance, it stops at the largest field.
        fields = np.maximum(stress_size, growth_size)
        resolvable = np.minimum(self.round_off(fields) / tolerance, fields.max())
        # A pressure that has been taken off has left its round-off in the shear.
        under_pressure = min(_NOISE_IN_SHEAR / tolerance, 1) * peaks.max()
        resolvable[self._shear] = resolvable[self._shear].clip(min=under_pressure)
        scale = np.maximum(scale, resolvable + _TINY)
        # It also leaves round-off in the creep, which excuses no more than the whole field does.
        noisy_creep = self._noisy_creep(stress_size, growth_size, under_pressure)
        noisy_creep = np.minimum(noisy_creep, np.maximum(growth_size, scale)[self._whole])

        # 3. The ceiling under a prestress. It stays clear of the round-off of the largest peak.
        if less_prestress is not None:
            effect_of_loads = np.maximum(growth_size, less_prestress)
            ceiling = np.maximum(effect_of_loads, self.round_off(peaks) / tolerance)
            scale = np.minimum(scale, ceiling)

        strain_scale = np.max([growth_size, scale, np.tile(noisy_creep, 2)], axis=0)
        return Scales(stress=scale, strain=strain_scale).at_least(_TINY)

    def _noisy_creep(self, stress: Floats, growth: Floats, resolvable: float) -> Floats:
        """By family, the least growth of the strain whose round-off is within the tolerance.

        Over a long step, a fluid turns a little shear stress into much strain. It does the same to
        the round-off in that stress.

        Args:
            stress: The size of the stress, by group.
            growth: The size of the strain's growth over the step, by group.
            resolvable: The least shear stress whose round-off is within the tolerance.
        """
        with np.errstate(over="ignore"):
            return resolvable * growth[self._shear] / (stress[self._shear] + _TINY)


def _family_labels(body: Body) -> list[Floats]:
    """For each batch, a number for each cell. Cells of one family have the same on all ranks."""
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
