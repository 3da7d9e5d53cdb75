"""The moments of a load against the basis functions of its place."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats, transposed, unrolled
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.errors import InputError, collective, named, warn
from wg_dolfinx.expressions.bounds import enclose, fronts, unresolved
from wg_dolfinx.expressions.evaluation import CHUNK, Points
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.lookup import Indicator, Lookup
from wg_dolfinx.expressions.operators import HIGHEST_POWER
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.cutting import Division, along_front, along_locator
from wg_dolfinx.viscoelastic.loads.pieces import Pieces
from wg_dolfinx.viscoelastic.loads.place import Place, rule
from wg_dolfinx.viscoelastic.loads.refining import Plan, refined
from wg_dolfinx.viscoelastic.loads.slices import Slices

# By dimension. Each digit more costs most in a volume.
_ACCURACY = {1: 1e-8, 2: 1e-7, 3: 1e-6}
_DOUBTFUL = 1e-3


def integral_of(name: str, place: Place, field: Expr, time: fem.Constant) -> Integral | Compiled:
    """What integrates a field: NumPy if it can evaluate all the leaves, and else a form."""
    with named(name):
        program = Program(field, time)
        if all(map(place.knows, program.leaves)):
            return Integral(name, place, program)
        return Compiled(name, place, program, field)


def _degree(place: Place, estimate: float) -> int:
    """The degree of the rule for a field of about this degree, times a basis function."""
    k = place.weak.trace_degree
    return int(min(estimate, k + HIGHEST_POWER)) + max(k + 1, place.element.degree) + place.radial


class Integral:
    """Integrates a program over a place to an accuracy. Its methods are collective.

    Attributes:
        accuracy: The error to aim at, as a fraction of the integral of the field's magnitude.
        error: What the last integral may lack beyond that, as such a fraction.
        ranges: The bounds of the leaves on the place's simplices.
    """

    def __init__(self, name: str, place: Place, program: Program) -> None:
        self.name, self.place, self.program = name, place, program
        self.accuracy, self.error, self._warned = _ACCURACY[place.dim], 0.0, False
        self._fronts = [f for f in fronts(program) if any(program.in_space[i] for i in f.operands)]
        self.refresh()

    @np.errstate(all="ignore")
    def refresh(self) -> None:
        """Read the constants and functions again, and cut along the fronts that stand still."""
        place, program = self.place, self.program
        self.ranges, self._peak = place.ranges(place.whole), 0.0
        exact, estimate = (
            max(degrees[i] for i in program.outputs)
            for degrees in (program.degrees(), program.degrees(estimate=True))
        )
        self._polynomial = exact < math.inf
        self._degree = _degree(place, estimate if self._polynomial else max(estimate, 4))
        division = Division(place, program, place.whole)
        with named(self.name), collective(place.comm):
            for i, step in program.operators():
                if isinstance(step.operator, Indicator):
                    division = along_locator(division, i)
            self._still = self._divided(division, moving=False)

    def _divided(self, division: Division, moving: bool) -> Division:
        for front in self._fronts:
            if any(self.program.in_time[i] for i in front.operands) == moving:
                division = along_front(division, front)
        return division

    @np.errstate(all="ignore")
    def _plan(self, time: float) -> Plan:
        division = self._divided(replace(self._still, time=time), moving=True)
        if self._polynomial and not self._fronts:
            return Plan([(division.pieces, self._degree)])
        plan = refined(division, self._degree, self.accuracy, 1e-3 * self._peak, self.ranges)
        self._peak = max(self._peak, plan.total)
        self.error = min(plan.error / plan.total, _DOUBTFUL) if plan.total else 0.0
        if plan.lost > _DOUBTFUL * self._peak and not self._warned:
            self._warned = True
            warn(
                self.place.comm,
                f"{self.name} is singular, or has more fine detail than can be integrated, so its "
                "total may be wrong by more than 0.1%. Smooth it, or refine the mesh under it.",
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
        total = np.zeros((len(place.whole), place.element.dim, place.width))
        with named(self.name), collective(place.comm), np.errstate(all="ignore"):
            for pieces, points, basis in self._chunks(plan):
                moments = np.zeros((len(pieces), *total.shape[1:]))
                weights = place.weights(pieces, points)
                for i, values in enumerate(program.results(program.run(points, time))):
                    if np.ndim(values) or values != 0:
                        weighted = np.broadcast_to(values * weights, points.x.shape[1:])
                        moments[:, :, i] = weighted.T @ basis
                if pieces.corners is None:
                    total[pieces.owners] = moments
                else:
                    np.add.at(total, pieces.owners, transposed(place.restriction(pieces)) @ moments)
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


class Compiled:
    """Integrates a field with a form and one fixed rule, as for the gradient of a function."""

    error = accuracy = 0.0

    def __init__(self, name: str, place: Place, program: Program, field: Expr) -> None:
        self.place, self.program = place, program
        other = min(str(leaf) for leaf in program.leaves if not place.knows(leaf))
        fix = f"Interpolate {other} into a Lagrange function, and use that."
        if any(isinstance(node, Lookup) for node in unique_pre_traversal(field)):
            raise InputError(f"A grid or a locator cannot stand in one value with {other}. {fix}")
        if place.radial:
            field = math.tau * ufl.SpatialCoordinate(place.weak.mesh)[0] * field
        degree = _degree(place, estimate_total_polynomial_degree(expand_derivatives(field)))
        form = ufl.inner(field, ufl.TestFunction(place.space)) * place.measure()(degree=degree)
        self._form = compile_form(form, place.weak.entity_maps)
        message = f"{name} changes sharply within cells, but is integrated with a fixed rule. {fix}"
        warn(place.comm, message if self._is_sharp() else None)

    @np.errstate(all="ignore")
    def _is_sharp(self) -> bool:
        known, unknown = self.place.ranges(self.place.whole), Interval(*np.full((2, 1), np.nan))

        def leaves(leaf: Expr, component: tuple[int, ...]) -> Interval:
            return known(leaf, component) if self.place.knows(leaf) else unknown

        ranges = enclose(self.program, leaves, Interval(np.float64(0), np.float64(0)))
        doubts = unresolved(self.program, ranges, fronts(self.program))
        return any((doubt > 0).any() for doubt in doubts.values())

    def refresh(self) -> None:
        """A form reads its constants and functions each time."""

    def moments(self, time: float = 0.0) -> Floats:
        """The moments by simplex, basis function and component."""
        place, constant = self.place, self.program.time
        before, constant.value = constant.value.copy(), time
        try:
            vector = fem.assemble_vector(self._form).array
        finally:
            constant.value = before
        return vector.reshape(-1, place.width)[place.space.dofmap.list[place.entities]]
