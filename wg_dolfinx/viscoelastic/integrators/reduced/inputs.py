"""The loads as a few independent inputs, and the elastic response to each."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# Relative to a term's peak: what tells it from the others, and what the inputs may leave out.
_DISTINCT, _LEFT_OUT = 1e-12, 1e-10


def separable(loading: Loading) -> bool:
    """Whether every load is a sum of products g(t) F(x), so that a sample holds only the g."""
    return all(term.shape is not None for term in loading.terms)


class Inputs:
    """An *input* is a sum of the loads' terms that keep their proportions, with one amplitude.

    So loads that balance each other on a free body stay together.

    Args:
        loading: Loads that are `separable`.
        samples: Samples of them, one a row, which the inputs are to span.

    Attributes:
        directions: The sample of each input, one a row.
        is_velocity: Whether each is a prescribed velocity, whose elastic response is that to its
            integral in time.
    """

    def __init__(self, loading: Loading, samples: Floats) -> None:
        self._peaks = peaks = np.abs(samples).max(axis=0, initial=0)
        moves = np.array([term.action.role == "velocity" for term in loading.terms], dtype=bool)
        self._leaders: list[int] = []
        self.directions = np.zeros((0, len(peaks)))
        for kind in (~moves, moves):
            if not len(terms := np.flatnonzero(kind & (peaks > 0))):
                continue
            _, R, order = scipy.linalg.qr(
                samples[:, terms] / peaks[terms], mode="economic", pivoting=True
            )
            rank, terms = int((np.abs(R.diagonal()) > _DISTINCT).sum()), terms[order]
            shares = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank])
            shares[np.abs(shares) < 0.1 * _DISTINCT] = 0
            rows = np.zeros((rank, len(peaks)))
            rows[:, terms] = shares * peaks[terms] / peaks[terms[:rank], None]
            self.directions = np.vstack([self.directions, rows])
            self._leaders += terms[:rank].tolist()
        self.is_velocity = moves[self._leaders]

    def __len__(self) -> int:
        return len(self._leaders)

    def amplitudes(self, samples: Floats) -> Floats:
        """The amplitude of each input (last axis) in some samples."""
        return samples[..., self._leaders]

    def span(self, samples: Floats) -> bool:
        """Whether some samples are sums of the inputs."""
        rest = samples - self.amplitudes(samples) @ self.directions
        return bool((np.abs(rest) <= _LEFT_OUT * self._peaks).all())

    def over_step(self, coefficients: Floats, length: float, before: Floats) -> Floats:
        """The factors of the elastic responses over a step.

        Args:
            coefficients: The Chebyshev coefficients of the samples.
            length: The length of the step.
            before: The factors at the end of the last step, from which velocities go on.

        Returns:
            Chebyshev coefficients, with a column for each input.
        """
        amplitudes = self.amplitudes(coefficients)
        if not self.is_velocity.any():
            return amplitudes
        integrals = chebyshev.chebint(amplitudes, lbnd=-1, scl=length / 2)
        integrals[0] += before
        return np.where(self.is_velocity, integrals, np.pad(amplitudes, ((0, 1), (0, 0))))

    def responses(self, steps: Steps, loads: LoadCase) -> list[Response]:
        """The elastic response to each input. Collective."""
        body, found = steps.body, []
        rest = Unknowns(np.zeros(body.arms.layout.size), body.cells.at_rest())
        for sample, moves in zip(self.directions, self.is_velocity, strict=True):
            # A velocity needs time to act. In this much, nothing relaxes.
            dt = 1e-18 / (body.fastest_rate or 1) if moves else 0.0
            found.append(steps.of(dt).solve(rest, loads.forcing(sample / (dt or 1))))
        return found
