"""A reduced space under loads that go as exp(iωt), for one band of angular frequencies ω.

The steady response is a sum of the `Space`'s real states with complex factors. The first states are
the elastic responses to the *inputs*, the independent loads. The factors of the others come from a
small system of equations. The space grows until its *fine* system agrees with its *coarse* one,
which lacks the latest states.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.space import MOST_STATES, SAFETY, Space, StateSizes
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.steps import Steps

# The rates are real, so the response is smooth in log ω, and its error is checked only this often.
_CHECKS_PER_DECADE = 3
# This fraction of the elastic stress counts as the peak. As the norm follows a stress to a
# thousandth of its peak, a fluid's stress is followed down to a millionth of the elastic one.
_PEAK_SHARE = 1e-3


class Excitation(NamedTuple):
    """For each input: its amplitude, whether it is a velocity, and the elastic response to it."""

    amplitudes: Floats
    is_velocity: Mask
    responses: list[Response]


class Oscillation:
    """The response over one band. Creation and `converge` are collective.

    Args:
        steps: The body with its factored matrices.
        norm: What errors are measured in.
        excitation: What oscillates.
        omegas: The angular frequencies of the band.

    Attributes:
        states: The states that the response is a sum of.
    """

    def __init__(
        self, steps: Steps, norm: ErrorNorm, excitation: Excitation, omegas: Floats
    ) -> None:
        self._strain_of = steps.body.arms.modes.of
        self._norm = norm
        self._excitation = excitation
        self._lowest = omegas.min()
        self._highest = omegas.max()

        elastic = excitation.responses
        self._space = Space(steps, norm, elastic, len(elastic), 1 / self._lowest, MOST_STATES)
        self.states = self._space.states

        # The sizes of each input's stress and given strain, by input and group of cells. A given
        # strain, such as a fault's slip, causes no stress. A state holds it as its `growth`.
        no_strain = np.zeros(steps.body.arms.modes.layout.size)
        given = [no_strain if state.growth is None else state.growth for state in elastic]
        sizes = norm.sizes([state.arms for state in elastic], given)
        self._elastic_stresses, self._given_strains = np.split(sizes, 2)

    def converge(self, tolerance: float) -> float:
        """Grow the space. Returns the relative error that round-off is estimated to leave."""
        space = self._space
        decades = math.log10(self._highest / self._lowest)
        num_checks = 1 + math.ceil(_CHECKS_PER_DECADE * decades)
        checks = np.geomspace(self._lowest, self._highest, num_checks)

        space.reach(1 / self._highest)  # It must resolve times as short as this.
        for omega in checks:
            while not (space.is_complete or self._error(omega, tolerance) <= SAFETY * tolerance):
                space.enrich()

        # A space that could grow no further may have missed the tolerance at any of the checks.
        errors = [self._error(omega, tolerance) for omega in checks] if space.is_complete else []
        # The defect is how badly the small system repeats the very solves that it was built from.
        defect = space.defect(tolerance, background=np.zeros_like(self._elastic_stresses))
        return float(np.max([defect, *errors]))

    def factors(self, omega: float) -> np.ndarray:
        """The complex factor of each state."""
        return self._factors_by(self._space.fine, omega)

    def loss(self, omega: float) -> float:
        """The energy that is dissipated in one cycle."""
        system = self._space.fine
        modes = system.transfer(self._elastic_factors(omega), 1j * omega)
        # The rates are ω times the amplitudes, the mean power is half the largest, and a cycle
        # lasts 2π / ω.
        return math.pi * omega * system.power(modes)

    def _elastic_factors(self, omega: float) -> np.ndarray:
        """The response to a velocity follows its integral, which divides the amplitude by iω."""
        excitation = self._excitation
        return excitation.amplitudes / np.where(excitation.is_velocity, 1j * omega, 1)

    def _factors_by(self, system: Modal, omega: float) -> np.ndarray:
        elastic = self._elastic_factors(omega)
        return self._space.factors(system, elastic, system.transfer(elastic, 1j * omega))

    def _error(self, omega: float, tolerance: float) -> float:
        """The estimate of the relative error at one frequency."""
        space = self._space
        fine = self._factors_by(space.fine, omega)
        difference = fine - self._factors_by(space.coarse, omega)

        # The norm takes real fields. So each complex one is two rows, whose sizes are then joined.
        rows = np.array([difference.real, difference.imag, fine.real, fine.imag])
        strains = [self._strain_of(displacement) for displacement in rows @ self.states.local]
        sizes = self._norm.sizes(list(self.states.stress(rows)), strains)
        of_real_parts = sizes[0::2]
        of_imaginary_parts = sizes[1::2]
        stress_error, stress, strain_error, strain = np.hypot(of_real_parts, of_imaginary_parts)

        amplitudes = np.abs(self._elastic_factors(omega))
        peaks = _PEAK_SHARE * amplitudes @ self._elastic_stresses
        given = amplitudes @ self._given_strains
        scales = space.scales(peaks, StateSizes(stress, strain, given), None, tolerance)
        return space.relative_error(fine, stress_error, strain_error, scales)
