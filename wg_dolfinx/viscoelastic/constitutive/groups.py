"""The patches of a rank, in groups that are small enough for a dense matrix on each patch.

A *patch* is one simplex of the mesh, or a polytope made of several. A *batch* has the patches of
one material with equal numbers of facets, and a *group* is some consecutive patches of a batch.

Nonlinear steps work on one group at a time, in NumPy. So a group has its material's coefficients as
plain arrays by patch. If the material creeps, or if it *drifts* (a temperature changes its
relaxation times as the run goes), the group also has its data at the quadrature points.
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
    """A creep law's data at the quadrature points.

    Each array is by simplex and point. A constant has the shape (1, 1), which broadcasts.

    Attributes:
        parameters: The law's parameters, by name.
        shift: The factor on the law's times, without any change by the temperature in time.
    """

    parameters: Mapping[str, Floats]
    shift: Floats

    def on(self, points: Pointwise) -> SampledCreep:
        """The same values, on only the simplices that `points` covers."""
        parameters = {name: points.restrict(values) for name, values in self.parameters.items()}
        return SampledCreep(parameters, points.restrict(self.shift))


@dataclass(frozen=True)
class SampledArms:
    """A drifting material's data at the quadrature points.

    Each array starts with the axes (simplex, point). Both have length 1 for a constant.

    Attributes:
        compliance: The material's compliance, whose own axes follow those two.
        shift: The factor on the relaxation times, without the drift.
    """

    compliance: Floats
    shift: Floats

    def on(self, points: Pointwise) -> SampledArms:
        """The same values, on only the simplices that `points` covers."""
        return SampledArms(points.restrict(self.compliance), points.restrict(self.shift))


class PatchGroup:
    """Some consecutive patches of a batch, and their material. It only holds data.

    The material is *arms* side by side, each a spring and a dashpot in series. A patch's *modes*
    are the coefficients of its stress: the shears, the change of volume, and the stabiliser's
    jumps. They are taken in a basis in which the material does not couple them.

    Args:
        cells: This rank's patches, in batches.
        arms: The materials' arms, with a table of each coefficient for each batch.
        batch_number: The index of the batch in `cells.batches`.
        rows: The patches, as positions in the batch.
        creep: The material's creep on all its cells, if it creeps.
        drifting: Its compliance and shift on all its cells, if it drifts.

    Attributes:
        batch: The `batch_number`.
        part: The material, with all its cells.
        bulk: The slice of the modes that are the change of volume.
        weights: Each arm's share of the modulus, by patch, arm and mode.
        rates: 1 / relaxation time, with the same axes.
        compliances: 1 / modulus, with the same axes. All arms share it, so that axis has length 1.
        points: Converts between modes and values at these patches' quadrature points. The
            attribute is not set unless the group creeps or drifts.
        creep: As given, for these patches alone.
        drifting: As given, for these patches alone.
    """

    def __init__(
        self,
        cells: Cells,
        arms: Arms,
        batch_number: int,
        rows: slice,
        creep: SampledCreep | None,
        drifting: SampledArms | None,
    ) -> None:
        batch = cells.batches[batch_number]
        self.batch = batch_number
        self.rows = rows
        self.part = batch.part
        self.bulk = arms.bulk
        self.weights = _by_patch(arms.weights[batch_number], rows)
        self.rates = _by_patch(arms.rates[batch_number], rows)
        self.compliances = _by_patch(arms.compliances[batch_number], rows)

        if creep or drifting:
            # The change to the modes' basis, for the whole batch. `Pointwise` takes its rows.
            mixing = arms.moduli[batch_number].mixing
            self.points = Pointwise(cells, batch, rows, mixing)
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
        drifts = part.index in ambient.drifting
        sampled_arms = _sample_arms(part) if drifts else None
        sampled_creep = _sample_creep(part)

        for number, batch in enumerate(cells.batches):
            if batch.part is not part:
                continue
            for rows in _split_batch(len(batch.patches), num_modes=arms.modes.sizes[number]):
                groups.append(PatchGroup(cells, arms, number, rows, sampled_creep, sampled_arms))
    return groups


def _split_batch(num_patches: int, num_modes: int) -> list[slice]:
    """The rows of each group of a batch, if each patch needs a square matrix on its modes."""
    # `chunks` takes as many patches at a time as fit the cache, at `entries_each` numbers a patch.
    # Dividing the true size by `_BEYOND_THE_CACHE` lets it take that many times more.
    entries_each = num_modes**2 // _BEYOND_THE_CACHE
    return [chunk.cells for chunk in lanes.chunks(num_patches, entries_each)]


def _sample_arms(part: Part) -> SampledArms:
    """The arms' data at the quadrature points of this rank's cells of a material. Collective."""
    # `part.sample` evaluates a number or UFL at those points, and `part.spectrum` lists the arms.
    return SampledArms(part.sample(part.compliance.values), part.sample(part.spectrum.shift))


def _sample_creep(part: Part) -> SampledCreep | None:
    if part.creep is None:
        return None
    parameters = {name: part.sample(value) for name, value in part.creep.parameters.items()}
    return SampledCreep(parameters, part.sample(part.creep.shift))


def _by_patch(in_lanes: Floats, rows: slice) -> Floats:
    """Some patches of a table, taken from (block, arm, mode, lane) to (patch, arm, mode).

    `Arms` stores its tables *in lanes*: a patch's row in its batch is block × `LANES` + lane.
    """
    block, lane = np.divmod(np.arange(rows.start, rows.stop), lanes.LANES)
    # A table that is the same on all patches has only block 0. In any other this changes nothing.
    stored_block = np.minimum(block, len(in_lanes) - 1)
    # NumPy pairs the two index arrays into one axis, the patch, and puts it first.
    return in_lanes[stored_block, ..., lane]
