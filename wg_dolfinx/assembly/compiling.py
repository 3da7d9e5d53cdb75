"""Compile and assemble forms with DOLFINx."""

from __future__ import annotations

from collections.abc import Sequence

import ufl
from dolfinx import fem, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError

# Ranks of a study compile the same form at once. DOLFINx's default gives up after 10 s.
JIT_OPTIONS = {"timeout": 120}


class PatchGuard(ufl.Constant):
    """A factor 1 that `dolfinx.fem.form` refuses.

    It marks forms that mean something only once they are restricted to one polynomial a patch.
    A stock solver would treat every simplex as a cell, and return a wrong result.
    """

    @property
    def _cpp_object(self) -> None:
        raise InputError(
            "DOLFINx's own assemblers and solvers know no polytopes, and would solve another "
            "problem. On a PolytopalMesh, use CondensedProblem."
        )


def unguarded(form: ufl.Form) -> ufl.Form:
    """The form without its `PatchGuard`, for callers that restrict it to patches."""
    guards = {constant: 1 for constant in form.constants() if isinstance(constant, PatchGuard)}
    return ufl.replace(form, guards) if guards else form


def compile_form(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """The compiled form."""
    return fem.form(unguarded(form), entity_maps=entity_maps, jit_options=dict(JIT_OPTIONS))


def assemble_everywhere(form: fem.Form) -> Floats:
    """The vector of a linear form, summed over ranks, with its ghost entries."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array
