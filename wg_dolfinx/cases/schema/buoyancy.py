"""`[buoyancy]`: the restoring force of gravity on a body in hydrostatic equilibrium."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated

from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, key
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import VectorInSpace, choice
from wg_dolfinx.cases.units import Dimension
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions import buoyancy


class Buoyancy(Table):
    """Gravity, and which of its terms act."""

    gravity: VectorInSpace = key(
        "A vector, which may vary in space", Dimension.ACCELERATION, REQUIRED
    )
    terms: Annotated[str, choice("all", "interfaces")] = key(
        '`"all"`, or `"interfaces"` for the restoring force alone, where the density changes',
        default="all",
    )

    def check_densities(self, materials: Sequence[Material], context: Context) -> None:
        """Raise `InputError` if a density is missing, or seems to be meant in other units.

        The units of density and acceleration follow from the case's, so that their product is a
        stress per length. With a time in years nobody would guess them.
        """
        for index, material in enumerate(materials, 1):
            if material.density is None:
                raise InputError(f"material[{index}].density: is required with [buoyancy]")
        if context.folder is None:  # A stored case has bare numbers, and was checked before.
            return
        pair = (Dimension.DENSITY, Dimension.ACCELERATION)
        has_unit = set().union(*(context.has_unit.get(dimension, ()) for dimension in pair))
        is_mixed = has_unit == {True, False} and context.units.time.scale != 1
        is_si = context.units.unit(Dimension.STRESS_PER_LENGTH).scale == 1
        if is_mixed or (has_unit == {False} and not is_si and self._looks_like_si(materials)):
            raise InputError(
                "buoyancy: with these [units], a bare density is in stress * time^2 / length^2, "
                "and a bare gravity in length / time^2. Give each with its unit, as in "
                '"3300 kg/m^3" and "-9.81 m/s^2"'
            )

    def _looks_like_si(self, materials: Sequence[Material]) -> bool:
        gravity = math.hypot(*(part for part in self.gravity if isinstance(part, float)))
        densities = [m.density for m in materials if isinstance(m.density, float)]
        return 1 < gravity < 30 and any(500 < density < 25_000 for density in densities)

    def translate(self, translation: Translation, name: str) -> None:
        """Give the problem its gravity."""
        gravity = translation.vector(self.gravity, f"{name}.gravity")
        *across, last = self.gravity
        places = translation.places
        # Where the last axis is depth, the mesh lies on its positive side.
        is_height = -places.low[-1] > 2 * abs(places.high[-1])
        if is_height and isinstance(last, float) and last > 0 and not any(across):
            axis = "xyz"[len(across)]
            warn(
                translation.named_mesh.mesh.comm,
                f"{name}.gravity points along +{axis}, but the mesh lies below {axis} = 0. "
                f"If {axis} is up, gravity needs a minus sign.",
            )
        translation.conditions.append(buoyancy.Buoyancy(gravity, terms=self.terms, name=name))
