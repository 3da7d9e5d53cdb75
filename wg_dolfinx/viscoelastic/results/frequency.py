"""The steady response to loads that oscillate, in the forms that a user asks for.

The solver gives the response in *bands*, each for some of the frequencies. A band has a few real
*states* of the body, and for each frequency a complex factor for each state. The complex amplitude
of any linear result is then the sum of those factors times the result in each state.

A band's `factors` are by frequency and state. Its `positions` are the indices of its frequencies
among all that the user gave.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.integrators.reduced.sweep import Band
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.results.fields import Fields
from wg_dolfinx.viscoelastic.results.probes import Probes
from wg_dolfinx.viscoelastic.results.reactions import total_reaction
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns

type Complexes = NDArray[np.complex128]

# Frequencies that differ by less than this fraction count as the same.
_SAME_FREQUENCY = 1e-9


@dataclass(frozen=True)
class PointAmplitudes:
    """The complex amplitudes at a point. The first axis is the frequency.

    Attributes:
        displacement: Vectors of the mesh's dimension.
        stress: 3 × 3 tensors.
    """

    displacement: Complexes
    stress: Complexes


class FrequencyResponse:
    """What `ViscoelasticProblem.frequency_response` gives. Every method is collective.

    Each load goes as cos(2πft), and a result with the complex amplitude u as Re(u exp(2πift)).
    So a result that lags behind the loads has a negative angle. There is no inertia.

    Args:
        loads: The loads that oscillate, on their body.
        frequencies: The values of f.
        bands: The response at them.

    Attributes:
        frequencies: The values of f, in the order in which they were given.
        loss: The energy that is dissipated in one cycle, at each frequency. In plane models it is
            per unit thickness.
    """

    def __init__(self, loads: LoadCase, frequencies: Floats, bands: list[Band]) -> None:
        self.frequencies = frequencies
        self._body = loads.body
        self._fields = Fields(loads)
        self._bands = bands

        # It sorts the bands' rows, end to end, into the order of `frequencies`.
        self._order = np.concatenate([band.positions for band in bands]).argsort()
        self.loss: Floats = np.concatenate([band.losses for band in bands])[self._order]

    def probes(self, points: Mapping[str, ArrayLike]) -> dict[str, PointAmplitudes]:
        """The response at some points.

        Args:
            points: The coordinates of each, by name.

        Returns:
            Their amplitudes, by name and on every rank.

        Raises:
            InputError: If a point is outside the mesh.
        """
        probes = Probes(self._body, points)

        def read(state: Instant) -> Floats:
            """A row for each point: its displacement, and then the entries of its stress."""
            stress = self._fields.stress_values(state)
            at_points = probes.values(state.unknowns.displacement, state.velocity, stress)
            return np.array([np.append(at.displacement, at.stress) for at in at_points.values()])

        rows = self._amplitudes(read)  # (frequency, point, entry)
        dim = self._body.model.dim
        amplitudes = {}
        for point, name in enumerate(points):
            displacement = rows[:, point, :dim]
            stress = rows[:, point, dim:].reshape(-1, 3, 3)
            amplitudes[name] = PointAmplitudes(displacement, stress)
        return amplitudes

    def reaction(self, on: Region | Point) -> Complexes:
        """The force that the supports exert on the body.

        Args:
            on: The facets to sum over, or a `Point` that is held. `None` is the whole boundary.

        Returns:
            A vector of amplitudes for each frequency. In plane models it is per unit thickness.

        Raises:
            InputError: If `on` has no facets.
        """
        return self._amplitudes(lambda state: total_reaction(self._body, state, on))

    def displacement(self, frequency: float, phase: float = 0.0) -> fem.Function:
        """The displacement at one moment of a cycle.

        Args:
            frequency: One of the `frequencies`.
            phase: The angle 2πft. 0 gives the real part of the amplitude, and -π/2 the imaginary.

        Returns:
            The displacement u0 in the cells, of degree k + 1.

        Raises:
            InputError: If there is no such frequency.
        """
        motion = self._moment(frequency, phase).unknowns.displacement
        return self._fields.cell_part(motion, "displacement")

    def full_stress(self, frequency: float, phase: float = 0.0) -> fem.Function:
        """The stress at one moment of a cycle.

        Args:
            frequency: One of the `frequencies`.
            phase: As for `displacement`.

        Returns:
            The 3 × 3 stress, of degree k.

        Raises:
            InputError: If there is no such frequency.
        """
        values = self._fields.stress_values(self._moment(frequency, phase))
        return self._fields.at_stress_nodes(values, "stress")

    def _amplitudes(self, read: Callable[[Instant], Floats]) -> Complexes:
        """The amplitude at each frequency of a result, which `read` takes linearly from a state."""
        by_band = []
        for band in self._bands:
            by_state = []
            for number in range(len(band.states)):
                # Its `arms` are its stress, and its `increment` is its whole displacement.
                state = band.states[number]
                by_state.append(read(_as_instant(state.arms, state.increment, state.reaction)))
            by_band.append(np.tensordot(band.factors, np.array(by_state), axes=1))
        return np.concatenate(by_band)[self._order]

    def _moment(self, frequency: float, phase: float) -> Instant:
        """The real state at one phase of the cycle."""
        for band in self._bands:
            of_band = self.frequencies[band.positions]
            matches = np.flatnonzero(np.isclose(of_band, frequency, rtol=_SAME_FREQUENCY, atol=0))
            if not len(matches):
                continue

            # The states are real, so only their factors need the real part taken.
            turned_factors = band.factors[matches[0]] * np.exp(1j * phase)
            factors = np.ascontiguousarray(turned_factors.real)
            states = band.states  # Each of its methods below sums the states with the factors.
            arms = states.stress(factors)
            return _as_instant(arms, states.motion(factors), states.reaction(factors))
        raise InputError(f"There is no response at {frequency!r}. Choose one of the frequencies.")


def _as_instant(arms: Floats, displacement: Motion, reaction: Floats) -> Instant:
    """A state that `Fields` can read. Its time, velocity and energies only fill their places.

    Args:
        arms: The stress of the materials' Maxwell arms.
        displacement: The displacement.
        reaction: The force at each unknown that a support fixes.
    """
    unknowns = Unknowns(arms, displacement)
    return Instant(time=0.0, unknowns=unknowns, velocity=displacement, reaction=reaction, sums={})
