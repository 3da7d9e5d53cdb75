"""The loads at one time, as the plain vectors that a step takes.

A *local vector* has each cell's own copy of its unknowns, and a *trace vector* has the unknowns on
the facets. Throughout, `None` stands for a vector of zeros, which then costs nothing.

The *fixed unknowns* are those that the supports prescribe. Some supports prescribe a displacement,
and others a velocity.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.supports.fixed import Supports


@dataclass(frozen=True, eq=False)
class BodyLoad:
    """A force on the cells: `factor` times the local vector `shape`."""

    factor: float
    shape: Floats


@dataclass(frozen=True, eq=False)
class Forces:
    """This rank's share of the forces.

    Attributes:
        body: The forces on the cells, which add up. Each has a key that stays the same over time.
            As long as a key has the same `shape` array, a step reuses what it computed from it.
        traction: The force on the facets, as a trace vector.
    """

    body: Mapping[Hashable, BodyLoad] = field(default_factory=dict)
    traction: Floats | None = None


@dataclass(frozen=True, eq=False)
class Forcing:
    """All that drives a body at one time. With no arguments, it is unloaded.

    Attributes:
        forces: The forces.
        displacement: What the displacement supports prescribe, at each fixed unknown.
        velocity: What the velocity supports prescribe, at each fixed unknown.
        given: The strain that causes no stress, such as a thermal one, by its coefficients.
    """

    forces: Forces = field(default_factory=Forces)
    displacement: Floats | None = None
    velocity: Floats | None = None
    given: Floats | None = None

    def moved(self, supports: Supports, trace: Floats, dt: float) -> Floats | None:
        """How far the fixed unknowns move in a step of size `dt`, from the displacement `trace`."""
        # A displacement support moves from where it is to its new value. `displaced` gives where
        # those supports are, and leaves out the velocity supports, which just move by dt v.
        moved = -(supports.displaced @ trace)
        if self.displacement is not None:
            moved += self.displacement
        if self.velocity is not None:
            moved += dt * self.velocity
        return moved if moved.any() else None

    def growth(self, earlier: Floats | None) -> Floats | None:
        """By how much the given strain has grown from an earlier one."""
        if earlier is None:
            return self.given
        if self.given is None:
            return -earlier
        return self.given - earlier


UNLOADED = Forcing()
