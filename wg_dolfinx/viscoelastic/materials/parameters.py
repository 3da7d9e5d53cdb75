"""Material parameters: numbers or fields, and the check that they are physical."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import basix
import numpy as np
from dolfinx.mesh import Mesh
from ufl.classes import ConstantValue
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.expressions.evaluation import evaluate

type Parameter = float | Expr


def check_range(values: Any, name: str, low: float = 0, high: float = np.inf) -> None:
    """Refuse values that are not strictly between two bounds."""
    values = np.ravel(values)
    outside = values[~((values > low) & (values < high))]
    if len(outside):
        wanted = (
            "positive and finite" if (low, high) == (0, np.inf) else f"between {low:g} and {high:g}"
        )
        raise InputError(f"{name} must be {wanted}, but is {outside[0]:.6g}.")


def number(value: Any, name: str, low: float = 0) -> float:
    """A finite number above a bound, for a parameter that cannot vary in space."""
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    check_range(value, name, low)
    return float(value)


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
        with collective(self.mesh.comm), np.errstate(all="ignore"):
            return evaluate(value, self.mesh, self.cells, points)

    def parameter(self, value: Any, name: str, low: float = 0, high: float = np.inf) -> Parameter:
        """A scalar as a float or as UFL, if it lies strictly between two bounds everywhere."""
        if not isinstance(value, Real):
            value = as_expression(self.mesh, value, [()], name)
        value = float(value) if isinstance(value, Real | ConstantValue) else value
        self.check(value, lambda values: check_range(values, name, low, high))
        return value

    def check(self, value: Parameter | Floats, test: Callable[[Floats], None]) -> None:
        """Run a test on the values, and raise its error on every rank."""
        values = self(value)
        with collective(self.mesh.comm):
            test(values)


def material_degree(k: int) -> int:
    """The quadrature degree for a material that varies within cells."""
    return 2 * k + 4
