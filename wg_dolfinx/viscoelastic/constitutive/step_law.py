"""What the materials do over one backward Euler step, as a function of the stress σ at its end.

    strain of the step = C (σ - σ0) + Δt creep(σ)

The strain does not include any that is imposed, such as a thermal one. A material is *arms* side by
side, in series with any creep. An arm is a spring and a dashpot in series. It has a stress s, a
rate of relaxation and a weight, and σ = Σ weight s. Over the step, backward Euler gives

    s = decay (s before + arms' strain / compliance),    decay = 1 / (1 + Δt rate).

So σ0 = Σ weight decay (s before) is what the stress would relax to if the strain were held, and
C = compliance / Σ weight decay. Written for the stress, the law needs no iteration in each cell,
and C may be 0.

Stresses and strains are held as *modes*: their coefficients on each *patch*, which is a cell or a
polytope. The work is done by *group*, a short run of patches of one material and shape.

`Materials.law` makes the `Law` of one step, which holds a `GroupLaw` for each group. A solver tries
stresses in its `strain`, and gives the stress that it accepts to `end`. Neither changes the law.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.constitutive.ambient import Ambient
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.constitutive.creep import Creep
from wg_dolfinx.viscoelastic.constitutive.groups import PatchGroup, patch_groups
from wg_dolfinx.viscoelastic.constitutive.mixing import NO_BLOCKS, apply_blocks
from wg_dolfinx.viscoelastic.constitutive.shifted_rates import ArmRates, shifted_rates
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.materials.creep_law import CreepPoints


@dataclass(frozen=True)
class StepEnd:
    """The stress of every arm at the end of a step, and what the step dissipates on this rank."""

    arms: Floats
    dissipated: float


class GroupLaw:
    """The law of one group of patches. Stresses and strains are by patch and mode.

    A temperature that varies within a patch couples the relaxation of its modes. An orthogonal
    matrix T for each patch, the *turn*, then gives *turned* modes that each relax alone:

        modes = T turned modes,        strain = T C (Tᵀ σ - σ0) + Δt creep(σ).

    The stored arrays, such as C and σ0, are in turned modes. The public methods take and give
    ordinary ones. Without coupling, T is the identity, and is stored as an empty array.

    T is block-diagonal (see shifted_rates.py). The weights and compliances are the same for all
    modes of a block, so they apply to turned modes as they are.

    Args:
        group: The patches. Its `weights` and `compliances` are by patch, arm and mode. All arms
            share one compliance, so the arm axis of `compliances` has length 1.
        dt: The step.
        start: The arms' stress at its start, by patch, arm and mode.
        rates: The arms' rates at its end, by patch, arm and turned mode, and the `turns`.
        creep: The creep over the step, if the material creeps.
    """

    def __init__(
        self, group: PatchGroup, dt: float, start: Floats, rates: ArmRates, creep: Creep | None
    ) -> None:
        self._group = group
        self._creep = creep
        self._turns = rates.turns  # The diagonal blocks of T: (patch, block, mode, turned mode).

        # These three are by patch, arm and mode.
        self._relaxation = dt * rates.rates
        self._decay = 1 / (1 + self._relaxation)
        self._held_arm_stresses = self._decay * self._to_turned(start)

        # These three are by patch and mode.
        self._held_stress = (group.weights * self._held_arm_stresses).sum(axis=1)  # σ0
        self._lasting_share = (group.weights * self._decay).sum(axis=1)  # Σ weight decay
        arm_compliance = group.compliances[:, 0]  # (patch, 1, mode), without the axis of arms.
        self._compliance = arm_compliance / self._lasting_share  # C

    def _to_turned(self, modes: Floats) -> Floats:
        """Tᵀ times each vector along the last axis of (patch, ..., mode)."""
        return apply_blocks(transposed(self._turns), modes)

    def _from_turned(self, modes: Floats) -> Floats:
        """T times each vector along the last axis of (patch, ..., mode)."""
        return apply_blocks(self._turns, modes)

    def strain(self, stress: Floats) -> Floats:
        """The strain over the step that leads to a stress."""
        excess = self._to_turned(stress) - self._held_stress
        strain = self._from_turned(self._compliance * excess)
        return strain + self._creep.strain(stress) if self._creep else strain

    def softness(self, stress: Floats) -> Floats:
        """About the tangent compliance in shear, as one number for each patch.

        It is cheap to find. step/nonlinear/workspace.py tells from it how far a tangent is stale.
        """
        # A patch's last modes belong to the stabiliser, the springs that tie it to its facets. They
        # are never turned, relax at the mean rate of shear, and have the compliance 1 / μ for any
        # material. The compliance in shear, 1 / (2 μ), is half of that.
        of_stabiliser = self._compliance[:, -1]  # The last mode of (patch, mode).
        of_arms = of_stabiliser / 2
        return of_arms + self._creep.compliance(stress) if self._creep else of_arms

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`, by patch, mode and mode.

        With neither creep nor a turn it is diagonal, and only (patch, mode) is returned.
        """
        if not self._creep and not self._turns.size:
            return self._compliance

        num_modes = stress.shape[1]
        matrices = self._compliance[:, None, :] * np.eye(num_modes)  # C, by patch, mode and mode.
        # `_from_turned` turns each row, and so takes a matrix M to M Tᵀ.
        matrices = transposed(self._from_turned(matrices))  # T C
        matrices = self._from_turned(matrices)  # T C Tᵀ
        return matrices + self._creep.tangent(stress) if self._creep else matrices

    def end(self, stress: Floats) -> StepEnd:
        """The end of the step that leads to a stress. Its arms are by patch, arm and mode."""
        group = self._group
        # All arms take the same strain, and so gain the same stress before they decay:
        # s = decay (s before + gained). So σ = σ0 + gained × Σ weight decay, by patch and mode.
        gained = (self._to_turned(stress) - self._held_stress) / self._lasting_share
        arm_stresses = self._held_arm_stresses + self._decay * gained[:, None, :]

        # An arm's dashpot dissipates weight × compliance × s² × rate × Δt.
        dissipated = np.vdot(
            group.weights * group.compliances * arm_stresses, self._relaxation * arm_stresses
        )
        if self._creep:
            dissipated += np.vdot(stress, self._creep.strain(stress))
        return StepEnd(self._from_turned(arm_stresses), float(dissipated))


