"""Fields of the DOLFINx mesh that polytopes were made from, moved onto their simplices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import basix.ufl
from dolfinx import fem

from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.output.sampling import owned_cells
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of

# Degree k on a hexahedron is 3 k on its tetrahedra, and a file has the degree of its highest field.
HIGHEST_DEGREE = 4


class SourceFields:
    """Moves such fields, and passes on all else. It keeps the points that it has located."""

    def __init__(self, mesh: AnyMesh) -> None:
        self._mesh = simplices_of(mesh)
        self._source = mesh.source if isinstance(mesh, PolytopalMesh) else None
        self._plans: dict[Any, tuple[fem.FunctionSpace, Any]] = {}

    def moved(self, fields: Mapping[str, fem.Function]) -> dict[str, fem.Function]:
        """The fields, with a copy on the simplices for each one of the source. Collective."""
        return {name: self.moved_one(field) for name, field in fields.items()}

    def moved_one(self, field: fem.Function) -> fem.Function:
        """The same for one field."""
        return self._copy(field) if self._can_move(field) else field

    def _can_move(self, field: Any) -> bool:
        if self._source is None or not isinstance(field, fem.Function):
            return False
        space = field.function_space
        element = space.ufl_element()
        is_plain = not (element.is_mixed or element.is_quadrature)
        return is_plain and space.mesh._cpp_object is self._source._cpp_object

    def _copy(self, field: fem.Function) -> fem.Function:
        element, cells = field.function_space.ufl_element(), owned_cells(self._mesh)
        if element not in self._plans:
            space = self._space_for(field.function_space)
            points = fem.create_interpolation_data(space, field.function_space, cells)
            if on_any_rank(self._mesh.comm, bool((points.src_owner < 0).any())):
                raise InputError("The mesh has moved since its polytopes were made. Remake them.")
            self._plans[element] = space, points
        space, points = self._plans[element]
        result = fem.Function(space)
        result.interpolate_nonmatching(field, cells, points)
        return result

    def _space_for(self, source: fem.FunctionSpace) -> fem.FunctionSpace:
        """Legendre elements look only inside cells, so a field that jumps keeps both its sides."""
        degree, cell = source.ufl_element().embedded_superdegree, source.mesh.ufl_cell()
        if not cell.is_simplex:
            degree = max(degree, min(degree * self._mesh.topology.dim, HIGHEST_DEGREE))
        element = basix.ufl.element(
            "DG",
            self._mesh.basix_cell(),
            degree,
            shape=tuple(source.value_shape) or None,
            lagrange_variant=basix.LagrangeVariant.legendre,
        )
        return fem.functionspace(self._mesh, element)
