"""Norms over all ranks."""

from __future__ import annotations

import math

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.assembly.domains import moved_to, require_double_precision
from wg_dolfinx.assembly.views import with_views
from wg_dolfinx.polytopes.mesh import AnyMesh, simplices_of


def l2_norm(expression: Expr, mesh: AnyMesh, degree: int | None = None) -> float:
    """The L2 norm of a UFL expression, over all ranks. Collective.

    Args:
        expression: UFL of any shape, such as a `Function` less an exact solution. On a
            submesh it may hold functions of the parent.
        mesh: The mesh or the `PolytopalMesh` to integrate over.
        degree: The degree of the quadrature. By default, UFL's estimate.

    Returns:
        The norm, the same on every rank.

    Raises:
        InputError: If the mesh is in single precision, or a function lives on another mesh or on
            the facets.

    Example:
        >>> from mpi4py import MPI
        >>> import wg_dolfinx as wg
        >>> round(wg.l2_norm(1, wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [2, 2]], 1)), 10)
        2.0
    """
    simplices = simplices_of(mesh)
    require_double_precision(simplices)

    # The expression may use the coordinates of another mesh of the same body.
    expression = moved_to(simplices.ufl_domain(), ufl.as_ufl(expression), "The expression")
    expression = with_views(simplices, expression, "The expression")
    square = ufl.inner(expression, expression) * ufl.dx(domain=simplices, degree=degree)

    local_integral = fem.assemble_scalar(compile_form(square))
    integral = simplices.comm.allreduce(local_integral)
    return math.sqrt(abs(integral))  # Rounding can leave an integral of 0 slightly negative.
