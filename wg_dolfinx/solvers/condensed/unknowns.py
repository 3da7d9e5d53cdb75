"""One vector for all the fields of a block system, and its link to functions and forms.

A *local* field is eliminated cell by cell before the solve. The others are *global*, and their
unknowns are called *shared*. A field is known by its number, and `system.local` and `system.shared`
list the numbers of each kind. A rank's vector has the unknowns of each global field in turn, and
then those of each local field. Ghosts are included. For two global fields and one local one:

    field:    shared[0]       shared[1]       local[0]
    entries:  owned, ghosts | owned, ghosts | owned, ghosts
                                            ^ num_shared

A field's unknowns are DOLFINx's dofs, unless the field is *modal*. A modal field has one polynomial
on each *polytope*, which is a union of the mesh's simplices. Its unknowns are that polynomial's
coefficients in an orthonormal basis. With the field's matrix `expansion`, called E here,

    dofs = E unknowns,        load on the unknowns = Eᵀ load on the dofs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.assembly.topology import num_local
from wg_dolfinx.calculus.dirichlet import TraceCondition
from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.distribution import Distribution


class BoundaryValues(NamedTuple):
    """The unknowns that Dirichlet conditions fix, ghosts included, and the value of each."""

    fixed: Indices
    values: Floats

    def homogeneous(self) -> BoundaryValues:
        """The same unknowns, fixed at zero."""
        return BoundaryValues(self.fixed, np.zeros_like(self.values))


class Unknowns:
    """The layout of the vector. Creation and every method but `of_patches` are collective.

    `load`, `boundary_values` and `read` turn forms, conditions and functions into entries of the
    vector. `write` copies a solution back to functions. Lists of forms or functions go by the
    fields' numbers, and not by their order in the vector.

    Args:
        system: The fields, and which of them are local.
        entity_maps: The links between their meshes.

    Attributes:
        fields: Where each field's dofs lie.
        size: The length of a vector.
        num_shared: How many of its entries, the first ones, belong to global fields.
        owned: Which entries this rank owns.
        block_size: The greatest common divisor of the global fields' components per node.
        distribution: The numbering of the shared unknowns over all ranks.
    """

    def __init__(self, system: BlockSystem, entity_maps: Sequence[EntityMap]) -> None:
        self._system = system
        self.fields = [Field(space, system.patches, entity_maps) for space in system.spaces]
        block_sizes = [space.dofmap.index_map_bs for space in system.spaces]

        self._slices: dict[int, slice] = {}  # Each field's entries.
        self.size = 0
        owned = []
        for number in system.shared + system.local:
            index_map = self.fields[number].index_map
            count = num_local(index_map) * block_sizes[number]  # Owned unknowns and ghosts.
            num_owned = index_map.size_local * block_sizes[number]
            owned.append(np.arange(count) < num_owned)
            self._slices[number] = slice(self.size, self.size + count)
            self.size += count
        self.owned = np.concatenate(owned)
        self.num_shared = self._slices[system.local[0]].start  # Where the local fields begin.

        # `Distribution` numbers the unknowns in blocks of one size. For fields with 4 and with 2
        # components, that size is 2, and their nodes have 2 blocks and 1 block.
        self.block_size = math.gcd(*(block_sizes[number] for number in system.shared))
        maps_and_blocks_per_node = [
            (self.fields[number].index_map, block_sizes[number] // self.block_size)
            for number in system.shared
        ]
        self.distribution = Distribution(
            system.mesh.comm, maps_and_blocks_per_node, self.block_size
        )

    def of_patches(self, field_numbers: Sequence[int], patches: Indices) -> Indices:
        """Where the unknowns of some fields lie in the vector, by patch and unknown.

        A patch is a cell, or the simplices of one polytope. The given patches must all have the
        same number of unknowns.
        """
        # Each array is (patch, unknown of the field). The fields are joined in the given order.
        places = [
            self._slices[number].start + self.fields[number].patch_dofs(patches)
            for number in field_numbers
        ]
        return np.hstack(places)

    def load(self, forms: Sequence[fem.Form | None]) -> Floats:
        """The load from a linear form for each field, where `None` stands for zero.

        It has zeros at all ghosts, so that an entry's sum over the ranks is its true value.
        """
        self._system.update_means()
        load = np.zeros(self.size)
        for number, (field, form) in enumerate(zip(self.fields, forms, strict=True)):
            if form is None:
                continue
            vector = fem.assemble_vector(form)
            vector.scatter_reverse(la.InsertMode.add)
            moments = vector.array
            load[self._slices[number]] = field.expansion.T @ moments if field.modal else moments
        load[~self.owned] = 0
        return load

    def read(self, functions: Sequence[fem.Function | None]) -> Floats:
        """The vector of a function for each field, where `None` stands for zero.

        A modal field gets the L2 projection. The functions' own ghosts are updated on the way.
        """
        vector = np.zeros(self.size)
        for number, (field, function) in enumerate(zip(self.fields, functions, strict=True)):
            if function is None:
                continue
            function.x.scatter_forward()
            dofs = function.x.array
            vector[self._slices[number]] = field.modal_unknowns(dofs) if field.modal else dofs
        return vector

    def write(self, vector: Floats, functions: Sequence[fem.Function]) -> None:
        """Set a function for each field from the owned entries of a vector."""
        for number, (field, function) in enumerate(zip(self.fields, functions, strict=True)):
            values = vector[self._slices[number]]
            function.x.array[:] = field.expansion @ values if field.modal else values
            function.x.scatter_forward()

    def boundary_values(self, bcs: Sequence[fem.DirichletBC]) -> BoundaryValues:
        """What some Dirichlet conditions fix, on every rank that holds those unknowns.

        Where two conditions fix one unknown on a rank, the later one gives that rank's value.

        Raises:
            InputError: If a condition is not on a global field with DOLFINx's own dofs.
        """
        values = np.zeros(self.num_shared)
        is_set = np.zeros(self.num_shared)
        for bc in bcs:
            if isinstance(bc, TraceCondition):
                bc.update_ghosts()
            for number in self._fields_fixed_by(bc):
                entries = self._slices[number]
                dofs, _ = bc.dof_indices()
                bc.set(values[entries])  # This writes through the slice into `values`.
                is_set[entries.start + dofs] = 1

        # Some ranks may not know of a condition on dofs that they share. So each rank takes the
        # mean over those that do. `summed` adds up each entry over all the ranks that hold it.
        sums = self.distribution.summed(values)
        num_ranks = self.distribution.summed(is_set)
        fixed = np.flatnonzero(num_ranks)
        return BoundaryValues(fixed, sums[fixed] / num_ranks[fixed])

    def _fields_fixed_by(self, bc: fem.DirichletBC) -> list[int]:
        """The fields that a condition is on. There are several if they have one function space."""
        system = self._system
        # `bc.function_space` is a C++ space or its Python wrapper, by the version of DOLFINx.
        fixed_space = bc._cpp_object.function_space
        numbers = [
            number
            for number, space in enumerate(system.spaces)
            if space._cpp_object.contains(fixed_space)
        ]
        if not numbers:
            raise InputError("A boundary condition belongs to none of the fields. Remove it.")

        for number in numbers:
            name = system.names[number]
            if self.fields[number].modal:
                raise InputError(
                    f"On polytopes, {name} has no dofs that a Dirichlet condition could fix. "
                    "Put the condition on a trace, or give a nullspace."
                )
            if number in system.local:
                raise InputError(
                    f"Cannot condense {name}: it has a Dirichlet condition. "
                    "Leave it out of `local`, or put the condition on its trace."
                )
        return numbers
