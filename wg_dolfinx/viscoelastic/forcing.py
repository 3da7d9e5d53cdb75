"""The loads at one time, as the plain vectors that a step takes.

`load_case.py` evaluates the user's loads into a `Forcing`. That holds values at the end of a step,
but the step solves for increments. So it calls `moved` for the increment of the supports, and
`growth` for that of the stress-free strain, passing each the state at its start.

A *local vector* has each cell's own copy of its unknowns, and a *trace vector* has the unknowns on
the facets. Throughout, `None` stands for a vector of zeros, which then costs nothing.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.supports.supports import Supports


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

    A *held motion* is one number that the supports prescribe (supports/supports.py). Displacement
    and velocity supports may share one, and then their parts add up.

    Attributes:
        forces: The forces.
        displacement: What the displacement supports prescribe, by held motion, and 0 elsewhere.
        velocity: The same for the velocity supports.
        given: The strain that causes no stress, such as a thermal one, by its coefficients.
    """

    forces: Forces = field(default_factory=Forces)
    displacement: Floats | None = None
    velocity: Floats | None = None
    given: Floats | None = None

    def moved(self, supports: Supports, start: Motion, dt: float) -> Floats | None:
        """The increments of the held motions in a step of size `dt`, from a displacement."""
        moved = -supports.displaced(start)
        if self.displacement is not None:
            moved += self.displacement
        if self.velocity is not None:
            moved += dt * self.velocity
        return moved if moved.any() else None

    def growth(self, earlier: Floats | None) -> Floats | None:
        """The increment of the stress-free strain: `given` minus its `earlier` value."""
        if earlier is None:
            return self.given
        if self.given is None:
            return -earlier
        return self.given - earlier


UNLOADED = Forcing()
