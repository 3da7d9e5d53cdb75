"""A reduced space under loads that go as exp(iωt), for one band of angular frequencies ω.

The steady response is a sum of the `Space`'s real states with complex factors. The first states are
the elastic responses to the *inputs*, the independent loads. The factors of the others come from a
small system of equations. The space grows until its *fine* system agrees with its *coarse* one,
which lacks the latest states.

A *size* is a field's root mean square in each *group* of like cells, as `ErrorNorm` measures it.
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
# A fluid that is loaded slowly has far less stress than the elastic response. The norm keeps a
# stress's relative accuracy down to a thousandth of its *peak*. With this fraction of the elastic
# stress as the peak, that holds down to a millionth of the elastic stress.
_PEAK_SHARE = 1e-3


class Excitation(NamedTuple):
    """For each input: its amplitude, whether it is a velocity, and the elastic response to it."""

    amplitudes: Floats
    is_velocity: Mask
    responses: list[Response]


class _Sizes(NamedTuple):
    """The sizes of a stress and of a strain, by group."""

    stress: Floats
    strain: Floats


class Oscillation:
    """The response over one band. Creation and `converge` are collective.

    Call `converge` first. Then `factors` and `loss` hold for any frequency within the band.

    Args:
        steps: The body with its factored matrices.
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
        # It takes a displacement to the coefficients of its strain.
        self._strain_of = steps.body.arms.modes.of
        self._norm = norm
        self._excitation = excitation
        self._tolerance = tolerance
        self._lowest = omegas.min()
        self._highest = omegas.max()

        # The space follows the relaxation of its *seeds*, here all the elastic states. `scale` is
        # the longest time that it must resolve.
        elastic = excitation.responses
        self._space = Space(
            steps,
            norm,
            elastic,
            num_seeds=len(elastic),
            scale=1 / self._lowest,
            most_states=MOST_STATES,
        )
        self._space_error = SpaceError(steps.body, self._space, norm, tolerance)
        self.states = self._space.states

        # The sizes of each input's stress and given strain, by input and group. A given strain,
        # such as a fault's slip, causes no stress. A state holds it as its `growth`, and holds
        # its stress as `arms`.
        no_strain = np.zeros(steps.body.arms.modes.layout.size)
        by_input = []
        for state in elastic:
            given = no_strain if state.growth is None else state.growth
            by_input.append(norm.measure(stresses={"stress": state.arms}, strains={"given": given}))
        self._elastic_stress_sizes = np.array([sizes["stress"] for sizes in by_input])
        self._given_strain_sizes = np.array([sizes["given"] for sizes in by_input])

    def converge(self) -> float:
        """Grow the space. Returns the relative error that round-off is estimated to leave."""
        space = self._space
        decades = math.log10(self._highest / self._lowest)
        num_checks = 1 + math.ceil(_CHECKS_PER_DECADE * decades)
        checks = np.geomspace(self._lowest, self._highest, num_checks)

        space.reach(1 / self._highest)  # It must resolve times as short as this.
        allowed = SAFETY * self._tolerance
        for omega in checks:
            while not (space.is_complete or self._error(omega) <= allowed):
                space.enrich()

        # A space that could grow no further may have missed the tolerance at any of the checks.
        errors = [self._error(omega) for omega in checks] if space.is_complete else []
        # The defect is how badly the small system repeats the very solves that it was built from.
        # Each elastic state is judged by itself, with no background of other stress.
        defect = self._space_error.defect(background=np.zeros_like(self._elastic_stress_sizes))
        return float(np.max([defect, *errors]))

    def factors(self, omega: float) -> np.ndarray:
        """The complex factor of each state."""
        return self._factors_by(self._space.fine, omega)

    def loss(self, omega: float) -> float:
        """The energy that is dissipated in one cycle."""
        system = self._space.fine
        # `transfer` gives the complex amplitude of each of the system's eigenvectors.
        modes = system.transfer(self._elastic_factors(omega), 1j * omega)
        # `power` is quadratic in the rates, which are ω times the amplitudes. The mean of cos² is
        # 1/2, and a cycle lasts 2π / ω. So the factor is ω² × 1/2 × 2π / ω.
        return math.pi * omega * system.power(modes)

    def _elastic_factors(self, omega: float) -> np.ndarray:
        """The factors of the elastic states.

        The response to a velocity follows its integral, which divides the amplitude by iω.
        """
        excitation = self._excitation
        return excitation.amplitudes / np.where(excitation.is_velocity, 1j * omega, 1)

    def _factors_by(self, system: Modal, omega: float) -> np.ndarray:
        elastic = self._elastic_factors(omega)
        return self._space.factors(system, elastic, system.transfer(elastic, 1j * omega))

    def _error(self, omega: float) -> float:
        """The estimate of the relative error at one frequency."""
        space = self._space
        fine = self._factors_by(space.fine, omega)
        difference = fine - self._factors_by(space.coarse, omega)

        # The norm takes real fields. So the real and the imaginary parts are summed apart.
        rows = np.array([fine.real, fine.imag, difference.real, difference.imag])
        stresses = self.states.stress(rows)  # One sum of the states for each row.
        displacements = rows @ self.states.local  # `local` has each state's displacement as a row.
        response = self._complex_sizes(stresses[:2], displacements[:2])
        error = self._complex_sizes(stresses[2:], displacements[2:])

        # The errors are taken relative to these sizes.
        amplitudes = np.abs(self._elastic_factors(omega))
        of_response = StateSizes(
            peaks=_PEAK_SHARE * amplitudes @ self._elastic_stress_sizes,
            stress=response.stress,
            strain=response.strain,
            given=amplitudes @ self._given_strain_sizes,
        )
        return self._space_error.of_sum(
            fine, of_response, stress_error=error.stress, strain_error=error.strain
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
