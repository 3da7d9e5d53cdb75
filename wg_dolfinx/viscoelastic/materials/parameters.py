"""Material parameters: numbers or fields, and the check that they are physical."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.classes import ConstantValue
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.compiling import JIT_OPTIONS
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, collective

type Parameter = float | Expr


def parameter(mesh: Mesh, value: Any, name: str) -> Parameter:
    """A scalar parameter: a float if it is a number, UFL otherwise."""
    if isinstance(value, Real):
        return float(value)
    expression = as_expression(mesh, value, [()], name)
    return float(expression) if isinstance(expression, ConstantValue) else expression


def in_forms(mesh: Mesh, value: Parameter | Floats) -> Expr:
    """A parameter as UFL. Numbers become constants, so that new values compile no new form."""
    return value if isinstance(value, Expr) else fem.Constant(mesh, value)


def check_range(values: Any, name: str, low: float = 0, high: float = np.inf) -> None:
    """Refuse values that are not strictly between two bounds."""
    values = np.ravel(values)
    outside = values[~((values > low) & (values < high))]
    if len(outside):
        wanted = (
            "positive and finite" if (low, high) == (0, np.inf) else f"between {low} and {high}"
        )
        raise InputError(f"{name} must be {wanted}, but is {outside[0]:.6g}.")


@dataclass(frozen=True)
class Sampler:
    """Evaluates parameters at the quadrature points of some owned cells, and lists them."""

    mesh: Mesh
    cells: Indices
    degree: int
    seen: list[Expr] = field(default_factory=list)

    @classmethod
    def of(cls, mesh: Mesh, chosen: Mask, degree: int) -> Sampler:
        """The sampler for the cells of a mask."""
        return cls(mesh, np.flatnonzero(chosen).astype(np.int32), degree)

    def __call__(self, value: Parameter | Floats) -> Floats:
        """Values by cell and point. A constant has one of each. Collective."""
        if isinstance(value, ConstantValue):
            value = np.zeros(value.ufl_shape) if value.ufl_shape else float(value)
        if not isinstance(value, Expr):
            return np.array(value)[None, None]
        self.seen.append(value)
        points, _ = basix.make_quadrature(self.mesh.basix_cell(), self.degree)
        expression = fem.Expression(value, points, self.mesh.comm, jit_options=dict(JIT_OPTIONS))
        if not len(self.cells):
            return np.zeros((0, len(points), *value.ufl_shape))
        return expression.eval(self.mesh, self.cells)

    def check(self, value: Parameter | Floats, test: Callable[[Floats], None]) -> None:
        """Run a test on the values, and raise its error on every rank."""
        values = self(value)
        with collective(self.mesh.comm):
            test(values)

    def check_range(
        self, value: Parameter, name: str, low: float = 0, high: float = np.inf
    ) -> None:
        """Refuse a parameter that leaves an open interval anywhere."""
        self.check(value, lambda values: check_range(values, name, low, high))
