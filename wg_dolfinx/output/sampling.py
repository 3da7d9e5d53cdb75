"""Values of functions at reference points of simplices, with no form to compile."""

from __future__ import annotations

from collections.abc import Mapping

import basix
import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of


def check_fields(mesh: AnyMesh, fields: Mapping[str, Function]) -> None:
    """Refuse what `sample` cannot evaluate.

    Args:
        mesh: The mesh to write or draw.
        fields: Functions by name.

    Raises:
        InputError: If the cells are not straight simplices, or a field is not a Lagrange function
            on them.
    """
    simplices = simplices_of(mesh)
    cell = simplices.topology.cell_name()
    if cell not in ("triangle", "tetrahedron") or simplices.geometry.dim != simplices.topology.dim:
        raise InputError(
            f"Output needs a plane or solid mesh of simplices or polytopes, not of {cell} cells in "
            f"{simplices.geometry.dim}D. Convert quadrilaterals and hexahedra with "
            "polytopes_from_mesh."
        )
    if simplices.geometry.cmaps[0].degree != 1:
        raise InputError("Output needs straight-sided cells, but the mesh has curved ones.")
    for name, field in fields.items():
        if not isinstance(field, Function):
            raise InputError(f"The field {name!r} must be a Function, not {type(field).__name__}.")
        if field.function_space.mesh._cpp_object is not simplices._cpp_object:
            raise InputError(
                f"The field {name!r} is on another mesh, or on its facets. Give a field in the "
                "cells of this mesh, or of the mesh that its polytopes were made from."
            )
        element = field.function_space.ufl_element()
        if (
            element.is_mixed
            or element.is_quadrature
            or element.element_family != basix.ElementFamily.P
        ):
            raise InputError(
                f"The field {name!r} is not in a Lagrange space. Interpolate it into one."
            )


def degree_of(field: Function) -> int:
    """Find a field's polynomial degree.

    Args:
        field: A Lagrange function.

    Returns:
        The degree.
    """
    return field.function_space.ufl_element().degree


def owned_cells(mesh: Mesh) -> NDArray[np.int32]:
    """List this rank's cells.

    Args:
        mesh: The mesh.

    Returns:
        Their local numbers, without the ghosts.
    """
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def cell_numbers(mesh: AnyMesh) -> NDArray[np.int64]:
    """Number the cells as the input did.

    Args:
        mesh: Simplices or polytopes.

    Returns:
        For each owned simplex, the number of the cell that it is, or is part of.
    """
    if isinstance(mesh, PolytopalMesh):
        return mesh.original_index[mesh.polytope]
    index_map = mesh.topology.index_map(mesh.topology.dim)
    numbers = mesh.topology.original_cell_index[: index_map.size_local]
    return numbers if len(numbers) else np.arange(*index_map.local_range)


def positions(mesh: Mesh, cells: NDArray, reference: NDArray) -> NDArray[np.float64]:
    """Map reference points into cells.

    Args:
        mesh: Simplices.
        cells: Local numbers of cells.
        reference: Points of the reference cell.

    Returns:
        Coordinates, with shape (cells, points, 3).
    """
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]].astype(np.float64)
    return x[:, :1] + reference @ (x[:, 1:] - x[:, :1])


def sample(field: Function, cells: NDArray, reference: NDArray) -> NDArray[np.float64]:
    """Evaluate a field in cells.

    Args:
        field: A Lagrange function.
        cells: Local numbers of cells.
        reference: Points of the reference cell.

    Returns:
        Values, with shape (cells, points, *the field's shape).
    """
    space = field.function_space
    scalar = space.element.basix_element
    table = scalar.tabulate(0, np.ascontiguousarray(reference, dtype=scalar.dtype))[0, :, :, 0]
    values = table @ field.x.array.real.reshape(-1, space.dofmap.bs)[space.dofmap.list[cells]]
    shape = field.ufl_shape
    if space.ufl_element().is_symmetric:
        # Only the lower triangle is stored, row by row.
        row, column = np.maximum(*np.indices(shape)), np.minimum(*np.indices(shape))
        values = values[:, :, row * (row + 1) // 2 + column]
    return values.reshape(len(cells), len(reference), *shape).astype(np.float64, copy=False)
