"""The L2 projections Q0 and Qb, as computed functions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.assembly.compiling import assemble_everywhere, compile_form
from wg_dolfinx.assembly.patches import solve_mass
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError, on_any_rank


def project(
    skeleton: Skeleton, space: fem.FunctionSpace, moments: Callable[[Expr], ufl.Form]
) -> fem.Function:
    """The function p with (p, q) = moments(q) for all q. Collective.

    Args:
        skeleton: The cells and their facets.
        space: The space of p and q: discontinuous Lagrange, on the cells or on the facets.
        moments: Gives the linear form for a test function.

    Raises:
        InputError: If the form has another trial or test function.
    """
    function, form = fem.Function(space), moments(ufl.TestFunction(space))
    if len(form.arguments()) > 1:
        raise InputError("A trial or test function has no value to compute with. Use a Function.")
    if form.arguments():  # UFL drops q from a form that is zero.
        vector = assemble_everywhere(compile_form(form, [skeleton.entity_map]))
        function.x.array[:] = solve_mass(space, vector)
    return function


def project_on_facets(
    skeleton: Skeleton, trace: fem.FunctionSpace, value: Expr, chosen: Mask | None = None
) -> fem.Function:
    """Qb value on the chosen facets, or its mean over both sides on all facets."""
    skeleton.check_unmoved()
    if is_zero(value):
        return fem.Function(trace)
    ds = skeleton.cell_boundaries if chosen is None else skeleton.one_off_measure(chosen)
    function = project(skeleton, trace, lambda q: ufl.inner(value, q) * ds)
    if chosen is None:
        by_node = function.x.array.reshape(-1, trace.dofmap.bs)
        by_node[trace.dofmap.list] /= skeleton.num_sides[:, None, None]
    return function


def boundary_condition(
    skeleton: Skeleton, trace: fem.FunctionSpace, value: Expr, on: Region, components: list[int]
) -> fem.DirichletBC:
    """The condition that fixes some components of a trace to Qb value. Collective.

    Args:
        skeleton: The cells and their facets.
        trace: The space of the trace.
        value: UFL of the trace's whole shape.
        on: The facets.
        components: Those to fix.

    Raises:
        InputError: If the value is not finite, or there are no such facets.
    """
    chosen = skeleton.facets_in(on)
    function = project_on_facets(skeleton, trace, value, chosen)
    if on_any_rank(skeleton.mesh.comm, not np.isfinite(function.x.array).all()):
        raise InputError("The boundary value is not finite. Check its expression.")
    nodes = np.sort(trace.dofmap.list[chosen].ravel())
    if len(components) == trace.dofmap.bs:
        return fem.dirichletbc(function, nodes)
    # This signature of dirichletbc takes scalar dofs, so any set of components fits.
    dofs = (nodes[:, None] * trace.dofmap.bs + sorted(components)).astype(np.int32).ravel()
    return fem.dirichletbc(function, [dofs, dofs], trace)
