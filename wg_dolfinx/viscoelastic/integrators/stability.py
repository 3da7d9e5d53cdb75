"""Whether a force that is not definite, such as buoyancy, makes a run unstable.

A backward Euler step of size dt has the matrix K + G. Here K is the stiffness that the materials
keep over the time dt, plus the viscosity / dt of any dashpots. G is the stiffness of the body's
*terms*, which are all that acts on its motion besides the materials: springs, dashpots, buoyancy.

The *growth time* is the time in which the fastest motion grows by the factor e. It is below dt
exactly when K + G is indefinite. No dt is less than `body.sudden_step`, which stands for no time at
all. That is 0, unless a dashpot needs a little.

Where G = g K along a motion, (K + G)⁻¹ G has the eigenvalue g / (1 + g). That is above 1 if the
motion is unstable (g < -1), and in [0, 1) if g ≥ 0. Lanczos's method soon finds such outlying
values. K + G is then tested on the few *trial motions* that it gives. Any motion u with
(K + G)(u, u) < 0 is a proof, so a stable run is never suspected.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError, warn
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.forcing import Forcing
from wg_dolfinx.viscoelastic.step.state import Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# Growth by less than exp(_E_FOLDS) over a whole run does no harm. Common models of the Earth are
# unstable that slowly.
_E_FOLDS = 2
# Each search looks so many times as far as the last, so that a run of single steps needs few.
_LOOK_AHEAD = 4
# Once growth is found, the search is repeated with a step that is shorter by this factor.
_SHORTER_SEARCH = 1.5
# Among given trial motions, the growth time is found to within this factor.
_RESOLUTION = 1.4

# A search takes at most so many trial motions, with one solve each.
_MOST_SOLVES = 10
# It ends early if, among its first two motions, |G| is less than this share of K.
_FEEBLE = 0.1
# It also ends if less than this share of a motion's squared norm is orthogonal to the earlier
# motions. So little may be the solver's error, which need not keep the volume.
_LEAST_NEW = 1e-6

# An incompressible material has no compliance in volume. It gets this fraction of its largest
# compliance in shear, so that K is finite.
_LEAST_COMPLIANCE = 1e-6
# An eigenvalue smaller than this fraction of the matrices' entries is round-off.
_ROUND_OFF = 1e-10


class _Trials(NamedTuple):
    """Orthonormal trial motions, one in each row, and the matrix G among them.

    A motion is a *local vector*, with each cell's own copy of its unknowns.
    """

    motions: Floats
    G: Floats


class Stability:
    """Warns once if a run lasts long enough for some motion to grow by a large factor.

    Call `check` whenever the run's end moves. If that end is beyond what has been searched, then
    `_extend_horizon` chooses a step size, and `_lower_growth_time` searches from that size down.
    Each `_search` gets motions from `_trials`, and bounds the growth time among them. Everything is
    collective. Each rank has its part of a motion, but K, G and the times are the same on all.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._body = steps.body
        self._growth_time_bound = math.inf  # The growth time is proved to be no longer than this.

        # Growth times up to the *horizon* have been searched for. It starts below 0, so that even a
        # run that stays at time 0 gets a search. With only definite terms, none is ever needed.
        is_definite = all(term.definite for term in steps.body.terms)
        self._horizon = math.inf if is_definite else -1.0

    def check(self, end: float) -> None:
        """Take note that the run goes on to the time `end`. Collective."""
        body = self._body
        longest_harmful = end / _E_FOLDS  # Any growth time up to this does harm.
        if longest_harmful > self._horizon:
            self._extend_horizon(longest_harmful)

        if longest_harmful >= self._growth_time_bound:
            growth_time = self._growth_time_bound
            # The warning is given only once. With these values, no later call searches or warns.
            self._growth_time_bound = math.inf
            self._horizon = math.inf
            is_sudden = growth_time <= body.sudden_step
            warn(body.comm, _UNSTABLE_AT_ONCE if is_sudden else _unstable_in(growth_time))

    def _extend_horizon(self, at_least: float) -> None:
        """Search for growth times up to this one, or further."""
        body = self._body
        if body.fastest_rate:  # The fastest rate of relaxation, which is 0 only if all is elastic.
            horizon = max(at_least, _LOOK_AHEAD * self._horizon)
            dt = max(horizon, body.sudden_step)
        else:
            # An elastic body is unstable at once or never.
            horizon = math.inf
            dt = body.sudden_step

        try:
            self._lower_growth_time(dt)
        except SolveError as error:
            warn(body.comm, f"It could not be checked whether buoyancy is unstable. {error}")
        self._horizon = horizon  # It comes last, so that an interrupted search is repeated.

    def _lower_growth_time(self, dt: float) -> None:
        """Search with ever shorter steps, which bring out the faster motions.

        A shorter step has a stiffer K, so that only faster motions still make K + G indefinite.
        Each search lowers `_growth_time_bound`, until one finds nothing lower.
        """
        while True:
            bound = self._search(dt)
            if bound >= self._growth_time_bound:
                return
            self._growth_time_bound = bound
            dt = bound / _SHORTER_SEARCH
            if dt <= self._body.sudden_step:
                return

    def _search(self, dt: float) -> float:
        """An upper bound of the growth time, or infinity if none below `dt` is found."""
        motions, G = self._trials(dt)

        def grows_within(time: float) -> bool:
            return _is_indefinite(_stiffness_among(self._body, motions, time), G)

        if len(motions) == 0 or not grows_within(dt):
            return math.inf
        if grows_within(self._body.sudden_step):
            return 0.0

        # Shorten the time for as long as these motions still grow within it. That takes no solve.
        bound = dt
        while grows_within(bound / _RESOLUTION):
            bound /= _RESOLUTION
        return bound

    def _trials(self, dt: float) -> _Trials:
        """Run Lanczos's method from a random motion, with the matrix of a step of size `dt`.

        Each new motion is -(K + G)⁻¹ G times the last, made orthonormal to all the earlier ones.
        That is in the plain dot product of local vectors, summed over the ranks.
        """
        body = self._body
        step = self._steps.of(dt)  # This factors K + G, unless its factors are at hand.
        no_stress = np.zeros(body.arms.layout.size)  # In every Maxwell arm of the materials.
        # A `Motion` pairs a local vector with a *trace*, the displacement on the facets alone.
        no_trace = np.zeros(body.model.trace_dofs.size)

        size = body.cells.layout.size  # The length of a local vector on this rank.
        motions = np.zeros((0, size))
        forces = np.zeros((0, size))  # -G times each motion
        G = np.zeros((0, 0))
        motion = np.random.default_rng(0).normal(size=size)
        while len(motions) < _MOST_SOLVES:
            # An unloaded step from the displacement u has the increment -(K + G)⁻¹ G u.
            displaced = Unknowns(arms=no_stress, displacement=Motion(motion, no_trace))
            # The supports stay where u has them, so that they allow the increment.
            staying = Forcing(displacement=body.supports.displaced(displaced.displacement))
            motion = step.solve(displaced, staying).increment.local

            # Gram-Schmidt takes out the earlier motions, and the rest is scaled to norm 1.
            whole_square = body.comm.allreduce(motion @ motion)
            overlaps = body.comm.allreduce(motions @ motion)  # One for each earlier motion.
            motion = motion - overlaps @ motions
            new_square = body.comm.allreduce(motion @ motion)
            if not new_square > _LEAST_NEW * whole_square:
                break
            motion /= math.sqrt(new_square)

            force = body.force(motion)  # -G times the motion
            assert force is not None  # A term that is not definite has one.
            motions = np.vstack([motions, motion])
            forces = np.vstack([forces, force])
            G = -body.comm.allreduce(motions @ forces.T)
            if len(motions) == 2 and _is_feeble(G, _stiffness_among(body, motions, dt)):
                break
        return _Trials(motions, G)


