"""The L2 projections of a field onto the cells (Q0) and onto the facets (Qb), for initial data.

The field is integrated as a load is, rather than by a compiled form. So it may have a peak that is
narrower than a cell, or hold data on a grid, and a form could do neither.

A field's *moments* are its integrals against the basis functions. The projection solves with each
cell's or facet's mass matrix for them. The bases are Lagrange ones, so the solution is the values
at the nodes. All integrals have the geometry's *weight*, such as 2πr in a body of revolution.

There are two special cases. A polytope is stored as several simplices, which share one polynomial,
so their equations are summed. And a field that may jump across facets gets its Qb from
`WeakSpace.project_trace` instead, without the weight.
"""

from __future__ import annotations

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.mapping import MeshMapping
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.viscoelastic.loads.space.compiled import integral_of
from wg_dolfinx.viscoelastic.loads.space.domain import Domain


def onto_cells(
    name: str, space: WeakSpace, mapping: MeshMapping, value: Expr, degree: int
) -> fem.Function:
    """Q0 of a value, as a vector of its components in C order. Collective.

    Args:
        name: What to call the value in errors.
        space: The weak Galerkin space. It gives the mesh, but the result is not in it.
        mapping: The shape of the mesh, with the weight of every integral.
        value: A vector or a tensor.
        degree: The degree of the polynomial on each cell.
    """
    flattened = ufl.as_vector([value[component] for component in np.ndindex(value.ufl_shape)])
    all_cells = space._skeleton.cells_in(None)  # A mask of the owned simplices, all true.
    # A `Domain` is the cells or facets to integrate over, for a field of `width` components.
    domain = Domain(space, mapping, all_cells, on_cells=True, width=len(flattened), degree=degree)

    # `domain.masses` is (simplex, node, node). The moments and `at_nodes` are (simplex, node,
    # component). All three cover only the simplices that this rank owns.
    moments = _moments(name, domain, flattened)
    # `domain.space` is the result's space. It is a `PatchSpace` if the cells are polytopes.
    if isinstance(domain.space, PatchSpace):
        at_nodes = _solve_on_polytopes(domain.space, domain.masses, moments)
    else:
        at_nodes = np.linalg.solve(domain.masses, moments)

    function = fem.Function(domain.space)
    # `domain.vector` puts the values in the order of the dofs, with zeros in the ghost cells, which
    # the scatter then fills.
    function.x.array[:] = domain.vector(at_nodes)
    function.x.scatter_forward()
    return function


def _solve_on_polytopes(space: PatchSpace, masses: Floats, moments: Floats) -> Floats:
    """The projection that is one polynomial on each patch: the simplices of one polytope.

    The mass matrices, the moments and the result are all in the Lagrange basis of each simplex.
    """
    patches = space.patches
    basis = space.embedding  # (simplex, Lagrange node, basis function of the patch)
    # With B for `basis`, solve (Σ Bᵀ M B) c = Σ Bᵀ moments. `patches.sum` is that Σ over the
    # simplices of each patch, so it turns the first axis from simplex to patch.
    patch_masses = patches.sum(transposed(basis) @ (masses @ basis))
    patch_moments = patches.sum(transposed(basis) @ moments)
    coefficients = np.linalg.solve(patch_masses, patch_moments)  # (patch, function, component)
    return basis @ coefficients[patches.of_cell]  # `of_cell` is the patch of each simplex.


def onto_facets(name: str, space: WeakSpace, mapping: MeshMapping, value: Expr) -> fem.Function:
    """Qb of a vector field, in `space.trace`, which has a polynomial on each facet. Collective.

    If the field holds a function whose element is not continuous, it may have two values on a
    facet. Then `space.project_trace` projects their mean instead, without the geometry's weight.

    Args:
        name: What to call the value in errors.
        space: The weak Galerkin space of a vector field.
        mapping: The shape of the mesh, with the weight of every integral.
        value: The field.
    """
    functions = ufl.algorithms.extract_coefficients(value)
    may_jump = any(function.ufl_element() not in ufl.H1 for function in functions)
    if may_jump:
        return space.project_trace(value)

    width = len(value)
    nodes = space.trace.dofmap.list  # (facet, node), for the owned facets and then the ghosts.
    all_facets = np.ones(len(nodes), dtype=bool)
    domain = Domain(space, mapping, all_facets, on_cells=False, width=width, projected=True)
    moments = _moments(name, domain, value)  # (owned facet, node, component)
    # With `projected`, `domain.vector` also solves with each facet's mass matrix, and fills in the
    # ghosts. It gives 0 on a facet with no mass, as on the axis of a body of revolution.
    at_nodes = domain.vector(moments)  # Flat, in the order (facet, node, component).

    projection = fem.Function(space.trace)
    dofs = projection.x.array.reshape(-1, width)  # A view, as (node of the space, component).
    dofs[nodes.ravel()] = at_nodes.reshape(-1, width)
    return projection


def _moments(name: str, domain: Domain, vector: Expr) -> Floats:
    """The integrals against the basis, by cell or facet, basis function and component."""
    # `integral_of` serves loads, so it asks for the constant that stands for the time in them.
    unused_time = fem.Constant(domain.weak_space.mesh, 0.0)
    return integral_of(name, domain, vector, unused_time).moments()
