"""A UFL block system, sorted into its cell-local and its global fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.errors import InputError


class BlockSystem:
    """The blocks of a system, its spaces and the names of its fields."""

    def __init__(
        self, a: Any, L: Any, u: Sequence[fem.Function] | None, local: Sequence[int] | None
    ) -> None:
        self.a = _blocks(a)
        size = len(self.a)
        self.L = _blocks(L)
        if isinstance(L, ufl.Form):
            self.L += [None] * (size - len(self.L))
        if any(len(row) != size for row in (*self.a, self.L, self.L if u is None else u)):
            raise InputError(f"a has {size} rows, so each row, L and u need {size} entries.")
        self.names = [
            f"field {i}" if u is None or u[i].name == "f" else f"field {i} ('{u[i].name}')"
            for i in range(size)
        ]
        self.spaces = [self._space(i) for i in range(size)]
        self.mesh = max(self.spaces, key=_extent).mesh
        self.local = [i for i in range(size) if self._is_cellwise(i)]
        if local is not None:
            self.local = self._checked(local)
        self.shared = [i for i in range(size) if i not in self.local]
        if not self.local or not self.shared:
            raise InputError(
                "Condensation needs both a cell-local field and a global one. Choose the local "
                "ones with local=[...], or use dolfinx.fem.petsc.LinearProblem."
            )
        self.patches = self._patches()

    def _space(self, i: int) -> fem.FunctionSpace:
        tests = [form.arguments()[0] for form in self.a[i] if _has_terms(form)]
        trials = [row[i].arguments()[1] for row in self.a if _has_terms(row[i])]
        if not tests or not trials:
            raise InputError(f"The row or the column of {self.names[i]} in a is empty. Fill it.")
        if _has_terms(self.L[i]):
            tests.append(self.L[i].arguments()[0])
        space = trials[0].ufl_function_space()
        if any(other.ufl_function_space() != space for other in tests + trials):
            raise InputError(
                f"The trial and test functions of {self.names[i]} must come from one space. "
                "Check the order of the blocks."
            )
        return space

    def _is_cellwise(self, i: int) -> bool:
        space, dim = self.spaces[i], self.mesh.topology.dim
        inner = (
            space.dofmap.dof_layout.entity_dofs(dim, 0) if space.mesh.topology.dim == dim else []
        )
        return len(inner) == space.dofmap.list.shape[1]

    def _checked(self, local: Sequence[int]) -> list[int]:
        for i in local:
            if not isinstance(i, int | np.integer) or not 0 <= i < len(self.a):
                raise InputError(f"local lists blocks by number, 0 to {len(self.a) - 1}: {i!r}.")
            if not self._is_cellwise(i):
                raise InputError(
                    f"Cannot condense {self.names[i]}: it is not cell-local, because cells share "
                    "its dofs. Leave it out of `local`, or use a discontinuous space."
                )
        return sorted(set(local))

    def _patches(self) -> Patches:
        modal = [i for i, space in enumerate(self.spaces) if isinstance(space, PatchSpace)]
        if not modal:
            return Patches(self.mesh)
        for i in range(len(self.a)):
            if (i in modal) != (i in self.local):
                raise InputError(
                    f"On polytopes the local fields are exactly those from cell_space, and "
                    f"{self.names[i]} breaks that rule. Change its space or `local`."
                )
        return self.spaces[modal[0]].patches


def _extent(space: fem.FunctionSpace) -> tuple[int, int]:
    topology = space.mesh.topology
    return topology.dim, topology.index_map(topology.dim).size_global


def _has_terms(form: Any) -> bool:
    return isinstance(form, ufl.Form) and not form.empty()


def _blocks(forms: Any) -> list:
    if isinstance(forms, ufl.Form):
        if any(argument.part() is None for argument in forms.arguments()):
            raise InputError(
                "Give the forms as lists of blocks, or write them on a ufl.MixedFunctionSpace."
            )
        forms = () if forms.empty() else ufl.extract_blocks(forms)
    return [
        _blocks(entry) if isinstance(entry, Sequence) else entry if _has_terms(entry) else None
        for entry in forms
    ]
