"""The table `[initial]` of a case file: the stress and the displacement before the start.

Each `key` has its line in the manual, and is None if it is left out and has no default. `translate`
turns any formulas into functions, and adds the values to the keywords of the problem.
"""

from __future__ import annotations

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.translation import KeyValue, Translation
from wg_dolfinx.cases.schema.values import InSpace, VectorInSpace
from wg_dolfinx.errors import InputError
from wg_dolfinx.units import Dimension


class Stress(Table):
    """The components of a symmetric tensor. Each is a number, or a formula in x, y and z."""

    xx: InSpace = key("The normal stress along x", default=0.0)
    yy: InSpace = key("The normal stress along y", default=0.0)
    zz: InSpace = key("The normal stress along z, or the hoop stress", default=0.0)
    xy: InSpace = key("The shear stress in the xy plane", default=0.0)
    xz: InSpace = key("The shear stress in the xz plane, in 3D", default=0.0)
    yz: InSpace = key("The shear stress in the yz plane, in 3D", default=0.0)

    @property
    def matrix(self) -> list[list[KeyValue]]:
        """The rows of the tensor, which is 3 × 3 also in 2D."""
        return [
            [self.xx, self.xy, self.xz],
            [self.xy, self.yy, self.yz],
            [self.xz, self.yz, self.zz],
        ]


class Initial(Table):
    """The initial stress and displacement."""

    stress: Stress | None = key("Some components, as `{ xx = -1e6 }`", Dimension.STRESS)
    displacement: VectorInSpace | None = key("A vector", Dimension.LENGTH)

    def translate(self, translation: Translation, name: str) -> None:
        """Set the problem's initial values. `name` is the table's name in messages."""
        if self.stress:
            if translation.dim == 2 and (self.stress.xz or self.stress.yz):
                raise InputError(f"{name}.stress: xz and yz must be 0 in 2D")
            stress = translation.value(self.stress.matrix, f"{name}.stress")
            translation.options["initial_stress"] = stress

        displacement = translation.vector(self.displacement, f"{name}.displacement")
        translation.options["initial_displacement"] = displacement
