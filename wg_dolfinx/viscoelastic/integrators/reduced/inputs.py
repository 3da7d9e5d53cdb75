"""The loads as a few independent inputs, and the elastic response to each.

The loads are a sum of *terms* g(t) F(x), and a *sample* holds the g of every term at one time. An
*input* is a sum of terms that keep their proportions, so that it has one amplitude. Each input
costs solves, so the fewer the better. Also, loads that balance each other on a free body then stay
in one input, as they must: neither could be solved for alone.

For example, the terms sin t F1, 2 sin t F2 and t F3 make two inputs: F1 + 2 F2, and F3.

An input's *factor* is what its elastic response is multiplied by at some time. That is its
amplitude, or for a prescribed velocity the integral of its amplitude. Samples are the same on all
ranks, and so are the inputs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# A term leads an input of its own if no combination of the earlier leaders comes within this
# fraction of its peak, in the 2-norm over the samples. Its *peak* is its largest |g| in them.
_DISTINCT = 1e-12
# A term's share in an input is round-off if it is below this.
_NO_SHARE = 0.1 * _DISTINCT
# `can_make` accepts a sample if the inputs miss no term by more than this fraction of its peak.
_LEFT_OUT = 1e-10
# A prescribed velocity moves nothing in a step of size 0. So its elastic response is found with a
# step of this fraction of the fastest relaxation time, which is too short for anything to relax.
_INSTANT = 1e-18

# To find the inputs, the loads are sampled on both sides of up to so many of their jumps and kinks.
_MOST_BREAKS_SAMPLED = 2000
# It takes at least as many samples as terms to tell the terms apart. So there are also two samples
# for each term, counting no more than so many terms.
_MOST_TERMS_COUNTED = 100
# So many samples are added to those.
_EXTRA_SAMPLES = 15


def separable(loading: Loading) -> bool:
    """Whether every load is a sum of products g(t) F(x), so that a sample holds only the g."""
    # A term's `shape` is the vector of its F. It is `None` if the term is no such product.
    return all(term.shape is not None for term in loading.terms)


def spanning_samples(loading: Loading, start: float, end: float) -> Floats:
    """Samples (rows) that are likely to span all the loads between two times. Collective.

    Raises:
        InputError: If a load cannot be evaluated at one of the times.
    """
    breaks = loading.breaks  # The times at which a load is known to jump or to have a kink.
    all_breaks = breaks.between(start, end)
    stride = 1 + len(all_breaks) // _MOST_BREAKS_SAMPLED
    times = []  # `beside` gives the instant just before (-1) or just after (+1) a time.
    for time in all_breaks[::stride].tolist():
        times += [breaks.beside(time, -1), breaks.beside(time, +1)]
    times += [breaks.beside(start, +1), breaks.beside(end, -1)]

    # The multiples of the golden ratio spread evenly, and fall in step with no periodic load.
    term_count = loading.size  # The length of a sample, which has one g for each term.
    count = 2 * min(term_count, _MOST_TERMS_COUNTED) + _EXTRA_SAMPLES
    fractions = (np.arange(1, count + 1) * (math.sqrt(5) - 1) / 2) % 1
    return loading.samples(np.append(times, start + fractions * (end - start)))


class Inputs:
    """The fewest inputs that span some samples.

    Each input has a *leader*: a term that is in no other input, and whose g is its amplitude.

    Make the inputs from `spanning_samples`, and solve once for their `responses`. Then `over_step`
    gives the factors of those responses in each step. As the first samples may have missed
    something, `can_make` tells whether later ones still fit the inputs.

    Args:
        loading: Loads that are `separable`.
        samples: Samples of them, one in each row.

    Attributes:
        directions: The sample of each input at an amplitude of 1, by input and term.
        is_velocity: Whether each input is a prescribed velocity. The elastic response to such an
            input follows its integral in time.
    """

    def __init__(self, loading: Loading, samples: Floats) -> None:
        self._peaks = np.abs(samples).max(axis=0, initial=0)  # (term,)
        self._leaders: list[int] = []  # For each input, the index of its leading term.
        self.directions = np.zeros((0, len(self._peaks)))

        # Velocities never share an input with other loads, since only their factors are integrals.
        roles = [term.action.role for term in loading.terms]
        term_is_velocity = np.array([role == "velocity" for role in roles], dtype=bool)
        for is_of_kind in (~term_is_velocity, term_is_velocity):
            terms = np.flatnonzero(is_of_kind & (self._peaks > 0))
            if len(terms):
                independent = _independent(samples, terms, self._peaks)
                self._leaders += independent.leaders.tolist()
                self.directions = np.vstack([self.directions, independent.directions])
        self.is_velocity = term_is_velocity[self._leaders]

    def __len__(self) -> int:
        return len(self._leaders)

    def amplitudes(self, samples: Floats) -> Floats:
        """The amplitude of each input (last axis) in some samples."""
        return samples[..., self._leaders]

    def can_make(self, samples: Floats) -> bool:
        """Whether the inputs span some samples, given by sample and term."""
        left_out = samples - self.amplitudes(samples) @ self.directions
        return bool((np.abs(left_out) <= _LEFT_OUT * self._peaks).all())

    def over_step(self, coefficients: Floats, length: float, before: Floats) -> Floats:
        """The factors of the elastic responses over a step.

        Args:
            coefficients: The Chebyshev coefficients of the samples, by degree and term.
            length: The length of the step.
            before: The factors at the end of the last step, from which the integrals of
                velocities go on.

        Returns:
            Chebyshev coefficients, by degree and input.
        """
        amplitudes = self.amplitudes(coefficients)  # (degree, input)
        if not self.is_velocity.any():
            return amplitudes

        # A velocity's factor is `before` + ∫ amplitude dt, from the start of the step. The series
        # are in a variable s that goes from -1 to 1 over the step, so dt = (length / 2) ds.
        integrals = chebyshev.chebint(amplitudes, lbnd=-1, scl=length / 2)
        integrals[0] += before  # Row 0 is the constant term.

        # An integral has one degree more, so the other inputs get a row of zeros to match.
        one_degree_higher = np.vstack([amplitudes, np.zeros(len(self))])
        return np.where(self.is_velocity, integrals, one_degree_higher)

    def responses(self, steps: Steps, loads: LoadCase) -> list[Response]:
        """The elastic response to each input, with a factor of 1. Collective.

        Args:
            steps: `steps.of(dt)` gives the factored system of one time step of size dt.
            loads: Turns a sample into the forces and prescribed motions that a step takes.
        """
        body = steps.body
        # Each step starts with no displacement, and no stress in the materials' Maxwell arms.
        at_rest = Unknowns(arms=np.zeros(body.arms.layout.size), displacement=body.cells.at_rest())
        responses = []
        for direction, is_velocity in zip(self.directions, self.is_velocity, strict=True):
            if is_velocity:
                # A rate is 1 / relaxation time. An elastic body has the rate 0, and any dt will do.
                dt = _INSTANT / (body.fastest_rate or 1)
                sample = direction / dt  # Its integral over the step is the direction.
            else:
                dt = 0.0  # A step of size 0 is elastic.
                sample = direction
            responses.append(steps.of(dt).solve(at_rest, loads.forcing(sample)))
        return responses


class _Independent(NamedTuple):
    """The leader of each of some inputs, and their directions by input and term."""

    leaders: Indices
    directions: Floats


def _independent(samples: Floats, terms: Indices, peaks: Floats) -> _Independent:
    """The inputs that span some of the terms.

    Args:
        samples: By sample and term, for all terms.
        terms: The indices of the terms to span. None of them is zero in all samples.
        peaks: The largest magnitude of each term in the samples, for all terms.
    """
    # Each term is scaled to a peak of 1, so that its units do not matter.
    scaled = samples[:, terms] / peaks[terms]  # (sample, term)

    # QR with pivoting gives scaled[:, order] = Q R. |R[k, k]| is the distance of column k from the
    # span of those before it, and falls with k. So the first `rank` columns are the leaders.
    _, R, order = scipy.linalg.qr(scaled, mode="economic", pivoting=True)
    rank = int((np.abs(R.diagonal()) > _DISTINCT).sum())
    pivoted = terms[order]
    leaders = pivoted[:rank]

    # Every scaled term j is Σ_i shares[i, j] × (scaled leader i). In the basis Q, the leaders are
    # the columns of R[:rank, :rank], and all the terms are those of R[:rank].
    shares = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank])  # (leader, pivoted term)
    shares[np.abs(shares) < _NO_SHARE] = 0

    # Without the scaling, g_j = Σ_i (shares[i, j] peak_j / peak_i) g_i.
    leader_peaks = peaks[leaders, None]  # (leader, 1)
    directions = np.zeros((rank, len(peaks)))  # (leader, term), and 0 for terms not in `terms`.
    directions[:, pivoted] = shares * peaks[pivoted] / leader_peaks
    return _Independent(leaders, directions)
