"""The relative error of a sum of a reduced space's states.

The `Space` has a few dozen states of the body: elastic responses to the loads, and then patterns of
viscous strain. A small system of equations, `space.fine`, gives the factor of each in a sum.

A *size* is a field's root mean square in each *group* of like cells, so sizes, errors and scales
are all arrays by group. A stress is divided by 2 μ first, so that it compares with a strain. A
*scale* is what an error is divided by to make it relative. All are the same on every rank.

A *seed* is an elastic state whose relaxation the space follows. A `FirstStep` is what one backward
Euler step, solved on the whole mesh, added to the stress and the displacement of a seed.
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

    Args:
        body: The body.
        space: The space. It may go on growing.
        norm: Measures the sizes.
        tolerance: The relative error that is allowed. No scale is so small that round-off alone
            would exceed it.
    """

    def __init__(self, body: Body, space: Space, norm: ErrorNorm, tolerance: float) -> None:
        self._modes = body.arms.modes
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

        The space holds the result of a backward Euler step from each seed, for several sizes of
        step. In exact arithmetic the small system would repeat those. So this measures
        what round-off, an iterative solver and the eigensolver have done, at each time scale.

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
        space = self._space
        states = space.states
        strain_of = self._modes.of  # Takes the cells' displacement to their strain.

        # A backward Euler step from rest has the equations of a load that goes as exp(t / dt).
        # `transfer` gives the amplitudes of the small system's eigenvectors under such a load.
        num_elastic = space.basis.num_elastic
        seed_alone = np.eye(num_elastic)[step.seed]
        amplitudes = space.fine.transfer(seed_alone, exponent=1 / step.dt)
        # The elastic states get no factor, so that the sum is only what the step adds.
        factors = space.factors(space.fine, elastic=np.zeros(num_elastic), modes=amplitudes)

        # `states.local` has the cells' displacement in each state, as the rows of a matrix.
        added_stress = states.stress(factors)
        added_displacement = factors @ states.local

        # A state comes as the result of a step. Its `increment` is its whole displacement, and
        # its `growth` is all its strain that causes no stress, or `None` for zero.
        seed = states[step.seed]
        seed_stress = seed.arms  # The stress in each Maxwell arm of the materials.
        given_strain = np.zeros(self._modes.layout.size) if seed.growth is None else seed.growth

        sizes = self._norm.measure(
            stresses={
                "stress error": added_stress - step.stress,
                "stress": seed_stress + step.stress,
            },
            strains={
                "strain error": strain_of(added_displacement - step.displacement),
                "strain": strain_of(seed.increment.local + step.displacement),
                "given": given_strain,
            },
        )
        after_step = StateSizes(
            peaks=space.basis.stress_sizes[step.seed],
            stress=sizes["stress"] + background,
            strain=sizes["strain"],
            given=sizes["given"],
        )
        return self._scales(after_step).relative_error(sizes["stress error"], sizes["strain error"])

    def _scales(self, sizes: StateSizes) -> Scales:
        """What the errors of a state's stress and strain are relative to."""
        largest_stress = max(sizes.stress.max(), sizes.peaks.max())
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
