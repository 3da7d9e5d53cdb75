"""The steady response to loads that oscillate, in the forms that a user asks for.

The solver splits the frequencies into *bands*. Within a band, the response is a combination of a
few real *states* of the body, each with a displacement, stresses and reactions. At the band's j-th
frequency, the complex amplitude of any linear result is

    amplitude[j] = Σ band.factors[j, s] × (the result in band.states[s]),   summed over s.

`band.positions[j]` is that frequency's index among all that the user gave. The factors are the same
on all ranks, but a state has only this rank's part of the body.

The code that reads results is that of a run in time, and takes a real `Instant`. So `probes` and
`reaction` wrap each state as one, read it, and then combine the results. `displacement` and
`full_stress` want one phase of one frequency, so they combine the states first, and read once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import overload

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
from wg_dolfinx.viscoelastic.reprs import Brief
from wg_dolfinx.viscoelastic.results.fields import Fields
from wg_dolfinx.viscoelastic.results.probes import Points, Probes
from wg_dolfinx.viscoelastic.results.reactions import Carried, total_reaction
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns

type Complexes = NDArray[np.complex128]

# Frequencies that differ by less than this fraction count as the same.
_SAME_FREQUENCY = 1e-9


@dataclass(frozen=True)
class PointAmplitudes(Brief):
    """The complex amplitudes at a point. The first axis is the frequency.

    For an array of points, its axes come next.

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

        # With the bands' results joined end to end, row _order[i] is that of frequencies[i].
        self._order = np.concatenate([band.positions for band in bands]).argsort()
        self.loss: Floats = np.concatenate([band.losses for band in bands])[self._order]

    def __repr__(self) -> str:
        lowest = self.frequencies.min()
        highest = self.frequencies.max()
        if len(self.frequencies) == 1:
            return f"<FrequencyResponse at the frequency {lowest:g}>"
        count = len(self.frequencies)
        return f"<FrequencyResponse at {count} frequencies from {lowest:g} to {highest:g}>"

    @overload
    def probes(self, points: Mapping[str, ArrayLike]) -> dict[str, PointAmplitudes]: ...
    @overload
    def probes(self, points: ArrayLike) -> PointAmplitudes: ...
    def probes(self, points: Points) -> PointAmplitudes | dict[str, PointAmplitudes]:
        """The response at some points.

        Args:
            points: The coordinates of each by name, or an array with a row for each. All ranks
                give the same points.

        Returns:
            Their amplitudes on every rank: by name, or as arrays by frequency and point.

        Raises:
            InputError: If a point is outside the mesh.
        """
        probes = Probes(self._body, points)
        # Both are by frequency and point, and then by the vector's or the tensor's axes.
        displacement = self._amplitudes(lambda state: probes.motion(state.unknowns.displacement))
        stress = self._amplitudes(lambda state: probes.stress(self._fields.stress_values(state)))
        if probes.names is None:
            return PointAmplitudes(displacement, stress)
        return {
            name: PointAmplitudes(displacement[:, probe], stress[:, probe])
            for probe, name in enumerate(probes.names)
        }

    def reaction(self, on: Region | Point | Carried) -> Complexes:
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
        return self._fields.named("displacement", self._moment(frequency, phase))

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
        return self._fields.named("full_stress", self._moment(frequency, phase))

    def _amplitudes(self, read: Callable[[Instant], Floats]) -> Complexes:
        """The amplitude at each frequency of a result, which `read` takes from an `Instant`.

        `read` must be linear. The first axis is the frequency, in the user's order. The rest are
        those that `read` gives.
        """
        by_band = []
        for band in self._bands:
            by_state = []
            for number in range(len(band.states)):
                state = band.states[number]
                # A state is stored as a change from the undeformed body, so this is all of it.
                displacement = state.increment
                by_state.append(read(_as_instant(state.arms, displacement, state.reaction)))
            # (frequency, state) times (state, ...) gives (frequency, ...).
            by_band.append(np.tensordot(band.factors, np.array(by_state), axes=1))
        return np.concatenate(by_band)[self._order]

    def _moment(self, frequency: float, phase: float) -> Instant:
        """The body at one phase of the cycle: Re(exp(i phase) Σ band.factors[j, s] × state s)."""
        for band in self._bands:
            of_band = self.frequencies[band.positions]
            matches = np.flatnonzero(np.isclose(of_band, frequency, rtol=_SAME_FREQUENCY, atol=0))
            if not len(matches):
                continue

            # The states are real, so only their factors need the real part taken.
            row = matches[0]  # The frequency's index within the band.
            turned_factors = band.factors[row] * np.exp(1j * phase)  # (state,)
            factors = np.ascontiguousarray(turned_factors.real)
            # Each of these is Σ factors[s] × (that part of state s).
            arms = band.states.stress(factors)  # By Maxwell arm, not yet added up.
            displacement = band.states.motion(factors)
            reaction = band.states.reaction(factors)
            return _as_instant(arms, displacement, reaction)
        raise InputError(f"There is no response at {frequency!r}. Choose one of the frequencies.")


def _as_instant(arms: Floats, displacement: Motion, reaction: Floats) -> Instant:
    """A state or a sum of states, for `Fields`. It has no given strain, such as a thermal one.

    The time, the velocity and the energies (`sums`) are dummies, on which no result here depends.

    Args:
        arms: The stress of each *arm*, one of the Maxwell elements that lie side by side in a
            material. The body's stress is their sum.
        displacement: The displacement.
        reaction: The supports' force along each motion that they hold.
    """
    unknowns = Unknowns(arms, displacement)
    return Instant(time=0.0, unknowns=unknowns, velocity=displacement, reaction=reaction, sums={})
