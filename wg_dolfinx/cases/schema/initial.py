"""`[initial]`: the state before time 0."""

from __future__ import annotations

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import InSpace, VectorInSpace
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError


class Stress(Table):
    """A symmetric tensor."""

    xx: InSpace = key("The normal stress along x", default=0.0)
    yy: InSpace = key("The normal stress along y", default=0.0)
    zz: InSpace = key("The normal stress along z, or the hoop stress", default=0.0)
    xy: InSpace = key("The shear stress in the xy plane", default=0.0)
    xz: InSpace = key("The shear stress in the xz plane, in 3D", default=0.0)
    yz: InSpace = key("The shear stress in the yz plane, in 3D", default=0.0)


class Initial(Table):
    """The initial stress and displacement."""

    stress: Stress | None = key("Some components, as `{ xx = -1e6 }`", Dimension.STRESS)
    displacement: VectorInSpace | None = key("A vector", Dimension.LENGTH)

    def translate(self, translation: Translation, name: str) -> None:
        """Set the problem's initial values."""
        if stress := self.stress:
            if translation.dim == 2 and (stress.xz or stress.yz):
                raise InputError(f"{name}.stress: xz and yz must be 0 in 2D")
            rows = [[getattr(stress, "".join(sorted(a + b))) for b in "xyz"] for a in "xyz"]
            translation.options["initial_stress"] = translation.value(rows, f"{name}.stress")
        displacement = translation.vector(self.displacement, f"{name}.displacement")
        translation.options["initial_displacement"] = displacement