class Law:
    """The law of the whole body over one step. Stresses and strains are vectors of modes.

    The vectors are laid out by *batch*: all this rank's patches of one material and shape.

    Args:
        arms: The materials' arms, which know the layout of those vectors.
            `arms.modes.layout` packs a (patch, mode) array for each batch into one flat vector,
            padded with zeros, and unpacks it. `arms.layout` does so for (patch, arm, mode) arrays.
        groups: This rank's patches, in the order of their batches and rows. Each is the slice
            `rows` of the patches of the batch with the number `batch`.
        laws: The law of each group.
    """

    def __init__(self, arms: Arms, groups: list[PatchGroup], laws: list[GroupLaw]) -> None:
        self._arms = arms
        self.groups = groups
        self._laws = laws

    def each(self, stress: Floats) -> Iterator[tuple[GroupLaw, Floats]]:
        """Each group's law, with that group's rows of a stress."""
        by_batch = self._arms.modes.layout.unpack(stress)  # Each is (patch, mode).
        for group, law in zip(self.groups, self._laws, strict=True):
            yield law, by_batch[group.batch][group.rows]

    def by_batch(self, by_group: Iterable[Floats]) -> list[Floats]:
        """Join an array for each group, with a row for each patch, into one for each batch."""
        num_batches = len(self._arms.weights)  # There is one table of weights for each batch.
        batches: list[list[Floats]] = [[] for _ in range(num_batches)]
        for group, rows in zip(self.groups, by_group, strict=True):
            batches[group.batch].append(rows)
        return [np.concatenate(rows) for rows in batches]

    def strain(self, stress: Floats) -> Floats:
        """The strain over the step that leads to a stress. A wild stress gives inf or NaN."""
        with np.errstate(all="ignore"):
            by_group = [law.strain(rows) for law, rows in self.each(stress)]
        return self._arms.modes.layout.pack(self.by_batch(by_group))

    def softness(self, stress: Floats) -> Floats:
        """The tangent compliance in shear, as one number for each patch."""
        by_group = [law.softness(rows) for law, rows in self.each(stress)]
        return np.concatenate(by_group) if by_group else np.zeros(0)

    def end(self, stress: Floats) -> StepEnd:
        """The end of the step that leads to a stress."""
        ends = [law.end(rows) for law, rows in self.each(stress)]
        stresses_by_batch = self.by_batch(end.arms for end in ends)  # Each is (patch, arm, mode).
        arm_stresses = self._arms.layout.pack(stresses_by_batch)
        return StepEnd(arm_stresses, sum(end.dissipated for end in ends))


