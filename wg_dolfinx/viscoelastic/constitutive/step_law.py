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
polytope. A *batch* is patches of one material and shape, and a *group* is a short run of a batch.
A patch's last modes belong to the *stabiliser*, the springs that tie it to its facets. A *part* is
one material with its cells. A *shift* is a factor on its times, such as a temperature gives.

`Materials.law` makes the `Law` of one step, which holds a `GroupLaw` for each group. A solver tries
stresses in its `strain`, and gives the stress that it accepts to `end`. Neither changes the law.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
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

    Args:
        group: The patches. Its `weights` and `compliances` are by patch, arm and mode. All arms
            share one compliance, so the arm axis of `compliances` has length 1.
        dt: The step.
        start: The arms' stress at its start, by patch, arm and mode.
        rates: The arms' rates at its end.
        creep: The creep over the step, if the material creeps.
    """

    def __init__(
        self, group: PatchGroup, dt: float, start: Floats, rates: ArmRates, creep: Creep | None
    ) -> None:
        self._group = group
        self._creep = creep
        self._turns = rates.turns

        # A time shift that varies within a patch couples its modes. `_turns` then leads to other,
        # *turned* modes, each of which relaxes by itself. It is empty if there is no coupling.
        # The arrays below are in turned modes. The methods take and give the ordinary ones.
        self._relaxation = dt * rates.rates  # (patch, arm, mode)
        self._decay = 1 / (1 + self._relaxation)
        self._relaxed_arms = self._decay * self._to_turned(start)

        # These three are by patch and mode.
        self._held_stress = (group.weights * self._relaxed_arms).sum(axis=1)  # σ0
        self._lasting_share = (group.weights * self._decay).sum(axis=1)  # Σ weight decay
        self._compliance = group.compliances[:, 0] / self._lasting_share  # C

    def _to_turned(self, modes: Floats) -> Floats:
        return apply_blocks(transposed(self._turns), modes)

    def _from_turned(self, modes: Floats) -> Floats:
        return apply_blocks(self._turns, modes)

    def strain(self, stress: Floats) -> Floats:
        """The strain over the step that leads to a stress."""
        excess = self._to_turned(stress) - self._held_stress
        strain = self._from_turned(self._compliance * excess)
        return strain + self._creep.strain(stress) if self._creep else strain

    def softness(self, stress: Floats) -> Floats:
        """The tangent compliance in shear, as one number for each patch. It is cheap to find."""
        # The last mode belongs to the stabiliser, whose compliance is 1 / μ for any material. The
        # compliance in shear, 1 / (2 μ), is half of that.
        of_arms = self._compliance[:, -1] / 2
        return of_arms + self._creep.compliance(stress) if self._creep else of_arms

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`: a matrix for each patch, or its diagonal if that is all."""
        if not self._creep and not self._turns.size:
            return self._compliance

        # With the matrix T of the turn, the diagonal C becomes T C Tᵀ.
        matrices = self._compliance[:, None] * np.eye(stress.shape[1])
        matrices = self._from_turned(transposed(self._from_turned(matrices)))
        return matrices + self._creep.tangent(stress) if self._creep else matrices

    def end(self, stress: Floats) -> StepEnd:
        """The end of the step that leads to a stress. Its arms are by patch, arm and mode."""
        group = self._group
        # All arms take the same strain, and so gain the same stress before they decay.
        gained = (self._to_turned(stress) - self._held_stress) / self._lasting_share
        arms = self._relaxed_arms + self._decay * gained[:, None]

        # An arm's dashpot dissipates weight × compliance × s² × rate × Δt.
        dissipated = np.vdot(group.weights * group.compliances * arms, self._relaxation * arms)
        if self._creep:
            dissipated += np.vdot(stress, self._creep.strain(stress))
        return StepEnd(self._from_turned(arms), float(dissipated))


class Law:
    """The law of the whole body over one step. Stresses and strains are vectors of modes.

    Args:
        arms: The materials' arms, which know the layout of those vectors.
            `arms.modes.layout` packs an array for each batch into a vector of modes, and unpacks
            it again. `arms.layout` does the same for a vector with the modes of every arm.
        groups: This rank's patches.
        laws: The law of each group.
    """

    def __init__(self, arms: Arms, groups: list[PatchGroup], laws: list[GroupLaw]) -> None:
        self._arms = arms
        self.groups = groups
        self._laws = laws

    def each(self, stress: Floats) -> Iterator[tuple[GroupLaw, Floats]]:
        """Each group's law, with that group's rows of a stress."""
        by_batch = self._arms.modes.layout.unpack(stress)
        for group, law in zip(self.groups, self._laws, strict=True):
            yield law, by_batch[group.batch][group.rows]

    def by_batch(self, by_group: Iterable[Floats]) -> list[Floats]:
        """Join an array for each group, with a row for each patch, into one for each batch."""
        num_batches = len(self._arms.weights)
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
        arms = self._arms.layout.pack(self.by_batch(end.arms for end in ends))
        return StepEnd(arms, sum(end.dissipated for end in ends))


class Materials:
    """A body's materials, ready to give the `Law` of any step. Creation is collective.

    Args:
        cells: This rank's cells.
        arms: The materials' arms.
        ambient: The surroundings that change their rates, such as a temperature.
    """

    def __init__(self, cells: Cells, arms: Arms, ambient: Ambient) -> None:
        self._parts = cells.model.parts
        self._arms = arms
        self._ambient = ambient
        self._groups = patch_groups(cells, arms, ambient)

    def law(self, start: Floats, dt: float, time: float) -> Law:
        """The law of one step. Collective.

        Args:
            start: The arms' stress before the step.
            dt: Its size.
            time: The time at which to evaluate the surroundings.

        Raises:
            InputError: If the surroundings are then outside the range of a material's law.
        """
        # Both hold values by simplex and quadrature point. They are keyed by a material's index,
        # and have only the materials that need them.
        shifts = self._ambient.shifts(time)
        temperatures = {
            part.index: self._ambient.temperature(part, time)
            for part in self._parts
            if part.creep and part.creep.law._needs_temperature
        }

        start_by_batch = self._arms.layout.unpack(start)
        laws = []
        for group in self._groups:
            shift = _rows_of(group, shifts)
            if shift is None:
                rates = ArmRates(group.rates, turns=NO_BLOCKS)
                shifted_dt: Floats | float = dt
            else:
                rates = shifted_rates(group, shift)
                shifted_dt = dt / shift

            # The arms have the shift in their rates. The creep has it in the length of its step.
            creep = _creep(group, shifted_dt, time, _rows_of(group, temperatures))
            laws.append(GroupLaw(group, dt, start_by_batch[group.batch][group.rows], rates, creep))
        return Law(self._arms, self._groups, laws)


def _rows_of(group: PatchGroup, by_material: dict[int, Floats]) -> Floats | None:
    """A group's rows of its material's values at the points, if that material has any."""
    values = by_material.get(group.part.index)
    return None if values is None else group.points.restrict(values)


def _creep(
    group: PatchGroup, dt: Floats | float, time: float, temperature: Floats | None
) -> Creep | None:
    """The creep of a group over the step `dt`, or `None` if its material does not creep."""
    if group.creep is None or group.part.creep is None:
        return None
    # `group.creep` has the material's values at the group's quadrature points. Its `shift` is the
    # part that is constant in time. The caller has already divided `dt` by the part that changes.
    at = CreepPoints(group.creep.parameters, time, temperature)
    return Creep(group.points, group.part.creep.law, at, duration=dt / group.creep.shift)
