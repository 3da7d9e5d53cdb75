"""A linear system that is assembled into one PETSc matrix, and solved by PETSc's KSP.

The base class, `LinearSystem`, takes the unknowns with given values out of the matrix and the
right-hand side. Its vectors are NumPy arrays of one rank's unknowns, ghosts included. A
`Distribution` moves them into PETSc's global vectors, and back.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import SolveError, collective
from wg_dolfinx.solvers import factor_failures
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.options import Options, applied
from wg_dolfinx.solvers.system import NOT_FINITE, LinearSystem

# The names of the codes with which a KSP reports a failure.
_FAILURE_NAMES = {
    code: name
    for name, code in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED")
}
# PETSc's codes for what it does not support, a wrong value, a value out of range, an unknown type
# and a missing package.
_BAD_OPTION_CODES = {56, 62, 63, 86, 92}
_CHECK_OPTIONS = "Check the values of the PETSc options."


@dataclass(frozen=True)
class Method:
    """How to set up a KSP.

    Attributes:
        name: What reports and errors call the solver.
        options: Its PETSc options, without their prefix.
        matrix_type: PETSc's type for the matrix.
        symmetric: Whether the matrix is symmetric positive definite.
        configure: Adds what options cannot express. It gets the KSP and this rank's matrix.
        overrides: Whether `options` win over the same options in PETSc's global database. That is
            right if the caller has already taken the database into account.
        after_first_solve: Gets the names of the `options` that PETSc has read by then. It is called
            on all ranks, also if that solve has failed.
    """

    name: str
    options: Options
    matrix_type: str = "aij"
    symmetric: bool = False
    configure: Callable[[PETSc.KSP, sparse.bsr_array], None] | None = None
    overrides: bool = False
    after_first_solve: Callable[[set[str]], None] | None = None


class PetscSystem(LinearSystem):
    """A system with the matrix `A`, solved by `ksp`. Creation and all methods are collective.

    Call the base class's `solve` any number of times, and then `destroy`. Each `solve` takes out
    the fixed unknowns and calls `_solve`. That sums the right-hand side into the PETSc vector `_b`,
    has `_solve_vectors` fill `_x`, and reads the solution from there. A subclass that runs the KSP
    more than once in a solve overrides `_solve_vectors`.

    Args:
        local: This rank's share of the matrix. Its fixed rows and columns are cleared in place.
        fixed: The local unknowns whose values are given.
        distribution: Where the local unknowns lie in PETSc's vectors.
        method: The settings of the KSP.
        prefix: The prefix of its options in PETSc's database.

    Attributes:
        is_direct: Whether a solve applies factors, and does not iterate.
        factor_entries: The entries of the Cholesky factor, divided by the number of ranks. It is 0
            for any other method.
        iterations: How many iterations the last run of the KSP took.

    Raises:
        SolveError: If the set-up fails, or later a solve.
    """

    def __init__(
        self,
        local: sparse.bsr_array,
        fixed: Indices,
        distribution: Distribution,
        method: Method,
        prefix: str,
    ) -> None:
        super().__init__(local, fixed, method.name)
        self._distribution = distribution
        # Not all of `method` is kept, since its `configure` may hold on to much memory.
        self._options_applied = partial(applied, prefix, method.options, method.overrides)
        self._after_first_solve = method.after_first_solve
        self._has_solved = False

        self.A = distribution.matrix(local, method.matrix_type)
        if method.symmetric:
            self.A.setOption(PETSc.Mat.Option.SPD, True)
        self._x, self._b = self.A.createVecs()

        self.ksp = PETSc.KSP().create(distribution.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.A)
        try:
            with self._setting_up() as self._read_in_set_up:
                if method.configure:
                    method.configure(self.ksp, local)
                self._set_up()
        except SolveError:
            self.destroy()
            raise

        # A "preonly" KSP does not iterate. It applies its preconditioner, the factors, once.
        self.is_direct = self.ksp.getType() == "preonly"
        pc = self.ksp.getPC()
        # A singular matrix need not raise here. `_run` then reports it at the first solve.
        if pc.getType() == "cholesky" and not pc.getFailedReason():
            all_entries = pc.getFactorMatrix().getInfo()["nz_used"]
            self.factor_entries = all_entries / distribution.comm.size

    @contextmanager
    def _setting_up(self) -> Iterator[set[str]]:
        """As `applied` for the method's options, and turn PETSc's errors into `SolveError`."""
        try:
            with self._options_applied() as read:
                yield read
        except PETSc.Error as error:
            raise self._set_up_failure(error) from error

    def _set_up_failure(self, error: PETSc.Error) -> SolveError:
        if explained := factor_failures.explain_raised(error, self._name):
            return explained
        cause = f"PETSc could not set it up: {_cause_of(error)}"
        if error.ierr in _BAD_OPTION_CODES:
            return SolveError(f"The linear solve ({self._name}) failed: {cause}. {_CHECK_OPTIONS}")
        return self._failure(cause)

    def _set_up(self) -> None:
        """Factor or precondition the matrix, while the options are in PETSc's database."""
        self.ksp.setFromOptions()
        self._prepare_preconditioner()
        self.ksp.setUp()

    def _prepare_preconditioner(self) -> None:
        """Set up the KSP's preconditioner. Any failure but a singular matrix raises at once."""
        pc = self.ksp.getPC()
        # An error of PETSc's own would come before a second try with more workspace.
        raises_errors = self.ksp.getErrorIfNotConverged()
        self.ksp.setErrorIfNotConverged(False)
        try:
            factor_failures.set_up(pc)
        finally:
            self.ksp.setErrorIfNotConverged(raises_errors)
        self._check_factors()

    def _check_factors(self) -> None:
        """Raise on all ranks if a factorisation has failed on any, unless it is singular."""
        with collective(self._distribution.comm):
            if error := factor_failures.explain(self.ksp.getPC(), self._name):
                raise error

    def _solve(self, rhs: Floats) -> Floats:
        """The solution at this rank's unknowns, from this rank's share of the right-hand side."""
        distribution = self._distribution
        distribution.local[:] = rhs
        distribution.reduce(self._b)  # Sums the ranks' `distribution.local` into `_b`.

        if self._has_solved:
            self._solve_vectors()
        else:
            self._solve_for_the_first_time()

        distribution.spread(self._x)  # Copies `_x` into `distribution.local`, a reused buffer.
        return distribution.local.copy()

    def _solve_for_the_first_time(self) -> None:
        """Some inner solvers are set up only now, and so need the options once more."""
        failure = None
        with self._options_applied() as read:
            try:
                self._solve_vectors()
            except SolveError as error:
                failure = error  # A misspelt option may be the cause, so it is reported first.

        self._has_solved = True
        if self._after_first_solve:
            self._after_first_solve(self._read_in_set_up | read)
        if failure:
            raise failure

    def _solve_vectors(self) -> None:
        """Solve for the right-hand side `_b`, into `_x`."""
        self._run(self._b, self._x)

    def _run(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Run the KSP once, and turn any failure into a `SolveError`."""
        try:
            self.ksp.solve(b, x)
        except PETSc.Error as error:
            explained = factor_failures.explain_raised(error, self._name)
            raise explained or self._failure(_cause_of(error)) from error

        self.iterations = self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            self._check_factors()
            name = _FAILURE_NAMES.get(reason, reason)
            raise self._failure(f"{name} after {self.iterations} iterations")
        if not math.isfinite(x.sum()):  # The sum is over all ranks, so they all raise together.
            raise self._failure(NOT_FINITE)

    def destroy(self) -> None:
        for petsc_object in (self.ksp, self.A, self._b, self._x):
            petsc_object.destroy()


def _cause_of(error: PETSc.Error) -> str:
    """The last line of PETSc's traceback, without the "[rank] " that starts it."""
    last_line = str(error).strip().splitlines()[-1]
    return last_line.split("] ", 1)[-1].rstrip(".")
