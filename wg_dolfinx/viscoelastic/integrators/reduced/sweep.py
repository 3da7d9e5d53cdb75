"""The steady response to loads that oscillate, at many frequencies.

The frequencies are sorted into *bands*. Each band gets one reduced space: a few dozen real states
of the body, of which the response at any of its frequencies is a complex sum (`oscillation.py`).
A state is a displacement with its stresses. At a band's frequency number k, with ω = 2πf,

    response(t) = Re(exp(iωt) Σ_j factors[k, j] × state j).

A band's `factors` and `losses` are the same on all ranks. Its `states` hold this rank's part.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, SolveError, warn
from wg_dolfinx.viscoelastic.integrators.reduced.inputs import Inputs, separable
from wg_dolfinx.viscoelastic.integrators.reduced.oscillation import Excitation, Oscillation
from wg_dolfinx.viscoelastic.integrators.reduced.states import States
from wg_dolfinx.viscoelastic.integrators.stability import Stability
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.error_norm import ErrorNorm
from wg_dolfinx.viscoelastic.step.steps import Steps
from wg_dolfinx.viscoelastic.terms.term import Feature

# The highest frequency of a band is at most so many times its lowest. In a much wider band,
# round-off would spoil the fastest relaxation in the reduced space.
_RANGE = 1e6
# About how many solves each matrix serves. It decides between a direct solver and iteration.
_SOLVES_EACH = 16
# A larger relative error than this is no result, unless the tolerance itself allows it.
_USELESS = 0.1


class Band(NamedTuple):
    """The response at some frequencies.

    Attributes:
        positions: The index of each of them in the list of all the frequencies asked for.
        states: Real states of the body.
        factors: The complex factors of those states, by frequency and state.
        losses: For each frequency, the energy that is dissipated in a cycle.
    """

    positions: Indices
    states: States
    factors: np.ndarray
    losses: Floats


def sweep(steps: Steps, loads: LoadCase, frequencies: Floats, tolerance: float) -> list[Band]:
    """The response to the loads times cos(2πft), for each frequency f. Collective.

    Args:
        steps: The body and its solver. Solves of implicit time steps give the spaces their states.
        loads: The peak values of the loads, as a load case that is constant in time.
        frequencies: The frequencies f, in any order.
        tolerance: The relative error that is allowed.

    Raises:
        InputError: If the body is not linear, or a load varies in time.
        SolveError: If a solve fails, the body is unstable, or round-off swamps the response.
    """
    body = steps.body
    _check_problem(loads)
    steps.solver.plan(_SOLVES_EACH)
    # An initial stress does not oscillate. The norm takes an empty array to mean that it has none.
    norm = ErrorNorm(body, prestress=np.zeros(0))
    excitation = _excitation(steps, loads)

    # The slowest oscillation is checked like a long run.
    all_omegas = 2 * math.pi * frequencies
    # This warns if, say, a support's springs brake a sliding body over the time scale 1/ω.
    loads.check_duration(1 / all_omegas.min())
    # This looks for an unstable motion that grows much within one period.
    longest_period = 1 / frequencies.min()
    Stability(steps).check(longest_period)

    bands = []
    for positions in _split_into_bands(all_omegas):
        omegas = all_omegas[positions]
        oscillation = Oscillation(steps, norm, excitation, omegas, tolerance)
        # The space grows until it meets the tolerance, or no new state can be found. `error` is the
        # relative error that round-off leaves, which more states could not remove.
        error = oscillation.converge()
        _check_error(body.comm, error, tolerance, frequencies[positions])

        factors = np.array([oscillation.factors(omega) for omega in omegas])
        losses = np.array([oscillation.loss(omega) for omega in omegas])
        bands.append(Band(positions, oscillation.states, factors, losses))
    return bands


def _check_problem(loads: LoadCase) -> None:
    """Raise `InputError` unless the body and the loads have a response by frequency."""
    if not loads.body.is_linear:
        raise InputError(
            "A power law, or a temperature that changes the times as it goes, has no response by "
            "frequency. March in time, under a load such as sin(2 pi f t)."
        )
    # This refuses any part of the equations that does not work in a reduced space.
    loads.body.require(Feature.REDUCED_RESPONSE)
    if not _is_constant(loads):
        raise InputError(
            "For a response by frequency, each load is the size of an oscillation, and must not "
            "vary in time. Leave out t and amplitude."
        )


def _is_constant(loads: LoadCase) -> bool:
    """Whether no load or support varies in time."""
    loading = loads.loading
    # The `actions` are the loads and prescribed motions. The user may multiply one by a function of
    # time, which is its `amplitude`.
    if any(action.amplitude is not None for action in loads.actions):
        return False

    # A load that is not `separable` has a shape in space that depends on the time.
    if not separable(loading):
        return False
    # The *breaks* are the times at which a load jumps or has a kink.
    if not loading.is_linear_between_breaks or len(loading.breaks.between(0, math.inf)) > 0:
        return False
    # The loads are one straight line in time, so their values at two times tell.
    return bool((loading.sample(0.0) == loading.sample(1.0)).all())


def _excitation(steps: Steps, loads: LoadCase) -> Excitation:
    """The independent loads that oscillate, and the elastic response to each."""
    loading = loads.loading
    # The loading is a sum of *terms*, each a shape in space times a number. A *sample* is those
    # numbers at one time. A temperature stands still: it only shifts the relaxation times.
    oscillates = [term.action.role != "temperature" for term in loading.terms]
    sample = np.where(oscillates, loading.sample(0.0), 0.0)  # (term,)

    # An *input* is a sum of terms in fixed proportion, and needs one elastic solve. One sample
    # gives at most two: the prescribed velocities, and all else. Velocities are kept apart because
    # the response follows their integral in time.
    inputs = Inputs(loading, samples=sample[None, :])  # (1 sample, term)
    if len(inputs) == 0:
        raise InputError("Nothing oscillates. Give a load or a prescribed motion that is not zero.")
    # Each field has one entry for each input. Here an amplitude is the multiple of that input which
    # the sample holds. The responses have not been multiplied by it.
    return Excitation(
        amplitudes=inputs.amplitudes(sample),
        is_velocity=inputs.is_velocity,
        responses=inputs.responses(steps, loads),
    )


def _split_into_bands(omegas: Floats) -> Iterator[Indices]:
    """The positions of each band's frequencies, from the lowest band up."""
    remaining = np.arange(len(omegas))
    while len(remaining):
        in_band = omegas[remaining] <= _RANGE * omegas[remaining].min()
        yield remaining[in_band]
        remaining = remaining[~in_band]


def _check_error(comm: MPI.Comm, error: float, tolerance: float, frequencies: Floats) -> None:
    """Warn if a band has missed the tolerance, and raise `SolveError` if it is useless."""
    where = f"between the frequencies {frequencies.min():g} and {frequencies.max():g}"
    if not error < max(_USELESS, tolerance):  # Written so that NaN fails too.
        raise SolveError(
            f"Round-off swamps the response {where}. Bring the moduli, and the periods and the "
            "relaxation times, closer together."
        )
    if error > tolerance:
        warn(
            comm,
            f"Round-off leaves an error of about {error:.0e} in the response {where}, which is "
            f"above the tolerance of {tolerance:g}.",
        )