class Materials:
    """A body's materials, ready to give the `Law` of any step. Creation is collective.

    A *shift* is a factor on a material's times. Its constant part is in the groups' own data, and
    only the part that changes in time is applied for each step.

    Args:
        cells: This rank's cells.
        arms: The materials' arms.
        ambient: The surroundings that change their rates, such as a temperature.
        timeline: The clock on which a creep law reads the time.
    """

    def __init__(self, cells: Cells, arms: Arms, ambient: Ambient, timeline: Timeline) -> None:
        self._timeline = timeline
        self._parts = cells.model.parts
        self._arms = arms
        self._ambient = ambient
        self._groups = patch_groups(cells, arms, ambient)

    def law(self, start: Floats, dt: float, time: float) -> Law:
        """The law of one step. Collective.

        Args:
            start: The arms' stress before the step, as a flat vector like `Law.end(...).arms`.
            dt: Its size.
            time: The time at which to evaluate the surroundings.

        Raises:
            InputError: If the surroundings are then outside the range of a material's law.
        """
        # Both hold values by simplex and quadrature point. They are keyed by the index of a `Part`,
        # which is one material with its cells, and have only the materials that need them.
        changing_shifts = self._ambient.shifts(time)
        temperatures = {
            part.index: self._ambient.temperature(part, time)
            for part in self._parts
            if part.creep and part.creep.law._needs_temperature
        }

        start_by_batch = self._arms.layout.unpack(start)  # Each is (patch, arm, mode).
        clock_time = self._timeline.clock_time(time)
        laws = []
        for group in self._groups:
            shift = _rows_of(group, changing_shifts)
            if shift is None:
                rates = ArmRates(group.rates, turns=NO_BLOCKS)
                shifted_dt: Floats | float = dt
            else:
                rates = shifted_rates(group, shift)
                shifted_dt = dt / shift

            # A shift divides the arms' rates, so they take the plain `dt`. For creep it divides
            # the step instead, by simplex and point.
            creep = _creep(group, shifted_dt, clock_time, _rows_of(group, temperatures))
            laws.append(GroupLaw(group, dt, start_by_batch[group.batch][group.rows], rates, creep))
        return Law(self._arms, self._groups, laws)


def _rows_of(group: PatchGroup, by_material: dict[int, Floats]) -> Floats | None:
    """A group's rows of its material's values at the points, if that material has any."""
    values = by_material.get(group.part.index)
    return None if values is None else group.points.restrict(values)


def _creep(
    group: PatchGroup, shifted_dt: Floats | float, time: float, temperature: Floats | None
) -> Creep | None:
    """The creep of a group over the step, or `None` if its material does not creep."""
    if group.creep is None or group.part.creep is None:
        return None
    # `group.part.creep` has the material's law, and `group.creep` its values at the group's points.
    # `shifted_dt` is Δt over the changing shift, and `group.creep.shift` is the constant one.
    at = CreepPoints(group.creep.parameters, time, temperature)
    return Creep(group.points, group.part.creep.law, at, duration=shifted_dt / group.creep.shift)
