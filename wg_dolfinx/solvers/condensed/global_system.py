"""The condensed system of a user's problem, whose matrix can change while its KSP stays.

This is the system for the global fields, which is left when the cell-local ones are eliminated.
By default it is solved by a sparse LU.
"""

from __future__ import annotations

import math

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
# Any solve may leave this share of the load unbalanced. A direct one may leave no more.
_ALLOWED_RESIDUAL = 1e-4
# With its usual threshold, MUMPS would put off so many pivots of a nearly incompressible material
# that it ran out of workspace.
_MUMPS_PIVOT_THRESHOLD = 1e-6
# MUMPS's code for the ordering by approximate minimum degree.
_MUMPS_MINIMUM_DEGREE = 0


class ReusableSystem(PetscSystem):
    """A system that need not be symmetric. An update keeps the KSP and its symbolic factors.

    The base class makes the PETSc matrix `A` and the `ksp`, and has the method `solve`. Call
    `check_residual` after a solve, `update` when the matrix changes, and `destroy` at the end.
    Creation and these methods are collective.

    Args:
        matrix: This rank's part of the matrix. Its fixed rows and columns are cleared in place.
        preconditioner: This rank's part of the matrix to precondition with, if that is another.
        fixed: This rank's unknowns whose values are given.
        distribution: The numbering over all ranks.
        dim: The dimension of the mesh.
        matrix_type: The PETSc type of the matrices.
        prefix: The prefix of the KSP's options.
        user_options: They go on top of the defaults.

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
        # If the user asks for another `pc_type`, this drops the LU's options altogether.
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
            name=options["pc_type"], options=options, matrix_type=matrix_type, configure=configure
        )
        super().__init__(matrix, fixed, distribution, method, prefix)
        # Every solve reuses these two vectors of the base class, so they are always the latest.
        self.last_rhs = self._b
        self.last_solution = self._x

    def _set_both_operators(self, ksp: PETSc.KSP, _matrix: sparse.bsr_array) -> None:
        ksp.setOperators(self.A, self.P)

    def update(
        self, matrix: sparse.bsr_array, preconditioner: sparse.bsr_array | None, fixed: Indices
    ) -> None:
        """Take new values in the same sparsity pattern, and new fixed unknowns.

        The arguments are those of the constructor, and are cleared in place likewise. Give a
        `preconditioner` only if the system was made with one.
        """
        self._fixed = fixed
        # `lifting` is the cleared columns, which take the fixed values to the right-hand side.
        self.lifting = eliminate(matrix, fixed)
        self._overwrite(self.A, matrix)
        if preconditioner is not None:
            eliminate(preconditioner, fixed)
            self._overwrite(self.P, preconditioner)

    def _overwrite(self, target: PETSc.Mat, rank_part: sparse.bsr_array) -> None:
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
        """The largest norm of the true residual that passes for a solution."""
        allowed = _ALLOWED_RESIDUAL * load_norm
        if self.ksp.getType() == "preonly":  # A direct solve.
            return allowed
        # The true residual may lag far behind the preconditioned one. So it needs to gain only
        # half the digits that the KSP's tolerance asks for.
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
    diagonal = distribution.summed(matrix.diagonal())
    not_positive = on_any_rank(distribution.comm, np.any(diagonal <= 0))
    not_negative = on_any_rank(distribution.comm, np.any(diagonal >= 0))
    return not_positive and not_negative


def _lu_options(num_ranks: int, dim: int, saddle_point: bool) -> Options:
    """The options of the default sparse LU. Those for a package that is not used do no harm."""
    options = dict(sparse_direct(num_ranks, symmetric=False))
    if dim == 2:
        # Minimum degree fills no more than MUMPS's own choice here, and is found much sooner.
        options["mat_mumps_icntl_7"] = _MUMPS_MINIMUM_DEGREE
    if saddle_point:
        # SuperLU_DIST fixes its pivots beforehand. It must replace a zero one, and then refine.
        options["mat_superlu_dist_replacetinypivot"] = True
        options["mat_superlu_dist_iterrefine"] = True
    else:
        options["mat_mumps_cntl_1"] = _MUMPS_PIVOT_THRESHOLD
    return options
