"""The moments of a load that only the form compiler can evaluate."""

from __future__ import annotations

from typing import cast

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.errors import InputError, named, warn
from wg_dolfinx.expressions.bounds import enclose, fronts, unresolved
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.integral import Integral


def integral_of(name: str, place: Domain, field: Expr, time: fem.Constant) -> Integral | Compiled:
    """What integrates a field: NumPy if it can evaluate all the leaves, and else a form."""
    with named(name):
        program = Program(field, time)
        if all(map(place.knows, program.leaves)):
            return Integral(name, place, program)
        return Compiled(name, place, program, field)


class Compiled:
    """Integrates a field with a form and one fixed rule, as for the gradient of a function."""

    error = accuracy = floor = 0.0

    def __init__(self, name: str, place: Domain, program: Program, field: Expr) -> None:
        self.place, self.program = place, program
        other = min(str(leaf) for leaf in program.leaves if not place.knows(leaf))
        fix = f"Interpolate {other} into a Lagrange function, and use that."
        if any(isinstance(node, Lookup) for node in unique_pre_traversal(field)):
            raise InputError(f"A grid or a locator cannot stand in one value with {other}. {fix}")
        field = place.weight.at(ufl.SpatialCoordinate(place.weak.mesh)) * field
        degree = place.degree(estimate_total_polynomial_degree(expand_derivatives(field)))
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
        place, constant = self.place, cast(fem.Constant, self.program.time)
        before, constant.value = constant.value.copy(), time
        try:
            vector = fem.assemble_vector(self._form).array
        finally:
            constant.value = before
        return vector.reshape(-1, place.width)[place.space.dofmap.list[place.entities]]
