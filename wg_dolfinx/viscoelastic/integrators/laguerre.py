"""A time step of any order from backward Euler solves with one matrix.

The solution of the linear system M y' + N y = f is the series y(t0 + γ x) = Σ L_n(x) d_n in
Laguerre polynomials. With f_n the coefficients of the load, the Laplace transform gives

    (M + γ N) d_n = M w_n + γ f_n,      w_0 = y(t0),      w_(n+1) = w_n - d_n.

So the *term* d_n is a backward Euler step of size γ from the *remainder* w_n. Cut after m terms,
the series is Nørsett's restricted rational approximation of order m - 1. It damps infinitely stiff
modes completely, is stable for every real negative eigenvalue when x ≤ 4, and meets the algebraic
equations exactly.

Here y is the displacement u, and the stresses of the materials' Maxwell arms. In this file an
attribute `arms` is always one flat vector of those stresses, except `body.arms`, the arms as such.

Solve n gives the stresses of d_n itself. Of the displacement it gives only the *increment*
δ_n = d_n - w_n. So w_(n+1) has the displacement -δ_n, and d_n has δ_n - δ_(n-1), plus u(t0) for
n = 0. With δ_(-1) = 0, and L_m counted as 0,

    stresses(x)  = Σ L_n(x) (the stresses of d_n),
    u(x) - u(t0) = Σ L_n(x) (δ_n - δ_(n-1)) = Σ (L_n(x) - L_(n+1)(x)) δ_n.

Every L_n(0) is 1, so the cut series starts at Σ d_n = y(t0) - w_m, and not at y(t0). This *skip*
passes over what relaxes much faster than γ. The energies of the step must count it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_laguerre

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.step.kernels import add_scaled
from wg_dolfinx.viscoelastic.step.response import Response, work
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.step.steps import Steps

# The longest step, in units of γ. It is the limit x ≤ 4 of the series' stability.
REACH = 4.0

_gauss_rule = cache(legendre.leggauss)


class Coefficients(NamedTuple):
    """What one term has of the stresses, and of the strain's change since t0. Both are flat."""

    arms: Floats
    strain: Floats


