"""DOLFINx's dof transformations, applied to a stack of cell tensors.

In some elements, such as Nédélec's, the basis on an edge or a face depends on which way that edge
or face is turned in the cell. FFCx's kernels ignore this, so their tensors must be transformed
before two cells agree on the dofs that they share. FFCx is the compiler of the forms.

A cell's *orientation* is an integer whose bits tell how its edges and faces are turned. A *mixed*
element has the dofs of its sub-elements one after another. A *blocked* one repeats one element for
each component, as in a vector, with the components of each dof side by side.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.finiteelement import AbstractFiniteElement

from wg_dolfinx.assembly.arrays import Floats, Indices


class _OrientedPart(NamedTuple):
    """A simple element that needs transforming, and the dofs that it has within a larger one."""

    element: fem.FiniteElement
    dofs: slice


class DofTransformation:
    """The transformation of one function space. Creation is collective.

    Args:
        space: The function space.
        entities: For each cell that is integrated over, the cells of the space's own mesh that
            carry its dofs: one cell, or its facets if the space is on a mesh of facets. It is by
            cell and entity, and has -1 where the space does not reach.
    """

    def __init__(self, space: fem.FunctionSpace, entities: Indices) -> None:
        self._parts = list(_oriented_parts(space.ufl_element(), space.mesh))
        self._dofs_per_entity = space.dofmap.list.shape[1] * space.dofmap.bs

        topology = space.mesh.topology
        topology.create_entity_permutations()
        # The entity -1 reads the extra zero, which means no transformation.
        orientations = np.append(topology.get_cell_permutation_info(), np.uint32(0))
        self._orientations = orientations[entities]

    def applied_to_rows(self, tensors: Floats, cells: Indices) -> Floats:
        """The tensors of some cells, by cell, row and column, with their rows transformed.

        `cells` are row numbers of `entities`. A tensor's rows are the dofs of its cell's entities,
        one entity after another. The result is a copy.
        """
        by_entity = tensors.reshape(-1, self._dofs_per_entity, tensors.shape[2]).copy()
        orientations = self._orientations[cells].ravel()
        for element, dofs in self._parts:
            rows = np.ascontiguousarray(by_entity[:, dofs])
            # The components of a blocked element count as more columns.
            num_columns = rows[0].size // element.space_dimension
            # It transforms `rows` in place, each entity's by that entity's orientation.
            element.T_apply(rows.reshape(-1), orientations, num_columns)
            by_entity[:, dofs] = rows
        return by_entity.reshape(tensors.shape)


def _oriented_parts(
    element: AbstractFiniteElement, mesh: Mesh, first_dof: int = 0, copies: int = 1
) -> Iterator[_OrientedPart]:
    """Take an element apart into the simple elements that need transforming.

    DOLFINx's `T_apply` is right for simple elements only. It crashes for a mixed element, and
    takes a blocked one for a scalar one.

    Args:
        element: A Basix element: simple, mixed, or blocked as a vector's is.
        mesh: Its mesh.
        first_dof: Where its dofs start within the whole element.
        copies: How many components the blocked elements around it give it, such as 3 in a vector.
    """
    if element.is_mixed:
        for sub_element in element.sub_elements:
            yield from _oriented_parts(sub_element, mesh, first_dof)
            first_dof += sub_element.dim
    elif element.sub_elements:  # It is blocked.
        scalar = element.sub_elements[0]
        num_components = element.dim // scalar.dim  # An element's `dim` is its number of dofs.
        yield from _oriented_parts(scalar, mesh, first_dof, copies * num_components)
    else:
        simple = fem.finiteelement(mesh.topology.cell_type, element, np.float64)
        if simple.needs_dof_transformations:
            yield _OrientedPart(simple, slice(first_dof, first_dof + copies * element.dim))
