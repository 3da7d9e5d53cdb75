"""What the materials do over one backward Euler step, as a function of the stress σ at its end.

    W Δu - Δg = C (σ - σ0) + Δt creep(σ),

where σ0 is what the arms would relax to if their strain were held, and C is their compliance over
the step. Written for the stress, this needs no iteration in each cell, and C may be 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.constitutive.creep import Creep
from wg_dolfinx.viscoelastic.constitutive.pointwise import Pointwise, turned

_UNTURNED = np.zeros((1, 0, 0, 0))


class PatchGroup:
    """Some consecutive patches of a batch, and their material. Arrays are by patch.

    Args:
        body: The body.
        batch: The number of the batch.
        rows: The patches, as positions in it.
        sampled: The material's compliance, its shift, and any power law's rate and stress.
    """

    def __init__(self, body: Body, batch: int, rows: slice, sampled: list[Floats]) -> None:
        arms, own = body.arms, body.cells.batches[batch]
        self.batch, self.rows, self.part = batch, rows, own.part
        self.weights, self.rates, self.compliances = (
            _rows(table[batch], rows) for table in (arms.weights, arms.rates, arms.compliances)
        )
        self.varies = bool(own.part.creep) or own.part in body.model.drifting
        if self.varies:
            self.points = Pointwise(body.cells, own, rows, arms.moduli[batch].mixing)
            self._compliance, self._shift, *self.test = map(self.points.own, sampled)
        self._bulk = arms.bulk

    def shifted(self, shift: Floats) -> tuple[Floats, Floats]:
        """The arms' rates under a shift at the points, and the modes that relax at those rates.

        A shift that varies within a patch couples its modes. The eigenvectors of that coupling
        are new modes, which are returned as the columns of diagonal blocks.
        """
        points, spectrum = self.points, self.part.spectrum
        mean = points.mean(1 / shift)
        if np.allclose(shift * mean[points.positions, None], 1, rtol=1e-13, atol=0):
            return self.rates * mean[:, None, None], _UNTURNED
        speed, means = 1 / (shift * self._shift), self.compliances[points.positions, 0]
        kind = np.zeros(self.rates.shape[2], dtype=int)
        if self.part.compliance.isotropic:
            kind[self._bulk] = 1
            means = means[:, None, [0, self._bulk.start]]
            relative = np.where(means > 0, self._compliance / np.where(means > 0, means, 1), 1)
            blocks = points.mass(transposed(relative * speed[..., None]))
            blocks[:, 1] *= spectrum.rates[:, 1].any()
            groups, ends = kind[: points.size : blocks.shape[2]], [0, -1]
        else:
            relative = self._compliance * (speed / means[:, :1])[..., None, None]
            blocks = points.mass(np.moveaxis(relative, 1, -1)).swapaxes(2, 3)
            blocks, groups, ends = blocks.reshape(-1, 1, points.size, points.size), kind[:1], [0]
        if points.mixing.size:
            blocks = points.mixing[:, ends] @ blocks @ transposed(points.mixing[:, ends])
        values, turns = np.linalg.eigh(blocks)
        speeds = np.repeat(values[:, 0].mean(axis=1)[:, None], len(kind), axis=1)
        speeds[:, : points.size] = values[:, groups].reshape(len(values), -1).clip(min=0)
        return spectrum.rates[:, kind] * speeds[:, None], turns[:, groups]


def runs(body: Body) -> list[PatchGroup]:
    """This rank's patches, in runs whose dense matrices need little memory. Collective."""
    found = []
    for part in body.model.parts:
        fields = [part.compliance.values, part.spectrum.shift] * (part in body.model.drifting)
        fields = (fields or [1.0, 1.0]) + (
            [part.creep.rate, part.creep.stress] if part.creep else []
        )
        sampled = [part.sample(field) for field in fields]
        for i, batch in enumerate(body.cells.batches):
            if batch.part is part:
                chunks = lanes.chunks(len(batch.patches), body.arms.modes.sizes[i] ** 2 // 8)
                found += [PatchGroup(body, i, rows, sampled) for rows, _ in chunks]
    return found


def _rows(packed: Floats, rows: slice) -> Floats:
    """Some patches' rows of a table in lanes, whose single block may stand for all."""
    cells = np.arange(rows.start, rows.stop)
    return packed[np.minimum(cells // lanes.LANES, len(packed) - 1), ..., cells % lanes.LANES]


class RunLaw:
    """The law of one run. Stresses and strains are by patch and mode.

    Args:
        run: The patches.
        dt: The step.
        arms: The arms at its start.
        shift: The factor on every time at its end, by simplex and point, if that changes in time.
    """

    def __init__(self, run: PatchGroup, dt: float, arms: Floats, shift: Floats | None) -> None:
        self._run, self._creep = run, None
        rates, self._turns = (run.rates, _UNTURNED) if shift is None else run.shifted(shift)
        self._flow = dt * rates
        self._decay = 1 / (1 + self._flow)
        self._relaxed = self._decay * self._to_own(arms)
        self._held = (run.weights * self._relaxed).sum(axis=1)
        self._lasting = (run.weights * self._decay).sum(axis=1)
        self._compliance = run.compliances[:, 0] / self._lasting
        if run.part.creep:
            strain = dt * run.test[0] / (1 if shift is None else shift)
            self._creep = Creep(run.points, strain, run.test[1], run.part.creep.exponent)

    def _to_own(self, modes: Floats) -> Floats:
        return turned(modes, transposed(self._turns))

    def strain(self, stress: Floats) -> Floats:
        """The strain over the step that leads to a stress."""
        strain = turned(self._compliance * (self._to_own(stress) - self._held), self._turns)
        return strain + self._creep.strain(stress) if self._creep else strain

    def softness(self, stress: Floats) -> Floats:
        """A cheap measure of `tangent`, for each patch."""
        linear = self._compliance[:, -1] / 2
        return linear + self._creep.compliance(stress) if self._creep else linear

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`: a matrix for each patch, or its diagonal if that is all."""
        if not self._creep and not self._turns.size:
            return self._compliance
        matrices = self._compliance[:, None] * np.eye(stress.shape[1])
        matrices = turned(transposed(turned(matrices, self._turns)), self._turns)
        return matrices + self._creep.tangent(stress) if self._creep else matrices

    def end(self, stress: Floats) -> tuple[Floats, float]:
        """The arms that have this stress, and the energy that the step dissipates."""
        run, taken = self._run, (self._to_own(stress) - self._held) / self._lasting
        arms = self._relaxed + self._decay * taken[:, None]
        lost = np.vdot(run.weights * run.compliances * arms, self._flow * arms)
        if self._creep:
            lost += np.vdot(stress, self._creep.strain(stress))
        return turned(arms, self._turns), float(lost)


class Law:
    """The law of the whole body, for vectors of modes. Creation is collective.

    Args:
        body: The body.
        runs: Its runs.
        arms: The arms at the start of the step.
        dt: The step.
        time: When to take the temperature.

    Raises:
        InputError: If the temperature is out of range.
    """

    def __init__(
        self, body: Body, runs: list[PatchGroup], arms: Floats, dt: float, time: float
    ) -> None:
        self._arms, self._runs, model = body.arms, runs, body.model
        shifts = model.temperature.shifts(model.drifting, time) if model.temperature else []
        by_part = dict(zip(model.drifting, shifts, strict=True))
        by_batch, self._laws = body.arms.layout.unpack(arms), []
        for run in runs:
            shift = run.points.own(by_part[run.part]) if run.part in by_part else None
            self._laws.append(RunLaw(run, dt, by_batch[run.batch][run.rows], shift))

    def each(self, stress: Floats) -> Iterator[tuple[RunLaw, Floats]]:
        """Each run's law, with its rows of a vector of modes."""
        by_batch = self._arms.modes.layout.unpack(stress)
        for run, law in zip(self._runs, self._laws, strict=True):
            yield law, by_batch[run.batch][run.rows]

    def by_batch(self, by_run: Iterable[Floats]) -> list[Floats]:
        """Each batch's rows, from those of the runs."""
        groups: list[list[Floats]] = [[] for _ in self._arms.weights]
        for run, rows in zip(self._runs, by_run, strict=True):
            groups[run.batch].append(rows)
        return [np.concatenate(group) for group in groups]

    def strain(self, stress: Floats) -> Floats:
        """The strain over the step that leads to a stress. It may overflow."""
        with np.errstate(all="ignore"):
            by_run = [law.strain(own) for law, own in self.each(stress)]
        return self._arms.modes.layout.pack(self.by_batch(by_run))

    def softness(self, stress: Floats) -> Floats:
        """A cheap measure of the tangent compliance, for each patch."""
        return np.concatenate([[], *(law.softness(own) for law, own in self.each(stress))])

    def end(self, stress: Floats) -> tuple[Floats, float]:
        """The arms that have this stress, and the energy that the step dissipates on this rank."""
        ends = [law.end(own) for law, own in self.each(stress)]
        arms = self._arms.layout.pack(self.by_batch(arms for arms, _ in ends))
        return arms, sum(lost for _, lost in ends)
