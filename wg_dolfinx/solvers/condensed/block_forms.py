"""Bring the forms that a user may give into one shape: a block for each field, or pair of fields.

A user gives either blocks, or one form on a `ufl.MixedFunctionSpace`, and may write a zero block in
several ways. The *rank* of a form is 1 if it is linear, and 2 if it is bilinear.
"""

from __future__ import annotations

from collections.abc import Sequence

import ufl
from ufl.algorithms.analysis import extract_type
from ufl.classes import Zero

from wg_dolfinx.assembly.compiling import unguarded
from wg_dolfinx.assembly.domains import moved_to, refuse_traces_in_cells
from wg_dolfinx.assembly.measures import joined
from wg_dolfinx.errors import InputError

# What a user may give: one form, zero, or lists of these.
type UserForms = ufl.BaseForm | int | Sequence[UserForms] | None

# What the solvers get. A block that is zero is `None`.
type LinearBlocks = list[ufl.Form | None]
type BilinearBlocks = list[list[ufl.Form | None]]


def linear_blocks(forms: UserForms, name: str, num_fields: int) -> LinearBlocks:
    """A linear form's block for each field. Errors call the form `name`.

    Raises:
        InputError: If the forms have another rank, or there is not one for each field.
    """
    if not isinstance(forms, Sequence):
        forms = _split(forms, name, rank=1)
        forms += [None] * (num_fields - len(forms))  # UFL leaves out the zero blocks at the end.

    if len(forms) != num_fields:
        raise InputError(f"{name} needs {num_fields} blocks, one a field.")
    return [_block(form, name, rank=1) for form in forms]


def bilinear_blocks(forms: UserForms, name: str, num_fields: int | None = None) -> BilinearBlocks:
    """A bilinear form's square table of blocks, by test field and trial field.

    Args:
        forms: As the user gave them.
        name: What errors call them.
        num_fields: By default, the number of rows.

    Raises:
        InputError: If the forms have another rank, or the table has another size.
    """
    if not isinstance(forms, Sequence):
        forms = _split(forms, name, rank=2)
        if not forms:
            # A zero form gives no rows. These stand-ins are no rows either, so the check below
            # refuses it. An empty list could pass as a table of size 0.
            num_stand_ins = num_fields or 1
            forms = [None] * num_stand_ins
    size = num_fields or len(forms)

    rows = [row for row in forms if isinstance(row, Sequence) and len(row) == size]
    if len(forms) != size or len(rows) != size:
        raise InputError(f"{name} needs {size} by {size} blocks, one a field.")
    return [[_block(form, name, rank=2) for form in row] for row in rows]


def _split(form: object, name: str, rank: int) -> list[UserForms]:
    """The blocks of one form on a `ufl.MixedFunctionSpace`. A zero form has none."""
    whole = _prepared(form, name, rank)
    if whole is None:
        return []
    # `part` is the number of an argument's field. It is `None` on any other space.
    if any(argument.part() is None for argument in whole.arguments()):
        raise InputError(f"Give {name} as blocks, or write it on a ufl.MixedFunctionSpace.")
    return list(ufl.extract_blocks(whole))


def _block(form: object, name: str, rank: int) -> ufl.Form | None:
    """As `_prepared`, for a block. That must integrate over one mesh."""
    block = _prepared(form, name, rank)
    if block is not None and len({integral.ufl_domain() for integral in block.integrals()}) > 1:
        raise InputError(
            f"One block of {name} integrates over two meshes, and DOLFINx takes only one. Write "
            "all the terms of that block with the parent's measures, restricted by tags."
        )
    return block


def _prepared(form: object, name: str, rank: int) -> ufl.Form | None:
    """One form, ready for DOLFINx to compile, or `None` if it is zero.

    Three things are changed:

    - A form on polytopes has a factor that makes DOLFINx refuse it, so that only this package can
      assemble it. `unguarded` removes that factor.
    - An integrand may use the coordinates of another mesh of the same body, and `moved_to` puts
      those of the integral's own mesh in their place.
    - DOLFINx takes one set of tags for each type of integral, so `joined` merges the sets.
    """
    if _is_zero(form):
        return None
    if not isinstance(form, ufl.Form) or _ranks(form) != {rank}:
        raise InputError(f"{name} must hold UFL forms of rank {rank}, not yet compiled.")

    refuse_traces_in_cells(form)

    integrals = []
    for integral in unguarded(form).integrals():
        integrand = moved_to(integral.ufl_domain(), integral.integrand(), name)
        integrals.append(integral.reconstruct(integrand))
    return ufl.Form(joined(integrals))


def _ranks(form: ufl.Form) -> set[int]:
    """The ranks of those integrals of a form that are not zero."""
    ranks = set()
    for integral in form.integrals():
        if not isinstance(integral.integrand(), Zero):
            # All test functions have the number 0, and all trial functions the number 1.
            numbers = {argument.number() for argument in extract_type(integral, ufl.Argument)}
            ranks.add(len(numbers))
    return ranks


def _is_zero(form: object) -> bool:
    if isinstance(form, ufl.Form):
        return not _ranks(form)
    return form is None or isinstance(form, ufl.ZeroBaseForm) or (type(form) is int and form == 0)
