"""Functions that UFL has no node for, such as gridded data, as parts of UFL expressions.

A `Source` is such a function. In an expression it stands as a `Lookup` node, whose first operand
is a `_Tag` that carries the source, and whose other operands are the coordinates to look up. UFL
can then traverse and rebuild the expression, and NumPy can evaluate it. It cannot be compiled.

Neither `Lookup` nor `_Tag` is registered as a UFL type, since that would change the tables of all
UFL's algorithms.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.constantvalue import ConstantValue
from ufl.core.expr import Expr
from ufl.core.operator import Operator as UFLOperator

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.intervals import Interval, Values

# UFL tells terminals apart by their `repr`, so each tag has a number of its own.
_TAG_NUMBERS = itertools.count()


class Source:
    """A scalar function of some coordinates, which may stand wherever an `Operator` does.

    An `Operator` is this package's record of how to evaluate and bound a function that UFL does
    have, such as sin. It is not UFL's class of that name, which is `UFLOperator` here.

    A subclass supplies `numpy` and `bounds`. `source.of(x[0], x[1])` puts it in an expression, and
    whatever evaluates that expression calls those two with the coordinates in the same order.

    Args:
        label: What messages call it.
    """

    # The other attributes that are read from an `Operator`. A source has none of these rules.
    roughness = None  # A rule for how hard it is for a polynomial to follow the function.
    slopes = None  # A rule for how much a change of each operand can change the result.
    switches = False  # Whether it jumps or bends where its two operands are equal.

    def __init__(self, label: str) -> None:
        self.label = label
        self._tag = _Tag(self)

    def numpy(self, *coordinates: Values) -> Values:
        """Its values at some points. Each coordinate is a number or an array; they broadcast."""
        raise NotImplementedError

    def bounds(self, *coordinates: Interval) -> Interval:
        """Bounds on its values in each of some boxes, given the range of each coordinate there.

        An `Interval` is a pair (low, high). Each has an entry for each box, or one number for all.
        """
        raise NotImplementedError

    def of(self, *coordinates: Expr | float) -> Expr:
        """The function of these scalar expressions, as UFL."""
        return Lookup(self._tag, *map(ufl.as_ufl, coordinates))


class _Tag(ConstantValue):
    """Carries a source through UFL's algorithms, and stops the form compiler."""

    ufl_shape = ()
    __hash__ = ConstantValue.__hash__

    def __init__(self, source: Source) -> None:
        ConstantValue.__init__(self)
        self.source = source
        self._number = next(_TAG_NUMBERS)

    def __str__(self) -> str:
        return self.source.label

    def __repr__(self) -> str:
        return f"Source({self._number})"

    def _ufl_signature_data_(self, renumbering: object) -> None:
        # Every compilation starts by asking for a signature.
        raise InputError(
            f"{self.source.label} cannot be compiled into a form. Use it in a load or a material, "
            "or interpolate it into a Function first."
        )


class Lookup(UFLOperator):
    """A source at some coordinates. Make one with `Source.of`.

    Its operands are (tag, coordinate, coordinate, ...), so UFL sees what the value depends on.
    """

    ufl_shape = ()
    ufl_free_indices = ()
    ufl_index_dimensions = ()

    def __init__(self, *operands: Expr) -> None:
        UFLOperator.__init__(self, operands)

    def _ufl_expr_reconstruct_(self, *operands: Expr) -> Lookup:
        # UFL calls this to rebuild the node with other operands.
        return Lookup(*operands)

    @property
    def source(self) -> Source:
        """The function that is looked up."""
        return self.ufl_operands[0].source

    @property
    def coordinates(self) -> tuple[Expr, ...]:
        """Where it is looked up."""
        return self.ufl_operands[1:]

    def __str__(self) -> str:
        return f"{self.source.label}({', '.join(map(str, self.coordinates))})"


class Indicator(Source):
    """1 where a locator holds, and 0 elsewhere. Only samples can tell where that is.

    Args:
        locator: As in DOLFINx, it takes points of shape (3, n), and returns n booleans.
    """

    def __init__(self, locator: Callable[[Floats], Mask]) -> None:
        super().__init__("A locator")
        self._locator = locator

    def numpy(self, *coordinates: Values) -> Values:
        """Its values at some points. Coordinates that are not given are 0."""
        shape = np.broadcast_shapes(*map(np.shape, coordinates))
        points = np.zeros((3, *shape))
        points[: len(coordinates)] = np.broadcast_arrays(*coordinates)
        points = points.reshape(3, -1)  # (axis, point)
        num_points = points.shape[1]

        # A user's locator need not cope with no points, and may give one answer for all.
        inside = self._locator(points) if num_points else False
        return np.broadcast_to(inside, num_points).reshape(shape).astype(float)

    def bounds(self, *coordinates: Interval) -> Interval:
        """From 0 to 1 everywhere."""
        return Interval(np.float64(0), np.float64(1))


def indicator(locator: Callable[[Floats], Mask], mesh: Mesh) -> Expr:
    """A scalar expression that is 1 where a locator holds, and 0 elsewhere.

    Args:
        locator: Takes points of shape (3, n), and returns n booleans.
        mesh: The mesh whose coordinates it is asked about.

    Returns:
        UFL for `evaluate` and for loads. It cannot be compiled into a form.
    """
    return Indicator(locator).of(*ufl.SpatialCoordinate(mesh))
