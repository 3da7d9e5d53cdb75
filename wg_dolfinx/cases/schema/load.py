"""The table `[load]` of a case file: a force on the volume. It may be repeated as `[[load]]`.

Each `key` has its line in the manual. `translate` adds the force to the `Translation`, which
collects the arguments of the problem, and knows how to turn each kind of key into one of them.
"""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from wg_dolfinx.cases.schema.amplitudes import AmplitudeRows
from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import PlaceList, Vector
from wg_dolfinx.units import Dimension
from wg_dolfinx.viscoelastic.conditions.kinds import BodyForce


class Load(Table):
    """A body force on a region. A key that is left out is None."""

    body_force: Vector | None = key("A vector: force per volume", Dimension.STRESS_PER_LENGTH)
    region: PlaceList | None = key("A [place](#places). Left out: every cell")
    amplitude: AmplitudeRows | None = key("A [factor in time](#amplitudes)")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        # An empty table is allowed, but a region or an amplitude needs a force to apply to.
        if self.given_keys("region", "amplitude"):
            self.check_exactly_one("body_force")  # This raises if there is no force.
        return self

    def translate(self, translation: Translation, name: str) -> None:
        """Add the body force, if any, to the problem. `name` is the table's name in messages."""
        if self.body_force is None:
            return

        vector = translation.vector(self.body_force, f"{name}.body_force")
        # A load may cover only a part of a cell.
        region = translation.region(self.region, f"{name}.region", needs_whole=False)
        amplitude = translation.amplitude(self.amplitude, f"{name}.amplitude")
        translation.conditions.append(
            BodyForce(vector, region=region, amplitude=amplitude, name=f"{name}.body_force")
        )
