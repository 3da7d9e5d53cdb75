"""Supports and loads.

A value is a number, a sequence, a UFL expression, or a function of the UFL symbols `(x, t)`.
An `amplitude` scales it: an `Amplitude`, its rows, or a Python function of time.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """What all conditions have. `name` is used in errors."""

    amplitude: Any = None
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Support(Condition):
    """A whole vector, some of its components, or its outward `normal` part, on some facets."""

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
            raise InputError(
                f"A {type(self).__name__} needs either a whole vector, or some of x, y, z and "
                "normal. For a clamp, give 0."
            )


class Displacement(Support):
    """A prescribed displacement."""


class Velocity(Support):
    """A prescribed velocity."""


@dataclass(frozen=True, eq=False)
class Traction(Condition):
    """A force per area on some facets."""

    on: Region
    value: Any


@dataclass(frozen=True, eq=False)
class Pressure(Condition):
    """A pressure on some boundary facets. A positive one pushes in."""

    on: Region
    value: Any


@dataclass(frozen=True, eq=False)
class BodyForce(Condition):
    """A force per volume, by default on every cell."""

    value: Any
    _: KW_ONLY
    region: Region = None
