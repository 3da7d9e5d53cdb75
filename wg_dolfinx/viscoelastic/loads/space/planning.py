"""Plan the integral of a load: which pieces to integrate over, and with which quadrature rules.

A fixed rule would miss a narrow load. So the load's cells or facets are divided into *pieces*,
which are smaller simplices:

1. `Cutter` cuts them along the surfaces on which the load jumps or bends.
2. `refined` halves the pieces until a rule can follow the load on each.

A curved surface is cut as many flat ones, which leaves an error. If that is too large, both stages
are repeated with a finer cut.

A polynomial load whose cuts are all exact needs only stage 1. Its plan has no error, and gives its
magnitude as 0, since that is not measured.

The *magnitude* of a load is the integral of its absolute value, and the *peak* is the largest
magnitude since the last `refresh`. A plan's `error` is absolute. It leaves out the error that
halving aims at, and counts only what comes on top: from taking curved surfaces as flat, and from
pieces that needed more cutting or halving than they could have. It is judged against the peak, so
that a load which has nearly vanished causes neither work nor alarm.
"""

from __future__ import annotations

import math

import numpy as np

from wg_dolfinx.errors import on_any_rank, warn
from wg_dolfinx.expressions.degrees import degrees_in_space
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.cutter import Cutter
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.refining import Plan, Quadrature, refined

# By dimension: halving aims at an error of this × max(magnitude, `_FADED` × peak). Each further
# digit costs most in a volume.
_DEFAULT_TOLERANCE = {1: 1e-8, 2: 1e-7, 3: 1e-6}
# A load that has faded below this fraction of its peak needs no more digits.
_FADED = 1e-3
# By dimension: a finer cut is tried while a plan's `error` exceeds this fraction of the peak.
_GOOD_ENOUGH = {1: 1e-4, 2: 2e-4, 3: 1e-3}
# There is a warning if the last try's `error` exceeds this fraction of the peak.
_DOUBTFUL = 1e-3

# The tries at cutting, from coarse to fine. Each is a factor on how far a curved surface may stray
# from flat within a piece. The first is too coarse between two close surfaces, as in a thin ring.
_STRAYING_FACTORS = (1, 1 / 4, 1 / 16, 1 / 64)
# A surface that moves is cut anew at each time. To save work, it may stray this many times as far
# on lines and areas, unless the tolerance is below `_STRICT_TOLERANCE`.
_COARSER_IF_MOVING = 4
_STRICT_TOLERANCE = 1e-8

# A load that is no polynomial is integrated as if it had at least this degree.
_LEAST_DEGREE = 4
# With fewer cells or facets than this, a polynomial of a high degree can have a spike within one.
_FEW_SIMPLICES = 500
# So there, rules stay exact for loads up to this many degrees above the facets' unknowns.
_MOST_EXTRA_DEGREE_IF_FEW = 24


