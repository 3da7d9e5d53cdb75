"""Dirichlet conditions for weak functions.

A weak function has a part in the cells, and a *trace* on the facets. A condition fixes only the
trace, to the L2 projection of the given value onto each facet's polynomials. The *skeleton* is the
mesh of the facets.

DOLFINx's conditions follow the `Constant` or `Function` that they were given. Ours holds a
projection, so it projects again whenever it is used after the data of its value have changed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.calculus.projections import LocalFacetProjector
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, on_any_rank


class TraceCondition(fem.DirichletBC):
    """A condition whose values are the projection of an expression, as its data are at each use.

    Creation is collective. Its use is not, since DOLFINx's conditions may be used on one rank.

    Args:
        projector: Projects the expression onto the fixed facets.
        dofs: What `fem.dirichletbc` takes after the function: the nodes, or dofs and their space.
    """

    def __init__(self, projector: LocalFacetProjector, *dofs: object) -> None:
        # DOLFINx's `__init__` only sets `_cpp_object`, which is a property here.
        self._projector = projector
        self._condition = fem.dirichletbc(projector.projection, *dofs)

    @property
    def _cpp_object(self) -> object:
        """DOLFINx's assemblers and all the inherited methods reach the values through this."""
        self._projector.update()
        return self._condition._cpp_object

    def update_ghosts(self) -> None:
        """Give all the ranks at a facet its owner's value, even if that jumps there. Collective."""
        self._projector.update()
        self._projector.projection.x.scatter_forward()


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
    projector = LocalFacetProjector(skeleton, trace, padded, facets)
    if on_any_rank(skeleton.mesh.comm, not np.isfinite(projector.projection.x.array).all()):
        raise InputError("The boundary value is not finite. Check its expression.")

    # A node stands for one dof of each component.
    nodes = np.sort(trace.dofmap.list[facets].ravel())
    if len(fixed) == num_components:
        return TraceCondition(projector, nodes)

    # Given a list of dofs in the space and one in the function, DOLFINx takes single components.
    dofs = (nodes[:, None] * num_components + sorted(fixed)).astype(np.int32).ravel()
    return TraceCondition(projector, [dofs, dofs], trace)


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
