"""See the functions of a mesh on a submesh of its cells.

A *view* is a function on the submesh that shares its values with one on the parent, so it follows
every change of them. Its dofmap is just the parent's rows for the cells of the submesh. Forms and
expressions can then use it with no entity map.

A submesh does not know its parent. But its nodes keep the numbers that they had in the parent's
input, and its cells stay on their ranks, so each rank can match the cells by their nodes.
"""

from __future__ import annotations

from weakref import WeakValueDictionary

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.assembly.domains import may_be_related
from wg_dolfinx.errors import InputError, on_any_rank

# The views that are in use, by UFL's numbers of the function and of the submesh. A function that
# stands in two expressions must have one view, or it would be taken for two functions.
_views: WeakValueDictionary[tuple[int, int], fem.Function] = WeakValueDictionary()


def with_views(mesh: Mesh, expression: Expr, name: str) -> Expr:
    """The expression, with `view_on` applied to each of its functions. Collective."""
    views = {}
    for function in extract_coefficients(expression):
        view = view_on(mesh, function, name)
        if view is not function:
            views[function] = view
    return ufl.replace(expression, views) if views else expression


def view_on(mesh: Mesh, function: fem.Function, name: str) -> fem.Function:
    """The view on `mesh` of a function of its parent. Any other function stays. Collective.

    Raises:
        InputError: If the function is on a related mesh, but cannot be seen on all of this one.
            The message calls its expression `name`.
    """
    domain = mesh.ufl_domain()
    other = function.ufl_function_space().ufl_domain()
    if other == domain or not may_be_related(domain, other):
        return function

    space = function.function_space
    cells = _same_cells(mesh, space.mesh)
    if on_any_rank(mesh.comm, cells is None):
        raise InputError(
            f"{name} holds a function on another mesh, which lacks some cells of this one. Move it "
            "to this mesh with Function.interpolate_nonmatching."
        )
    # The basis of an element such as Nédélec's depends on the numbers of the mesh's own vertices.
    if space.element.needs_dof_transformations:
        raise InputError(
            f"{name} holds a function of the parent mesh that is not in a Lagrange space. "
            "Interpolate it into one."
        )

    assert cells is not None
    view = fem.Function(_space_on(mesh, space, cells), function.x, function.name)
    return _views.setdefault((function.count(), domain.ufl_id()), view)


def _same_cells(mesh: Mesh, parent: Mesh) -> Indices | None:
    """The cell of `parent` that each local cell of `mesh` is, or `None` if some cell has none."""
    nodes = mesh.geometry.dofmaps[0]  # (cell, node)
    parent_nodes = parent.geometry.dofmaps[0]
    if nodes.shape[1] != parent_nodes.shape[1]:
        return None

    # Cells with the same nodes, in the same order, get the same label.
    rows = np.asarray(mesh.geometry.input_global_indices)[nodes]
    parent_rows = np.asarray(parent.geometry.input_global_indices)[parent_nodes]
    _, labels = np.unique(np.vstack([parent_rows, rows]), axis=0, return_inverse=True)
    parent_labels, own_labels = np.split(labels.ravel(), [len(parent_rows)])

    parent_cell_of_label = np.full(len(labels), -1)
    parent_cell_of_label[parent_labels] = np.arange(len(parent_rows))
    cells = parent_cell_of_label[own_labels]
    if (cells < 0).any():
        return None
    # Two meshes of different bodies may well number their nodes alike.
    same_places = np.array_equal(mesh.geometry.x[nodes], parent.geometry.x[parent_nodes[cells]])
    return cells if same_places else None


def _space_on(mesh: Mesh, space: fem.FunctionSpace, cells: Indices) -> fem.FunctionSpace:
    """The space on `mesh` that has the dofs which `space` has in these cells of the parent."""
    dofmap = space.dofmap
    rows = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(dofmap.list[cells]))
    own_dofmap = cpp.fem.DofMap(
        dofmap.dof_layout, dofmap.index_map, dofmap.index_map_bs, rows, dofmap.bs
    )
    cpp_space = type(space._cpp_object)(mesh._cpp_object, space.element._cpp_object, own_dofmap)
    return fem.FunctionSpace(mesh, space.ufl_element(), cpp_space)
