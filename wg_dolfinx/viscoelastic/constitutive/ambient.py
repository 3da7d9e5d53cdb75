"""The surroundings of the materials, as far as they change how fast those relax and creep.

A *shift* is a factor on all of a material's times: above 1, it relaxes and creeps more slowly. A
temperature is the usual cause, and `terms/thermal` has the subclass for it. The steps and the
integrators know only this class.
"""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.discretisation.model import Part


class Ambient:
    """Surroundings that do nothing. Subclasses override what differs.

    All ranks must call each method. A `Part` is one material, on the cells that it fills.

    Attributes:
        drifting: The indices (`Part.index`) of the materials whose shift changes in time.
    """

    drifting: Sequence[int] = ()

    def shifted(self, part: Part) -> Part:
        """The material with its times multiplied by its shift, if the shift never changes."""
        return part

    def shifts(self, time: float) -> dict[int, Floats]:
        """For each of `drifting`, its shift at a time, by simplex and quadrature point."""
        return {}

    def temperature(self, part: Part, time: float) -> Floats:
        """The temperature of a material whose creep law asks for it, by simplex and point."""
        raise InputError(
            f"The creep of {part.name} depends on the temperature. Give a Temperature."
        )

    def check(self, time: float) -> None:
        """Raise `InputError` if, at this time, the surroundings are outside a law's range."""
