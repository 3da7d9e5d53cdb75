"""The steady response to loads that oscillate, from the modes of a reduced space."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, SolveError, warn
from wg_dolfinx.viscoelastic.integrators.reduced.inputs import Inputs, separable
from wg_dolfinx.viscoelastic.integrators.reduced.modal import Modal
from wg_dolfinx.viscoelastic.integrators.reduced.space import MOST_STATES, SAFETY, Space
from wg_dolfinx.viscoelastic.integrators.reduced.states import States
from wg_dolfinx.viscoelastic.integrators.stability import Stability
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.steps import Steps
from wg_dolfinx.viscoelastic.terms.term import Feature

# One space serves frequencies up to this ratio.
_RANGE = 1e6
# The rates are real, so the response is smooth in log ω, and its error is checked only this often.
_CHECKS_PER_DECADE = 3
# About how many solves each matrix serves.
_SOLVES_EACH = 16
# A larger error than this is no result.
_USELESS = 0.1


class Band(NamedTuple):
    """The response at some frequencies.

    Attributes:
        positions: Where they stand among all that were asked for.
        states: Real states of the body.
        factors: For each frequency, the complex factor of each state.
        losses: For each frequency, the energy that is dissipated in a cycle.
    """

    positions: Indices
    states: States
    factors: np.ndarray
    losses: Floats


def sweep(steps: Steps, loads: LoadCase, frequencies: Floats, tolerance: float) -> list[Band]:
    """The response to the loads times cos(2πft), for each frequency f. Collective.

    Raises:
        InputError: If the body is not linear, or a load varies in time.
        SolveError: If a solve fails, the body is unstable, or round-off swamps the response.
    """
    body, speeds = steps.body, 2 * math.pi * frequencies
    inputs, amplitudes = _inputs(loads)
    steps.solver.plan(_SOLVES_EACH)
    norm, elastic = ErrorNorm(body, np.zeros(0)), inputs.responses(steps, loads)
    if not elastic:
        raise InputError("Nothing oscillates. Give a load or a prescribed motion that is not zero.")
    body.check_duration(1 / speeds.min())
    Stability(steps).check(1 / frequencies.min())
    bands, left = [], np.arange(len(speeds))
    while len(left):
        within = speeds[left] <= _RANGE * speeds[left].min()
        positions, left = left[within], left[~within]
        low, high = speeds[positions].min(), speeds[positions].max()
        shaken = _Shaken(steps, norm, elastic, amplitudes, inputs.is_velocity, 1 / low)
        error = shaken.converge(low, high, tolerance)
        span = f"between the frequencies {low / 2 / math.pi:g} and {high / 2 / math.pi:g}"
        if not error < max(_USELESS, tolerance):
            raise SolveError(
                f"Round-off swamps the response {span}. Bring the moduli, and the periods and the "
                "relaxation times, closer together."
            )
        if error > tolerance:
            warn(
                body.comm,
                f"Round-off leaves an error of about {error:.0e} in the response {span}, which is "
                f"above the tolerance of {tolerance:g}.",
            )
        bands.append(shaken.band(positions, speeds[positions]))
    return bands


def _inputs(loads: LoadCase) -> tuple[Inputs, Floats]:
    """What oscillates, and its amplitudes."""
    body = loads.body
    loading, advice = loads.loading, "March in time, under a load such as sin(2 pi f t)."
    if not body.is_linear:
        raise InputError(
            "A power law, or a temperature that changes the times as it goes, has no response by "
            f"frequency. {advice}"
        )
    body.require(Feature.REDUCED_RESPONSE)
    is_plain = separable(loading) and loading.predictable
    is_plain &= all(action.amplitude is None for action in loads.actions)
    if (
        not is_plain
        or len(loading.breaks.between(0, math.inf))
        or (loading.sample(0.0) != loading.sample(1.0)).any()
    ):
        raise InputError(
            "For a response by frequency, each load is the size of an oscillation, and must not "
            "vary in time. Leave out t and amplitude."
        )
    # A temperature stands still. It only shifts the times.
    sample = loading.sample(0.0) * [term.action.role != "temperature" for term in loading.terms]
    inputs = Inputs(loading, sample[None])
    return inputs, inputs.amplitudes(sample)


class _Shaken:
    """A space whose inputs go as exp(iωt). Every method is collective."""

    def __init__(
        self,
        steps: Steps,
        norm: ErrorNorm,
        elastic: list[Response],
        amplitudes: Floats,
        is_velocity: np.ndarray,
        scale: float,
    ) -> None:
        self._modes, self._norm = steps.body.arms.modes, norm
        self._amplitudes, self._is_velocity = amplitudes, is_velocity
        self._space = Space(steps, norm, elastic, list(range(len(elastic))), scale, MOST_STATES)
        given = [0 * own.strain if own.growth is None else own.growth for own in elastic]
        sizes = norm.sizes([own.arms for own in elastic], given)
        self._stresses, self._given = np.split(sizes, 2)

    def converge(self, low: float, high: float, tolerance: float) -> float:
        """Grow the space for ω between two values. Returns the estimate of its relative error."""
        space = self._space
        checks = np.geomspace(low, high, 1 + math.ceil(_CHECKS_PER_DECADE * math.log10(high / low)))
        space.reach(1 / high)
        for speed in checks:
            while not (space.is_complete or self._error(speed, tolerance) <= SAFETY * tolerance):
                space.enrich()
        errors = [self._error(speed, tolerance) for speed in checks] if space.is_complete else []
        return float(np.max([space.defect(tolerance, 0 * self._stresses), *errors]))

    def _elastic(self, speed: float) -> np.ndarray:
        return self._amplitudes / np.where(self._is_velocity, 1j * speed, 1)

    def _factors(self, system: Modal, speed: float) -> np.ndarray:
        elastic = self._elastic(speed)
        return self._space.factors(system, elastic, system.transfer(elastic, 1j * speed))

    def _error(self, speed: float, tolerance: float) -> float:
        space, states = self._space, self._space.states
        fine, coarse = (self._factors(system, speed) for system in (space.fine, space.coarse))
        rows = np.array([part(own) for own in (fine - coarse, fine) for part in (np.real, np.imag)])
        strains = list(map(self._modes.of, rows @ states.local))
        sizes = self._norm.sizes(list(states.stress(rows)), strains)
        stress_error, stress, strain_error, strain = np.hypot(sizes[::2], sizes[1::2])
        elastic = np.abs(self._elastic(speed))
        # A fluid's stress is followed down to a millionth of the elastic one.
        peaks, given = 1e-3 * elastic @ self._stresses, elastic @ self._given
        scales = space.scales(peaks, np.array([stress, strain, given]), None, tolerance)
        errors = np.array([stress_error, strain_error]) + space.round_off(fine)
        return float((errors / scales).max())

    def band(self, positions: Indices, speeds: Floats) -> Band:
        """The response at some values of ω."""
        system = self._space.fine
        factors = np.array([self._factors(system, speed) for speed in speeds])
        # The mean power is half that of the amplitudes, and a cycle lasts 2π / ω.
        losses = [
            math.pi * w * system.power(system.transfer(self._elastic(w), 1j * w)) for w in speeds
        ]
        return Band(positions, self._space.states, factors, np.array(losses))
