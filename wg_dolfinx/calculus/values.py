"""Turn the numbers, sequences and expressions that users give into UFL, and check them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from wg_dolfinx.assembly.domains import moved_to
from wg_dolfinx.assembly.views import with_views
from wg_dolfinx.errors import InputError, collective


def as_expression(
    mesh: Mesh, value: object, shapes: Sequence[tuple[int, ...]], name: str, *extra: Expr
) -> Expr:
    """A user's data as UFL on this mesh. Collective.

    It is `as_form_term`, but on a submesh, a function of the parent is replaced by its *view*: a
    function on the submesh with the same values. So no entity map is needed to evaluate it.
    """
    return with_views(mesh, as_form_term(mesh, value, shapes, name, *extra), name)


def as_form_term(
    mesh: Mesh, value: object, shapes: Sequence[tuple[int, ...]], name: str, *extra: Expr
) -> Expr:
    """A user's value as UFL, with its functions as they are, so that UFL can derive by them.

    It is collective. Numbers become a `fem.Constant` each, so that other numbers do not compile a
    new form. Zeros become UFL's zero, so that their terms drop out.

    Args:
        mesh: The mesh on which it will be evaluated.
        value: A number, nested sequences, UFL, or a function of the UFL coordinate x that returns
            one of these.
        shapes: The shapes allowed. A scalar zero is always allowed, and takes the first shape.
        name: What errors call the value.
        *extra: What a function gets after x, such as the time.

    Returns:
        The expression.

    Raises:
        InputError: If it is not finite, has another shape, or holds a function on another mesh.
    """
    if callable(value) and not isinstance(value, Expr):  # UFL expressions are callable too.
        value = _call_with_ufl(mesh, value, name, extra)

    try:
        expression = _convert(mesh, value)
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{name} must be finite numbers or UFL, not {value!r}.") from error

    if is_zero(expression) and expression.ufl_shape == ():
        return ufl.zero(*shapes[0])
    if expression.ufl_shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "a scalar" for shape in shapes)
        raise InputError(f"{name} must be {wanted}, but has shape {expression.ufl_shape}.")

    # The expression may use the coordinates of another mesh of the same body. They are replaced by
    # those of this mesh.
    return moved_to(mesh.ufl_domain(), expression, name)


def _call_with_ufl(
    mesh: Mesh, function: Callable[..., object], name: str, extra: tuple[Expr, ...]
) -> object:
    """Call a user's function with the mesh's coordinate. If it fails on one rank, all raise."""
    with collective(mesh.comm):
        try:
            return function(ufl.SpatialCoordinate(mesh), *extra)
        except TypeError as error:
            raise InputError(
                f"{name} is called with UFL, so it needs ufl.sin and the like, not NumPy's. "
                f"The call failed: {error}"
            ) from error


def _convert(mesh: Mesh, value: Any) -> Expr:
    """A number, UFL or nested sequences of them, as UFL. `as_form_term` words the errors."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str | bytes):  # `float` would accept "1.5".
        raise TypeError(value)
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        return ufl.as_tensor([_convert(mesh, entry) for entry in value])

    number = float(value)
    if not np.isfinite(number):
        raise ValueError(value)
    return fem.Constant(mesh, number) if value else ufl.zero()


def is_zero(expression: Expr) -> bool:
    """Whether an expression is UFL's literal zero. A constant or function that is 0 is not."""
    return isinstance(expression, ufl.classes.Zero)


def varies_within_cells(expression: Expr) -> bool:
    """Whether an expression holds the coordinate, or a function that varies within a cell.

    Trial and test functions do not count.
    """
    for terminal in traverse_unique_terminals(expression):
        if isinstance(terminal, ufl.SpatialCoordinate):
            return True
        if isinstance(terminal, ufl.Coefficient) and not terminal.is_cellwise_constant():
            return True
    return False


def check_degree(degree: object, least: int, name: str) -> int:
    """A polynomial degree, or another whole number, as an `int`.

    Args:
        degree: What the user gave.
        least: The lowest that is allowed.
        name: What errors call it.

    Raises:
        InputError: If it is no whole number, or too low.
    """
    if isinstance(degree, bool) or not isinstance(degree, Integral) or int(degree) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {degree!r}.")
    return int(degree)
