"""The patches of a rank, in groups that are small enough for a dense matrix on each patch.

A *patch* is a cell or a polytope, and its *modes* are the coefficients of its stress. A *batch* has
the patches of one material with equal numbers of facets, and a *group* is a run of a batch.

A material is *arms* side by side, each a spring and a dashpot in series, and it may also creep. Its
*shift* is a factor on its times. It *drifts* if a temperature changes that factor as the run goes.

Linear steps keep a batch's tables *in lanes*, with the axes (block, ..., lane) and eight patches to
a block. Nonlinear steps use NumPy, so a group has plain arrays, by patch.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.constitutive.ambient import Ambient
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.constitutive.pointwise import Pointwise
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.model import Part

# A group's dense matrices may be this many times as large as what fits the processor's cache.
_BEYOND_THE_CACHE = 8


@dataclass(frozen=True)
class SampledCreep:
    """A creep law's parameters, and the constant part of its shift, by simplex and point."""

    parameters: Mapping[str, Floats]
    shift: Floats

    def on(self, points: Pointwise) -> SampledCreep:
        """The same values, on only the simplices that `points` covers."""
        parameters = {name: points.restrict(values) for name, values in self.parameters.items()}
        return SampledCreep(parameters, points.restrict(self.shift))


@dataclass(frozen=True)
class SampledArms:
    """A material's compliance, and the constant part of its arms' shift, by simplex and point."""

    compliance: Floats
    shift: Floats

    def on(self, points: Pointwise) -> SampledArms:
        """The same values, on only the simplices that `points` covers."""
        return SampledArms(points.restrict(self.compliance), points.restrict(self.shift))


class PatchGroup:
    """Some consecutive patches of a batch, and their material. It only holds data.

    Args:
        cells: This rank's cells.
        arms: The materials' arms.
        batch: The number of the batch.
        rows: The patches, as positions in it.
        creep: The material's creep on all its cells, if it creeps.
        drifting: Its compliance and shift on all its cells, if it drifts.

    Attributes:
        part: The material.
        bulk: The slice of the modes that are the change of volume.
        weights: Each arm's share of the modulus, by patch, arm and mode.
        rates: 1 / relaxation time, with the same axes.
        compliances: 1 / modulus, with the same axes. All arms share it, so that axis has length 1.
        points: The quadrature points. Only a group that creeps or drifts has them.
        creep: As given, for these patches alone.
        drifting: As given, for these patches alone.
    """

    def __init__(
        self,
        cells: Cells,
        arms: Arms,
        batch: int,
        rows: slice,
        creep: SampledCreep | None,
        drifting: SampledArms | None,
    ) -> None:
        self.batch = batch
        self.rows = rows
        self.part = cells.batches[batch].part
        self.bulk = arms.bulk
        self.weights = _by_patch(arms.weights[batch], rows)
        self.rates = _by_patch(arms.rates[batch], rows)
        self.compliances = _by_patch(arms.compliances[batch], rows)

        if creep or drifting:
            # The `mixing` is the change of basis after which each mode of an anisotropic or
            # varying material acts alone.
            self.points = Pointwise(cells, cells.batches[batch], rows, arms.moduli[batch].mixing)
        self.creep = creep.on(self.points) if creep else None
        self.drifting = drifting.on(self.points) if drifting else None


def patch_groups(cells: Cells, arms: Arms, ambient: Ambient) -> list[PatchGroup]:
    """Split all the patches of this rank into groups. Collective.

    Args:
        cells: This rank's cells. The `parts` of their model are the materials.
        arms: The materials' arms.
        ambient: The temperature. Its `drifting` tells which materials drift, by their index.
    """
    groups = []
    for part in cells.model.parts:
        # Sampling is collective, so it is done also for a material with no cells on this rank.
        drifting = _sample_arms(part) if part.index in ambient.drifting else None
        creep = _sample_creep(part)

        for number, batch in enumerate(cells.batches):
            if batch.part is not part:
                continue
            # `chunks` makes runs that fit the cache if each patch needs `entries_each` numbers.
            # Understating the size of a patch's matrix makes the runs that much longer.
            num_modes = arms.modes.sizes[number]
            entries_each = num_modes**2 // _BEYOND_THE_CACHE
            for chunk in lanes.chunks(len(batch.patches), entries_each):
                groups.append(PatchGroup(cells, arms, number, chunk.cells, creep, drifting))
    return groups


def _sample_arms(part: Part) -> SampledArms:
    """Evaluate at the quadrature points of a material's cells. Its `spectrum` lists its arms."""
    return SampledArms(part.sample(part.compliance.values), part.sample(part.spectrum.shift))


def _sample_creep(part: Part) -> SampledCreep | None:
    if part.creep is None:
        return None
    parameters = {name: part.sample(value) for name, value in part.creep.parameters.items()}
    return SampledCreep(parameters, part.sample(part.creep.shift))


def _by_patch(in_lanes: Floats, rows: slice) -> Floats:
    """Some patches' rows of a table in lanes. If it has only one block, all patches use that."""
    block, lane = np.divmod(np.arange(rows.start, rows.stop), lanes.LANES)
    return in_lanes[np.minimum(block, len(in_lanes) - 1), ..., lane]
