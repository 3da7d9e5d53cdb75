"""A UFL block system, sorted into its cell-local and its global fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.classes import Zero

from wg_dolfinx.assembly.compiling import unguarded
from wg_dolfinx.assembly.domains import moved_to, require_double_precision
from wg_dolfinx.assembly.measures import joined
from wg_dolfinx.assembly.patches import Patches, PatchSpace
from wg_dolfinx.errors import InputError


class BlockSystem:
    """The blocks of a system, its spaces and the names of its fields.

    The arguments are those of `CondensedProblem`.

    Attributes:
        a: The square table of bilinear forms, with `None` for zero.
        L: The list of linear forms, likewise.
        local: The numbers of the fields to eliminate.
        shared: The numbers of the others, the global fields.
        patches: The sets of cells on which the local fields are eliminated together.

    Raises:
        InputError: If the blocks do not fit together, or a field cannot be local.
    """

    def __init__(
        self, a: Any, L: Any, u: Sequence[fem.Function] | None, local: Sequence[int] | None
    ) -> None:
        self.a = as_blocks(a, "a", rank=2)
        size = len(self.a)
        self.L = as_blocks(L, "L", rank=1, size=size)
        if u is not None and not (isinstance(u, Sequence) and len(u) == size):
            raise InputError(f"a has {size} rows, so u must be a list of {size} functions.")
        self.names = [
            f"field {i}" if u is None or u[i].name == "f" else f"field {i} ('{u[i].name}')"
            for i in range(size)
        ]
        self.spaces = [self._space(i) for i in range(size)]
        for function, space, name in zip(u or (), self.spaces, self.names, strict=False):
            if function.function_space != space:
                raise InputError(f"The function for {name} is in another space. Reorder u.")
        self.mesh = max(self.spaces, key=_extent).mesh
        require_double_precision(self.mesh)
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

    def like_a(self, forms: Any, name: str) -> list:
        """The blocks of another bilinear form on the same fields."""
        table = as_blocks(forms, name, rank=2, size=len(self.a))
        for i, j in np.ndindex(len(table), len(table)):
            arguments = () if table[i][j] is None else table[i][j].arguments()
            pairs = zip(arguments, (i, j), strict=False)
            if any(v.ufl_function_space() != self.spaces[field] for v, field in pairs):
                raise InputError(f"Block ({i}, {j}) of {name} needs the same spaces as in a.")
        return table

    def _space(self, i: int) -> fem.FunctionSpace:
        tests = [form.arguments()[0] for form in self.a[i] if form is not None]
        trials = [row[i].arguments()[1] for row in self.a if row[i] is not None]
        if not tests or not trials:
            raise InputError(f"The row or the column of {self.names[i]} in a is empty. Fill it.")
        if self.L[i] is not None:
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
        for i in self.local:
            if i not in modal:
                raise InputError(
                    f"Cannot condense {self.names[i]}: it has a polynomial on each simplex, not "
                    "on each polytope. Take its space from cell_space, or leave it out of `local`."
                )
        return self.spaces[modal[0]].patches


def _extent(space: fem.FunctionSpace) -> tuple[int, int]:
    topology = space.mesh.topology
    return topology.dim, topology.index_map(topology.dim).size_global


def as_blocks(forms: Any, name: str, rank: int, size: int | None = None) -> list:
    """A list of linear forms, or a square table of bilinear ones, with `None` for zero.

    Args:
        forms: Blocks, or one form on a `ufl.MixedFunctionSpace`.
        name: What errors call them.
        rank: 1 for linear forms, 2 for bilinear ones.
        size: The number of fields, if it is known.

    Raises:
        InputError: If the forms have another rank, or the table another size.
    """
    if not isinstance(forms, Sequence):
        return _split(forms, name, rank, size)
    size = size or len(forms)
    rows = forms if rank == 2 else [forms]
    if not all(isinstance(row, Sequence) and len(row) == size for row in (forms, *rows)):
        raise InputError(f"{name} needs {' by '.join([str(size)] * rank)} blocks, one a field.")
    table = [[_block(form, name, rank) for form in row] for row in rows]
    return table if rank == 2 else table[0]


def _split(form: Any, name: str, rank: int, size: int | None) -> list:
    if (form := _block(form, name, rank)) is None:
        return as_blocks([None] * (size or 1), name, rank)
    parts = [argument.part() for argument in form.arguments()]
    if None in parts:
        raise InputError(f"Give {name} as blocks, or write it on a ufl.MixedFunctionSpace.")
    blocks = list(ufl.extract_blocks(form))
    if rank == 1 and size:  # UFL leaves out the zero blocks at the end.
        blocks += [None] * (size - len(blocks))
    return as_blocks(blocks, name, rank, size)


def _block(form: Any, name: str, rank: int) -> ufl.Form | None:
    if _is_zero(form):
        return None
    if not isinstance(form, ufl.Form) or _ranks(form) != {rank}:
        raise InputError(f"{name} must hold UFL forms of rank {rank}, not yet compiled.")
    terms = [
        term.reconstruct(moved_to(term.ufl_domain(), term.integrand(), name))
        for term in unguarded(form).integrals()
    ]
    return ufl.Form(joined(terms))


def _ranks(form: ufl.Form) -> set[int]:
    """The ranks of a form's integrals, the zero ones aside."""
    terms = [term for term in form.integrals() if not isinstance(term.integrand(), Zero)]
    return {len({v.number() for v in extract_type(term, ufl.Argument)}) for term in terms}


def _is_zero(form: Any) -> bool:
    if isinstance(form, ufl.Form):
        return not _ranks(form)
    return form is None or isinstance(form, ufl.ZeroBaseForm) or (type(form) is int and form == 0)
