"""The table `[model]` of a case file: the geometry and the discretisation.

Each `key` has its line in the manual, and becomes the keyword of `ViscoelasticProblem` that has the
same name. `translate` adds those to the `Translation`, which collects the problem's arguments.

A *rigid motion* is a translation or a rotation of the whole body. The *stabiliser* is the weak
Galerkin method's penalty on the jump between a cell's displacement and its facets' displacement.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from wg_dolfinx.cases.schema.keys import Table, key
from wg_dolfinx.cases.schema.shorthands import choice
from wg_dolfinx.cases.schema.translation import Translation
from wg_dolfinx.cases.schema.values import Whole
from wg_dolfinx.errors import InputError

# A case that asks for a higher degree is refused.
_MAX_DEGREE = 8


class Model(Table):
    """The degree, the meaning of a 2D mesh, what to do with a free body, and the stabiliser."""

    degree: Annotated[Whole, Field(ge=1, le=_MAX_DEGREE)] = key(
        "The polynomial degree of the stress. The displacement's is one higher", default=1
    )
    plane: Annotated[str, choice("strain", "stress", "axisymmetric")] | None = key(
        '2D only: `"strain"`, `"stress"` or `"axisymmetric"`. Left out: `"strain"`, '
        "unless the mesh's file has axisymmetric elements"
    )
    rigid_motions: Annotated[str, choice("refuse", "remove")] = key(
        'For those that no support stops: `"refuse"` the case, or `"remove"` their mean',
        default="refuse",
    )
    stabiliser: Annotated[str, choice("matched", "diameter")] = key(
        '`"matched"`, or the paper\'s `"diameter"`, which depends on the units and lets solids '
        "creep",
        default="matched",
    )

    def translate(self, translation: Translation, name: str) -> None:
        """Check `plane` against the mesh, and set the problem's keywords."""
        if self.plane and translation.dim == 3:
            raise InputError(f"{name}.plane: is for 2D meshes only, and this mesh is 3D")
        if translation.named_mesh.axisymmetric and self.plane != "axisymmetric":
            raise InputError(
                f'{name}.plane: the mesh has axisymmetric elements. Write "axisymmetric", '
                "or export the mesh with plane ones"
            )

        translation.options.update(
            degree=self.degree,
            plane=self.plane,
            rigid_motions=self.rigid_motions,
            stabiliser=self.stabiliser,
        )
