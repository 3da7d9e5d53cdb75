"""Values of Lagrange functions at reference points of simplices, with no form to compile.

Reference points have the axes (point, reference axis), and are the same in every cell.
An `AnyMesh` is a DOLFINx mesh, or one of *polytopes*: polygons or polyhedra, each split into
simplices. `simplices_of` gives the DOLFINx mesh in either case.
"""

from __future__ import annotations

from collections.abc import Mapping

import basix
import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.topology import input_cell_numbers, num_owned_cells
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of


def check_mesh(mesh: AnyMesh) -> None:
    """Raise an `InputError` unless the mesh is plane or solid, and made of straight simplices."""
    simplices = simplices_of(mesh)
    cell = simplices.topology.cell_name()
    fills_its_space = simplices.geometry.dim == simplices.topology.dim
    if cell not in ("triangle", "tetrahedron") or not fills_its_space:
        raise InputError(
            f"Output needs a plane or solid mesh of simplices or polytopes, not of {cell} cells in "
            f"{simplices.geometry.dim}D. Convert quadrilaterals and hexahedra with "
            "polytopes_from_mesh."
        )
    if simplices.geometry.cmaps[0].degree != 1:
        raise InputError("Output needs straight-sided cells, but the mesh has curved ones.")


def check_fields(mesh: AnyMesh, fields: Mapping[str, Function]) -> None:
    """Raise an `InputError` unless `sample` can evaluate all these functions on the mesh."""
    check_mesh(mesh)
    for name, field in fields.items():
        if not isinstance(field, Function):
            raise InputError(f"The field {name!r} must be a Function, not {type(field).__name__}.")
        if not is_on(field, simplices_of(mesh)):
            raise InputError(
                f"The field {name!r} is on another mesh, or on its facets. Give a field in the "
                "cells of this mesh, or of the mesh that it was made from."
            )
        if not _is_lagrange(field):
            raise InputError(
                f"The field {name!r} is not in a Lagrange space. Interpolate it into one."
            )


def is_on(field: Function, mesh: Mesh) -> bool:
    """Whether a function lives on this mesh. One mesh may have several Python wrappers."""
    return field.function_space.mesh._cpp_object is mesh._cpp_object


def degree_of(field: Function) -> int:
    """The polynomial degree of a Lagrange function."""
    return field.function_space.ufl_element().degree


def owned_cells(mesh: Mesh) -> Indices:
    """The local numbers of this rank's cells, without the ghosts."""
    return np.arange(num_owned_cells(mesh), dtype=np.int32)


def cell_numbers(mesh: AnyMesh) -> Indices:
    """For each owned simplex, the number of its cell or its polytope in the user's input."""
    if isinstance(mesh, PolytopalMesh):
        polytope_of_simplex = mesh.polytope
        return mesh.original_index[polytope_of_simplex]
    return input_cell_numbers(mesh)


def positions(mesh: Mesh, cells: Indices, reference_points: Floats) -> Floats:
    """Where reference points lie, by cell, point and axis.

    Files and pictures need three axes and double precision, whatever the mesh has.
    """
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]].astype(np.float64)
    # The cells are straight, so a point is the first corner plus a sum of the edges from there.
    origins = corners[:, :1]
    return origins + reference_points @ (corners[:, 1:] - origins)


def sample(field: Function, cells: Indices, reference_points: Floats) -> Floats:
    """The values of a Lagrange function, by cell, point and the function's own axes."""
    space = field.function_space
    scalar_element = space.element.basix_element
    points = np.ascontiguousarray(reference_points, dtype=scalar_element.dtype)
    # Basix's axes are (derivative, point, node, component).
    basis = scalar_element.tabulate(0, points)[0, :, :, 0]

    at_nodes = field.x.array.real.reshape(-1, space.dofmap.bs)  # (node, stored component)
    values = basis @ at_nodes[space.dofmap.list[cells]]  # (cell, point, stored component)
    if space.ufl_element().is_symmetric:
        # Only one triangle of the tensor is stored, so fill in all its entries.
        values = values[:, :, _stored_components(field.ufl_shape)]

    values = values.reshape(len(cells), len(points), *field.ufl_shape)
    return values.astype(np.float64, copy=False)


def _is_lagrange(field: Function) -> bool:
    element = field.function_space.ufl_element()
    if element.is_mixed or element.is_quadrature:
        return False
    return element.element_family == basix.ElementFamily.P


def _stored_components(shape: tuple[int, ...]) -> Indices:
    """Where each entry of a symmetric tensor is stored: in the lower triangle, row after row.

    For the shape (2, 2), this is [[0, 1], [1, 2]].
    """
    i, j = np.indices(shape)
    row = np.maximum(i, j)
    column = np.minimum(i, j)
    return row * (row + 1) // 2 + column
