"""Warn of the user's PETSc options that nothing reads, which are mostly misspelt.

PETSc has no list of its options. It only marks each one when some solver reads it, and a solver
reads some as late as its first solve. So an option is judged after that solve.

The engine has several solvers, and an option may be meant for another than the first that it takes.
Whether that one would read it is found by a *rehearsal*: a set-up for a small matrix on this rank.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress

from mpi4py import MPI

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.errors import warn
from wg_dolfinx.solvers.options import Options, applied, in_database, is_viewer, normalised

# "wg_heat_ksp_type" begins with "wg_", but is for a solver with the prefix "wg_heat_". This matches
# the rest of such a name: a word that PETSc does not put before an option, and then an option.
_OF_A_LONGER_PREFIX = re.compile(r"(?!(ksp|pc|mat|snes|mg|sub|fieldsplit)_).+_(ksp|pc|mat|snes)_")
_REHEARSAL_PREFIX = "wg_dolfinx_rehearsal_"
# Enough unknowns for algebraic multigrid to make a second level, and read the smoother's options.
_REHEARSAL_SIZE = 2500


class OptionWatch:
    """Collects which options a problem's solvers have read, and warns once of the others.

    Args:
        comm: The ranks of the problem.
        prefix: The prefix of its options in PETSc's database. Those there are watched too.
        given: The options that the user gave in a dictionary.
        alternatives: Gives all options of each solver that the given ones may be meant for.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        prefix: str,
        given: Options | None,
        alternatives: Callable[[], Iterable[Options]] = tuple,
    ) -> None:
        self._comm = comm
        self._prefix = prefix
        self._given = set(normalised(given))
        self._alternatives = alternatives
        self._read: set[str] = set()
        self._has_judged = False

    def note(self, read: Iterable[str]) -> None:
        """Take note that PETSc has read these options."""
        self._read.update(read)

    def judge(self, read: Iterable[str] = ()) -> None:
        """Warn of the options that are neither in `read` nor noted, unless done. Collective."""
        if self._has_judged:
            return
        self._has_judged = True

        self.note(read)
        unread_here = (self._given | self._unread_in_database()) - self._read
        if unread_here:
            for options in self._alternatives():
                unread_here -= _read_in_rehearsal(options)

        # Some options are read only on the ranks that have a part in some inner solver.
        unread = sorted(set.intersection(*self._comm.allgather(unread_here)))
        if unread:
            names = [name if name in self._given else f"-{self._prefix}{name}" for name in unread]
            warn(self._comm, _message(names))

    def _unread_in_database(self) -> set[str]:
        if not self._prefix:  # Then any option of the whole program would count.
            return set()
        database = PETSc.Options()
        return {
            name
            for name in in_database(self._prefix)
            if not database.used(self._prefix + name) and not _OF_A_LONGER_PREFIX.match(name)
        }


def _message(names: list[str]) -> str:
    subject = "option {} has" if len(names) == 1 else "options {} have"
    return (
        f"The PETSc {subject.format(', '.join(names))} no effect. Check the spelling, and leave "
        "out any option that is not for this solver."
    )


def _read_in_rehearsal(options: Options) -> set[str]:
    """Which of its options a solver reads as it is set up."""
    # A viewer's value may name a file, which the rehearsal must not open.
    harmless = {name: None if is_viewer(name) else value for name, value in options.items()}

    with ExitStack() as stack:
        matrix = _chain_of_springs()
        stack.callback(matrix.destroy)
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        stack.callback(ksp.destroy)
        ksp.setOptionsPrefix(_REHEARSAL_PREFIX)
        ksp.setOperators(matrix)

        pc = ksp.getPC()
        if options["pc_type"] == "mg":  # Options cannot give it its levels.
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, matrix)
            pc.getMGCoarseSolve().setOperators(matrix)

        # A bad value is left for the real solver to report.
        with applied(_REHEARSAL_PREFIX, harmless) as read, suppress(PETSc.Error):
            ksp.setFromOptions()
            ksp.setUp()
            pc.setUpOnBlocks()
    return read


def _chain_of_springs() -> PETSc.Mat:
    """A positive definite matrix on this rank alone."""
    shape = (_REHEARSAL_SIZE, _REHEARSAL_SIZE)
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=shape, format="csr")
    entries = (chain.indptr, chain.indices, chain.data)
    return PETSc.Mat().createAIJ(shape, csr=entries, comm=PETSc.COMM_SELF)
