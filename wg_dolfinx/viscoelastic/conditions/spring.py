"""An elastic foundation, as users state it. The numerics are in `terms/springs.py`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.value import Value


@dataclass(frozen=True, eq=False)
class Spring(Condition):
    """The traction -k u on some facets. It counts as a support, and has a reaction.

    A stiffness k is a force per area and per displacement. It is constant in time: a positive
    number, a UFL expression, or a function of the UFL `x`.

    Args:
        on: The facets.
        value: The stiffness in every direction.
        x: The stiffness along x, in place of `value`.
        y: The stiffness along y.
        z: The stiffness along z.
        normal: The stiffness along the normal of the boundary.
        name: What messages call it.

    Raises:
        InputError: Unless it has either `value` or some components, or if it has an amplitude.

    Example:
        >>> import wg_dolfinx as wg
        >>> bed = wg.Spring(lambda x: x[1] < 1e-9, normal=4.5e4)
    """

    on: Region
    value: Value | None = None
    _: KW_ONLY
    x: Value | None = None
    y: Value | None = None
    z: Value | None = None
    normal: Value | None = None

    def __post_init__(self) -> None:
        components = (self.x, self.y, self.z, self.normal)
        has_components = any(component is not None for component in components)
        has_value = self.value is not None
        if has_components == has_value:
            raise InputError("A Spring needs either one stiffness, or some of x, y, z and normal.")
        if self.amplitude is not None:
            raise InputError("A Spring is constant in time, so it takes no amplitude.")
