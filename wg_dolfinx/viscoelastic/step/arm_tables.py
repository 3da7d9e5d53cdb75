"""The tables with which one linear step updates the stress of the materials.

`linear.py` calls `decay_over_step`, solves for the step with the compliances that it gives, and
uses `stiffness_of_arms` to turn the solution into stress.

A material is Maxwell *arms* side by side, each with a weight, a rate, and a stress s for every
*mode* (coefficient) of a cell's strain. With E the modulus of a mode, a step of size Δt does

    s ← d (s + E × the step's strain),        d = 1 / (1 + rate Δt).

The total stress is Σ weight s, so over the step the material acts with the modulus E Σ weight d.

In a nearly incompressible body, E may be infinite for the *bulk* modes, which change the volume.
Each of them then has a *pressure* as one more unknown, and that gives the term E × strain instead.

Each table is for one *batch*: the cells of one material and shape. Its first axis is a *block* of 8
cells, and its last is the *lane*: the cell in that block. A single block may stand for all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.step.pressure_split import SplitModuli


@dataclass(frozen=True, eq=False)
class Decay:
    """How the arms of one batch relax over the step.

    Attributes:
        factors: d, by block, arm, mode and lane.
        weights: weight × d, with the same axes.
        lasting_share: Σ weight d, the share of E that outlasts the step, by block, mode and lane.
        compliance: 1 / (E Σ weight d), with the same axes.
    """

    factors: Floats
    weights: Floats
    lasting_share: Floats
    compliance: Floats


@dataclass(frozen=True, eq=False)
class Stiffness:
    """The stress that each arm of one batch gains from the step's solution, before it decays.

    That is per_strain × strain, or per_pressure × pressure for a mode that has a pressure.

    Attributes:
        per_strain: E, by block, mode and lane. It is 0 for the modes that have a pressure.
        per_pressure: The stress for a unit of the pressure unknown, by block, pressure and lane.
    """

    per_strain: Floats
    per_pressure: Floats

    @property
    def num_pressures(self) -> int:
        """How many pressures a cell has. It is 0 unless the body is nearly incompressible."""
        return self.per_pressure.shape[1]


def decay_over_step(arms: Arms, batch: int, dt: float) -> Decay:
    """The decay of batch number `batch`, over a step of size `dt`."""
    # A batch's `rates`, `weights` and `compliances` in `arms` are by block, arm, mode and lane.
    factors = 1 / (1 + dt * arms.rates[batch])
    weights = arms.weights[batch] * factors
    lasting_share = weights.sum(axis=1)
    elastic_compliance = arms.compliances[batch][:, 0]  # 1 / E. It is the same in all arms.
    return Decay(factors, weights, lasting_share, compliance=elastic_compliance / lasting_share)


def stiffness_of_arms(arms: Arms, batch: int, decay: Decay, split: SplitModuli) -> Stiffness:
    """The stiffness of batch number `batch`.

    Args:
        arms: The materials.
        batch: The batch's number.
        decay: Its decay over the step.
        split: Only its `gains` are read, which are by block, pressure and lane. There is a pressure
            for each mode in the slice `arms.bulk`, or for none.
    """
    # A mode with the compliance 0 always has a pressure, so its `per_strain` may be 0.
    elastic_compliance = arms.compliances[batch][:, 0]
    per_strain = 1 / np.where(elastic_compliance > 0, elastic_compliance, np.inf)

    num_pressures = split.gains.shape[1]
    with_pressure = slice(arms.bulk.start, arms.bulk.start + num_pressures)
    per_strain[:, with_pressure] = 0

    # The `gains` turn a pressure into the total stress, of all the arms and after their decay.
    # That is Σ weight d times what one arm gains, hence the division.
    return Stiffness(per_strain, per_pressure=split.gains / decay.lasting_share[:, with_pressure])
