"""An elastic foundation."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.kinds import Condition


@dataclass(frozen=True, eq=False)
class Spring(Condition):
    """The traction -k u on some facets. It counts as a support, and has a reaction.

    A stiffness k is a force per area and per displacement. It is constant in time: a positive
    number, a UFL expression, or a function of the UFL `x`.

    Args:
        on: The facets.
        value: The stiffness in every direction.
        x: In its place, the stiffness along x.
        y: Along y.
        z: Along z.
        normal: Along the normal of the boundary.
        name: What messages call it.

    Raises:
        InputError: Unless it has either `value` or some components, or if it has an amplitude.

    Example:
        >>> import wg_dolfinx as wg
        >>> bed = wg.Spring(lambda x: x[1] < 1e-9, normal=4.5e4)
    """

    on: Region
    value: Any = None
    _: KW_ONLY
    x: Any = None
    y: Any = None
    z: Any = None
    normal: Any = None

    def __post_init__(self) -> None:
        by_parts = any(part is not None for part in (self.x, self.y, self.z, self.normal))
        if by_parts == (self.value is not None):
            raise InputError("A Spring needs either one stiffness, or some of x, y, z and normal.")
        if self.amplitude is not None:
            raise InputError("A Spring is constant in time, so it takes no amplitude.")
