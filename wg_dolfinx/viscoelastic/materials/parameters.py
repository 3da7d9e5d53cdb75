"""Material parameters, and the check that they are physical.

Users give a number, UFL, or a function of the UFL coordinate. A `Sampler` turns that into a
`Parameter`, and checks it at every quadrature point of the material's cells.

*Collective* means that every rank must make the call. Within `with collective(...)`, an error on
one rank is raised on all of them.
"""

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
    inside = (values > low) & (values < high)  # NaN is not inside.
    if inside.all():
        return

    if low == 0 and high == np.inf:
        wanted = "positive and finite"
    else:
        wanted = f"between {low:g} and {high:g}"
    first_outside = values[~inside][0]
    raise InputError(f"{name} must be {wanted}, but is {first_outside:.6g}.")


def number(value: object, name: str, low: float = 0) -> float:
    """A finite number above a bound, for a parameter that cannot vary in space."""
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    check_range(value, name, low)
    return float(value)


@dataclass(frozen=True)
class Sampler:
    """Evaluates parameters at the quadrature points of some cells. Sampling is collective.

    Call the sampler itself for the values of a parameter. `parameter` converts a user's input and
    checks its range, and `check` runs any other test on the values.

    Attributes:
        mesh: The mesh of simplices.
        cells: The cells, in rising order. This rank owns them.
        degree: The degree of the quadrature rule.
        seen: The expressions that it has evaluated, so that a later change in one can be noticed.
    """

    mesh: Mesh
    cells: Indices
    degree: int
    seen: list[Expr] = field(default_factory=list)

    @classmethod
    def of(cls, mesh: Mesh, chosen: Mask, degree: int) -> Sampler:
        """The sampler for the cells of a mask."""
        return cls(mesh, np.flatnonzero(chosen).astype(np.int32), degree)

    def __call__(self, value: Parameter | Floats) -> Floats:
        """The values on this rank, by cell and point, and then by any axes of the value itself.

        A value that is not UFL is the same everywhere, and so is a literal of UFL. Its first two
        axes have length 1, and broadcast: a number gives (1, 1), and a 3 × 3 array (1, 1, 3, 3).
        Any other expression is evaluated, which is collective, and is added to `seen`.
        """
        if isinstance(value, ConstantValue):
            # A literal of UFL: a number, or a tensor of zeros.
            value = np.zeros(value.ufl_shape) if value.ufl_shape else float(value)
        if not isinstance(value, Expr):
            return np.array(value)[None, None]  # (1 cell, 1 point, *the value's shape)

        self.seen.append(value)
        points, _ = basix.make_quadrature(self.mesh.basix_cell(), self.degree)
        # NumPy need not warn of a value that is not finite, since `check_range` refuses it.
        with collective(self.mesh.comm), np.errstate(all="ignore"):
            return evaluate(value, self.mesh, self.cells, points)

    def parameter(self, value: Any, name: str, low: float = 0, high: float = np.inf) -> Parameter:
        """A user's scalar, as a float if it is a plain number, and else as UFL.

        Raises:
            InputError: Unless it lies strictly between the bounds everywhere. The message calls it
                `name`.
        """
        if not isinstance(value, Real):
            # This calls a function with the UFL coordinate, and refuses any shape but a scalar's.
            allowed_shapes: list[tuple[int, ...]] = [()]
            value = as_expression(self.mesh, value, allowed_shapes, name)
        # A `ConstantValue` is a literal of UFL. A `fem.Constant` is not one, and stays UFL.
        if isinstance(value, Real | ConstantValue):
            value = float(value)
        self.check(value, lambda values: check_range(values, name, low, high))
        return value

    def check(self, value: Parameter | Floats, test: Callable[[Floats], None]) -> None:
        """Run a test on the sampled values. If it raises an error on one rank, all ranks do."""
        values = self(value)
        with collective(self.mesh.comm):
            test(values)


def material_degree(k: int) -> int:
    """The quadrature degree for a material that varies within cells, if stresses have degree k.

    The product of two stresses takes 2 k, which leaves four degrees for the material.
    """
    return 2 * k + 4
