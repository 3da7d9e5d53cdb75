"""What the nonlinear steps of one body share, above all the factored tangent of Newton's method.

A *law* relates the stress to the strain over one step. Newton's method asks `is_stale` whether the
tangent still fits its law, and calls `renew` if not. So one tangent can serve many steps. `close`
frees the last one.

The rest serves to measure errors. convergence.py compares the norm of `emphasis` × the error in the
strain with that of `to_strain` × the stress. `roughness` tells how much may be mere round-off.

A stress or a strain is a flat vector of *modes*, its coefficients in each of this rank's cells. It
has a piece for each *batch*, the cells of one material and shape. That piece has the axes
(block, mode, lane): the cells are taken a few at a time, as a *block*, with one in each *lane*.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.solvers.round_off import scrambled
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.constitutive.step_law import Law, Materials
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.nonlinear.tangent import Tangent
from wg_dolfinx.viscoelastic.step.steps import Steps

# A tangent is renewed once the *softness* of any cell, which is a cheap measure of its tangent
# compliance, is this many times larger or smaller. Until then, a few more iterations are cheaper.
_STALE_FACTOR = 1.5

# To weigh errors, a bulk compliance counts as at least this share of the shear one. Otherwise the
# weight would be infinite in an incompressible material.
_LEAST_BULK_COMPLIANCE = 1e-3


class Workspace:
    """The materials, the norm of errors, and the latest tangent. All methods are collective.

    `to_strain` and `emphasis` are flat vectors of this rank's modes, laid out like a strain.

    Attributes:
        steps: The `body`, its solver, and the count of the `effort` that has been spent.
        materials: Gives the law of each step.
        norm: Measures stresses and strains.
        to_strain: 1 / (2 μ) for each mode. A stress times this compares with a strain.
        emphasis: The weight of each mode in an error of the strain. Bulk modes may weigh more.
        tangent: The latest factored system, if there is one.
    """

    def __init__(self, steps: Steps) -> None:
        body = steps.body
        arms = body.arms
        self.steps = steps
        self.materials = Materials(body.cells, arms, body.ambient, body.timeline)

        # A material is Maxwell arms side by side, and the object `arms` has their tables by batch.
        # `arms.layout` is that of a vector with a stress for every arm, as the prestress is.
        # `arms.modes.layout` is that of a single stress or strain.
        self.norm = ErrorNorm(body, prestress=np.zeros(arms.layout.size))

        # For each batch, `moduli.shear` is μ by cell, or one value for all. `pack` broadcasts each
        # column to (cell, mode), and puts it into lanes. Spare lanes of the last block get 0.
        shear_compliances = (0.5 / moduli.shear[:, None] for moduli in arms.moduli)
        self.to_strain = arms.modes.layout.pack(shear_compliances)
        self.emphasis = _emphasis(arms)
        self.tangent: Tangent | None = None

    def roughness(self, local: Floats) -> Floats:
        """The strain of a displacement, once its entries are given random signs.

        The round-off in the true strain is in proportion to this. The true strain is no such
        measure, since its terms may cancel: a large rigid motion has none.

        Args:
            local: The displacement, as a vector with each cell's own copy of its unknowns.

        Returns:
            That strain, as a vector of modes.
        """
        return self.steps.body.arms.modes.of(scrambled(local))

    def is_stale(self, law: Law, stress: Floats) -> bool:
        """Whether there is no tangent that fits a law at this stress. All ranks agree on it."""
        if self.tangent is None:
            return True
        # A softness has one number for each of this rank's cells. The tangent keeps the one that
        # it was made with. The size of the logarithm treats a rise and a fall alike.
        log_changes = np.abs(np.log(law.softness(stress) / self.tangent.softness))
        return on_any_rank(self.steps.body.comm, (log_changes > np.log(_STALE_FACTOR)).any())

    def renew(self, law: Law, stress: Floats, dt: float) -> None:
        """Factor the tangent of a law at this stress, for a step of size `dt`."""
        self.close()
        self.tangent = Tangent(self.steps, law, stress, dt)
        self.steps.effort.count_factorisation()

    def close(self) -> None:
        """Drop the tangent, and free its PETSc objects."""
        tangent = self.tangent
        self.tangent = None  # First, so that an interrupt cannot leave a closed one in place.
        if tangent is not None:
            tangent.close()


def _emphasis(arms: Arms) -> Floats:
    """1 for each mode, but the ratio of the bulk to the shear stiffness for the bulk modes.

    The *bulk* modes are the change of volume. A small error in them is a large one in the pressure.
    """
    emphasis = np.ones(arms.modes.layout.size)
    by_batch = arms.modes.layout.views(emphasis)  # Views into it, each (block, mode, lane).
    bulk_modes = arms.bulk  # A slice.
    for weights, compliances in zip(by_batch, arms.compliances, strict=True):
        # `compliances` is (block, 1, mode, lane). Its axis of arms has the length 1, since each arm
        # is given as a share of one modulus. If all cells are alike, one block stands for all.
        # Spare lanes repeat the last cell, so they do not divide by 0.
        compliance = compliances[:, 0]  # (block, mode, lane)
        in_shear = compliance[:, :1]  # The first mode is one of shear: (block, 1, lane).
        in_bulk = compliance[:, bulk_modes]  # (block, bulk mode, lane)
        weights[:, bulk_modes] = in_shear / in_bulk.clip(min=_LEAST_BULK_COMPLIANCE * in_shear)
    return emphasis
