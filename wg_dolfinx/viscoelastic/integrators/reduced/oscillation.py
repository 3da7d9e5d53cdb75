"""A reduced space under loads that go as exp(iωt), for one band of angular frequencies ω.

The steady response is a sum of the `Space`'s real states, each times a complex *factor*. The first
are the elastic states, one for each *input*, or independent load. Their factors g are given. The
others are patterns of viscous strain, whose factors y solve a small system (see modal.py):

    (iω H + A) y = b g,    with H their viscosity, A their stiffness and b g the force on them.

The space grows until its *fine* system agrees with its *coarse* one, which lacks the latest states.
Factors and errors are the same on all ranks, while the states' fields are this rank's part alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.space import MOST_STATES, Space
from wg_dolfinx.viscoelastic.integrators.reduced.space_error import SAFETY, SpaceError, StateSizes
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.steps import Steps

# Without inertia there is no resonance. So the response is smooth in log ω, and its error is
# checked only this often.
_CHECKS_PER_DECADE = 3
# The norm judges an error against the stress itself, down to a thousandth of a *peak* that it is
# given. A fluid that is loaded slowly has far less stress than the elastic response. So the peak is
# only this share of the elastic stress, and a millionth of that stress is still accurate.
_PEAK_SHARE = 1e-3


class Excitation(NamedTuple):
    """For each input: its amplitude, whether it is a velocity, and the elastic response to it."""

    amplitudes: Floats
    is_velocity: Mask
    responses: list[Response]


class _Sizes(NamedTuple):
    """The *sizes* of a stress and a strain: their root mean squares in each group of like cells."""

    stress: Floats
    strain: Floats


class Oscillation:
    """The response over one band. Creation and `converge` are collective.

    Call `converge` first. Then `factors` and `loss` hold for any frequency within the band.

    Args:
        steps: The body with its solvers.
        norm: What errors are measured in.
        excitation: What oscillates.
        omegas: The angular frequencies of the band.
        tolerance: The relative error that is allowed.

    Attributes:
        states: The states that the response is a sum of.
    """

    def __init__(
        self,
        steps: Steps,
        norm: ErrorNorm,
        excitation: Excitation,
        omegas: Floats,
        tolerance: float,
    ) -> None:
        # A strain is a flat vector of coefficients, for all of this rank's cells.
        strain_operator = steps.body.arms.modes
        self._strain_of = strain_operator.of  # Takes the cells' displacement to its strain.
        self._norm = norm
        self._excitation = excitation
        self._tolerance = tolerance
        self._lowest = omegas.min()
        self._highest = omegas.max()

        # The space follows the relaxation of its *seeds*, here all the elastic states. `scale` is
        # the longest time that it must resolve.
        elastic_states = excitation.responses
        self._space = Space(
            steps,
            norm,
            elastic_states,
            num_seeds=len(elastic_states),
            scale=1 / self._lowest,
            most_states=MOST_STATES,
        )
        self._space_error = SpaceError(steps.body, self._space, norm, tolerance)
        self.states = self._space.states

        # The sizes of each input's stress and given strain, by input and group. A given strain,
        # such as a fault's slip, causes no stress. A state holds it as its `growth`, and holds
        # its stress as `arms`.
        no_strain = np.zeros(strain_operator.layout.size)
        by_input = []
        for state in elastic_states:
            given = no_strain if state.growth is None else state.growth
            by_input.append(norm.measure(stresses={"stress": state.arms}, strains={"given": given}))
        self._elastic_stress_sizes = np.array([sizes["stress"] for sizes in by_input])
        self._given_strain_sizes = np.array([sizes["given"] for sizes in by_input])

    def converge(self) -> float:
        """Grow the space until the error is within the tolerance, or nothing new can be added.

        Returns:
            The relative error that round-off is estimated to leave. It is the *defect*: how badly
            the small system repeats the very solves that it was built from. If the space could
            grow no further, it is the largest of that and the errors at the checked frequencies.
        """
        space = self._space
        decades = math.log10(self._highest / self._lowest)
        num_checks = 1 + math.ceil(_CHECKS_PER_DECADE * decades)
        checks = np.geomspace(self._lowest, self._highest, num_checks)

        space.reach(1 / self._highest)  # It must resolve times as short as this.
        allowed = SAFETY * self._tolerance  # A share below 1, as the error is only an estimate.
        for omega in checks:
            # `enrich` adds states, and the fine system becomes the coarse one. The space
            # `is_complete` once that has added nothing. The two systems are then the same.
            while not (space.is_complete or self._error(omega) <= allowed):
                space.enrich()

        # In a complete space, `_error` is the round-off of the sum, which may exceed the tolerance.
        errors = [self._error(omega) for omega in checks] if space.is_complete else []
        # Each elastic state is judged by itself, with no background of other stress.
        defect = self._space_error.defect(background=np.zeros_like(self._elastic_stress_sizes))
        return float(np.max([defect, *errors]))

    def factors(self, omega: float) -> np.ndarray:
        """The complex factor of each state."""
        return self._factors_by(self._space.fine, omega)

    def loss(self, omega: float) -> float:
        """The energy that is dissipated in one cycle."""
        system = self._space.fine
        modal_amplitudes = system.transfer(self._elastic_factors(omega), 1j * omega)
        # `power(rates)` is a weighted sum of |rate|², and an amplitude q has the rate iω q. So the
        # mean power is ω² power(q) / 2, as the mean of cos² is 1/2. A cycle lasts 2π / ω.
        return math.pi * omega * system.power(modal_amplitudes)

    def _elastic_factors(self, omega: float) -> np.ndarray:
        """The factors of the elastic states.

        The response to a velocity follows its integral, which divides the amplitude by iω.
        """
        excitation = self._excitation
        return excitation.amplitudes / np.where(excitation.is_velocity, 1j * omega, 1)

    def _factors_by(self, system: Modal, omega: float) -> np.ndarray:
        """The factor of each state by one small system. It is 0 for states that it lacks."""
        elastic_factors = self._elastic_factors(omega)
        modal_amplitudes = system.transfer(elastic_factors, 1j * omega)  # y, in its eigenvectors.
        return self._space.factors(system, elastic_factors, modal_amplitudes)

    def _error(self, omega: float) -> float:
        """The estimate of the relative error at one frequency. Collective.

        The error is the fine response minus the coarse one, plus the round-off in summing the
        states. The result is the largest over the groups, of the stress and of the strain.
        """
        space = self._space
        factors = self._factors_by(space.fine, omega)
        difference = factors - self._factors_by(space.coarse, omega)

        # The norm takes real fields. So the real and the imaginary parts are summed apart.
        rows = np.array([factors.real, factors.imag, difference.real, difference.imag])
        of_fine = slice(0, 2)  # `rows` is (4, state).
        of_difference = slice(2, 4)
        stresses = self.states.stress(rows)  # (4, entry): one sum of the states for each row.
        # `states.local` is the cells' displacement in each state, as (state, unknown).
        displacements = rows @ self.states.local  # (4, unknown)
        response = self._complex_sizes(stresses[of_fine], displacements[of_fine])
        error = self._complex_sizes(stresses[of_difference], displacements[of_difference])

        # The errors are taken relative to these sizes. Each product is (input,) @ (input, group):
        # it adds the inputs' sizes as if they were all in phase.
        magnitudes = np.abs(self._elastic_factors(omega))
        reference_sizes = StateSizes(
            peaks=_PEAK_SHARE * magnitudes @ self._elastic_stress_sizes,
            stress=response.stress,
            strain=response.strain,
            given=magnitudes @ self._given_strain_sizes,
        )
        # `of_sum`, in space_error.py, adds the round-off and takes the largest relative error.
        return self._space_error.of_sum(
            factors, reference_sizes, stress_error=error.stress, strain_error=error.strain
        )

    def _complex_sizes(self, stress: Floats, displacement: Floats) -> _Sizes:
        """The sizes of complex fields, each given as two rows: its real and its imaginary part."""
        sizes = self._norm.measure(
            stresses={"real stress": stress[0], "imaginary stress": stress[1]},
            strains={
                "real strain": self._strain_of(displacement[0]),
                "imaginary strain": self._strain_of(displacement[1]),
            },
        )
        return _Sizes(
            stress=np.hypot(sizes["real stress"], sizes["imaginary stress"]),
            strain=np.hypot(sizes["real strain"], sizes["imaginary strain"]),
        )
