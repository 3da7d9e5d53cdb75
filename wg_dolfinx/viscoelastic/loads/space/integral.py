"""The moments of a load: its integrals against the basis functions of its cells or facets.

A fixed quadrature rule would miss a narrow load, so each integral follows a *plan*:

1. The cells or facets are cut into pieces along the load's *fronts*, which are the surfaces on
   which it jumps or bends, and along the edges of any locators in it.
2. The pieces are halved until a rule can follow the load on each.

The moments on the pieces are then added up on their *owners*, the cells or facets they came from.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.errors import collective, named, on_any_rank, warn
from wg_dolfinx.expressions.degrees import degrees_in_space
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.lookup import Indicator
from wg_dolfinx.expressions.points import Points
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.cutting import along_front
from wg_dolfinx.viscoelastic.loads.space.division import Division
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.locators import along_locator
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces
from wg_dolfinx.viscoelastic.loads.space.refining import Plan, Quadrature, refined

# Errors are fractions of the integral of the load's magnitude. Tables are by dimension.
# The error to aim at where the load is smooth. Each further digit costs most in a volume.
_ACCURACY = {1: 1e-8, 2: 1e-7, 3: 1e-6}
# An estimated error at curved fronts that is small enough to need no finer cut.
_GOOD_ENOUGH = {1: 1e-4, 2: 2e-4, 3: 1e-3}
# An estimated error above this is warned of.
_DOUBTFUL = 1e-3
# A load that has faded counts with this fraction of its peak, and so needs no more digits.
_FADED = 1e-3

# The tries at cutting, as factors on how far a front may stray from flat within a piece. Between
# two curved fronts that are close, as in a thin ring, the first is too coarse.
_FINENESSES = (1, 1 / 4, 1 / 16, 1 / 64)
# A front that moves is cut anew at each time. So on lines and areas it may stray this many times
# as far, unless a caller has asked for a better accuracy than `_ORDINARY_ACCURACY`.
_COARSER_IF_MOVING = 4
_ORDINARY_ACCURACY = 1e-8

# A load that is no polynomial is integrated as if it had at least this degree.
_LEAST_DEGREE = 4
# With fewer cells or facets than this, a polynomial of a high degree can peak within one. The rule
# then follows it further: up to `_HIGHEST_IF_COARSE` above the degree of the traces.
_COARSE_MESH = 500
_HIGHEST_IF_COARSE = 24


class Chunk(NamedTuple):
    """Some pieces that are integrated together.

    Attributes:
        pieces: The pieces.
        points: Their quadrature points.
        weighted_basis: A piece's basis times the rule's weights, by point and basis function.
    """

    pieces: Pieces
    points: Points
    weighted_basis: Floats


class Integral:
    """Integrates one load with NumPy, at any time. `plan` and `moments` are collective.

    Args:
        name: What messages call the load.
        domain: Its cells or facets.
        program: Its expression.

    Attributes:
        accuracy: The error to aim at, as a fraction of the integral of the load's magnitude.
        floor: The least value that this integral of the magnitude counts with.
        error: What the last plan may lack beyond `accuracy`, as such a fraction.
        whole_bounds: Gives the range of the position or a function on each cell or facet.
    """

    def __init__(self, name: str, domain: Domain, program: Program) -> None:
        self.name = name
        self.domain = domain
        self.program = program
        self.accuracy = _ACCURACY[domain.dim]
        self.floor = 0.0
        self.error = 0.0
        self._has_warned = False

        fronts = [front for front in fronts_of(program) if front.in_space(program)]
        self._standing_fronts = [front for front in fronts if not front.in_time(program)]
        self._moving_fronts = [front for front in fronts if front.in_time(program)]
        self.refresh()

    def refresh(self) -> None:
        """Forget all that depends on the values of the constants and functions."""
        self.whole_bounds = self.domain.leaf_bounds(self.domain.whole)
        # The largest integral of the load's magnitude so far.
        self._peak = 0.0
        # The domain cut along all that stands still, by fineness.
        self._standing_divisions: dict[float, Division] = {}

        degree = self._load_degree(estimate=False)
        self._is_polynomial = degree < math.inf
        if not self._is_polynomial:
            estimate = max(self._load_degree(estimate=True), _LEAST_DEGREE)
            self._rule_degree = self.domain.rule_degree(estimate)
        elif self.domain.global_count < _COARSE_MESH:
            self._rule_degree = self.domain.rule_degree(degree, most_extra=_HIGHEST_IF_COARSE)
        else:
            self._rule_degree = self.domain.rule_degree(degree)

    def _load_degree(self, estimate: bool) -> float:
        degrees = degrees_in_space(self.program, estimate)
        return max(degrees[i] for i in self.program.outputs)

    def moments(self, time: float = 0.0) -> Floats:
        """The moments at a time, by cell or facet, basis function and component."""
        domain = self.domain
        plan = self.plan(time)
        shape = (domain.element.dim, domain.width)
        moments = np.zeros((len(domain.whole), *shape))

        with named(self.name), collective(domain.comm), np.errstate(all="ignore"):
            for chunk in self.chunks(plan):
                pieces = chunk.pieces
                owners = pieces.owners
                if pieces.corners is None and (np.diff(owners) == 1).all():
                    # A run of whole owners, as under any smooth load, is written in place.
                    self._integrate(chunk, time, out=moments[owners[0] : owners[-1] + 1])
                    continue

                of_pieces = np.zeros((len(pieces), *shape))
                self._integrate(chunk, time, out=of_pieces)
                if pieces.corners is None:
                    moments[owners] = of_pieces
                else:
                    np.add.at(moments, owners, transposed(domain.restriction(pieces)) @ of_pieces)
        return moments

    def _integrate(self, chunk: Chunk, time: float, out: Floats) -> None:
        """Write the moments against each piece's own basis into `out`, which holds zeros."""
        weights = self.domain.weights(chunk.pieces, chunk.points)
        components = self.program.results(self.program.run(chunk.points, time))
        for i, values in enumerate(components):
            is_zero = np.ndim(values) == 0 and values == 0
            if not is_zero:
                weighted = np.broadcast_to(values * weights, chunk.points.shape)
                out[:, :, i] = weighted.T @ chunk.weighted_basis

    def chunks(self, plan: Plan) -> Iterator[Chunk]:
        """The pieces of a plan, in chunks that are small enough for the processor's cache."""
        for pieces, degree in plan.quadratures:
            nodes, weights = rule(self.domain.dim, degree)
            weighted_basis = weights[:, None] * self.domain.basis(nodes)
            for chunk in pieces.chunks(2 * CHUNK // len(nodes)):
                yield Chunk(chunk, self.domain.points(chunk, nodes), weighted_basis)

    @np.errstate(all="ignore")
    def plan(self, time: float) -> Plan:
        """The pieces and rules for the load at a time. It sets `error`, and warns if need be."""
        self._peak = max(self._peak, self.floor)
        for fineness in _FINENESSES:
            division = self._cut(time, fineness)
            cutting_error = division.flattening_error + division.unfinished_error
            if self._is_polynomial and not on_any_rank(self.domain.comm, cutting_error):
                self.error = 0.0
                return Plan([Quadrature(division.pieces, self._rule_degree)])

            floor = _FADED * self._peak
            plan = refined(division, self._rule_degree, self.accuracy, floor, self.whole_bounds)
            self._peak = max(self._peak, plan.magnitude)

            is_good_enough = plan.error <= _GOOD_ENOUGH[self.domain.dim] * self._peak
            # If the pieces have run out, a finer cut would only make that worse.
            is_out_of_pieces = plan.unfinished_error > plan.error / 10
            if is_good_enough or is_out_of_pieces:
                break

        self.error = min(plan.error / plan.magnitude, _DOUBTFUL) if plan.magnitude else 0.0
        if plan.error > _DOUBTFUL * self._peak and not self._has_warned:
            self._has_warned = True
            warn(
                self.domain.comm,
                f"{self.name} is singular, or has more fine detail than can be integrated, so its "
                "total may be wrong by 0.1% or more. Smooth it, or refine the mesh under it.",
            )
        return plan

    def _cut(self, time: float, fineness: float) -> Division:
        """The domain cut along all fronts at a time. Those that stand still are cut only once."""
        if fineness not in self._standing_divisions:
            self._standing_divisions[fineness] = self._cut_standing(fineness)
        standing = self._standing_divisions[fineness]

        if self.accuracy >= _ORDINARY_ACCURACY and self.domain.dim < 3:
            fineness *= _COARSER_IF_MOVING
        division = replace(standing, time=time, fineness=fineness)
        for front in self._moving_fronts:
            division = along_front(division, front)
        return division

    def _cut_standing(self, fineness: float) -> Division:
        """The domain cut along the locators, and along the fronts that stand still."""
        division = Division(self.domain, self.program, self.domain.whole, fineness=fineness)
        with named(self.name), collective(self.domain.comm):
            for operation in self.program.operations:
                if isinstance(operation.operator, Indicator):
                    division = along_locator(division, operation)
            for front in self._standing_fronts:
                division = along_front(division, front)
        return division
