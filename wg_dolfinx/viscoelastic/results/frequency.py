"""The steady response to loads that oscillate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.integrators.reduced.states import States
from wg_dolfinx.viscoelastic.integrators.reduced.sweep import Band
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.results.fields import Fields
from wg_dolfinx.viscoelastic.results.probes import Probes
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns

type Complexes = NDArray[np.complex128]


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
        self._body, self._bands, self._fields = loads.body, bands, Fields(loads)
        self._order = np.concatenate([band.positions for band in bands]).argsort()
        self.frequencies = frequencies
        self.loss: Floats = np.concatenate([band.losses for band in bands])[self._order]

    def probes(self, points: Mapping[str, Any]) -> dict[str, PointAmplitudes]:
        """The response at some points.

        Args:
            points: The coordinates of each, by name.

        Returns:
            Their amplitudes, by name and on every rank.

        Raises:
            InputError: If a point is outside the mesh.
        """
        probes, dim = Probes(self._body.model, points), self._body.model.dim

        def read(state: Instant) -> Floats:
            dofs = self._body.cells.to_cell_dofs @ state.unknowns.displacement.local
            found = probes.values(dofs, dofs, self._fields.stress_values(state)).values()
            return np.array([[*own.displacement, *own.stress.flat] for own in found])

        rows = self._amplitudes(read)
        return {
            name: PointAmplitudes(rows[:, i, :dim], rows[:, i, dim:].reshape(-1, 3, 3))
            for i, name in enumerate(points)
        }

    def reaction(self, on: Region | Point) -> Complexes:
        """The force that the supports exert on the body.

        Args:
            on: The facets to sum over, or a `Point` that is held. `None` is the whole boundary.

        Returns:
            A vector of amplitudes for each frequency. In plane models it is per unit thickness.

        Raises:
            InputError: If `on` has no facets.
        """
        return self._amplitudes(lambda state: self._fields.reaction(state, on))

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
        """A linear quantity at each frequency. It is read only once for each state."""
        found = []
        for _, states, factors, _ in self._bands:
            each = (states[i] for i in range(len(states)))
            values = [read(_instant(own.arms, own.increment, own.reaction)) for own in each]
            found.append(np.tensordot(factors, np.array(values), 1))
        return np.concatenate(found)[self._order]

    def _moment(self, frequency: float, phase: float) -> Instant:
        for positions, states, factors, _ in self._bands:
            for row in factors[np.isclose(self.frequencies[positions], frequency, 1e-9, 0)]:
                return _summed(states, (row * np.exp(1j * phase)).real.copy())
        raise InputError(f"There is no response at {frequency!r}. Choose one of the frequencies.")


def _summed(states: States, factors: Floats) -> Instant:
    return _instant(states.stress(factors), states.motion(factors), states.reaction(factors))


def _instant(arms: Floats, motion: Motion, reaction: Floats) -> Instant:
    return Instant(0.0, Unknowns(arms, motion), motion, reaction, {})
