"""The L2 projections Q0 and Qb of a field, integrated as a load is, so that it may hold a grid."""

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


def _moments(name: str, place: Domain, vector: Expr) -> Floats:
    return integral_of(name, place, vector, fem.Constant(place.weak.mesh, 0.0)).moments()


def onto_cells(
    name: str, space: WeakSpace, mapping: MeshMapping, value: Expr, degree: int
) -> fem.Function:
    """Q0 of a value, as a vector of its components in C order. Collective.

    Args:
        name: What to call the value in errors.
        space: A weak space on the mesh.
        mapping: The shape of the mesh, with the weight of every integral.
        value: A vector or a tensor.
        degree: The degree of the polynomial on each cell.
    """
    vector = ufl.as_vector([value[i] for i in np.ndindex(value.ufl_shape)])
    place = Domain(space, mapping, space._skeleton.cells_in(None), True, len(vector), degree=degree)
    masses, moments = place.masses, _moments(name, place, vector)
    if isinstance(place.space, PatchSpace):
        basis, patches = place.space.embedding, place.space.patches
        sums = (patches.sum(transposed(basis) @ part) for part in (masses @ basis, moments))
        nodal = basis @ np.linalg.solve(*sums)[patches.of_cell]
    else:
        nodal = np.linalg.solve(masses, moments)
    function = fem.Function(place.space)
    function.x.array[:] = place.vector(nodal)
    function.x.scatter_forward()
    return function


def onto_facets(name: str, space: WeakSpace, mapping: MeshMapping, value: Expr) -> fem.Function:
    """Qb of a vector, in the trace space. Collective.

    A function that jumps between cells has the mean of its two sides, and no weight.

    Args:
        name: What to call the value in errors.
        space: A weak space of vectors.
        mapping: The shape of the mesh, with the weight of every integral.
        value: The vector.
    """
    functions = ufl.algorithms.extract_coefficients(value)
    if any(function.ufl_element() not in ufl.H1 for function in functions):
        return space.project_trace(value)
    nodes = space.trace.dofmap.list
    place = Domain(
        space, mapping, np.ones(len(nodes), dtype=bool), False, len(value), projected=True
    )
    function, values = fem.Function(space.trace), place.vector(_moments(name, place, value))
    function.x.array.reshape(-1, len(value))[nodes.ravel()] = values.reshape(-1, len(value))
    return function
