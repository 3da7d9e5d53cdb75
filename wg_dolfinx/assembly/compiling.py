"""Compile and assemble forms with DOLFINx, with two safeguards.

- FFCx keeps compiled forms in a cache on disk, which a kill may leave locked or damaged, and which
  may be read-only or full. `compiled` mends the cache where it can, and else uses a temporary one.
- A form that was written for polytopes carries a `PatchGuard`, so that DOLFINx's own solvers refuse
  it. `compile_form` takes the guard off.
"""

from __future__ import annotations

import atexit
import logging
import re
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from functools import cache, partial
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem, jit, la
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.domains import refuse_traces_in_cells
from wg_dolfinx.assembly.form_cache import LONGEST_COMPILATION, announced, clear_if_abandoned, mend
from wg_dolfinx.environment import SetupError
from wg_dolfinx.errors import InputError, collective, on_first_rank

# How DOLFINx says that a form has a function on a mesh which it cannot reach.
_NO_ENTITY_MAP = "Incompatible mesh"

# On several ranks, DOLFINx passes on only the text of an error. So the text must tell its cause.
# FFCx names the lock file in the message of its time-out.
_LOCK_IN_MESSAGE = re.compile(r"timed out.* remove (.+\.c)\)")
# This is what DOLFINx says if rank 0 has succeeded and another rank has failed.
_ON_ANOTHER_RANK = "JIT cache load failed"
# The system, the C compiler (as on a full disk) or Python's loader has failed on a file.
_FILE_IN_MESSAGE = re.compile(
    rf"\[Errno|CompileError|LinkError|libffcx_|JIT module|{_ON_ANOTHER_RANK}"
)
# The seconds for which rank 0 waits on a lock, before it checks whether the owner is alive.
_WAIT_FOR_LOCK = 1


class _Cause(Enum):
    """Why a compilation has failed."""

    LOCK = auto()  # Another try may find the lock gone.
    FILES = auto()  # The cache is damaged or cannot be written, or its lock does not go.
    FORM = auto()  # Another try would not help.


class _UnusableCacheError(Exception):
    """A folder cannot serve as the cache. It is raised on every rank."""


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
    """Call one of DOLFINx's compilers, whatever the state of its cache. Collective.

    It waits while another process is really compiling the same thing. If the cache cannot be used,
    it compiles into a temporary one, and warns. Any "timeout" in `jit_options` is overridden.

    Args:
        comm: The communicator that `compiler` works on, which is the mesh's by default.
        compiler: `dolfinx.fem.form` or `dolfinx.fem.Expression`.
        *arguments: Passed to `compiler`.
        jit_options: DOLFINx's options for the C compiler and its cache.
        **options: Passed to `compiler`.

    Returns:
        What `compiler` returns.

    Raises:
        InputError: If a form has a function on a mesh that no entity map leads to.
        SetupError: If DOLFINx cannot read its options, or a temporary cache fails too.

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

    def compile_in(folder: Path) -> T:
        with announced(folder), _keeping_log_handlers():
            return compiler(*arguments, jit_options={**settings, "cache_dir": folder}, **options)

    with collective(comm):
        usual_cache = _cache_folder(settings)
    try:
        return _compile_and_mend(comm, compile_in, usual_cache)
    except _UnusableCacheError as error:
        obstacle = str(error)

    try:
        # Each rank has its own, since the nodes of a cluster seldom share their temporary folders.
        with collective(comm):
            spare_cache = _temporary_cache()
        result = _compile_and_mend(comm, compile_in, spare_cache)
    except _UnusableCacheError as error:
        raise SetupError(
            f"Forms cannot be compiled in {usual_cache} ({obstacle}), nor in a temporary folder "
            f"({error}). Set XDG_CACHE_HOME to a folder that you can write and that has room, "
            "and check that the C compiler works."
        ) from error
    on_first_rank(comm, partial(_warn_once, usual_cache))
    return result


def _compile_and_mend[T](comm: MPI.Comm, compile_in: Callable[[Path], T], folder: Path) -> T:
    """Compile in a cache, waiting for its locks and mending it once. Collective."""
    end_of_patience = time.monotonic() + LONGEST_COMPILATION
    is_mended = False
    while True:
        try:
            return compile_in(folder)
        except Exception as error:
            if _NO_ENTITY_MAP in str(error):
                raise InputError(
                    "A function lives on another mesh, such as that of the facets, and nothing "
                    "links the two. Use a function in the cells of this mesh. In a form of your "
                    "own, pass the EntityMap between the meshes in entity_maps."
                ) from error

            # DOLFINx raises its errors of compilation on every rank, with the cause on rank 0.
            # They all mention "JIT". Any other error may be this rank's alone, so it is raised
            # before the collective calls below.
            if comm.size > 1 and "JIT" not in str(error):
                raise
            message = comm.bcast(str(error))
            cause = on_first_rank(comm, partial(_find_cause, message, end_of_patience))
            if cause is _Cause.FORM:
                raise
            if cause is _Cause.FILES and is_mended:
                raise _UnusableCacheError(message) from error

        if cause is _Cause.FILES:
            with collective(comm):
                # Another rank may see another folder at this path, on a disk of its own node.
                if comm.rank == 0 or _ON_ANOTHER_RANK in message:
                    mend(folder)
            is_mended = True


def _find_cause(message: str, end_of_patience: float) -> _Cause:
    """What an error's message blames. If that is the lock of a dead process, it is removed."""
    lock = _LOCK_IN_MESSAGE.search(message)
    if lock is None:
        return _Cause.FILES if _FILE_IN_MESSAGE.search(message) else _Cause.FORM

    try:
        clear_if_abandoned(Path(lock[1]))
    except OSError:  # It is another user's, or the cache is read-only.
        return _Cause.FILES
    # The lock's owner may be alive and yet never finish, as when its job has been suspended.
    return _Cause.LOCK if time.monotonic() < end_of_patience else _Cause.FILES


def _cache_folder(jit_options: dict[str, object]) -> Path:
    """The cache that these options and the user's files of options ask for."""
    try:
        return jit.get_options(jit_options)["cache_dir"]
    except OSError as error:
        raise SetupError(
            f"DOLFINx cannot look for its options ({error}). "
            "Set HOME or XDG_CONFIG_HOME to a folder that you can read."
        ) from error


@cache
def _temporary_cache() -> Path:
    """A folder that lasts as long as this process."""
    try:
        folder = tempfile.mkdtemp(prefix="wg-dolfinx-forms-")
    except OSError as error:
        raise _UnusableCacheError(str(error)) from error
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _warn_once(folder: Path) -> None:
    warnings.warn(
        f"The form cache {folder} cannot be written, or is full, locked or damaged, so each run "
        "compiles anew. Delete it, or set XDG_CACHE_HOME to a folder that you can write.",
        RuntimeWarning,
        stacklevel=1,
    )


@contextmanager
def _keeping_log_handlers() -> Iterator[None]:
    """FFCx takes the user's log handlers away while it compiles, and keeps them if it fails."""
    handlers = logging.root.handlers
    try:
        yield
    finally:
        logging.root.handlers = handlers


def compile_form(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """Compile a form, with or without a `PatchGuard`. Collective.

    Args:
        form: The form.
        entity_maps: The maps between its meshes, if it has several.

    Returns:
        The compiled form.

    Raises:
        InputError: If it has a function that has no values where it is integrated.
    """
    refuse_traces_in_cells(form)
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
