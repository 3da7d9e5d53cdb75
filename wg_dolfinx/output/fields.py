"""Check what users give as a field, and turn it into UFL in the cells of the output's mesh.

A field is UFL, a function of the UFL coordinate x, a number, or an array with a value for each
cell. For polygons and polyhedra, called *polytopes*, the output's mesh is that of the simplices
that they are split into.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.domains import moved_to
from wg_dolfinx.assembly.topology import num_owned_cells
from wg_dolfinx.calculus.values import as_form_term
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.output.joining import joined
from wg_dolfinx.output.sampling import check_mesh, is_on
from wg_dolfinx.output.source_fields import SourceFields
from wg_dolfinx.polytopes import AnyMesh, PolytopalMesh, simplices_of

type Field = Expr | Callable[[Expr], object] | float | Floats

# UFL that means something only in an integral over facets.
_ON_FACETS = (classes.GeometricFacetQuantity, classes.Restricted, classes.FacetAvg)


class FieldReader:
    """Turns users' fields into UFL that `sampling.values_of` can evaluate. Each call is collective.

    Raises:
        InputError: If the mesh, or later a field, cannot be drawn.
    """

    def __init__(self, mesh: AnyMesh) -> None:
        check_mesh(mesh)
        self._mesh = mesh
        self._simplices = simplices_of(mesh)
        self._source_fields = SourceFields(mesh)

    def by_name(self, fields: Mapping[str, Field]) -> dict[str, Expr]:
        """Some fields, under the same names."""
        if not isinstance(fields, Mapping):
            raise InputError('Give the fields by name, as in {"u": u}.')
        expressions = {}
        for name, field in fields.items():
            subject = f"The field {name!r}" if name else "The field"
            expressions[name] = self._on_simplices(self._as_ufl(field, subject), subject)
        return expressions

    def displacement(self, field: Field) -> Expr:
        """A vector to deform the body by. A problem's displacement in it has its gaps closed."""
        subject = "The displacement"
        expression = self._as_ufl(field, subject)
        dim = self._simplices.topology.dim
        if expression.ufl_shape != (dim,):
            raise InputError(f"{subject} must be a vector with {dim} components.")
        # The gaps are closed first, as the move to the simplices forgets the faults.
        return self._on_simplices(_with_functions(expression, joined), subject)

    def _as_ufl(self, field: object, subject: str) -> Expr:
        """The field as UFL that has a value at each point of a cell, of whichever mesh."""
        if isinstance(field, np.ndarray):
            return self._constant_in_cells(field, subject)
        if isinstance(field, Real):
            return ufl.as_ufl(float(field))
        if callable(field) and not isinstance(field, Expr | ufl.Form):  # UFL is callable too.
            dim = self._simplices.topology.dim
            field = as_form_term(self._simplices, field, [(), (dim,), (dim, dim)], subject)

        with collective(self._mesh.comm):
            if isinstance(field, ufl.Form):
                raise InputError(
                    f"{subject} is a form. Give its integrand, with no measure, or each cell's "
                    "share of it, from WeakSpace.cell_integrals."
                )
            if not isinstance(field, Expr):
                raise InputError(
                    f"{subject} must be a Function, other UFL, or a NumPy array with a value for "
                    f"each cell, not a {type(field).__name__}. Give several fields in a "
                    "dictionary, and the components of one in ufl.as_vector."
                )
            _check_has_values(field, subject)
        return field

    def _constant_in_cells(self, values: Floats, subject: str) -> fem.Function:
        """The function with these values in this rank's cells, which may be polytopes."""
        num_simplices = num_owned_cells(self._simplices)
        if isinstance(self._mesh, PolytopalMesh):
            num_cells = len(self._mesh.original_index)
            cell_of_simplex = self._mesh.polytope
        else:
            num_cells = num_simplices
            cell_of_simplex = np.arange(num_cells, dtype=np.int32)

        with collective(self._mesh.comm):
            if values.shape != (num_cells,) or not np.can_cast(values.dtype, float):
                raise InputError(
                    f"{subject} is an array of {values.dtype} with shape {values.shape}. Give a "
                    f"real number for each of the {num_cells} cells that this rank owns, or UFL."
                )
        function = fem.Function(fem.functionspace(self._simplices, ("DG", 0)))
        owned_dofs = function.function_space.dofmap.list[:num_simplices, 0]
        function.x.array[owned_dofs] = values[cell_of_simplex]
        return function

    def _on_simplices(self, expression: Expr, subject: str) -> Expr:
        """The expression, with the functions and the position of the output's own mesh."""
        expression = _with_functions(expression, self._source_fields.moved_one)
        for function in extract_coefficients(expression):
            if not is_on(function, self._simplices):
                raise InputError(
                    f"{subject} is on another mesh, or on the facets, as a trace is. Give a field "
                    "in the cells of this mesh, or of the mesh that it was made from. "
                    "Function.interpolate_nonmatching moves one between meshes."
                )
        if isinstance(expression, fem.Function):
            return expression
        return moved_to(self._simplices.ufl_domain(), expression, subject)


def _with_functions(expression: Expr, change: Callable[[fem.Function], fem.Function]) -> Expr:
    """The expression, with `change` applied to each of its functions."""
    replacements = {}
    for function in extract_coefficients(expression):  # They come in one order on all ranks.
        changed = change(function)
        if changed is not function:
            replacements[function] = changed
    return ufl.replace(expression, replacements) if replacements else expression


def _check_has_values(expression: Expr, subject: str) -> None:
    """Raise an `InputError` unless UFL has a value at each point of a cell."""
    if isinstance(expression, classes.Condition):
        raise InputError(f"{subject} is a condition. Give ufl.conditional(condition, 1, 0).")
    if expression.ufl_free_indices:
        raise InputError(f"{subject} has a free index. Put a number in its place.")

    for node in unique_pre_traversal(expression):
        if isinstance(node, classes.Argument):
            raise InputError(
                f"{subject} holds a test or trial function, which has no values. Use the Function "
                "that the solver returns."
            )
        if isinstance(node, _ON_FACETS):
            raise InputError(
                f"{subject} has values only on facets, as a normal or a jump has. Give each "
                "cell's share of its integral, from WeakSpace.cell_integrals."
            )
        if isinstance(node, classes.CellAvg):
            raise InputError(
                f"{subject} holds a cell_avg. Take the cells' means with WeakSpace.project_cell."
            )
        if isinstance(node, classes.Coefficient) and node.ufl_element().is_quadrature:
            raise InputError(
                f"{subject} has values only at quadrature points. Project it into a DG space."
            )
