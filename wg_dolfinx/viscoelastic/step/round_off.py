"""Iterative refinement, which gives back the digits that a slender body loses in its matrix.

A bent plate moves far more than it strains, so its energy lies in the last digits of the trace
matrix. The strain W u keeps them, and so does the residual that is made from it. Solving again for
that residual multiplies the error by a *rate*. The rate can exceed 1, but only for the few softest
modes, and a combination of the corrections removes those (Anderson, J. ACM 12, 1965; for a linear
problem this is GMRES, by Walker and Ni, SIAM J. Numer. Anal. 49, 2011).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.state import Unknowns

if TYPE_CHECKING:
    from wg_dolfinx.viscoelastic.step.linear import Response

# Solves are refined until the relative error of their strain is this.
ROUND_OFF = 1e-8
# Above this rate, the number of corrections cannot be told beforehand.
SLOW = 0.03
CAUSE = (
    "at a step of {:g}: the body is too slender, or its moduli or time scales too far apart. "
    "Bring them closer together."
)
# An iterative solve is refined only above the first error. Above the second, refinement has failed.
_ITERATED, _DOUBTFUL = 1e-5, 1e-4
# The most corrections, how many are combined, and how many may fail to halve the error.
_MOST, _COMBINED, _PATIENCE = 40, 10, 6

type Correction = Callable[[Response], Response]


def norm(comm: MPI.Intracomm, vector: Floats) -> float:
    """The length of a vector whose entries are shared out among the ranks."""
    return math.sqrt(comm.allreduce(float(vector @ vector)))


def refined(
    comm: MPI.Intracomm,
    response: Response,
    correction: Correction,
    rate: float,
) -> tuple[Response, float]:
    """Correct a response until it is exact, or gets no better. Collective.

    Args:
        comm: The ranks.
        response: The result of a solve.
        correction: Solves for what equilibrium still lacks after a response.
        rate: About the relative error of one solve. It is above `ROUND_OFF`.

    Returns:
        The better response, and about the relative error of its strain.
    """
    most = _MOST if rate > SLOW else math.ceil(math.log(ROUND_OFF, rate)) - 1
    results: list[Response] = []
    changes: list[Floats] = []
    errors: list[float] = []
    for _ in range(most):
        so_far, result = response, correction(response)
        changes = [*changes[1 - _COMBINED :], result.strain]
        result.increment += so_far.increment
        result.strain = result.strain + so_far.strain
        results = [*results[1 - _COMBINED :], result]
        change = norm(comm, changes[-1])
        errors.append(change and min(rate, 1) * change / max(norm(comm, result.strain), change))
        stalled = len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > errors[-_PATIENCE - 1] / 2
        if errors[-1] <= ROUND_OFF or (stalled and errors[-1] < SLOW**2):
            return result, errors[-1]
        response = _combined(results, _weights(comm, changes)) if len(results) > 1 else result
    return response, errors[-1]


def converges(comm: MPI.Intracomm, response: Response, correction: Correction, rate: float) -> bool:
    """Whether `refined` makes a response accurate. Collective."""
    return math.isfinite(rate) and refined(comm, response, correction, rate)[1] < _DOUBTFUL


def rate_of(body: Body, stiffness: list[Floats], response: Response) -> float:
    """About the most relative error that round-off gives to an iterative solve, or 0 if slight.

    A trial solve would cost too much. But the matrix's entries, and so its round-off, are in
    proportion to the energy of the same motion with random signs. Collective.
    """
    modes, energies = body.arms.modes, np.zeros(2)
    for i, strain in enumerate([modes.of(_scrambled(response.increment.local)), response.strain]):
        for view, moduli in zip(modes.layout.views(strain), stiffness, strict=True):
            energies[i] += np.vdot(moduli * view, view)
    rough, smooth = body.comm.allreduce(energies)
    rate = float(np.finfo(float).eps * rough / smooth) if smooth else 0.0
    return rate if rate > _ITERATED else 0.0


def warn_if_spoilt(body: Body, dt: float, start: Unknowns, result: Response, error: float) -> None:
    """Warn if the error that `refined` has left in a step matters. Collective."""
    if error > _DOUBTFUL:
        # An increment may be all round-off, as it is for a body at rest or in rigid motion.
        local = start.displacement.local + result.increment.local
        whole = norm(body.comm, body.arms.modes.of(local + 1e-9 * _scrambled(local)))
        if error * norm(body.comm, result.strain) > _DOUBTFUL * whole:
            warn(body.comm, "Round-off spoils the solution " + CAUSE.format(dt))


def _scrambled(vector: Floats) -> Floats:
    signs = np.resize(np.random.default_rng(0).choice([-1.0, 1.0], 4099), len(vector))
    return np.multiply(signs, vector, out=signs)


def _weights(comm: MPI.Intracomm, changes: list[Floats]) -> Floats:
    """The weights, with a sum of 1, that make the combined change least."""
    products = comm.allreduce(np.array([[a @ b for a in changes] for b in changes]))
    scales = products.diagonal() ** -0.5
    cosines = products * np.outer(scales, scales) + 1e-12 * np.eye(len(changes))
    weights = scales * np.linalg.solve(cosines, scales)
    return weights / weights.sum()


def _combined(responses: list[Response], weights: Floats) -> Response:
    def total(vectors: list[Floats]) -> Floats:
        # Differences are small, so large weights add no round-off of their own.
        last = vectors[-1]
        return sum((w * (v - last) for w, v in zip(weights, vectors[:-1], strict=False)), last)

    names, moves = ("arms", "strain", "reaction", "history"), [r.increment for r in responses]
    increment = Motion(total([m.local for m in moves]), total([m.trace for m in moves]))
    parts = {name: total([getattr(r, name) for r in responses]) for name in names}
    return replace(responses[-1], increment=increment, **parts)  # type: ignore[arg-type]
