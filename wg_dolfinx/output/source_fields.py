"""Move fields from the *source*, the DOLFINx mesh that polytopes were made from, onto them.

*Polytopes*, which are polygons or polyhedra, are split into simplices that form a mesh of their
own. Files and pictures are made on those simplices, so a user's field on the source is first
interpolated there. A field of a submesh's parent is seen on the submesh, through a *view*.
"""

from __future__ import annotations

from typing import NamedTuple

import basix.ufl
from dolfinx import fem
from dolfinx.geometry import PointOwnershipData
from ufl import AbstractFiniteElement

from wg_dolfinx.assembly.views import view_on
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.output.sampling import HIGHEST_RAISED_DEGREE, is_on, owned_cells
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of


class _Target(NamedTuple):
    """A space on the simplices, and where its interpolation points lie in the source."""

    space: fem.FunctionSpace
    located_points: PointOwnershipData


class SourceFields:
    """Moves the fields of a mesh's source or parent, and leaves all other fields as they are.

    Locating points is slow, so that is done once for each element and then kept.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        self._simplices = simplices_of(mesh)
        self._source = mesh.source if isinstance(mesh, PolytopalMesh) else None
        self._targets: dict[AbstractFiniteElement, _Target] = {}

    def moved_one(self, field: fem.Function) -> fem.Function:
        """A field of the source or of a parent, on the simplices. Others stay. Collective."""
        if is_on(field, self._simplices):
            return field
        if self._source is None:
            return view_on(self._simplices, field, "A field")

        field = view_on(self._source, field, "A field")
        if not is_on(field, self._source):
            return field

        element = field.function_space.ufl_element()
        if element.is_mixed:
            raise InputError(
                "A mixed function cannot be moved onto polytopes. Use its parts, such as "
                "w.sub(0).collapse()."
            )
        if element not in self._targets:
            self._targets[element] = self._target_for(field.function_space)
        target = self._targets[element]

        moved = fem.Function(target.space)
        moved.interpolate_nonmatching(field, owned_cells(self._simplices), target.located_points)
        return moved

    def _target_for(self, source_space: fem.FunctionSpace) -> _Target:
        space = self._space_for(source_space)
        cells = owned_cells(self._simplices)
        located_points = fem.create_interpolation_data(space, source_space, cells)

        # A point that lies in no cell of the source has the owner -1.
        some_lie_outside = bool((located_points.src_owner < 0).any())
        if on_any_rank(self._simplices.comm, some_lie_outside):
            raise InputError("The mesh has moved since its polytopes were made. Remake them.")
        return _Target(space, located_points)

    def _space_for(self, source_space: fem.FunctionSpace) -> fem.FunctionSpace:
        """A discontinuous space on the simplices that holds the functions of `source_space`."""
        degree = source_space.ufl_element().embedded_superdegree
        if not source_space.mesh.ufl_cell().is_simplex:
            # Degree k on a hexahedron has terms such as (x y z)^k, of degree 3 k on tetrahedra.
            total_degree = degree * self._simplices.topology.dim
            degree = max(degree, min(total_degree, HIGHEST_RAISED_DEGREE))

        # The Legendre variant interpolates from points inside the cells, never on their facets. So
        # a field that jumps keeps its values on both sides.
        element = basix.ufl.element(
            "DG",
            self._simplices.basix_cell(),
            degree,
            shape=tuple(source_space.value_shape) or None,
            lagrange_variant=basix.LagrangeVariant.legendre,
        )
        return fem.functionspace(self._simplices, element)
