"""The condensed system of a user's problem, whose matrix can change while its KSP stays.

This is the system for the global fields, which is left when the cell-local ones are eliminated.
By default it is solved by a sparse LU. If a second matrix is given to precondition with, the LU is
of that one, and GMRES iterates.

Each rank gives a SciPy matrix over its own unknowns, ghosts included. The global matrix is the sum
of these parts, and `distribution.matrix` assembles it as a new PETSc matrix.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import SolveError, on_any_rank
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.local_matrix import eliminate
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.petsc_system import Method, PetscSystem

# The relative tolerance of a Krylov method, unless the user sets one.
_DEFAULT_RTOL = 1e-10
# A residual of this share of the right-hand side always passes `check_residual`.
_ALLOWED_RESIDUAL = 1e-4
# MUMPS puts off a pivot that is below this share of the largest entry in its column. With its usual
# threshold it would put off so many, for a nearly incompressible material, that it ran out of
# workspace.
_MUMPS_PIVOT_THRESHOLD = 1e-6
# MUMPS's code for the ordering by approximate minimum degree.
_MUMPS_MINIMUM_DEGREE = 0


class ReusableSystem(PetscSystem):
    """A system that need not be symmetric. An update keeps the KSP and its symbolic factors.

    The base class makes the PETSc matrix `A` and the `ksp`, and has the method `solve`. Call
    `check_residual` after a solve, `update` when the matrix changes, and `destroy` at the end.
    Creation and these methods are collective.

    Args:
        matrix: This rank's part of the matrix. Its fixed rows and columns are cleared in place,
            but for a positive diagonal.
        preconditioner: This rank's part of the matrix to precondition with, if that is another.
        fixed: This rank's unknowns whose values are given.
        distribution: The numbering over all ranks.
        dim: The dimension of the mesh.
        matrix_type: The PETSc type of the matrices.
        prefix: The prefix of the KSP's options.
        user_options: They go on top of the defaults.
        after_first_solve: As in `Method`.

    Attributes:
        P: The PETSc matrix of `preconditioner`, if any.
        last_rhs: The PETSc vector with the right-hand side of the last solve.
        last_solution: The PETSc vector with the result of the last solve.

    Raises:
        SolveError: If PETSc cannot set the solver up.
    """

    def __init__(
        self,
        matrix: sparse.bsr_array,
        preconditioner: sparse.bsr_array | None,
        fixed: Indices,
        distribution: Distribution,
        *,
        dim: int,
        matrix_type: str,
        prefix: str,
        user_options: Options,
        after_first_solve: Callable[[set[str]], None],
    ) -> None:
        to_factor = matrix if preconditioner is None else preconditioner
        saddle_point = _is_saddle_point(to_factor, distribution)
        lu_options = _lu_options(distribution.comm.size, dim, saddle_point)
        # With no package named, the LU is PETSc's own, which does not pivot.
        self._lacks_pivoting = saddle_point and "pc_factor_mat_solver_type" not in lu_options

        # With a preconditioner of its own, the LU is of that matrix, and GMRES must iterate.
        krylov_options: dict[str, object] = {"ksp_rtol": _DEFAULT_RTOL}
        if preconditioner is not None:
            krylov_options["ksp_type"] = "gmres"
        # The user's options win over the Krylov method's, and those over the LU's. If the user asks
        # for another `pc_type`, the LU's options are dropped altogether.
        options = overridden(lu_options, {**krylov_options, **user_options})

        self._matrix_type = matrix_type
        self.P: PETSc.Mat | None = None
        configure = None
        if preconditioner is not None:
            eliminate(preconditioner, fixed)  # Clears the fixed rows and columns.
            self.P = distribution.matrix(preconditioner, matrix_type)
            configure = self._set_both_operators

        # The base class calls `configure` once it has made `A` and the KSP, before the set-up.
        method = Method(
            name=options["pc_type"],
            options=options,
            matrix_type=matrix_type,
            configure=configure,
            after_first_solve=after_first_solve,
        )
        super().__init__(matrix, fixed, distribution, method, prefix)
        # Every solve reuses these two vectors of the base class, so they are always the latest.
        self.last_rhs = self._b
        self.last_solution = self._x
        self._has_new_values = False

    def _set_both_operators(self, ksp: PETSc.KSP, _matrix: sparse.bsr_array) -> None:
        """Make the KSP precondition with `P`. The base class has given it only `A`."""
        ksp.setOperators(self.A, self.P)

    def update(
        self, matrix: sparse.bsr_array, preconditioner: sparse.bsr_array | None, fixed: Indices
    ) -> None:
        """Take new values in the same sparsity pattern, and new fixed unknowns.

        The arguments are those of the constructor, and are cleared in place likewise. Give a
        `preconditioner` only if the system was made with one.
        """
        # The base class's `solve` reads both. `lifting` is the fixed columns as they were before
        # clearing, and `lifting @ fixed values` is subtracted from the right-hand side.
        self._fixed = fixed
        self.lifting = eliminate(matrix, fixed)
        self._overwrite(self.A, matrix)
        if preconditioner is not None:
            eliminate(preconditioner, fixed)
            self._overwrite(self.P, preconditioner)
        self._has_new_values = True

    def _solve_vectors(self) -> None:
        # The KSP would factor new values by itself, but only once, however short of workspace.
        if self._has_new_values:
            with self._setting_up():
                self._prepare_preconditioner()
            self._has_new_values = False
        super()._solve_vectors()

    def _overwrite(self, target: PETSc.Mat, rank_part: sparse.bsr_array) -> None:
        """Copy new values into a matrix that the KSP holds. Its next solve factors them anew."""
        values = self._distribution.matrix(rank_part, self._matrix_type)
        values.copy(target, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        values.destroy()

    def check_residual(self) -> None:
        """Raise `SolveError` if the last solution does not satisfy the equations.

        For a singular system with no solution, a factorisation returns huge numbers. A Krylov
        method may report convergence, since it never computes the true residual.
        """
        residual = self.last_rhs.duplicate()
        self.A.mult(self.last_solution, residual)
        residual.axpy(-1, self.last_rhs)
        residual_norm = residual.norm()
        residual.destroy()

        load_norm = self.last_rhs.norm()
        if not residual_norm <= self._allowed_residual(load_norm):  # So that NaN fails too.
            raise self._failure(
                f"the result leaves {residual_norm / load_norm:.2g} of the load unbalanced, as for "
                "a singular matrix with no nullspace given"
            )

    def _allowed_residual(self, load_norm: float) -> float:
        """The largest |A x - b| that passes for a solution, where `load_norm` is |b|."""
        allowed = _ALLOWED_RESIDUAL * load_norm
        if self.ksp.getType() == "preonly":  # A direct solve.
            return allowed
        # The true residual may lag far behind the preconditioned one. So it needs to gain only
        # half the digits that the KSP's tolerance asks for: |b| √(tolerance / |b|). With an rtol of
        # 1e-6, that is 1e-3 |b|. This can only loosen the bound of a direct solve.
        rtol, atol, *_ = self.ksp.getTolerances()
        tolerance = max(rtol * load_norm, atol)
        return max(allowed, math.sqrt(tolerance * load_norm))

    def _failure(self, cause: str) -> SolveError:
        """The error for any failed set-up or solve, with a hint if the LU may be to blame."""
        if self._lacks_pivoting:
            cause += (
                ". This PETSc has neither MUMPS nor SuperLU_DIST, and its own LU cannot pivot as a "
                "saddle point needs, so install one of them"
            )
        return super()._failure(cause)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        super().destroy()
        if self.P is not None:
            self.P.destroy()


def _is_saddle_point(matrix: sparse.bsr_array, distribution: Distribution) -> bool:
    """Whether the diagonal is neither all positive nor all negative. Collective."""
    # A definite matrix has a diagonal of one strict sign. So a zero, or both signs, rule that out.
    diagonal = distribution.summed(matrix.diagonal())  # The global matrix's, at this rank's rows.
    has_nonpositive = on_any_rank(distribution.comm, np.any(diagonal <= 0))
    has_nonnegative = on_any_rank(distribution.comm, np.any(diagonal >= 0))
    return has_nonpositive and has_nonnegative


def _lu_options(num_ranks: int, dim: int, saddle_point: bool) -> Options:
    """The options of the default sparse LU. Those for a package that is not used do no harm."""
    # This picks MUMPS if PETSc has it, else SuperLU_DIST, and else names no package.
    options = dict(sparse_direct(num_ranks, symmetric=False))
    if dim == 2:
        # Minimum degree fills no more than MUMPS's own choice here, and is found much sooner.
        options["mat_mumps_icntl_7"] = _MUMPS_MINIMUM_DEGREE
    if saddle_point:
        # SuperLU_DIST fixes its pivots beforehand. It must replace a zero one, and then refine.
        options["mat_superlu_dist_replacetinypivot"] = True
        options["mat_superlu_dist_iterrefine"] = True
    else:
        # A saddle point depends on pivoting, so only other matrices get the lower threshold.
        options["mat_mumps_cntl_1"] = _MUMPS_PIVOT_THRESHOLD
    return options
