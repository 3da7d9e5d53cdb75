"""Dirichlet conditions for weak functions.

A weak function has a part in the cells, and a *trace* on the facets. A condition fixes only the
trace, to the L2 projection of the given value onto each facet's polynomials. The *skeleton* is the
mesh of the facets.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.calculus.projections import project_on_facets
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, on_any_rank


def dirichlet_condition(
    skeleton: Skeleton,
    trace: fem.FunctionSpace,
    value: object,
    on: Region,
    components: int | Sequence[int] | None,
) -> fem.DirichletBC:
    """The condition that fixes some components of a trace on some facets. Collective.

    Args:
        skeleton: The cells and their facets.
        trace: The space of the trace, of scalars or of vectors.
        value: The user's value: an entry for each fixed component, or one scalar for them all.
        on: The user's choice of facets, by tags, indices or position. `None` is the whole boundary.
        components: The index or indices of those to fix, or `None` for all.

    Raises:
        InputError: If the value is not finite or has another shape, a component does not exist,
            or there are no such facets.
    """
    num_components = trace.dofmap.bs
    fixed = _checked_components(components, num_components)
    allowed_shapes = [(len(fixed),), ()]
    given = as_expression(skeleton.mesh, value, allowed_shapes, name="The boundary value")
    # Only a whole vector can be projected. The condition never uses the zeros that fill it up.
    padded = _padded_with_zeros(given, fixed, tuple(trace.value_shape))

    facets = skeleton.facets_in(on)  # A mask of the skeleton's facets on this rank.
    projection = project_on_facets(skeleton, trace, padded, facets)
    if on_any_rank(skeleton.mesh.comm, not np.isfinite(projection.x.array).all()):
        raise InputError("The boundary value is not finite. Check its expression.")

    # A node stands for one dof of each component.
    nodes = np.sort(trace.dofmap.list[facets].ravel())
    if len(fixed) == num_components:
        return fem.dirichletbc(projection, nodes)

    # Given a list of dofs in the space and one in the function, DOLFINx takes single components.
    dofs = (nodes[:, None] * num_components + sorted(fixed)).astype(np.int32).ravel()
    return fem.dirichletbc(projection, [dofs, dofs], trace)


def _checked_components(components: int | Sequence[int] | None, count: int) -> list[int]:
    """The user's components as a list, in the user's order."""
    allowed = list(range(count))
    if components is None:
        return allowed

    chosen = np.ravel(components).tolist()
    all_exist = all(type(component) is int and component in allowed for component in chosen)
    if not chosen or not all_exist or len(set(chosen)) < len(chosen):
        raise InputError(f"components must be distinct numbers from {allowed}: {components}.")
    return chosen


def _padded_with_zeros(value: Expr, fixed: list[int], shape: tuple[int, ...]) -> Expr:
    """UFL of the trace's shape, with the value in the fixed components and 0 in the others."""
    entries = list(value) if value.ufl_shape else [value] * len(fixed)
    if shape == ():
        return entries[0]

    entry_of = dict(zip(fixed, entries, strict=True))
    return ufl.as_vector([entry_of.get(component, 0) for component in range(shape[0])])
