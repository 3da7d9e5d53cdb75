"""Values of fields at reference points of simplices. Lagrange functions need no compiler.

Reference points have the axes (point, reference axis), and are the same in every cell.
An `AnyMesh` is a DOLFINx mesh, or one of *polytopes*: polygons or polyhedra, each split into
simplices. `simplices_of` gives the DOLFINx mesh in either case.
"""

from __future__ import annotations

import math

import basix
import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import has_type
from ufl.classes import Conditional
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.topology import input_cell_numbers, num_owned_cells
from wg_dolfinx.calculus.degrees import element_degree, polynomial_degree
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of

# A whole file takes the degree of its highest field. To keep it small, no field gets a degree above
# this, unless it holds a function that has one.
HIGHEST_RAISED_DEGREE = 4
# The least degree for a field that is no polynomial, such as sin(x).
_DEGREE_OF_CURVED = 2
# A `conditional` may switch on a facet. So that each cell gets the value of its own side, its
# points move by this share of the way to the cell's middle. That is well above round-off.
_INWARDS = 1e-7


def check_mesh(mesh: AnyMesh) -> None:
    """Raise an `InputError` unless the mesh is plane or solid, and made of straight simplices."""
    if not isinstance(mesh, Mesh | PolytopalMesh):
        raise InputError(
            f"Output needs a DOLFINx mesh or a PolytopalMesh, not a {type(mesh).__name__}. "
            "A NamedMesh has one in its attribute mesh."
        )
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


def is_on(field: Function, mesh: Mesh) -> bool:
    """Whether a function lives on this mesh. One mesh may have several Python wrappers."""
    return field.function_space.mesh._cpp_object is mesh._cpp_object


def degree_of(field: Expr) -> int:
    """The polynomial degree that holds a field, or that stands for it if none does."""
    if _is_lagrange(field):
        return field.ufl_element().degree
    degree = polynomial_degree(field)
    if math.isinf(degree):
        return int(max(element_degree(field), _DEGREE_OF_CURVED))
    highest = max(element_degree(field), HIGHEST_RAISED_DEGREE)
    return int(min(degree, highest))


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


def values_of(mesh: Mesh, field: Expr, cells: Indices, reference_points: Floats) -> Floats:
    """The values of a field, by cell, point and the field's own axes.

    It does not communicate, and may fail on one rank alone, as where a grid ends.
    """
    if _is_lagrange(field):
        return sample(field, cells, reference_points)
    if has_type(field, Conditional):
        middle = basix.geometry(mesh.basix_cell()).mean(axis=0)
        reference_points = reference_points + _INWARDS * (middle - reference_points)
    return evaluate(field, mesh, cells, reference_points)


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


def _is_lagrange(field: Expr) -> bool:
    """Whether it is a function with all its components side by side at each Lagrange node."""
    if not isinstance(field, Function):
        return False
    element = field.function_space.ufl_element()
    if element.is_mixed or element.is_quadrature:
        return False
    # A vector that is a part of a mixed function is stored otherwise.
    is_side_by_side = field.function_space.dofmap.bs == element.block_size
    return element.element_family == basix.ElementFamily.P and is_side_by_side


def _stored_components(shape: tuple[int, ...]) -> Indices:
    """Where each entry of a symmetric tensor is stored: in the lower triangle, row after row.

    For the shape (2, 2), this is [[0, 1], [1, 2]].
    """
    i, j = np.indices(shape)
    row = np.maximum(i, j)
    column = np.minimum(i, j)
    return row * (row + 1) // 2 + column
