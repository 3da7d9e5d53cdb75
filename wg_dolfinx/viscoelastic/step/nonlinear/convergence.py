"""When Newton's method has converged, and when it is converging too slowly.

Every iterate after the first is in equilibrium. So two errors are left, and both are strains:

- The *misfit*, by which the materials' law fails to hold.
- The round-off of the last linear solve. A slender body moves far more than it strains, and its
  solves lose digits for that.

A *size* is a root mean square over each *group* of like cells, and is the same on all ranks. Each
group's errors are set against a *scale* of its own, so that rubber is seen beside steel. An
iterate has converged if, in every group,

    misfit ≤ tolerance × scale,    and    round-off ≤ max(tolerance, ROUND_OFF_TOLERANCE) × scale.

The second bound is looser because linear steps, too, refine only to `ROUND_OFF_TOLERANCE`.

Stresses and strains are vectors of *modes*: their coefficients in each cell. The workspace has two
factors for each mode. `to_strain` is 1 / (2 μ), which makes a stress comparable with a strain.
`emphasis` weights up a change of volume, since a small error in it is a large one in the pressure.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.round_off import TOLERANCE as ROUND_OFF_TOLERANCE
from wg_dolfinx.solvers.round_off import error_after, solve_error_by_scrambling
from wg_dolfinx.viscoelastic.step.nonlinear.equations import Iterate, Strains
from wg_dolfinx.viscoelastic.step.nonlinear.workspace import Workspace

# An iteration is slow if it leaves more than this share of the misfit. The matrix is then renewed.
_SLOW_SHARE = 0.35

# A smaller share of a strain is lost in round-off, so no tolerance may ask for it.
_STRAIN_NOISE = 1e-13

# The round-off in the strain of a motion, as a share of its rough strain, which `_Sizes` defines.
_MOTION_NOISE = 0.1 * _STRAIN_NOISE

# The relative error of the entries of Newton's matrix, from which the round-off of a solve follows.
_TANGENT_PRECISION = 1e-13


class _Sizes(NamedTuple):
    """The sizes of some strains, each by group.

    A motion is made *rough* by giving its entries random signs. Nothing then cancels in its strain,
    which so shows how large the round-off in the true strain can be.

    Attributes:
        misfit: The misfit, with its change of volume weighted up as the pressure feels it.
        stress: The stress over 2 μ.
        increment: The strain of the step's increment.
        correction: The strain of what the last linear solve changed.
        rough_correction: The strain of that correction, made rough.
        rough_increment: The strain of the increment, made rough.
    """

    misfit: Floats
    stress: Floats
    increment: Floats
    correction: Floats
    rough_correction: Floats
    rough_increment: Floats


class Convergence:
    """Judges the iterates of one step, in turn. Creation and `is_reached` are collective.

    Call `is_reached` once for each iterate. It also notes the misfit, and `has_begun` and `is_slow`
    go by those notes.

    Args:
        workspace: What the steps share.
        first_stress: The stress that the iteration starts from.
        tolerance: The error that is allowed, relative to the scales.
        largest_scales: An upper limit for the scales, by group or for all. A lower one makes the
            test stricter, and infinity sets no limit.
    """

    def __init__(
        self,
        workspace: Workspace,
        first_stress: Floats,
        tolerance: float,
        largest_scales: Floats | float,
    ) -> None:
        self._workspace = workspace
        self._tolerance = tolerance
        self._largest_scales = largest_scales
        # The misfit of each iterate so far, as the Euclidean norm of its sizes by group, unscaled.
        # One that meets the tolerance is noted as 0, so that an iteration that only has round-off
        # left to remove does not count as slow.
        self._misfits: list[float] = []

        as_strain = first_stress * workspace.to_strain
        sizes = workspace.norm.measure(stresses={}, strains={"first stress": as_strain})
        self._first_stress_size = sizes["first stress"]

    @property
    def has_begun(self) -> bool:
        """Whether any iterate has been judged."""
        return bool(self._misfits)

    @property
    def is_slow(self) -> bool:
        """Whether the last iteration has left too much of the misfit."""
        return len(self._misfits) > 1 and self._misfits[-1] > _SLOW_SHARE * self._misfits[-2]

    def is_reached(self, iterate: Iterate, strains: Strains, correction: Floats) -> bool:
        """Whether an iterate meets both bounds. Its misfit is noted for `is_slow`.

        Args:
            iterate: The iterate.
            strains: Its `misfit`, and the strain `of_increment`, as vectors of modes.
            correction: The change of the cells' displacement that the last linear solve gave.
                It has each cell's own copy of its unknowns.
        """
        # An iterate that is far off may overflow. It then fails the tests below.
        with np.errstate(all="ignore"):
            sizes = self._sizes(iterate, strains, correction)
            scales = self._scales(sizes)
            relative_misfit = (sizes.misfit / scales).max()

            # The solve's relative error, by group, is precision × (rough strain / true strain)²:
            # the round-off in the terms of the energy, over what is left once they have cancelled.
            solve_error = solve_error_by_scrambling(
                sizes.correction**2, sizes.rough_correction**2, _TANGENT_PRECISION
            )
            # The correction is wrong by that share: min(solve_error, 1) × its strain, by group.
            round_off = error_after(sizes.correction, solve_error)
            relative_round_off = (round_off / scales).max()

        law_holds = relative_misfit <= self._tolerance
        self._misfits.append(0.0 if law_holds else float(np.linalg.norm(sizes.misfit)))
        keeps_digits = relative_round_off <= max(self._tolerance, ROUND_OFF_TOLERANCE)
        return bool(law_holds and keeps_digits)

    def _sizes(self, iterate: Iterate, strains: Strains, correction: Floats) -> _Sizes:
        """Measure all the strains, in one exchange among the ranks."""
        workspace = self._workspace
        # Both take a displacement to the modes of a strain. The second makes it rough first.
        strain_of = workspace.steps.body.arms.modes.of
        rough_strain_of = workspace.roughness
        increment = iterate.local  # The cells' motion over the step, laid out as `correction`.
        fields = {
            "misfit": strains.misfit * workspace.emphasis,
            "stress": iterate.stress * workspace.to_strain,
            "increment": strains.of_increment,
            "correction": strain_of(correction),
            "rough_correction": rough_strain_of(correction),
            "rough_increment": rough_strain_of(increment),
        }
        # The stress is already in the form of a strain, so all are measured as strains.
        return _Sizes(**workspace.norm.measure(stresses={}, strains=fields))

    def _scales(self, sizes: _Sizes) -> Floats:
        """The strain that each group's errors are relative to.

        It is the smaller of the group's natural scale and `largest_scales`. Two floors then keep
        the allowed error, tolerance × scale, above round-off: that of the group's own strain, and
        that of the body's motion.
        """
        tolerance = self._tolerance
        # The natural scale is about max(strain of the increment, stress / 2 μ). If the stress
        # decays, the norm keeps the scale above a small share of `peaks`: here, the first stress.
        natural_scales = self._workspace.norm.scales(
            tolerance, peaks=self._first_stress_size, stress=sizes.stress, strain=sizes.increment
        ).strain

        # This floor only limits what `largest_scales` does, so it is at most the natural scale.
        strain_floor = min(_STRAIN_NOISE / tolerance, 1) * natural_scales
        scales = np.clip(self._largest_scales, strain_floor, natural_scales)

        # A body in rigid motion has no strain but round-off, which this floor lets pass. It is one
        # number for all groups, from the group with the most round-off.
        motion_floor = _MOTION_NOISE / tolerance * sizes.rough_increment.max()
        return np.maximum(scales, motion_floor)
