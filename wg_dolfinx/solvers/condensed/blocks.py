"""A UFL block system, checked and sorted into its local and its global fields.

A *local* field has all its dofs inside single cells, so it can be eliminated cell by cell. The
other fields are *global*, or `shared`, since `global` is a word of Python's. A *patch* is the set
of simplices that are eliminated together: those of one polytope, or just one.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np
import ufl
from dolfinx import fem

from wg_dolfinx.assembly.domains import require_double_precision
from wg_dolfinx.assembly.patch_means import offsets_in
from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.condensed.block_forms import (
    BilinearBlocks,
    UserForms,
    bilinear_blocks,
    linear_blocks,
)


class BlockSystem:
    """The blocks of a(u, v) = L(v), and their fields. A field is known by its number.

    Block `a[i][j]` has the test function of field i and the trial function of field j. For a weak
    Galerkin pair (u0, ub), `a` is 2 × 2, `local` is [0] and `shared` is [1].

    Args:
        a: The bilinear form, as blocks or on a `ufl.MixedFunctionSpace`.
        L: The linear form, in either way.
        u: The user's function for each field, if any.
        local: The fields to eliminate. By default, all that can be.

    Attributes:
        a: The square table of bilinear forms, with `None` for zero.
        L: The list of linear forms, with `None` for zero.
        names: What errors call each field.
        spaces: The function space of each field.
        mesh: The mesh whose cells are condensed. It is the largest that any field lives on, unless
            the local fields keep to a submesh of it.
        local: The fields to eliminate.
        shared: The global fields.
        patches: The patches of `mesh`.

    Raises:
        InputError: If the blocks do not fit together, or a field cannot be local.
    """

    def __init__(
        self,
        a: UserForms,
        L: UserForms,
        u: Sequence[fem.Function] | None,
        local: Sequence[int] | None,
    ) -> None:
        # The strings "a" and "L" are what errors call the forms.
        self.a = bilinear_blocks(a, "a")
        num_fields = len(self.a)
        fields = range(num_fields)
        self.L = linear_blocks(L, "L", num_fields)

        if u is not None and not (isinstance(u, Sequence) and len(u) == num_fields):
            raise InputError(
                f"a has {num_fields} rows, so u must be a list of {num_fields} functions."
            )
        self.names = [_name(field, u) for field in fields]
        self.spaces = [self._find_space(field) for field in fields]
        if u is not None:
            self._check_functions(u)

        self.mesh = max(self.spaces, key=_dimension_and_cell_count).mesh
        require_double_precision(self.mesh)

        if local is None:
            self.local = [field for field in fields if self._is_cell_local(field)]
        else:
            self._check_local(local)
            self.local = sorted(set(local))
        self._keep_to_submesh(may_drop_fields=local is None)
        self.shared = [field for field in fields if field not in self.local]
        if not self.local or not self.shared:
            raise InputError(
                "Condensation needs both a cell-local field and a global one. Choose the local "
                "ones with local=[...], or use dolfinx.fem.petsc.LinearProblem."
            )
        self.patches = self._find_patches()
        self._offsets = offsets_in(chain(self.L, *self.a))

    def update_means(self) -> None:
        """Bring the forms' means over polytopes up to date. Call it before any assembly."""
        for offset in self._offsets:
            offset.update()

    def like_a(self, forms: UserForms, name: str) -> BilinearBlocks:
        """The blocks of another bilinear form on the same fields. Errors call it `name`."""
        blocks = bilinear_blocks(forms, name, len(self.a))
        for i, row in enumerate(blocks):
            for j, form in enumerate(row):
                if form is None:
                    continue
                if _test_space(form) != self.spaces[i] or _trial_space(form) != self.spaces[j]:
                    raise InputError(f"Block ({i}, {j}) of {name} needs the same spaces as in a.")
        self._offsets |= offsets_in(chain(*blocks))
        return blocks

    def _find_space(self, field: int) -> fem.FunctionSpace:
        """The one space of the test functions in a field's row and the trial ones in its column."""
        row = self.a[field]
        column = [blocks[field] for blocks in self.a]
        test_spaces = [_test_space(form) for form in row if form is not None]
        trial_spaces = [_trial_space(form) for form in column if form is not None]
        if not test_spaces or not trial_spaces:
            raise InputError(
                f"The row or the column of {self.names[field]} in a is empty. Fill it."
            )
        if self.L[field] is not None:
            test_spaces.append(_test_space(self.L[field]))

        space = trial_spaces[0]
        if any(other != space for other in test_spaces + trial_spaces):
            raise InputError(
                f"The trial and test functions of {self.names[field]} must come from one space. "
                "Check the order of the blocks."
            )
        return space

    def _check_functions(self, u: Sequence[fem.Function]) -> None:
        for function, space, name in zip(u, self.spaces, self.names, strict=True):
            if function.function_space != space:
                raise InputError(f"The function for {name} is in another space. Reorder u.")

    def _is_cell_local(self, field: int) -> bool:
        """Whether all of a field's dofs belong to the interiors of the mesh's cells."""
        space = self.spaces[field]
        dim = self.mesh.topology.dim
        if space.mesh.topology.dim != dim:  # It lives on facets, say, which cells share.
            return False
        # Entity 0 of the cell's own dimension is its interior.
        interior_dofs = space.dofmap.dof_layout.entity_dofs(dim, 0)
        _, dofs_per_cell = space.dofmap.list.shape  # (cell, dof of the cell)
        return len(interior_dofs) == dofs_per_cell

    def _keep_to_submesh(self, may_drop_fields: bool) -> None:
        """Condense on a submesh, if local fields live there and their blocks integrate over it.

        Args:
            may_drop_fields: Whether the other local fields may become global ones, to allow that.
        """
        at_home = [field for field in self.local if self._keeps_to_own_mesh(field)]
        on_submeshes = [field for field in at_home if self.spaces[field].mesh is not self.mesh]
        if not on_submeshes:
            return

        submesh = self.spaces[on_submeshes[0]].mesh
        inside = [field for field in on_submeshes if self.spaces[field].mesh is submesh]
        if may_drop_fields or inside == self.local:
            self.mesh = submesh
            self.local = inside

    def _keeps_to_own_mesh(self, field: int) -> bool:
        """Whether all the blocks in a field's row and column integrate over the field's mesh."""
        own_domain = self.spaces[field].mesh.ufl_domain()
        row_and_column = self.a[field] + [row[field] for row in self.a]
        forms = [form for form in row_and_column if form is not None]
        return all(form.integrals()[0].ufl_domain() == own_domain for form in forms)

    def _check_local(self, local: Sequence[int]) -> None:
        last = len(self.a) - 1
        for field in local:
            if not isinstance(field, int | np.integer) or not 0 <= field <= last:
                raise InputError(f"local lists blocks by number, 0 to {last}: {field!r}.")
            if not self._is_cell_local(field):
                raise InputError(
                    f"Cannot condense {self.names[field]}: it is not cell-local, because cells "
                    "share its dofs. Leave it out of `local`, or use a discontinuous space."
                )

    def _find_patches(self) -> Patches:
        """The patches: the polytopes if any field is a `PatchSpace`, and else the single cells.

        A `PatchSpace` has one polynomial on each polytope, and knows which simplices make it up.
        """
        on_polytopes = [space for space in self.spaces if isinstance(space, PatchSpace)]
        if not on_polytopes:
            return Patches(self.mesh)  # With no grouping given, each cell is its own patch.
        for field in self.local:
            if not isinstance(self.spaces[field], PatchSpace):
                raise InputError(
                    f"Cannot condense {self.names[field]}: it has a polynomial on each simplex, "
                    "not on each polytope. Take its space from cell_space, or leave it out of "
                    "`local`."
                )
        # The spaces are taken to have the same polytopes, so the first speaks for all.
        return on_polytopes[0].patches


def _name(field: int, u: Sequence[fem.Function] | None) -> str:
    if u is None or u[field].name == "f":  # DOLFINx calls a function "f" by default.
        return f"field {field}"
    return f"field {field} ('{u[field].name}')"


def _test_space(form: ufl.Form) -> fem.FunctionSpace:
    return form.arguments()[0].ufl_function_space()


def _trial_space(form: ufl.Form) -> fem.FunctionSpace:
    return form.arguments()[1].ufl_function_space()


def _dimension_and_cell_count(space: fem.FunctionSpace) -> tuple[int, int]:
    """A key that is largest for a space on the whole mesh, and smaller on any submesh."""
    topology = space.mesh.topology
    return topology.dim, topology.index_map(topology.dim).size_global
