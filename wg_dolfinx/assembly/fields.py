"""Where the dofs of a function space lie, seen from the patches of the integration mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from dolfinx.mesh import EntityMap, Mesh
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed, unrolled
from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.assembly.reference import unit_mass
from wg_dolfinx.assembly.topology import cell_facets, num_local
from wg_dolfinx.errors import InputError


class Field:
    """A function space on the patches' mesh, on a submesh of its cells, or on its facets.

    A patch is a cell, or the simplices of one polytope. Its unknowns are the DOLFINx dofs of its
    cells in turn. But a *modal* field, one in a `PatchSpace`, has one polynomial on each patch,
    and its unknowns are the coefficients of that polynomial, numbered patch by patch.

    Args:
        space: The function space.
        patches: The patches of the mesh that is integrated over.
        entity_maps: Must link the two meshes, if they differ.

    Raises:
        InputError: If no entity map links them.

    Attributes:
        nodes: The blocked dofs of each owned cell (of its facets in turn, for a facet space),
            and -1 where the space does not reach.
        counts: How many scalar dofs each patch has.
    """

    def __init__(
        self, space: fem.FunctionSpace, patches: Patches, entity_maps: Sequence[EntityMap] = ()
    ) -> None:
        mesh = patches.mesh
        self.space, self.patches = space, patches
        self.block_size = space.dofmap.bs
        self.size = num_local(space.dofmap.index_map) * space.dofmap.index_map_bs
        self.on_facets = space.mesh.topology.dim == mesh.topology.dim - 1
        self.modal = isinstance(space, PatchSpace)
        owned = np.arange(len(patches.of_cell), dtype=np.int32)[:, None]
        self.entities = cell_facets(mesh) if self.on_facets else owned
        if space.mesh is not mesh:
            self.entities = _to_submesh(self.entities, mesh, space.mesh, entity_maps)
        self.per_entity = space.dofmap.list.shape[1] * self.block_size
        absent = np.full((1, space.dofmap.list.shape[1]), -1, dtype=np.int32)
        nodes = np.concatenate([space.dofmap.list, absent])[self.entities]
        self.nodes = nodes.reshape(len(nodes), nodes.shape[1] * nodes.shape[2])
        present = patches.sum((self.entities >= 0).sum(axis=1, dtype=float)).astype(int)
        self.counts = self.per_entity * (np.ones_like(present) if self.modal else present)
        self._turned = []
        if space.element.needs_dof_transformations:
            self._turned = list(_turned_parts(space.ufl_element(), space.mesh))
            space.mesh.topology.create_entity_permutations()
            info = np.append(space.mesh.topology.get_cell_permutation_info(), np.uint32(0))
            self._orientations = info[self.entities]

    @cached_property
    def index_map(self) -> IndexMap:
        """The ranks' shares of the blocked unknowns. Collective."""
        if not self.modal:
            return self.space.dofmap.index_map
        return IndexMap(self.patches.mesh.comm, len(self.patches) * self.nodes.shape[1])

    @cached_property
    def expansion(self) -> sparse.csr_array:
        """The matrix that takes the unknowns of a modal field to its DOLFINx dofs."""
        every = np.arange(len(self.patches))
        groups = [(every, self.patch_dofs(every))] if len(every) else []
        return self.embedding(groups, len(every) * self.per_entity)

    def patch_nodes(self, patches: Indices) -> Indices:
        """The blocked unknowns of patches with equal counts, a row for each."""
        if self.modal:
            return unrolled(patches[:, None], self.nodes.shape[1])
        nodes = self.nodes[self.patches.cells(patches)[0]]
        return nodes[nodes >= 0].reshape(len(patches), -1)

    def patch_dofs(self, patches: Indices) -> Indices:
        """The scalar unknowns of patches with equal counts, a row for each."""
        return unrolled(self.patch_nodes(patches), self.block_size)

    def slots(self, patches: Indices) -> Indices:
        """For each cell of these patches, where its entities' dofs start in the patch, or -1."""
        cells, _ = self.patches.cells(patches)
        present = self.entities[cells] >= 0
        if self.modal:
            return np.zeros(present.shape, dtype=np.int64)
        running = (np.cumsum(present).reshape(present.shape) - 1) * self.per_entity
        return np.where(present, running % max(self.counts[patches[0]], 1), -1)

    def to_patch_basis(self, tensors: Floats, cells: Indices) -> Floats:
        """Change the first index of cell tensors from the reference basis to the patch's."""
        if self.modal:
            embedding = self.space.embedding[cells]
            by_node = tensors.reshape(len(cells), embedding.shape[1], -1)
            return (transposed(embedding) @ by_node).reshape(tensors.shape)
        if not self._turned:
            return tensors
        by_entity = tensors.reshape(-1, self.per_entity, tensors.shape[2]).copy()
        for element, rows in self._turned:
            part = np.ascontiguousarray(by_entity[:, rows])
            # The components of a blocked element count as more columns.
            columns = part[0].size // element.space_dimension
            element.T_apply(part.reshape(-1), self._orientations[cells].ravel(), columns)
            by_entity[:, rows] = part
        return by_entity.reshape(tensors.shape)

    def embedding(self, groups: Sequence[tuple[Indices, Indices]], width: int) -> sparse.csr_array:
        """The matrix that takes patch values of a cell-local field to its DOLFINx dofs.

        Each group has patches, and for each of their dofs its place among `width` values.
        """
        rows, columns, values = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
        for patches, places in groups:
            if self.modal:
                cells, positions = self.patches.cells(patches)
                dofs = unrolled(self.nodes[cells], self.block_size)
                entries = np.broadcast_arrays(
                    dofs.reshape(len(cells), -1, 1, self.block_size),
                    places[positions].reshape(len(cells), 1, -1, self.block_size),
                    self.space.embedding[cells][..., None],
                )
            else:
                entries = (self.patch_dofs(patches), places, np.ones(places.shape))
            for found, entry in zip((rows, columns, values), entries, strict=True):
                found.append(entry.ravel())
        indices = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), indices), shape=(self.size, width))

    def coefficients(self, embedding: sparse.csr_array, dofs: Floats) -> Floats:
        """The patch values that `embedding` takes to these dofs."""
        if self.modal:
            # The patch basis is orthonormal, so its coefficients are moments.
            mass = self.patches.cell_volumes[:, None, None] * unit_mass(
                self.space.element.basix_element
            )
            moments = np.zeros((len(dofs) // self.block_size, self.block_size))
            moments[self.nodes] = mass @ dofs.reshape(moments.shape)[self.nodes]
            dofs = moments.ravel()
        return embedding.T @ dofs


def group_by_counts(fields: Sequence[Field], patches: Indices) -> list[Indices]:
    """Split patches into groups within which every field has the same number of dofs."""
    if not len(patches):
        return []
    counts = np.array([field.counts[patches] for field in fields])
    order = np.lexsort(counts)
    changes = np.flatnonzero(np.diff(counts[:, order], axis=1).any(axis=0)) + 1
    return np.split(patches[order], changes)


def _turned_parts(
    element: Any, mesh: Mesh, start: int = 0, copies: int = 1
) -> Iterator[tuple[fem.FiniteElement, slice]]:
    """The simple elements within one whose basis depends on a cell's orientation, with their dofs.

    DOLFINx's `T_apply` is right for simple elements only. It crashes for a mixed element, and
    takes a blocked one for a scalar one.
    """
    if element.is_mixed:
        for part in element.sub_elements:
            yield from _turned_parts(part, mesh, start)
            start += part.dim
    elif element.sub_elements:
        scalar = element.sub_elements[0]
        yield from _turned_parts(scalar, mesh, start, copies * element.dim // scalar.dim)
    else:
        simple = fem.finiteelement(mesh.topology.cell_type, element, np.float64)
        if simple.needs_dof_transformations:
            yield simple, slice(start, start + copies * element.dim)


def _to_submesh(
    entities: Indices, mesh: Mesh, submesh: Mesh, entity_maps: Sequence[EntityMap]
) -> Indices:
    parent, child = mesh.topology._cpp_object, submesh.topology._cpp_object
    for entity_map in entity_maps:
        ends = (entity_map._cpp_object.topology, entity_map._cpp_object.sub_topology)
        if ends in ((parent, child), (child, parent)):
            mapped = entity_map.sub_topology_to_topology(entities.ravel(), ends[0] is parent)
            return mapped.reshape(entities.shape)
    raise InputError("A field lives on another mesh. Pass its EntityMap in entity_maps.")
