"""Turn the numbers, sequences and expressions that users give into UFL."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from wg_dolfinx.assembly.domains import moved_to
from wg_dolfinx.errors import InputError, collective


def as_expression(
    mesh: Mesh, value: Any, shapes: list[tuple[int, ...]], name: str, *extra: Expr
) -> Expr:
    """A user's value as UFL on this mesh. Collective.

    Numbers become constants, so that another value compiles no new form.

    Args:
        mesh: The mesh on which it will be evaluated.
        value: A number, nested sequences, UFL, or a callable that returns one of these.
        shapes: The shapes allowed. A scalar zero takes the first.
        name: What errors call the value.
        *extra: What a callable gets after the coordinate x.

    Returns:
        The expression.

    Raises:
        InputError: If it is not finite, has another shape, or holds a function on another mesh.
    """
    if callable(value) and not isinstance(value, Expr):
        with collective(mesh.comm):
            try:
                value = value(ufl.SpatialCoordinate(mesh), *extra)
            except TypeError as error:
                raise InputError(
                    f"{name} is called with UFL, so it needs ufl.sin and the like, not NumPy's. "
                    f"The call failed: {error}"
                ) from error
    try:
        expression = _convert(mesh, value)
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{name} must be finite numbers or UFL, not {value!r}.") from error
    if is_zero(expression) and not expression.ufl_shape:
        return ufl.zero(*shapes[0])
    if expression.ufl_shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "a scalar" for shape in shapes)
        raise InputError(f"{name} must be {wanted}, but has shape {expression.ufl_shape}.")
    return moved_to(mesh.ufl_domain(), expression, name)


def _convert(mesh: Mesh, value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, str | bytes):
        raise TypeError(value)
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        return ufl.as_tensor([_convert(mesh, entry) for entry in value])
    if not np.isfinite(float(value)):
        raise ValueError(value)
    return fem.Constant(mesh, float(value)) if value else ufl.zero()


def is_zero(expression: Expr) -> bool:
    """Whether an expression is literally zero."""
    return isinstance(expression, ufl.classes.Zero)


def varies_within_cells(expression: Expr) -> bool:
    """Whether an expression's data, its trial and test functions aside, vary within a cell."""
    return any(
        isinstance(terminal, ufl.SpatialCoordinate)
        or (isinstance(terminal, ufl.Coefficient) and not terminal.is_cellwise_constant())
        for terminal in traverse_unique_terminals(expression)
    )


def check_degree(degree: Any, least: int, name: str) -> int:
    """A polynomial degree, as an `int`.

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