def _stiffness_among(body: Body, motions: Floats, dt: float) -> Floats:
    """K for a step of size `dt`, among some local vectors (rows). Collective.

    K[i, j] = strain(i) · moduli strain(j) + Σ flow(i) · flow(j) / dt, for the motions i and j.
    The sum is over the viscous terms. A term's *flow* is a vector that is linear in a velocity, and
    whose square is the power that the term dissipates.
    """
    strain_operator = body.arms.modes  # `of` gives a motion's strain. `force` is its transpose.
    moduli = _lasting_moduli(body, dt)

    K = np.zeros((len(motions), len(motions)))
    for i, motion in enumerate(motions):
        strain = strain_operator.of(motion)
        # `views` gives the part of the vector for each batch of like cells, without a copy.
        for of_batch, modulus in zip(strain_operator.layout.views(strain), moduli, strict=True):
            of_batch *= modulus  # (block, mode, lane), as in `_lasting_moduli`
        K[i] += motions @ strain_operator.force(strain)  # It has become moduli × strain, in place.

    flows_by_motion = [body.flows(motion) for motion in motions]  # [motion][viscous term]
    for flows_of_term in zip(*flows_by_motion, strict=True):
        flows = np.array(flows_of_term)  # (motion, entry of the flow)
        K += flows @ flows.T / dt
    return body.comm.allreduce(K)