class Planner:
    """Plans the integrals of one load, at any time.

    Call `plan` for each time, and `refresh` whenever a constant or a function in the load has
    changed. A `Plan` has the pieces with their rules, and the `magnitude` and the absolute `error`
    of the load. Those two are sums over all ranks, so every rank takes the same branches.

    Args:
        name: What messages call the load.
        domain: Its cells or facets.
        program: Its expression, as a list of scalar steps. The `outputs` are its components.

    Attributes:
        tolerance: The relative error to aim at. An integrator in time may lower it.
        least_peak: Errors are judged as if the load's magnitude had once been at least this. The
            owner of the load may raise it, if a smaller load does not matter.
        relative_error: The last plan's `error` over its own magnitude, but at most `_DOUBTFUL`.
            The owner fits the load by polynomials in time, and takes smaller changes for noise.
        undivided_bounds: Gives the range on each cell or facet of an input of the load, such as x.
            From those ranges, `refined` tells where a narrow spike could hide. They are kept
            from one time to the next, to save work.
    """

    def __init__(self, name: str, domain: Domain, program: Program) -> None:
        self._name = name
        self._domain = domain
        self._program = program
        self._has_warned = False
        self._has_meridians = any(front.is_angle for front in fronts_of(program))

        self.tolerance = _DEFAULT_TOLERANCE[domain.dim]
        self.least_peak = 0.0
        self.relative_error = 0.0
        self.refresh()

    def refresh(self) -> None:
        """Forget all that depends on the values of the load's constants and functions."""
        # `whole` is the cells or facets as pieces, uncut. A *leaf* is an input of the load.
        self.undivided_bounds = self._domain.leaf_bounds(self._domain.whole)
        self._cutter = Cutter(self._name, self._domain, self._program)
        self._peak = 0.0

        # This is the degree between the load's jumps and bends.
        degree = _load_degree(self._program, estimate=False)
        self._is_polynomial = degree < math.inf
        self._rule_degree = self._choose_rule_degree(degree)

    def _choose_rule_degree(self, load_degree: float) -> int:
        """The degree of the usual rule. On hard pieces, `refined` may take a higher one.

        `rule_degree`, in `simplices.py`, caps the load's degree at `most_extra` above that of the
        facets' unknowns. It then adds the degrees of a basis function and of the geometry's weight.
        So the rule is exact for a polynomial up to the cap, and approximate for a higher one.
        """
        domain = self._domain
        if not self._is_polynomial:
            estimate = _load_degree(self._program, estimate=True)
            return domain.rule_degree(max(estimate, _LEAST_DEGREE))
        if domain.global_count < _FEW_SIMPLICES:
            return domain.rule_degree(load_degree, most_extra=_MOST_EXTRA_DEGREE_IF_FEW)
        return domain.rule_degree(load_degree)

    @np.errstate(all="ignore")
    def plan(self, time: float) -> Plan:
        """The plan at a time. It sets `relative_error`, and warns once if in doubt. Collective."""
        plan = self._first_good_plan(time)

        # Without the cap, a load that cannot be integrated would have so large an error that all
        # its changes in time would be taken for noise.
        self.relative_error = min(plan.error / plan.magnitude, _DOUBTFUL) if plan.magnitude else 0.0

        if plan.error > _DOUBTFUL * self._peak and not self._has_warned:
            self._has_warned = True
            warn(
                self._domain.comm,
                f"{self._name} is singular, or has more fine detail than can be integrated, so its "
                "total may be wrong by 0.1% or more. Smooth it, or refine the mesh under it.",
            )
        return plan

    def _first_good_plan(self, time: float) -> Plan:
        """Try ever finer cuts, until the error is small enough or a finer cut cannot help.

        If no cut is good enough, the plan of the last try is returned. It updates the peak.
        """
        self._peak = max(self._peak, self.least_peak)

        for straying_factor in _STRAYING_FACTORS:
            factor_if_moving = straying_factor * self._leeway_if_moving()
            # A division is this rank's pieces. It `has_error` unless all its cuts were exact.
            division = self._cutter.cut(
                time, straying_factor, straying_factor_if_moving=factor_if_moving
            )
            if self._is_polynomial and not on_any_rank(self._domain.comm, division.has_error):
                # The rule was chosen for this polynomial, so no piece needs halving.
                quadrature = Quadrature(division.pieces, self._rule_degree)
                return Plan([quadrature], magnitude=0.0, error=0.0)

            plan = refined(
                division,
                usual_degree=self._rule_degree,
                tolerance=self.tolerance,
                least_magnitude=_FADED * self._peak,
                undivided_bounds=self.undivided_bounds,
            )
            self._peak = max(self._peak, plan.magnitude)
            if self._has_meridians:
                # Bounds are taken over boxes, which stick out across a grid's curved lines. So they
                # may show next to nothing of the magnitude, and would cause needless tries.
                sampled = self._domain.comm.allreduce(division.sampled_magnitude())
                self._peak = max(self._peak, sampled)

            is_good_enough = plan.error <= _GOOD_ENOUGH[self._domain.dim] * self._peak
            # The number of pieces is limited. If they have run out, a finer cut would do worse.
            if is_good_enough or plan.is_out_of_pieces:
                break
        return plan

    def _leeway_if_moving(self) -> float:
        """How many times as far from flat a moving surface may stray as one that stands still."""
        if self.tolerance < _STRICT_TOLERANCE or self._domain.dim == 3:
            return 1
        return _COARSER_IF_MOVING


def _load_degree(program: Program, estimate: bool) -> float:
    """A load's polynomial degree in space.

    If it is no polynomial, that is infinity, or UFL's finite guess if `estimate` is true.
    """
    degree_of_step = degrees_in_space(program, estimate)
    return max(degree_of_step[step] for step in program.outputs)
