"""The moments of a load against the basis functions of its place."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, transposed, unrolled
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.errors import collective, named, on_any_rank, warn
from wg_dolfinx.expressions.bounds import fronts
from wg_dolfinx.expressions.evaluation import CHUNK, Points
from wg_dolfinx.expressions.lookup import Indicator
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.slices import Slices
from wg_dolfinx.viscoelastic.loads.space.cutting import Division, along_front, along_locator
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces
from wg_dolfinx.viscoelastic.loads.space.refining import Plan, refined

# By dimension. Each digit more costs most in a volume.
_ACCURACY = {1: 1e-8, 2: 1e-7, 3: 1e-6}
# The estimated error at curved fronts that calls for no second try, and that which is warned of.
_ENOUGH, _DOUBTFUL = {1: 1e-4, 2: 2e-4, 3: 1e-3}, 1e-3


class Integral:
    """Integrates a program over a place to an accuracy. Its methods are collective.

    Attributes:
        accuracy: The error to aim at, as a fraction of the integral of the field's magnitude.
        error: What the last integral may lack beyond that, as such a fraction.
        floor: The least integral of that magnitude to count with.
        ranges: The bounds of the leaves on the place's simplices.
    """

    floor = 0.0

    def __init__(self, name: str, place: Domain, program: Program) -> None:
        self.name, self.place, self.program = name, place, program
        self.accuracy, self.error, self._warned = _ACCURACY[place.dim], 0.0, False
        self._fronts = [f for f in fronts(program) if any(program.in_space[i] for i in f.operands)]
        self.refresh()

    def refresh(self) -> None:
        """Forget what depends on the values of the constants and functions."""
        place, program = self.place, self.program
        self.ranges, self._peak = place.ranges(place.whole), 0.0
        exact, estimate = (
            max(degrees[i] for i in program.outputs)
            for degrees in (program.degrees(), program.degrees(estimate=True))
        )
        self._polynomial = exact < math.inf
        if not self._polynomial:
            self._degree = place.degree(max(estimate, 4))
        else:
            # On a coarse mesh, a polynomial of a high degree can peak within a cell.
            self._degree = place.degree(exact, 24) if place.count < 500 else place.degree(exact)
        self._still: dict[float, Division] = {}

    def _division(self, time: float, fineness: float) -> Division:
        """The place cut along all fronts. Those that stand still are cut only once."""
        if fineness not in self._still:
            division = Division(self.place, self.program, self.place.whole, fineness=fineness)
            with named(self.name), collective(self.place.comm):
                for i, step in self.program.operators():
                    if isinstance(step.operator, Indicator):
                        division = along_locator(division, i)
                self._still[fineness] = self._divided(division, moving=False)
        # A front that moves is cut at each sample, so it is cut finely only when a fit needs that.
        coarser = 4 if self.accuracy >= 1e-8 and self.place.dim < 3 else 1
        division = replace(self._still[fineness], time=time, fineness=fineness * coarser)
        return self._divided(division, moving=True)

    def _divided(self, division: Division, moving: bool) -> Division:
        for front in self._fronts:
            if any(self.program.in_time[i] for i in front.operands) == moving:
                division = along_front(division, front)
        return division

    @np.errstate(all="ignore")
    def _plan(self, time: float) -> Plan:
        self._peak = max(self._peak, self.floor)
        # Between two curved fronts that are close, as in a thin ring, the first try is too coarse.
        for fineness in (1, 1 / 4, 1 / 16, 1 / 64):
            division = self._division(time, fineness)
            inexact = division.error + division.lost
            if self._polynomial and not on_any_rank(self.place.comm, inexact):
                self.error = 0.0
                return Plan([(division.pieces, self._degree)])
            plan = refined(division, self._degree, self.accuracy, 1e-3 * self._peak, self.ranges)
            self._peak = max(self._peak, plan.total)
            if plan.error <= _ENOUGH[self.place.dim] * self._peak or plan.lost > plan.error / 10:
                break
        self.error = min(plan.error / plan.total, _DOUBTFUL) if plan.total else 0.0
        if plan.error > _DOUBTFUL * self._peak and not self._warned:
            self._warned = True
            warn(
                self.place.comm,
                f"{self.name} is singular, or has more fine detail than can be integrated, so its "
                "total may be wrong by 0.1% or more. Smooth it, or refine the mesh under it.",
            )
        return plan

    def _chunks(self, plan: Plan) -> Iterator[tuple[Pieces, Points, Floats]]:
        """Pieces, their quadrature points, and the weighted basis by point and function."""
        for pieces, degree in plan.batches:
            nodes, weights = rule(self.place.dim, degree)
            basis = weights[:, None] * self.place.basis(nodes)
            for some in pieces.chunks(2 * CHUNK // len(nodes)):
                yield some, self.place.points(some, nodes), basis

    def moments(self, time: float = 0.0) -> Floats:
        """The moments by simplex, basis function and component."""
        place, program, plan = self.place, self.program, self._plan(time)
        shape = place.element.dim, place.width
        total = np.zeros((len(place.whole), *shape))
        with named(self.name), collective(place.comm), np.errstate(all="ignore"):
            for pieces, points, basis in self._chunks(plan):
                first, count = pieces.owners[0], len(pieces)
                in_place = pieces.corners is None and (np.diff(pieces.owners) == 1).all()
                moments = total[first : first + count] if in_place else np.zeros((count, *shape))
                weights = place.weights(pieces, points)
                for i, values in enumerate(program.results(program.run(points, time))):
                    if np.ndim(values) or values != 0:
                        weighted = np.broadcast_to(values * weights, points.x.shape[1:])
                        moments[:, :, i] = weighted.T @ basis
                if pieces.corners is not None:
                    np.add.at(total, pieces.owners, transposed(place.restriction(pieces)) @ moments)
                elif not in_place:
                    total[pieces.owners] = moments
        return total

    def moments_of_slices(self, slices: Slices) -> Iterator[Floats]:
        """The moments with each pattern in place of the envelope.

        They are linear in the grid's values, so one sparse matrix serves all the patterns.
        """
        place, program, grid = self.place, self.program, slices.envelope.source
        plan, shape = self._plan(0.0), (len(place.whole), place.element.dim, place.width)
        step = next(i for i, step in program.operators() if step.operator is grid)
        matrices = [sparse.coo_array((math.prod(shape), grid.values.size))]
        with named(self.name), collective(place.comm), np.errstate(all="ignore"):
            for pieces, points, basis in self._chunks(plan):
                values = program.run(points, given={step: 1.0})
                at = [
                    np.broadcast_to(values[i], points.x.shape[1:]) for i in program.steps[step][1]
                ]
                weights = place.weights(pieces, points) * np.ones(points.x.shape[1:])
                weights *= 1 if grid.fill is None else ~grid.is_outside(*at)
                fields = np.stack([weights * part for part in program.results(values)], axis=2)
                tests = np.swapaxes(basis @ place.restriction(pieces), 0, 1)
                dofs = unrolled(pieces.owners[:, None], shape[1] * shape[2])
                left = _by_point(tests[..., None] * fields[:, :, None], dofs, math.prod(shape))
                nodes, hats = (np.stack(part, 2) for part in zip(*grid.corners(*at), strict=True))
                matrices.append((left.T @ _by_point(hats, nodes, grid.values.size).tocsc()).tocoo())
        entries = [
            np.concatenate(p) for p in zip(*[(m.data, *m.coords) for m in matrices], strict=True)
        ]
        matrix = sparse.csr_array((entries[0], tuple(entries[1:])), matrices[0].shape)
        return ((matrix @ pattern).reshape(shape) for pattern in slices.patterns)


def _by_point(entries: Floats, columns: Any, width: int) -> sparse.csr_array:
    """The matrix with a row for each pair of the first two axes."""
    entries = entries.reshape(*entries.shape[:2], -1)
    starts = np.arange(0, entries.size + 1, entries.shape[2])
    columns = np.broadcast_to(columns, entries.shape).ravel()
    return sparse.csr_array((entries.ravel(), columns, starts), (len(starts) - 1, width))
