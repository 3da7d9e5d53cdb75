"""One vector for all the fields of a block system, and its link to functions and forms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.assembly.topology import num_local
from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.distribution import Distribution


class Unknowns:
    """A rank's unknowns: those of each global field in turn, then those of each local field.

    Ghosts are included. In a *load*, the true value of an entry is its sum over the ranks, and a
    local field has zeros at its ghosts. Creation and every method but `of_patches` are collective.

    Args:
        system: The fields, and which of them are local.
        entity_maps: The links between their meshes.

    Attributes:
        size: The length of a vector.
        num_shared: How many of its entries, the first ones, belong to global fields.
        owned: Which entries this rank owns.
        block_size: The largest block size that all global fields share.
        distribution: The numbering of the global fields over all ranks.
    """

    def __init__(self, system: BlockSystem, entity_maps: Sequence[EntityMap]) -> None:
        self._system = system
        self.fields = [Field(space, system.patches, entity_maps) for space in system.spaces]
        self._parts: dict[int, slice] = {}
        self.size, owned = 0, []
        for i in system.shared + system.local:
            index_map, size = self.fields[i].index_map, system.spaces[i].dofmap.index_map_bs
            owned.append(np.arange(num_local(index_map) * size) < index_map.size_local * size)
            self._parts[i] = slice(self.size, self.size + len(owned[-1]))
            self.size += len(owned[-1])
        self.owned = np.concatenate(owned)
        self.num_shared = self._parts[system.local[0]].start
        sizes = {i: system.spaces[i].dofmap.index_map_bs for i in system.shared}
        self.block_size = math.gcd(*sizes.values())
        maps = [(self.fields[i].index_map, size // self.block_size) for i, size in sizes.items()]
        self.distribution = Distribution(system.mesh.comm, maps, self.block_size)

    def of_patches(self, fields: Sequence[int], patches: Indices) -> Indices:
        """The places of some fields' unknowns, a row for each of these patches."""
        return np.hstack(
            [self.fields[i].patch_dofs(patches) + self._parts[i].start for i in fields]
        )

    def load(self, forms: Sequence[fem.Form | None]) -> Floats:
        """The load from a linear form for each field, with zeros at all ghosts."""
        load = np.zeros(self.size)
        for i, (field, form) in enumerate(zip(self.fields, forms, strict=True)):
            if form is not None:
                vector = fem.assemble_vector(form)
                vector.scatter_reverse(la.InsertMode.add)
                moments = vector.array
                load[self._parts[i]] = field.expansion.T @ moments if field.modal else moments
        load[~self.owned] = 0
        return load

    def read(self, functions: Sequence[fem.Function | None]) -> Floats:
        """The vector of a function for each field. On polytopes it is their L2 projection."""
        vector = np.zeros(self.size)
        for i, (field, function) in enumerate(zip(self.fields, functions, strict=True)):
            if function is not None:
                function.x.scatter_forward()
                dofs = function.x.array
                vector[self._parts[i]] = (
                    field.coefficients(field.expansion, dofs) if field.modal else dofs
                )
        return vector

    def write(self, vector: Floats, functions: Sequence[fem.Function]) -> None:
        """Set a function for each field from the owned entries of a vector."""
        for i, (field, function) in enumerate(zip(self.fields, functions, strict=True)):
            part = vector[self._parts[i]]
            function.x.array[:] = field.expansion @ part if field.modal else part
            function.x.scatter_forward()

    def boundary_values(self, bcs: Sequence[fem.DirichletBC]) -> tuple[Indices, Floats]:
        """The unknowns that conditions fix, and their values, on every rank that holds them.

        Raises:
            InputError: If a condition is not on a global field with DOLFINx's own dofs.
        """
        values, marks = np.zeros((2, self.num_shared))
        for bc in bcs:
            for i in self._constrained_by(bc):
                bc.set(values[self._parts[i]])
                marks[self._parts[i]][bc.dof_indices()[0]] = 1
        # Some ranks may not know of a condition on dofs that they share.
        values, marks = self.distribution.summed(values), self.distribution.summed(marks)
        fixed = np.flatnonzero(marks)
        return fixed, values[fixed] / marks[fixed]

    def _constrained_by(self, bc: fem.DirichletBC) -> list[int]:
        system = self._system
        owners = [
            i for i, V in enumerate(system.spaces) if V._cpp_object.contains(bc.function_space)
        ]
        if not owners:
            raise InputError("A boundary condition belongs to none of the fields. Remove it.")
        for i in owners:
            if self.fields[i].modal:
                raise InputError(
                    f"On polytopes, {system.names[i]} has no dofs that a Dirichlet condition could "
                    "fix. Put the condition on a trace, or give a nullspace."
                )
            if i in system.local:
                raise InputError(
                    f"Cannot condense {system.names[i]}: it has a Dirichlet condition. "
                    "Leave it out of `local`, or put the condition on its trace."
                )
        return owners
