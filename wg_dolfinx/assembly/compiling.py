"""Compile and assemble forms with DOLFINx."""

from __future__ import annotations

from collections.abc import Sequence

import ufl
from dolfinx import fem, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats

# Ranks of a study compile the same form at once. DOLFINx's default gives up after 10 s.
JIT_OPTIONS = {"timeout": 120}


def compile_form(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """The compiled form."""
    return fem.form(form, entity_maps=entity_maps, jit_options=dict(JIT_OPTIONS))


def assemble_everywhere(form: fem.Form) -> Floats:
    """The vector of a linear form, summed over ranks, with its ghost entries."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array
