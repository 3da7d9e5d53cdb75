"""Where the dofs of a function space lie, seen from the patches of the mesh of integration.

A *patch* is one cell, or the simplices that make up one polytope. Tensors are computed by cell and
assembled by patch, so a `Field` relates two sets of numbers: DOLFINx's *dofs*, and the *unknowns*
of the patches. There are two cases:

- In an ordinary space, the unknowns are the dofs. A patch lists those of its cells, cell by cell.
- A *modal* field, which is one in a `PatchSpace`, has one polynomial on each patch. Its unknowns
  are the coefficients in a basis that is orthonormal in L2 on the patch, numbered patch by patch.
  Its dofs are that polynomial's values in a discontinuous Lagrange space on the cells. So a whole
  patch has as many unknowns as one cell has dofs.

Dofs and unknowns have this rank's own numbers, and the component runs fastest among them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from dolfinx.mesh import EntityMap, Mesh
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed, unrolled
from wg_dolfinx.assembly.orientation import DofTransformation
from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.assembly.reference import unit_mass
from wg_dolfinx.assembly.topology import cell_facets, from_owners, num_local, with_ghosts
from wg_dolfinx.errors import InputError

# MPI's tag for the messages with which DOLFINx sets up an index map. Any number will do.
_MESSAGE_TAG = 1202


class Field:
    """A function space on the patches' mesh, on a submesh of its cells, or on its facets.

    A cell's *entities* are the cells of the space's own mesh that carry its dofs. So a triangle has
    three in a space on facets, and one in any other space. A *node* is a blocked dof: it stands for
    one scalar dof for each component.

    To assemble by patch, `to_patch_basis` converts each cell's tensor, `slots` places it in its
    patch's tensor, and `patch_dofs` numbers that one's rows. To pass between unknowns and a DOLFINx
    function, the matrix from the method `embedding` goes one way, and `coefficients` goes back.

    Args:
        space: The function space.
        patches: The patches of the mesh that is integrated over.
        entity_maps: Must link the two meshes, if they differ.

    Attributes:
        size: How many scalar dofs this rank holds, ghosts included.
        block_size: How many components a node has.
        on_facets: Whether the space lives on a mesh of facets.
        modal: Whether it has one polynomial on each patch.
        entities: Their numbers in the space's own mesh, by owned cell and entity. An entity that
            a submesh lacks has the number -1.
        per_entity: How many scalar dofs one entity has.
        per_cell: How many scalar dofs all the entities of a cell have.
        nodes: By owned cell, the numbers of the nodes of its entities, one entity after another.
            They are -1 for an entity that is lacking.
        counts: How many scalar unknowns each patch has.

    Raises:
        InputError: If no entity map links the two meshes.
    """

    def __init__(
        self, space: fem.FunctionSpace, patches: Patches, entity_maps: Sequence[EntityMap] = ()
    ) -> None:
        self.space = space
        self.patches = patches
        self.block_size = space.dofmap.bs
        self.size = num_local(space.dofmap.index_map) * space.dofmap.index_map_bs
        self.on_facets = space.mesh.topology.dim == patches.mesh.topology.dim - 1
        self.modal = isinstance(space, PatchSpace)

        self.entities = self._find_entities(entity_maps)
        self.per_entity = space.dofmap.list.shape[1] * self.block_size
        self.per_cell = self.entities.shape[1] * self.per_entity
        self.nodes = self._find_nodes()
        self.counts = self._count_unknowns()

        # Elements such as Nédélec's have a basis that depends on how edges and faces are turned.
        self._transformation = None
        if space.element.needs_dof_transformations:
            self._transformation = DofTransformation(space, self.entities)

    def _find_entities(self, entity_maps: Sequence[EntityMap]) -> Indices:
        mesh = self.patches.mesh
        if self.on_facets:
            entities = cell_facets(mesh)
        else:
            num_owned_cells = len(self.patches.of_cell)
            # (cell, entity). Each cell is its own single entity.
            entities = np.arange(num_owned_cells, dtype=np.int32)[:, None]
        if self.space.mesh is mesh:
            return entities
        return _in_submesh(entities, mesh, self.space.mesh, entity_maps)

    def _find_nodes(self) -> Indices:
        dofmap = self.space.dofmap.list  # (entity, node of the entity)
        # The entity -1 reads this extra row.
        absent = np.full((1, dofmap.shape[1]), -1, dtype=np.int32)
        nodes = np.concatenate([dofmap, absent])[self.entities]
        num_cells, entities_per_cell, nodes_per_entity = nodes.shape
        return nodes.reshape(num_cells, entities_per_cell * nodes_per_entity)

    def _count_unknowns(self) -> Indices:
        if self.modal:
            return np.full(len(self.patches), self.per_entity)
        # A dof that two entities share is counted for each, as it is listed for each in `nodes`.
        entities_per_cell = (self.entities >= 0).sum(axis=1, dtype=float)
        entities_per_patch = self.patches.sum(entities_per_cell).astype(int)
        return self.per_entity * entities_per_patch

    def _basis_at_nodes(self, cells: Indices) -> Floats:
        """A modal field's scalar basis on the cells' patches, by cell, node and basis function."""
        # `PatchSpace.embedding` is a dense table of values, not the matrix of `Field.embedding`.
        return self.space.embedding[cells]

    @cached_property
    def index_map(self) -> IndexMap:
        """The ranks' shares of the blocked unknowns. Collective."""
        if not self.modal:
            return self.space.dofmap.index_map
        # A patch's polynomial has as many coefficients as one cell has nodes.
        per_patch = self.nodes.shape[1]
        ghosts = self.patches.ghosts
        return IndexMap(
            self.patches.mesh.comm,
            len(self.patches) * per_patch,
            unrolled(ghosts.numbers, per_patch).astype(np.int64),
            np.repeat(ghosts.owners, per_patch),
            _MESSAGE_TAG,
        )

    @cached_property
    def expansion(self) -> sparse.csr_array:
        """The matrix that takes the unknowns of a modal field to its DOLFINx dofs. Collective."""
        patches = np.arange(len(self.patches))
        # All the patches form one group, whose unknowns lie at their own numbers.
        groups = [(patches, self.patch_dofs(patches))] if len(patches) else []
        num_unknowns = num_local(self.index_map) * self.block_size
        return self.embedding(groups, width=num_unknowns) + self._ghost_expansion(num_unknowns)

    def _ghost_expansion(self, width: int) -> sparse.csr_array:
        """The rows of `expansion` for the ghost cells, which dS integrals reach. Collective."""
        topology = self.patches.mesh.topology
        ghost_cells = slice(len(self.nodes), None)
        basis = with_ghosts(topology.index_map(topology.dim), self.space.embedding)[ghost_cells]
        if not len(basis):
            return sparse.csr_array((self.size, width))

        # The unknowns of the other ranks' patches follow those of this rank's own.
        patch_of_cell = len(self.patches) + self.patches.ghosts.of_cell
        nodes = self.space.dofmap.list[ghost_cells]
        rows, columns, values = self._modal_entries(nodes, self.patch_dofs(patch_of_cell), basis)
        indices = (rows.ravel(), columns.ravel())
        return sparse.csr_array((values.ravel(), indices), shape=(self.size, width))

    def modal_unknowns(self, dofs: Floats) -> Floats:
        """The unknowns and ghosts whose `expansion` is nearest to some dofs in L2. Collective."""
        by_node = self.coefficients(self.expansion, dofs).reshape(-1, self.block_size)
        return from_owners(self.index_map, by_node).ravel()

    def patch_dofs(self, patches: Indices) -> Indices:
        """The numbers of the scalar unknowns of some patches, by patch and unknown.

        The patches must all have the same number of unknowns.
        """
        # `unrolled(blocks, n)` replaces each block b by its n scalars: b n, b n + 1, and so on.
        if self.modal:  # Patch p has the single block p, which holds all its unknowns.
            return unrolled(patches[:, None], self.per_entity)
        # The patches' cells, and for each cell the position of its patch in `patches`.
        cells, _ = self.patches.cells(patches)
        nodes = self.nodes[cells]  # (cell, node)
        # The cells come patch by patch, and each patch has equally many nodes that are not lacking.
        by_patch = nodes[nodes >= 0].reshape(len(patches), -1)  # (patch, node)
        return unrolled(by_patch, self.block_size)

    def slots(self, patches: Indices) -> Indices:
        """Where each entity's dofs start among the unknowns of its patch.

        With 2 dofs on each facet, a triangle that is a patch of its own has the slots [0, 2, 4].

        Args:
            patches: Patches that all have the same number of unknowns.

        Returns:
            By cell of these patches, and entity. It has -1 for an entity that is lacking.
        """
        cells, _ = self.patches.cells(patches)
        present = self.entities[cells] >= 0  # (cell, entity)
        if self.modal:  # All the cells of a patch have the same unknowns.
            return np.zeros(present.shape, dtype=np.int64)

        # Count through the entities of all the patches. They have equally many unknowns, so the
        # remainder starts the count again at each patch. Two patches of one triangle, with 2 dofs
        # on each facet, have the running starts 0, 2, 4, 6, 8, 10, or modulo 6: 0, 2, 4, 0, 2, 4.
        entities_before = np.cumsum(present).reshape(present.shape) - 1
        unknowns_per_patch = max(self.counts[patches[0]], 1)  # Not 0, since it divides.
        starts = (entities_before * self.per_entity) % unknowns_per_patch
        return np.where(present, starts, -1)

    def to_patch_basis(self, tensors: Floats, cells: Indices) -> Floats:
        """Change the rows of cell tensors from the reference element's basis to the patch's.

        Args:
            tensors: By cell, row and column. The rows are the cell's `per_cell` scalar dofs.
            cells: The cell of each tensor.

        Returns:
            Tensors of the same shape. For a modal field the rows are now the patch's unknowns. For
            any other they are still the cell's dofs, but oriented as in the mesh.
        """
        if self.modal:
            basis = self._basis_at_nodes(cells)  # (cell, node, basis function)
            # (cell, node, component × column). Each component changes by the same scalar basis.
            by_node = tensors.reshape(len(cells), basis.shape[1], -1)
            return (transposed(basis) @ by_node).reshape(tensors.shape)
        if self._transformation is not None:
            return self._transformation.applied_to_rows(tensors, cells)
        return tensors

    def embedding(self, groups: Sequence[tuple[Indices, Indices]], width: int) -> sparse.csr_array:
        """The matrix that takes this field's unknowns to DOLFINx's dofs, from any layout.

        The unknowns may lie anywhere in a longer vector, which may hold other things too. No two
        patches may share an unknown, so the field must be discontinuous.

        Args:
            groups: Pairs `(patches, places)`, for patches with the same number of unknowns.
                `places` tells where those unknowns lie in the vector, by patch and unknown.
            width: The length of the vector.
        """
        # The empty arrays serve a rank with no cells.
        rows = [np.zeros(0, dtype=int)]
        columns = [np.zeros(0, dtype=int)]
        values = [np.zeros(0)]
        for patches, places in groups:
            group_rows, group_columns, group_values = self._embedding_entries(patches, places)
            rows.append(group_rows.ravel())
            columns.append(group_columns.ravel())
            values.append(group_values.ravel())

        indices = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), indices), shape=(self.size, width))

    def _embedding_entries(self, patches: Indices, places: Indices) -> tuple[np.ndarray, ...]:
        """The rows, the columns and the values that one group adds to `embedding`."""
        if not self.modal:  # Each dof is a copy of one unknown. All three are (patch, unknown).
            return self.patch_dofs(patches), places, np.ones(places.shape)

        cells, patch_of_cell = self.patches.cells(patches)
        basis = self._basis_at_nodes(cells)
        return self._modal_entries(self.nodes[cells], places[patch_of_cell], basis)

    def _modal_entries(
        self, nodes: Indices, unknowns: Indices, basis: Floats
    ) -> tuple[np.ndarray, ...]:
        """The rows, the columns and the values that some cells add to a modal field's embedding.

        Args:
            nodes: By cell and node.
            unknowns: Those of each cell's patch, by cell and basis function × component.
            basis: By cell, node and basis function.
        """
        dofs = unrolled(nodes, self.block_size)  # (cell, node × component)
        # A dof takes the value of each basis function at its node, times the coefficient of that
        # function for the same component. The axes are (cell, node, basis function, component).
        rows = dofs.reshape(len(nodes), -1, 1, self.block_size)
        columns = unknowns.reshape(len(nodes), 1, -1, self.block_size)
        values = basis[..., None]  # The same for all components.
        return np.broadcast_arrays(rows, columns, values)

    def coefficients(self, embedding: sparse.csr_array, dofs: Floats) -> Floats:
        """The way back from DOLFINx's dofs to a vector of unknowns.

        If the dofs of a modal field are not one polynomial on each patch, they are projected in L2.

        Args:
            embedding: The matrix for that vector's layout, from the method `embedding`.
            dofs: The values of a function in this space.
        """
        if not self.modal:  # The embedding only moves entries, so its transpose moves them back.
            return embedding.T @ dofs

        # A patch's basis is orthonormal, so the coefficients are the integrals against it. They
        # are Eᵀ M u, with the embedding E, the Lagrange mass matrix M, and the dofs u.
        reference_mass = unit_mass(self.space.element.basix_element)  # For a cell of volume 1.
        masses = self.patches.cell_volumes[:, None, None] * reference_mass  # (cell, node, node)
        by_node = dofs.reshape(-1, self.block_size)  # (node, component)
        moments = np.zeros(by_node.shape)
        # Both sides are (cell, node, component). Cells share no nodes, so nothing needs adding up.
        moments[self.nodes] = masses @ by_node[self.nodes]
        return embedding.T @ moments.ravel()