class Series:
    """The series of one step, which starts with no terms. Creation and `extend` are collective.

    Call `extend` until the terms that it returns are small enough, and then `result` once.

    Args:
        steps: The body with its factored matrices.
        loads: The load case.
        now: The state at the start of the step.
        end: The time of its end.
        gamma: The time scale γ.
        load_coefficients: The f_n, one in each row. Each is a *sample*: a vector of numbers from
            which `loads` makes the forces and the given strain.

    Attributes:
        arms: The arms' stress at `end`, from the terms so far.
        strain: The change of the strain over the step, from the terms so far.
    """

    def __init__(
        self,
        steps: Steps,
        loads: LoadCase,
        now: Instant,
        end: float,
        gamma: float,
        load_coefficients: Floats,
    ) -> None:
        self._steps = steps
        self._loads = loads
        self._now = now
        self._end = end
        self._load_coefficients = load_coefficients
        self._euler = steps.of(gamma)  # Backward Euler with the size γ, and its matrix factored.
        self._gamma = self._euler.dt  # A kept matrix may have a size that differs by round-off.
        self._x_at_end = (end - now.time) / self._gamma

        self._terms: list[Response] = []
        self._remainder = replace(now.unknowns, arms=now.unknowns.arms.copy())
        # Always `self._euler.history(self._remainder.arms)`, the force with which those stresses
        # enter a solve. It is linear, so subtracting each term's own `history` keeps it current.
        self._remainder_history = self._euler.history(now.unknowns.arms)

        strain_size = steps.body.arms.modes.layout.size
        self._strain_of_last_increment = np.zeros(strain_size)
        self.arms = np.zeros_like(now.unknowns.arms)
        self.strain = np.zeros(strain_size)

    def __len__(self) -> int:
        return len(self._terms)

    def extend(self) -> Coefficients:
        """Add a term, at the cost of one solve. Returns its coefficients, not yet times L_n."""
        degree = len(self._terms)
        forcing = self._loads.forcing(self._load_coefficient(degree))
        # The solve overwrites the history that it is given.
        term = self._euler.solve(self._remainder, forcing, self._remainder_history.copy())
        self._subtract_from_remainder(term)

        # A solve's `strain` is that of δ_n. The term of the change is that of δ_n - δ_(n-1).
        strain_change = term.strain - self._strain_of_last_increment
        self._strain_of_last_increment = term.strain

        # Nothing reads these two again, and large runs need the memory.
        term.history = np.zeros(0)
        term.strain = np.zeros(0)
        self._terms.append(term)

        at_end = eval_laguerre(degree, self._x_at_end)
        add_scaled(at_end, term.arms, self.arms)
        add_scaled(at_end, strain_change, self.strain)
        return Coefficients(term.arms, strain_change)

    def _load_coefficient(self, degree: int) -> Floats:
        """f_n. The loads are a polynomial, so their coefficients end."""
        count, sample_size = self._load_coefficients.shape
        return self._load_coefficients[degree] if degree < count else np.zeros(sample_size)

    def _subtract_from_remainder(self, term: Response) -> None:
        """Go on to the next remainder, w_(n+1) = w_n - d_n."""
        stresses = self._remainder.arms
        stresses -= term.arms
        # A *given strain*, such as a fault's slip, causes no stress. A solve gives its increment,
        # `growth`, so it is treated as the displacement is.
        given = None if term.growth is None else -term.growth
        self._remainder = Unknowns(arms=stresses, displacement=term.increment * -1, given=given)
        self._remainder_history -= term.history

    def result(self, final_sample: Floats, peaks: Floats) -> Instant:
        """The state at the end of the step, from the terms so far.

        Args:
            final_sample: The loads at the end, for the state to keep.
            peaks: The largest sizes that the stress has had, for the state to keep.
        """
        values = _polynomials(len(self), self._x_at_end)[0]  # (term,), at the only point.
        slopes = _slopes(values)  # These are by x, and d/dt is d/dx over γ.
        change = self._sum_of_increments(_for_increments(values))
        velocity = self._sum_of_increments(_for_increments(slopes) / self._gamma)

        # The given strain is summed over the same terms as the displacement, so that the two agree.
        count = min(len(self), len(self._load_coefficients))
        summed_sample = values[:count] @ self._load_coefficients[:count]  # Σ L_n f_n
        given = self._loads.given(summed_sample)

        # These are added to the state's running sums. A run that tracks no energy adds nothing.
        energies = self._energies() if self._steps.energy else {}
        return self._now.after_step(
            energies,
            time=self._end,
            unknowns=Unknowns(self.arms, self._now.unknowns.displacement + change, given),
            velocity=velocity,
            reaction=_weighted_sum(values, [term.reaction for term in self._terms]),
            sample=final_sample,
            peaks=peaks,
        )

    def _sum_of_increments(self, weights: Floats) -> Motion:
        """Σ weight_n δ_n, both in the cells (`local`) and on the facets (`trace`)."""
        local = _weighted_sum(weights, [term.increment.local for term in self._terms])
        trace = _weighted_sum(weights, [term.increment.trace for term in self._terms])
        return Motion(local, trace)

    def _energies(self) -> dict[str, float]:
        """This rank's shares of the dissipation and the work over the step.

        Write the stress as Σ L_i s_i, and du/dx as Σ v_j δ_j, with v_j = L_j' - L_(j+1)'. As dt is
        γ dx, the energies are these sums over all pairs i, j of terms:

            lost in the arms:        γ Σ (∫ L_i L_j dx) (the power product of s_i and s_j)
            lost in other dampers:   Σ (∫ v_i v_j dx) (flow of δ_i) · (flow of δ_j) / γ
            work of the loads:       Σ (∫ L_i v_j dx) (the work of term i's loads along δ_j)

        A Gauss rule gives the integrals exactly. The skip at x = 0 adds to both energies.
        """
        body = self._steps.body
        terms = self._terms
        points, gauss_weights = _gauss_rule(len(self))  # On [-1, 1], then moved to the step's x.
        points = (points + 1) * self._x_at_end / 2
        gauss_weights = gauss_weights * self._x_at_end / 2
        values = _polynomials(len(self), points)  # (point, term)
        speeds = _for_increments(_slopes(values))  # v_j, as (point, term)

        def integrals(first: Floats, second: Floats) -> Floats:
            """∫ first_i second_j dx, from two arrays by point and term."""
            return (first.T * gauss_weights) @ second  # (term, term)

        # The stress Σ c_i s_i dissipates the power cᵀ `powers` c.
        powers = body.arms.power_products([term.arms for term in terms])  # (term, term)
        dissipated = self._gamma * np.vdot(integrals(values, values), powers)

        # Any other damper dissipates the square of its *flow*, a vector that is linear in the
        # velocity. `body.flows` gives a list with one flow for each damper.
        flows_by_increment = [body.flows(term.increment.local) for term in terms]
        for flows_of_one_damper in zip(*flows_by_increment, strict=True):
            flows = np.array(flows_of_one_damper)  # (term, entry of the flow)
            dissipated += np.vdot(integrals(speeds, speeds), flows @ flows.T) / self._gamma

        # The skip dissipates the energy of the last remainder, w_m.
        dissipated += body.stored(self._remainder.arms, self._remainder.displacement.local)

        # Over the skip, the loads are Σ L_i(0) f_i, and the body moves by u(0) - u(t0), which is
        # the last increment. So `along_skip` is 1 in its last column, and 0 elsewhere.
        at_start = _polynomials(len(self), 0.0)  # (1, term)
        along_skip = at_start.T @ _for_increments(at_start)  # (term of the loads, increment)

        # `work` pairs the loads of each term (rows) with each increment δ_n (columns).
        work_done = np.vdot(along_skip + integrals(values, speeds), work(body, terms))
        return {"dissipated": float(dissipated), "work": float(work_done)}


def _polynomials(count: int, x: Floats | float) -> Floats:
    """The first Laguerre polynomials, by point x and degree."""
    return eval_laguerre(np.arange(count), np.reshape(x, (-1, 1)))


def _slopes(values: Floats) -> Floats:
    """The slope of each Laguerre polynomial, which is minus the sum of those of lower degree."""
    return values - values.cumsum(axis=-1)


def _for_increments(weights: Floats) -> Floats:
    """The weight of each δ_n in Σ weight_n (δ_n - δ_(n-1)), which is weight_n - weight_(n+1).

    The last axis is n, and the weight after the last is 0. So [a, b, c] gives [a - b, b - c, c].
    """
    return -np.diff(weights, axis=-1, append=0)


def _weighted_sum(weights: Floats, vectors: Sequence[Floats]) -> Floats:
    total = np.zeros(len(vectors[0]))
    for weight, vector in zip(weights, vectors, strict=True):
        add_scaled(weight, vector, total)
    return total
