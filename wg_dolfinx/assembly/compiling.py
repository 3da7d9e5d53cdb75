"""Compile and assemble forms with DOLFINx."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem, jit, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.form_cache import LONGEST_COMPILATION, announced, clear_if_abandoned
from wg_dolfinx.errors import InputError, on_first_rank

_LOCK_IN_MESSAGE = re.compile(r"timed out.* remove (.+\.c)\)")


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
    """Remove a form's `PatchGuard`, for callers that restrict it to patches.

    Args:
        form: Any form.

    Returns:
        The same form, as DOLFINx accepts it.
    """
    guards = {constant: 1 for constant in form.constants() if isinstance(constant, PatchGuard)}
    return ufl.replace(form, guards) if guards else form


def compiled[T](
    comm: MPI.Comm,
    compiler: Callable[..., T],
    /,
    *arguments: Any,
    jit_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> T:
    """Call one of DOLFINx's compilers, without stalling on the lock of one that was killed.

    It waits for as long as another process is really compiling the same thing. Collective.

    Args:
        comm: The communicator that `compiler` works on, which is the mesh's by default.
        compiler: `dolfinx.fem.form` or `dolfinx.fem.Expression`.
        *arguments: Passed to `compiler`.
        jit_options: DOLFINx's options for the C compiler and its cache.
        **options: Passed to `compiler`.

    Returns:
        What `compiler` returns.

    Example:
        >>> from dolfinx.mesh import create_unit_interval
        >>> mesh = create_unit_interval(MPI.COMM_SELF, 1)
        >>> fem.assemble_scalar(compiled(mesh.comm, fem.form, 1 * ufl.dx(mesh)))
        1.0
    """
    # Rank 0 compiles, and looks at a lock after a second. The others wait for the file system.
    settings = {**(jit_options or {}), "timeout": LONGEST_COMPILATION if comm.rank else 1}
    cache = jit.get_options(settings)["cache_dir"]
    while True:
        try:
            with announced(cache):
                return compiler(*arguments, jit_options=dict(settings), **options)
        except (TimeoutError, RuntimeError) as error:
            # DOLFINx raises its errors of compilation on every rank, with the cause on rank 0.
            if "JIT" not in str(error) or not _was_locked(comm, error):
                raise


def _was_locked(comm: MPI.Comm, error: Exception) -> bool:
    """Whether a lock caused `error`. If its owner is dead, the lock is gone afterwards."""

    def look() -> bool:
        if found := _LOCK_IN_MESSAGE.search(str(error)):
            clear_if_abandoned(Path(found[1]))
        return bool(found)

    return on_first_rank(comm, look)


def compile_form(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """Compile a form, with or without a `PatchGuard`. Collective.

    Args:
        form: The form.
        entity_maps: The maps between its meshes, if it has several.

    Returns:
        The compiled form.
    """
    comm = form.ufl_domains()[0].ufl_cargo().comm
    return compiled(comm, fem.form, unguarded(form), entity_maps=entity_maps)


def assemble_everywhere(form: fem.Form) -> Floats:
    """Assemble a linear form. Collective.

    Args:
        form: The compiled form.

    Returns:
        Its vector, summed over ranks, with its ghost entries.
    """
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array
