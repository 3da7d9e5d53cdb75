"""A fault, as users state it. The numerics are in `terms/fault`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.value import Value


@dataclass(frozen=True, eq=False)
class Fault(Condition):
    """Prescribed slip on facets inside the body. The mesh is not split.

    Give either `slip` and `side`, or some of `reverse`, `left_lateral` and `opening`, for which
    the last axis is up. Each value is a number, UFL, or a function of the UFL symbols `(x, t)`.
    The slips of faults that share a facet add up. The *hanging wall* is the side above a slanted
    fault, and the *dip* is the fault's slope. The named parts keep one sense along a connected
    fault, also where it flattens or is a little overturned.

    Args:
        on: The facets: tags, indices, a group of a mesh file, or a locator, which chooses the
            inner facets at all of whose vertices it holds.
        slip: The motion of one side relative to the other, as a vector.
        side: A vector that points into the side that moves by `slip`. It may be a function of `x`.
        reverse: The motion of the hanging wall up the dip. It is negative on a normal fault.
        left_lateral: The level motion of the far side to the left, as seen across the fault. A 2D
            mesh is then a map, seen from above.
        opening: The motion of the two sides apart.
        amplitude: A factor in time: an `Amplitude`, its rows (time, factor), or a Python function.
        name: What to call it in messages. Like `amplitude`, it is inherited from `Condition`.

    Raises:
        InputError: Unless the slip is given in exactly one of the two ways.

    Example:
        A block slides over a held one, with no stress.

        >>> from mpi4py import MPI
        >>> from dolfinx.mesh import create_unit_square
        >>> import wg_dolfinx as wg
        >>> mesh = create_unit_square(MPI.COMM_SELF, 2, 2)
        >>> rock = wg.Elastic(wg.Isotropic(E=1, nu=0.25))
        >>> held = wg.Displacement(lambda x: x[1] < 1e-9, 0)
        >>> fault = wg.Fault(lambda x: abs(x[1] - 0.5) < 1e-9, [0.01, 0], side=[0, 1])
        >>> with wg.ViscoelasticProblem(mesh, rock, [held, fault]) as problem:
        ...     print(problem.probes({"top": [0.3, 1]})()["top"].displacement[0].round(9))
        0.01
    """

    on: Region
    slip: Value | None = None
    _: KW_ONLY
    side: Value | None = None
    reverse: Value | None = None
    left_lateral: Value | None = None
    opening: Value | None = None

    def __post_init__(self) -> None:
        components = (self.reverse, self.left_lateral, self.opening)
        by_name = any(component is not None for component in components)
        by_vector = self.slip is not None
        if by_name == by_vector:
            raise InputError(
                "A Fault needs either a vector slip, or some of reverse, left_lateral and opening."
            )
        if by_name and self.side is not None:
            raise InputError("A slip by name needs no side, as the last axis is up. Leave it out.")
        if by_vector and self.side is None:
            raise InputError(
                "A vector slip needs side, a vector that points into the side that moves."
            )
