"""Compute L2 projections onto the polynomials of each cell (Q0) or of each facet (Qb).

The spaces are discontinuous, so a projection needs only a small solve in each cell or facet. The
*skeleton* is the mesh of the facets between the cells, and a *trace space* is a space on it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.assembly.compiling import assemble_everywhere, compile_form
from wg_dolfinx.assembly.patches import solve_mass
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.assembly.views import with_views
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
    _require_known(form)
    if not form.arguments():  # UFL drops q from a form that is zero.
        return projection

    form = map_integrands(lambda term: with_views(skeleton.mesh, term, "The value"), form)

    # The vector is summed over the ranks and has its ghost entries, so each cell can solve alone.
    moment_vector = assemble_everywhere(compile_form(form, [skeleton.entity_map]))
    projection.x.array[:] = solve_mass(space, moment_vector)
    projection.x.scatter_forward()  # A rank has only parts of its neighbours' polytopes.
    return projection


def project_on_facets(skeleton: Skeleton, trace: fem.FunctionSpace, value: Expr) -> fem.Function:
    """The projection Qb of a value, as the mean over the cells beside each facet. Collective.

    Args:
        skeleton: The cells and their facets.
        trace: The space to project onto.
        value: UFL on the cells.
    """
    skeleton.check_unmoved()
    if is_zero(value):
        return fem.Function(trace)

    projection = project(skeleton, trace, lambda q: ufl.inner(value, q) * skeleton.cell_boundaries)

    # The boundaries of all the cells cover an inner facet twice, so it has got the sum of the
    # values on its two sides. `num_sides` is 2 there, and 1 on the body's boundary.
    by_node = projection.x.array.reshape(-1, trace.dofmap.bs)
    nodes_by_facet = trace.dofmap.list
    by_node[nodes_by_facet] /= skeleton.num_sides[:, None, None]
    return projection


class LocalFacetProjector:
    """Keeps the projection Qb of a value onto some facets up to date. Creation is collective.

    Args:
        skeleton: The cells and their facets.
        trace: The space to project onto.
        value: UFL on the cells.
        chosen: A mask of the skeleton's facets. Each chosen facet takes the value from one of the
            cells beside it, and the others get 0.

    Attributes:
        projection: The result, always in the same function.
    """

    def __init__(
        self, skeleton: Skeleton, trace: fem.FunctionSpace, value: Expr, chosen: Mask
    ) -> None:
        skeleton.check_unmoved()
        self.projection = fem.Function(trace)
        self._data = Snapshot([value])
        if is_zero(value):  # It has no data, so it will never need the form.
            return

        # The measure covers the ghost facets too, so a rank needs nothing from the others. Its id
        # is always 1, so the form is compiled only once, whichever facets are chosen.
        ds = skeleton.ds(skeleton.any_side(chosen), subdomains=[])
        moments = ufl.inner(value, ufl.TestFunction(trace)) * ds
        _require_known(moments)
        self._moments = compile_form(moments, [skeleton.entity_map])
        self._project()
        self.projection.x.scatter_forward()  # Two ranks may have taken a facet's two sides.

    def update(self) -> None:
        """Project again if a constant or function in the value has changed on this rank."""
        if self._data.changed():
            self._project()
            self._data.update()

    def _project(self) -> None:
        moments = np.zeros_like(self.projection.x.array)  # To make a DOLFINx vector is collective.
        fem.assemble_vector(moments, self._moments)
        self.projection.x.array[:] = solve_mass(self.projection.function_space, moments)


def _require_known(moments: ufl.Form) -> None:
    if len(moments.arguments()) > 1:
        raise InputError("A trial or test function has no value to compute with. Use a Function.")
