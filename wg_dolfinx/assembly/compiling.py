"""Compile and assemble forms with DOLFINx, with two safeguards.

- FFCx keeps compiled forms in a cache on disk, and locks each form while it compiles it. `compiled`
  gets past a lock that a killed process has left behind. To tell the living from the dead, a
  process holds a file in the cache while it compiles (`announced`). The system lets go of that
  file when the process ends, and `clear_if_abandoned` then removes the lock.
- A form that was written for polytopes carries a `PatchGuard`, so that DOLFINx's own solvers refuse
  it. `compile_form` takes the guard off.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem, jit, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.form_cache import LONGEST_COMPILATION, announced, clear_if_abandoned
from wg_dolfinx.errors import InputError, on_first_rank

# FFCx names the lock file in the message of its time-out.
_LOCK_IN_MESSAGE = re.compile(r"timed out.* remove (.+\.c)\)")
# The seconds for which rank 0 waits on a lock, before it checks whether the owner is alive.
_WAIT_FOR_LOCK = 1


class PatchGuard(ufl.Constant):
    """A factor 1 that `dolfinx.fem.form` refuses.

    A polytope is stored as several simplices, called a patch, which must share one polynomial.
    A stock solver would treat every simplex as a cell, and return a wrong result. So forms on
    polytopes are multiplied by this guard, which raises when DOLFINx asks for its value.
    """

    @property
    def _cpp_object(self) -> None:
        raise InputError(
            "DOLFINx's own assemblers and solvers know no polytopes, and would solve another "
            "problem. On a PolytopalMesh, use CondensedProblem."
        )


def unguarded(form: ufl.Form) -> ufl.Form:
    """Remove a form's `PatchGuard`. The caller must then keep to one polynomial on each polytope.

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
    *arguments: object,
    jit_options: Mapping[str, object] | None = None,
    **options: object,
) -> T:
    """Call one of DOLFINx's compilers, without stalling on the lock of one that was killed.

    It waits for as long as another process is really compiling the same thing. Collective.
    Any "timeout" in `jit_options` is overridden.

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
    # Only rank 0 compiles. Its time-out is short, so that it soon notices a dead owner of a lock.
    # The others wait until its result shows in the file system, so theirs is long.
    timeout = _WAIT_FOR_LOCK if comm.rank == 0 else LONGEST_COMPILATION
    settings = {**(jit_options or {}), "timeout": timeout}
    cache = jit.get_options(settings)["cache_dir"]

    # A time-out on a lock leads to another try, whether the lock's owner is dead or still at work.
    while True:
        try:
            with announced(cache):
                return compiler(*arguments, jit_options=dict(settings), **options)
        except (TimeoutError, RuntimeError) as error:
            # DOLFINx raises its errors of compilation on every rank, with the cause on rank 0.
            # They all mention "JIT". Any other error may be this rank's alone, so it is raised
            # before the collective call below.
            if "JIT" not in str(error):
                raise
            # Rank 0 removes the lock if its owner is dead, and tells all ranks if there was one.
            was_locked = on_first_rank(comm, partial(_check_blamed_lock, str(error)))
            if not was_locked:  # The compilation itself failed, so another try would not help.
                raise


def _check_blamed_lock(message: str) -> bool:
    """Whether an error's message blames a lock. If its owner is dead, the lock is removed."""
    match = _LOCK_IN_MESSAGE.search(message)
    if match is None:
        return False
    clear_if_abandoned(Path(match[1]))
    return True


def compile_form(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """Compile a form, with or without a `PatchGuard`. Collective.

    Args:
        form: The form.
        entity_maps: The maps between its meshes, if it has several.

    Returns:
        The compiled form.
    """
    # A UFL domain's *cargo* is the DOLFINx mesh behind it.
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
