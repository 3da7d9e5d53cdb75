"""Whether a term that is not definite, such as buoyancy, makes a run unstable.

A motion grows faster than exp(t / T) exactly when the matrix K + G of a backward Euler step of size
T is indefinite. The eigenvalues of (K + G)⁻¹ G that show this lie outside [0, 1], so a few Lanczos
steps find them. Any motion with (K + G)(u, u) < 0 is a proof, so a stable run is never suspected.
"""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError, warn
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.forcing import UNLOADED
from wg_dolfinx.viscoelastic.step.state import Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# Growth by less than this power of e does no harm, and common models of the Earth have it.
_E_FOLDS = 2
_MOST_SOLVES = 10
# The search ends early while G is less than this share of K.
_FEEBLE = 0.1
# No mode counts as stiffer than the softest over this, so that an infinite modulus has a number.
_LEAST_COMPLIANCE = 1e-6


class Stability:
    """Warns once if a run lasts long enough for some motion to grow by a large factor."""

    def __init__(self, steps: Steps) -> None:
        self._steps, self._body = steps, steps.body
        self._horizon = math.inf if all(term.definite for term in steps.body.terms) else -1.0
        self._growth_time = math.inf

    def check(self, end: float) -> None:
        """Take note that the run goes on to the time `end`. Collective."""
        comm, end = self._body.comm, end / _E_FOLDS
        if end > self._horizon:
            # Looking ahead keeps the searches few when a run is made of single steps.
            self._horizon = max(end, 4 * self._horizon) if self._body.fastest_rate else math.inf
            span = max(self._horizon if self._body.fastest_rate else 0, self._body.sudden_step)
            try:
                # Shorter steps bring out the faster motions, and so sharpen the bound.
                while (found := self._search(span)) < self._growth_time:
                    self._growth_time, span = found, found / 1.5
                    if span <= self._body.sudden_step:
                        break
            except SolveError as error:
                warn(comm, f"It could not be checked whether buoyancy is unstable. {error}")
        if end >= self._growth_time:
            time, self._growth_time, self._horizon = self._growth_time, math.inf, math.inf
            warn(comm, _message(time if time > self._body.sudden_step else 0))

    def _search(self, span: float) -> float:
        """An upper bound of the shortest growth time, or infinity if none is below `span`."""
        body, step = self._body, self._steps.of(span)
        rest = np.zeros(body.arms.layout.size)
        no_trace = np.zeros(body.model.trace_dofs.size)
        motions, forces = np.zeros((2, 0, body.cells.layout.size))
        motion = np.random.default_rng(0).normal(size=body.cells.layout.size)
        while len(motions) < _MOST_SOLVES:
            motion = step.solve(Unknowns(rest, Motion(motion, no_trace)), UNLOADED).increment.local
            square = body.comm.allreduce(motion @ motion)
            motion = motion - body.comm.allreduce(motions @ motion) @ motions
            # Less than this may be the solver's error, which need not keep the volume.
            if not (left := body.comm.allreduce(motion @ motion)) > 1e-6 * square:
                break
            motion /= math.sqrt(left)
            force = body.force(motion)
            assert force is not None  # A term that is not definite has one.
            motions, forces = np.vstack([motions, motion]), np.vstack([forces, force])
            G = -body.comm.allreduce(motions @ forces.T)
            if len(G) == 2 and not any(
                _indefinite(_FEEBLE * self._products(motions, span), part) for part in (G, -G)
            ):
                break

        def grows(time: float) -> bool:
            return _indefinite(self._products(motions, time), G)

        if not len(motions) or not grows(span):
            return math.inf
        if grows(body.sudden_step):
            return 0.0
        while grows(span / 1.4):
            span /= 1.4
        return span

    def _products(self, motions: Floats, dt: float) -> Floats:
        """K among some local vectors, for a step of size `dt`."""
        body, arms, stiffnesses = self._body, self._body.arms, []
        for weights, rates, c in zip(arms.weights, arms.rates, arms.compliances, strict=True):
            least = _LEAST_COMPLIANCE * c[:, :, : arms.bulk.start].max(axis=2, keepdims=True)
            floored = np.where(c > 0, c, least)
            stiffnesses.append((weights / (1 + dt * rates) / floored).sum(axis=1))
        products = np.zeros((len(motions),) * 2)
        for row, motion in zip(products, motions, strict=True):
            stress = arms.modes.of(motion)
            for view, stiffness in zip(arms.modes.layout.views(stress), stiffnesses, strict=True):
                view *= stiffness
            row += motions @ arms.modes.force(stress)
        for flows in map(np.array, zip(*map(body.flows, motions), strict=True)):
            products += flows @ flows.T / dt
        return body.comm.allreduce(products)


def _indefinite(K: Floats, G: Floats) -> bool:
    return bool(np.linalg.eigvalsh(K + G)[0] < -1e-10 * max(np.abs(K).max(), np.abs(G).max()))


def _message(growth_time: float) -> str:
    if not growth_time:
        return (
            "Buoyancy makes the body unstable at once: it is too soft to bear its own weight, so "
            "the results mean nothing. Check the units of density, gravity and the moduli."
        )
    return (
        f"Buoyancy makes the body unstable: some motion grows e-fold in a time of "
        f"{growth_time:.2g} or less, so later results are doubtful. The cause is dense material "
        "above light, a free wall, or a compressible layer of constant density, for which "
        'terms = "interfaces" is stable.'
    )