def group_by_counts(fields: Sequence[Field], patches: Indices) -> list[Indices]:
    """Split patches into groups within which every field has the same number of unknowns."""
    if not len(patches):
        return []
    counts = np.array([field.counts[patches] for field in fields])  # (field, patch)
    order = np.lexsort(counts)  # Patches with the same column of counts become neighbours.
    next_differs = np.diff(counts[:, order], axis=1).any(axis=0)
    return np.split(patches[order], np.flatnonzero(next_differs) + 1)


def _in_submesh(
    entities: Indices, mesh: Mesh, submesh: Mesh, entity_maps: Sequence[EntityMap]
) -> Indices:
    """The numbers that some cells or facets of `mesh` have in `submesh`, or -1 if it lacks them."""
    source = mesh.topology._cpp_object
    target = submesh.topology._cpp_object
    for entity_map in entity_maps:
        parent = entity_map._cpp_object.topology
        child = entity_map._cpp_object.sub_topology
        # The mesh that is integrated over may be either end of the map.
        if (parent, child) in ((source, target), (target, source)):
            # The map runs from child to parent, or backwards if its second argument is true.
            from_parent = parent is source
            mapped = entity_map.sub_topology_to_topology(entities.ravel(), from_parent)
            return mapped.reshape(entities.shape)
    raise InputError(
        "A field lives on another mesh, which nothing in entity_maps links directly to that of "
        "the local fields. Pass its EntityMap, or leave the fields of one mesh out of `local`."
    )
