"""The paper's stabiliser: a dashpot between each cell and its facets."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.terms.term import Term


class Dashpot(Term):
    """V = JᵀJ, the matrix of s(v, w).

    Args:
        jumps: J.
        arms: The springs that it works against.
    """

    def __init__(self, jumps: Modes, arms: Arms) -> None:
        self._jumps, self._arms = jumps, arms

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        matrices += self._jumps.stiffness(batch, blocks, self._jumps.columns(batch, blocks) / dt)

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats | None:
        return None if velocity is None else -self._jumps.force(self.flow(velocity))

    def flow(self, velocity: Floats) -> Floats:
        return self._jumps.of(velocity)

    def rate(self) -> float:
        rates = [0.0]
        for J, W, material in zip(
            self._jumps.operators, self._arms.modes.operators, self._arms.moduli, strict=True
        ):
            springs, dashpots = (
                np.einsum("bijl,bijl->bl", rows, rows) / rows.shape[1]
                for rows in (W.gradient, J.jump)
            )
            used = dashpots > 0
            rates.append(float(np.median(2 * material.shear * springs[used] / dashpots[used])))
        return max(rates)
