"""What the nonlinear steps of one problem share, above all the factored tangent."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.round_off import scrambled
from wg_dolfinx.viscoelastic.constitutive.step_law import Law, Materials
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.nonlinear.tangent import Tangent
from wg_dolfinx.viscoelastic.step.steps import Steps


class Workspace:
    """The runs of cells, the norms, and the latest tangent. All methods are collective."""

    def __init__(self, steps: Steps) -> None:
        self.steps, arms = steps, steps.body.arms
        self.materials = Materials(steps.body.cells, arms, steps.body.ambient)
        self.norm = ErrorNorm(steps.body, np.zeros(arms.layout.size))
        self.tangent: Tangent | None = None
        self.to_strain = arms.modes.layout.pack(0.5 / own.shear[:, None] for own in arms.moduli)
        # A small error in the volume is a large one in the pressure.
        self.emphasis = np.ones(arms.modes.layout.size)
        for view, own in zip(arms.modes.layout.views(self.emphasis), arms.compliances, strict=True):
            view[:, arms.bulk] = own[:, 0, :1] / own[:, 0, arms.bulk].clip(1e-3 * own[:, 0, :1])

    def roughness(self, local: Floats) -> Floats:
        """The strain of a motion with random signs. Its round-off is in proportion to that."""
        return self.steps.body.arms.modes.of(scrambled(local))

    def renew(self, law: Law, stress: Floats, dt: float) -> None:
        """Factor the tangent at a stress."""
        self.close()
        self.tangent = Tangent(self.steps, law, stress, dt)
        self.steps.effort.count_factorisation()

    def close(self) -> None:
        """Free the PETSc objects."""
        if self.tangent:
            self.tangent.close()
        self.tangent = None
