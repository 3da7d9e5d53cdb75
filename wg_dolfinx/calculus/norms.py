"""Norms over all ranks."""

from __future__ import annotations

import math

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.assembly.domains import moved_to, require_double_precision
from wg_dolfinx.polytopes.mesh import AnyMesh, simplices_of


def l2_norm(expression: Expr, mesh: AnyMesh, degree: int | None = None) -> float:
    """The L2 norm of a UFL expression, with a quadrature of this degree (or UFL's estimate)."""
    simplices = simplices_of(mesh)
    require_double_precision(simplices)
    expression = moved_to(simplices.ufl_domain(), ufl.as_ufl(expression), "The expression")
    square = ufl.inner(expression, expression) * ufl.dx(domain=simplices, degree=degree)
    return math.sqrt(abs(simplices.comm.allreduce(fem.assemble_scalar(compile_form(square)))))