def _lasting_moduli(body: Body, dt: float) -> list[Floats]:
    """For each batch of like cells, the modulus that each mode of the strain keeps over a step.

    A material is Maxwell *arms* side by side, each with a weight that is its share of the modulus:

        lasting modulus = Σ weight / (1 + dt × rate) / compliance,   summed over the arms.

    A cell's *modes* are the coefficients of its shear strain, then those of its change of volume
    (the slice `arms.bulk`), and last those of the jumps between the cell and its facets.

    Each result has the axes (block, mode, lane). A *block* is a few cells, with one in each *lane*.
    If all cells have the same values, there is only one block, which broadcasts.
    """
    arms = body.arms
    moduli = []
    shear_modes = slice(arms.bulk.start)
    # The arrays are (block, arm, mode, lane). The arms share a compliance, so it has only one arm.
    for weights, rates, compliances in zip(arms.weights, arms.rates, arms.compliances, strict=True):
        in_shear = compliances[:, :, shear_modes]
        softest_in_shear = in_shear.max(axis=2, keepdims=True)  # (block, 1, 1, lane)
        floored = np.where(compliances > 0, compliances, _LEAST_COMPLIANCE * softest_in_shear)
        of_each_arm = weights / (1 + dt * rates) / floored
        moduli.append(of_each_arm.sum(axis=1))
    return moduli


def _is_feeble(G: Floats, K: Floats) -> bool:
    """Whether G, of either sign, is small beside K."""
    return not (_is_indefinite(_FEEBLE * K, G) or _is_indefinite(_FEEBLE * K, -G))


def _is_indefinite(K: Floats, G: Floats) -> bool:
    """Whether K + G has a negative eigenvalue."""
    lowest = np.linalg.eigvalsh(K + G)[0]
    return bool(lowest < -_ROUND_OFF * max(np.abs(K).max(), np.abs(G).max()))


_UNSTABLE_AT_ONCE = (
    "Buoyancy makes the body unstable at once: it is too soft to bear its own weight, so "
    "the results mean nothing. Check the units of density, gravity and the moduli."
)


def _unstable_in(growth_time: float) -> str:
    return (
        f"Buoyancy makes the body unstable: some motion grows e-fold in a time of "
        f"{growth_time:.2g} or less, so later results are doubtful. The cause is dense material "
        "above light, a free wall, or a compressible layer of constant density, for which "
        'terms = "interfaces" is stable.'
    )
