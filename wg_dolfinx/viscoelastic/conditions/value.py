"""The type of the values that users give to conditions."""

from collections.abc import Callable, Sequence

from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats

# A number, UFL, a vector of these, or a function that returns one. The function is called once,
# with the UFL symbols `(x, t)`, or with `x` alone if the value must be constant in time.
type Value = float | Expr | Floats | Sequence[Value] | Callable[..., Value]
