"""The relative error of a sum of a reduced space's states.

A *state* is a stress and a displacement of the whole body. The `Space` has a few dozen: first the
elastic responses to the loads, and then those to some *patterns* of viscous strain. A solution is
Σ factor × state. The *small system*, `space.fine`, is the equations for the patterns' factors.

A *size* is a field's root mean square in each *group* of like cells, so sizes, errors and scales
are all arrays by group. A stress is divided by 2 μ first, so that it compares with a strain. A
*scale* is what an error is divided by to make it relative. All are the same on every rank.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.integrators.reduced.space import FirstStep, Space
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm, Scales

# The share of the tolerance that an estimated error must be within. The estimate is of the error
# without the space's latest patterns. The result has them, and so its error is smaller still.
SAFETY = 1 / 4

# The round-off in a sum of states, relative to the sum of their sizes: about two machine epsilons.
_ROUND_OFF = 4e-16
# A fluid's strain grows without limit, and must not excuse an error of its stress. So a strain
# counts towards the scale of the stress only up to so many times the largest stress.
_MOST_STRAIN = 1e4


class StateSizes(NamedTuple):
    """The sizes that set the scales of a state's errors.

    Attributes:
        peaks: The largest size that the stress has had.
        stress: The size of the stress.
        strain: The size of the strain.
        given: The size of any strain that causes no stress, such as a fault's slip.
        less_prestress: The size of the stress minus the initial stress, if there is one.
    """

    peaks: Floats
    stress: Floats
    strain: Floats
    given: Floats
    less_prestress: Floats | None = None


class SpaceError:
    """Judges sums of the states of one space.

    There are two separate tests, and the caller holds each result against the tolerance. `of_sum`
    takes an error that the caller has estimated by comparing sums with and without the latest
    patterns. That misses anything that spoils both sums alike, so `defect` looks for that.

    Both give the largest of error / scale, over the stress and the strain of all groups.

    Args:
        body: The body.
        space: The space. It may go on growing.
        norm: Measures the sizes.
        tolerance: The relative error that is allowed. No scale is so small that round-off alone
            would exceed it.
    """

    def __init__(self, body: Body, space: Space, norm: ErrorNorm, tolerance: float) -> None:
        # It maps the displacement of this rank's cells to their strain, as a flat vector.
        self._strain_map = body.arms.modes
        self._space = space
        self._norm = norm
        self._tolerance = tolerance

    def of_sum(
        self, factors: np.ndarray, sizes: StateSizes, *, stress_error: Floats, strain_error: Floats
    ) -> float:
        """The largest relative error of a sum of the states, with the sum's round-off added.

        Args:
            factors: The factor of each state. They may be complex.
            sizes: The sizes of the sum.
            stress_error: The size of the estimated error of its stress.
            strain_error: The size of the estimated error of its strain.
        """
        basis = self._space.basis  # Its sizes are by state and group.
        magnitudes = np.abs(factors)
        stress_error = stress_error + _ROUND_OFF * (magnitudes @ basis.stress_sizes)
        strain_error = strain_error + _ROUND_OFF * (magnitudes @ basis.strain_sizes)
        return float(self._scales(sizes).relative_error(stress_error, strain_error))

    def defect(self, background: Floats) -> float:
        """The largest relative error with which the small system repeats known steps. Collective.

        A *seed* is an elastic state whose relaxation the space follows. A `FirstStep` is what one
        backward Euler step, solved on the whole mesh, added to a seed. The space holds these for
        several sizes of step, and in exact arithmetic the small system would repeat them. So this
        measures what round-off, an iterative solver and the eigensolver have done, at each size.

        Args:
            background: By elastic state and group, the size of any stress that the state is only
                a part of. Errors are relative to that too.
        """
        worst = 0.0
        for step in self._space.first_steps:
            worst = max(worst, self._defect_of(step, background[step.seed]))
        return worst

    def _defect_of(self, step: FirstStep, background: Floats) -> float:
        """The relative error of the small system's version of one known step. Collective."""
        states = self._space.states
        strain_of = self._strain_map.of

        # What the small system adds to the seed. It should equal what `step` has added.
        factors = self._factors_added_by(step)  # (state,)
        added_stress = states.stress(factors)  # Σ factor × the state's stress.
        displacements = states.local  # (state, unknown of this rank's cells)
        added_displacement = factors @ displacements

        # The errors are relative to the whole state after the step: the seed plus the step.
        seed = states[step.seed]  # `step.seed` is its index.
        # The class of a state calls its stress `arms`, and its displacement `increment`.
        seed_stress = seed.arms
        seed_displacement = seed.increment.local
        given_strain = seed.growth  # The seed's strain that causes no stress, or `None` for zero.
        if given_strain is None:
            given_strain = np.zeros(self._strain_map.layout.size)

        # `measure` gives each field's size by group, under the same name.
        sizes = self._norm.measure(
            stresses={
                "stress error": added_stress - step.stress,
                "stress": seed_stress + step.stress,
            },
            strains={
                "strain error": strain_of(added_displacement - step.displacement),
                "strain": strain_of(seed_displacement + step.displacement),
                "given": given_strain,
            },
        )
        after_step = StateSizes(
            peaks=self._space.basis.stress_sizes[step.seed] + background,  # Before the step.
            stress=sizes["stress"] + background,
            strain=sizes["strain"],
            given=sizes["given"],
            less_prestress=None,
        )
        return self._scales(after_step).relative_error(sizes["stress error"], sizes["strain error"])

    def _factors_added_by(self, step: FirstStep) -> np.ndarray:
        """The factor of each state in what the small system adds to the seed in the same step."""
        space = self._space
        num_elastic = space.basis.num_elastic
        seed_alone = np.eye(num_elastic)[step.seed]  # The seed has the factor 1, and the others 0.

        # The amplitude q of each eigenvector of the small system obeys h dq/dt + a q = b, where b
        # comes from the elastic states. A backward Euler step from q = 0 gives b / (a + h / dt).
        # `transfer` computes b / (a + h × exponent).
        amplitudes = space.fine.transfer(seed_alone, exponent=1 / step.dt)
        # `Space.factors` turns the amplitudes, which it calls `modes`, into the patterns' factors.
        # The elastic states' factors are 0, since the step adds none of those.
        return space.factors(space.fine, elastic=np.zeros(num_elastic), modes=amplitudes)

    def _scales(self, sizes: StateSizes) -> Scales:
        """What the errors of a state's stress and strain are relative to.

        Each scale is about the field's own size. `ErrorNorm.scales`, in step/error_norm.py, has the
        exact rules. Since a stress may decay to zero, it keeps the stress's scale above a small
        fraction of the strain. This method only caps the strain that counts there.
        """
        largest_stress = max(sizes.stress.max(), sizes.peaks.max())
        # A given strain is no flow of a fluid, so it counts on top of the cap.
        capped_strain = np.minimum(sizes.strain, _MOST_STRAIN * largest_stress + sizes.given)
        scales = self._norm.scales(
            self._tolerance,
            peaks=sizes.peaks,
            stress=sizes.stress,
            strain=capped_strain,
            less_prestress=sizes.less_prestress,
        )
        # The cap is only for the stress. An error of the strain is relative to the whole strain.
        return Scales(scales.stress, np.maximum(scales.strain, sizes.strain))
