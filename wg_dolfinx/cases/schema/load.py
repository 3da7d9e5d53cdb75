"""`[load]`: a force on the volume."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import Amplitude, Places, Vector
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.viscoelastic.conditions.kinds import BodyForce


class Load(Table):
    """A body force on a region."""

    body_force: Vector | None = key("A vector: force per volume", Dimension.STRESS_PER_LENGTH)
    region: Places | None = key("A [place](#places). Left out: every cell")
    amplitude: Amplitude | None = key("A [factor in time](#amplitudes)")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.given("region", "amplitude"):
            self.one_of("body_force")
        return self

    def translate(self, translation: Translation, name: str) -> None:
        """Add the body force, if there is one."""
        if self.body_force:
            force = BodyForce(
                translation.vector(self.body_force, f"{name}.body_force"),
                region=translation.region(self.region, f"{name}.region", whole=False),
                amplitude=translation.amplitude(self.amplitude, f"{name}.amplitude"),
                name=f"{name}.body_force",
            )
            translation.conditions.append(force)
