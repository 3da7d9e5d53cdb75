"""Move UFL that was written on another mesh onto the mesh that is integrated over.

FFCx gives every geometric quantity the coordinates of the cell being integrated, whichever mesh
the quantity names. So `x` of a quadrilateral mesh, on the triangles cut from it, compiles and is
wrong. `moved_to` replaces each such quantity by that of the right mesh, or refuses it.

A function is never moved. It is accepted only if DOLFINx may be able to read it through an *entity
map*, which links the cells of a submesh to the cells or facets of the mesh that it was cut from.

A mesh of polytopes is integrated over the triangles or tetrahedra cut from it, `mesh.simplices`.
"""

from __future__ import annotations

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_coefficients
from ufl.classes import FormArgument, GeometricQuantity
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from wg_dolfinx.errors import InputError, on_any_rank


def moved_to(domain: ufl.Mesh, expression: Expr, name: str) -> Expr:
    """The expression with the coordinates, normals and constants of `domain`. Collective.

    Args:
        domain: The mesh on which the expression will be evaluated.
        expression: UFL, perhaps written on another mesh of the same body.
        name: What errors call the expression.

    Returns:
        The moved expression. It is the same object if nothing in it has to be replaced.

    Raises:
        InputError: If it holds something that means nothing on `domain`.
    """
    replacements = {}
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, FormArgument):  # A function, or a test or trial function.
            _check_function(domain, terminal.ufl_function_space().ufl_domain(), name)
        elif isinstance(terminal, fem.Constant) and terminal.ufl_domain() != domain:
            replacements[terminal] = _SameConstant(domain, terminal)
        elif isinstance(terminal, GeometricQuantity) and terminal._domain != domain:
            replacements[terminal] = _moved_quantity(domain, terminal, name)
    return ufl.replace(expression, replacements) if replacements else expression


def refuse_traces_in_cells(form: ufl.Form) -> None:
    """Raise `InputError` if an integral over cells holds a function that lives on facets."""
    for integral in form.integrals_by_type("cell"):
        refuse_traces(integral.integrand(), integral.ufl_domain().topological_dimension)


def refuse_traces(expression: Expr, dim: int) -> None:
    """Raise `InputError` if UFL for cells of this dimension holds a function on their facets."""
    for function in extract_coefficients(expression):
        if function.ufl_function_space().ufl_domain().topological_dimension < dim:
            raise InputError(
                "A function that lives on the facets, such as a trace, has no values in the "
                "cells. Use a function in the cells, such as the cell part."
            )


def require_double_precision(mesh: Mesh) -> None:
    """Refuse a mesh whose coordinates are not `float64`, with an `InputError`."""
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("The mesh must be in double precision. Create it with dtype=np.float64.")


class _SameConstant(fem.Constant):
    """A user's constant, declared on another mesh. It follows any change of the user's value."""

    def __init__(self, domain: ufl.Mesh, constant: fem.Constant) -> None:
        # `fem.Constant.__init__` is skipped, since it would allocate a value of its own.
        # The user's C++ object holds the value, so sharing it keeps the two constants equal.
        ufl.Constant.__init__(self, domain, constant.ufl_shape, constant.count())
        self._cpp_object = constant._cpp_object


def _moved_quantity(domain: ufl.Mesh, quantity: GeometricQuantity, name: str) -> Expr:
    """What stands on `domain` for a geometric quantity of another mesh."""
    other = quantity._domain
    if other.geometric_dimension != domain.geometric_dimension:
        raise InputError(f"{name} is written on a mesh of another dimension. Use this mesh.")
    if isinstance(quantity, ufl.SpatialCoordinate):
        return ufl.SpatialCoordinate(domain)
    if other.topological_dimension != domain.topological_dimension:
        return quantity  # DOLFINx relates a mesh to a submesh of its facets.
    if isinstance(quantity, ufl.FacetNormal):
        return ufl.FacetNormal(domain)
    # Any other quantity, such as a diameter, means the same only if the cells are the same.
    if may_be_related(domain, other):
        return type(quantity)(domain)
    raise InputError(
        f"{name} uses the {type(quantity).__name__} of another mesh. Write it on this mesh, "
        "which for polytopes is mesh.simplices."
    )


def _check_function(domain: ufl.Mesh, other: ufl.Mesh, name: str) -> None:
    """Refuse a function on the mesh `other`, if no entity map could link that mesh to `domain`."""
    if other == domain:
        return
    if other.topological_dimension != domain.topological_dimension:
        return  # DOLFINx relates a mesh to a submesh of its facets.
    if not may_be_related(domain, other):
        raise InputError(
            f"{name} holds a function on another mesh. Move it to this mesh, which for polytopes "
            "is mesh.simplices, with Function.interpolate_nonmatching."
        )


def may_be_related(first: ufl.Mesh, second: ufl.Mesh) -> bool:
    """Whether one mesh may be a submesh of the other. Collective.

    It is true if they have one type of cell, and either is a submesh of any mesh at all. So it
    rules out only the pairs that surely have no entity map.
    """
    if first.ufl_cell() != second.ufl_cell():
        return False
    # `ufl_cargo` is the DOLFINx mesh behind a UFL one.
    return _is_submesh(first.ufl_cargo()) or _is_submesh(second.ufl_cargo())


def _is_submesh(mesh: cpp.mesh.Mesh_float64) -> bool:
    """Whether a mesh was cut from another. Collective.

    DOLFINx does not say so directly. But every mesh except a submesh records the order in which its
    cells were given. All ranks are asked, since a rank with no cells has an empty record.
    """
    try:
        has_order = len(mesh.topology.original_cell_index) > 0
    except RuntimeError:  # DOLFINx raises this if there is no record.
        has_order = False
    return not on_any_rank(mesh.comm, has_order)
