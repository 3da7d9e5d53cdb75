"""The table `[buoyancy]` of a case file: gravity's restoring force on a body in hydrostatic rest.

It also guards against two mistakes: gravity with the wrong sign, and *bare* numbers, which state
no unit, that were meant in SI in a case with other units.

`key` declares an entry of the table, with its line in the manual and its dimension. Once the entry
is read, a constant is a `float` in the case's units, and anything else is a formula. A unit's
`scale` is its size in SI, so a scale of 1 means SI's own unit.

`check_densities` is called while the case is read. `translate` is called later, with a
`Translation`, which knows the mesh and collects the arguments of the problem.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated

from wg_dolfinx.cases.schema.keys import REQUIRED, Context, Table, key
from wg_dolfinx.cases.schema.material import Material
from wg_dolfinx.cases.schema.shorthands import choice
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import VectorInSpace
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.units import Dimension
from wg_dolfinx.viscoelastic.conditions import buoyancy

# In m/s², a range that takes in the Moon's gravity and Jupiter's.
_WEAKEST_SI_GRAVITY = 1
_STRONGEST_SI_GRAVITY = 30
# In kg/m³, a range that takes in ice and the heaviest metals.
_LOWEST_SI_DENSITY = 500
_HIGHEST_SI_DENSITY = 25_000
# A mesh lies below 0 if its bottom is this many times as far below 0 as its top is from 0.
# The margin admits some topography above 0, but not a mesh that is centred on 0.
_DEPTH_RATIO = 2


class Buoyancy(Table):
    """Gravity, and which of its terms act."""

    gravity: VectorInSpace = key(
        "A vector, which may vary in space", Dimension.ACCELERATION, default=REQUIRED
    )
    terms: Annotated[str, choice("all", "interfaces")] = key(
        '`"all"`, or `"interfaces"` for the restoring force alone, where the density changes',
        default="all",
    )

    def translate(self, translation: Translation, name: str) -> None:
        """Give the problem its gravity. `name` is the table's name in messages. Collective."""
        gravity = translation.vector(self.gravity, f"{name}.gravity")
        self._warn_if_upwards(translation, name)
        translation.conditions.append(buoyancy.Buoyancy(gravity, terms=self.terms, name=name))

    def _warn_if_upwards(self, translation: Translation, name: str) -> None:
        """Warn if gravity points along +y in 2D or +z in 3D, although that axis seems to be up."""
        horizontal = self.gravity[:-1]
        vertical = self.gravity[-1]
        is_positive = isinstance(vertical, float) and vertical > 0
        points_along_last_axis = is_positive and not any(horizontal)

        # That is right if the last axis is depth. But then the mesh would lie on its positive side.
        bottom = translation.places.low[-1]  # `low` and `high` are the mesh's bounding box.
        top = translation.places.high[-1]
        lies_below_zero = -bottom > _DEPTH_RATIO * abs(top)

        if points_along_last_axis and lies_below_zero:
            axis = "xyz"[translation.dim - 1]
            warn(
                translation.named_mesh.mesh.comm,
                f"{name}.gravity points along +{axis}, but the mesh lies below {axis} = 0. "
                f"If {axis} is up, gravity needs a minus sign.",
            )

    def check_densities(self, materials: Sequence[Material], context: Context) -> None:
        """Raise `InputError` if a density is missing, or seems to be meant in other units.

        Args:
            materials: The case's materials.
            context: Has the case's units, and knows which dimensions had values with a unit.
        """
        for number, material in enumerate(materials, start=1):
            if material.density is None:
                raise InputError(f"material[{number}].density: is required with [buoyancy]")

        # A case from a checkpoint has only bare numbers, and was checked when it was first read.
        # It is the only kind of case that has no folder in which to look for files.
        is_from_checkpoint = context.folder is None
        if not is_from_checkpoint and self._has_doubtful_units(materials, context):
            raise InputError(
                "buoyancy: with these [units], a bare density is in stress * time^2 / length^2, "
                "and a bare gravity in length / time^2. Give each with its unit, as in "
                '"3300 kg/m^3" and "-9.81 m/s^2"'
            )

    def _has_doubtful_units(self, materials: Sequence[Material], context: Context) -> bool:
        """Whether a bare density or gravity is likely not in the units that the case implies."""
        # The context lists the dimensions of all nonzero values read, with a unit or without.
        dimensions = {Dimension.DENSITY, Dimension.ACCELERATION}
        some_are_bare = bool(dimensions & context.seen_bare)
        some_have_unit = bool(dimensions & context.seen_with_unit)
        if not some_are_bare:
            return False

        if some_have_unit:
            # Some state a unit, so the bare ones are taken in the case's derived units. Those hold
            # the square of its unit of time, and nobody means gravity in m/yr². So the mix is
            # trusted only in a case in seconds.
            return context.units.time.scale != 1

        # All are bare. Only density times gravity enters the equations, and it is a stress per
        # length. So numbers in SI do no harm if the case's unit for that is Pa/m.
        product_is_in_si = context.units.unit(Dimension.STRESS_PER_LENGTH).scale == 1
        return not product_is_in_si and self._looks_like_si(materials)

    def _looks_like_si(self, materials: Sequence[Material]) -> bool:
        """Whether gravity and some density have their usual sizes in SI. Formulas are ignored."""
        constant_components = [value for value in self.gravity if isinstance(value, float)]
        gravity = math.hypot(*constant_components)
        if not _WEAKEST_SI_GRAVITY < gravity < _STRONGEST_SI_GRAVITY:
            return False

        densities = [material.density for material in materials]
        return any(
            isinstance(density, float) and _LOWEST_SI_DENSITY < density < _HIGHEST_SI_DENSITY
            for density in densities
        )
