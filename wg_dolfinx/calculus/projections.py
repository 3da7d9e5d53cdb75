"""Compute L2 projections onto the polynomials of each cell (Q0) or of each facet (Qb).

The spaces are discontinuous, so a projection needs only a small solve in each cell or facet. The
*skeleton* is the mesh of the facets between the cells, and a *trace space* is a space on it.
"""

from __future__ import annotations

from collections.abc import Callable

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.assembly.compiling import assemble_everywhere, compile_form
from wg_dolfinx.assembly.patches import solve_mass
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError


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
    projection = fem.Function(space)
    form = moments(ufl.TestFunction(space))
    if len(form.arguments()) > 1:
        raise InputError("A trial or test function has no value to compute with. Use a Function.")
    if not form.arguments():  # UFL drops q from a form that is zero.
        return projection

    # The vector is summed over the ranks and has its ghost entries, so each cell can solve alone.
    moment_vector = assemble_everywhere(compile_form(form, [skeleton.entity_map]))
    projection.x.array[:] = solve_mass(space, moment_vector)
    return projection


def project_on_facets(
    skeleton: Skeleton, trace: fem.FunctionSpace, value: Expr, chosen: Mask | None = None
) -> fem.Function:
    """The projection Qb of a value onto a trace space. Collective.

    Args:
        skeleton: The cells and their facets.
        trace: The space to project onto.
        value: UFL on the cells.
        chosen: A mask of the skeleton's facets. Each chosen facet takes the value from one of the
            cells beside it, and the others get 0. By default, every facet takes the mean over the
            cells beside it.
    """
    skeleton.check_unmoved()
    if is_zero(value):
        return fem.Function(trace)

    ds = skeleton.cell_boundaries if chosen is None else skeleton.one_off_measure(chosen)
    projection = project(skeleton, trace, lambda q: ufl.inner(value, q) * ds)

    if chosen is None:
        # The boundaries of all the cells cover an inner facet twice, so it has got the sum of the
        # values on its two sides. `num_sides` is 2 there, and 1 on the body's boundary.
        by_node = projection.x.array.reshape(-1, trace.dofmap.bs)
        nodes_by_facet = trace.dofmap.list
        by_node[nodes_by_facet] /= skeleton.num_sides[:, None, None]
    return projection
