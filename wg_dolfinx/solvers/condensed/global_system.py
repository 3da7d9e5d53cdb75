"""The condensed system of a block problem, whose matrix can change while its KSP stays."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import SolveError, on_any_rank
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.local_matrix import eliminate
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.petsc_system import Method, PetscSystem


class ReusableSystem(PetscSystem):
    """A system that need not be symmetric. An update keeps the KSP and its symbolic factors.

    Args:
        matrices: This rank's part of `A`, and optionally of the preconditioner's matrix `P`.
        fixed: The local unknowns whose values are given.
        distribution: The numbering over all ranks.
        dim: The dimension of the mesh.
        kind: The PETSc type of the matrices.
        prefix: The prefix of the KSP's options.
        given: The user's options, which go on top of a sparse LU.

    Raises:
        SolveError: If PETSc cannot set the solver up.
    """

    def __init__(
        self,
        matrices: list[sparse.bsr_array],
        fixed: Indices,
        distribution: Distribution,
        dim: int,
        kind: str,
        prefix: str,
        given: Options,
    ) -> None:
        comm, diagonal = distribution.comm, distribution.summed(matrices[-1].diagonal())
        saddle_point = all(on_any_rank(comm, np.any(sign * diagonal <= 0)) for sign in (1, -1))
        defaults = _defaults(comm.size, dim, saddle_point)
        self._lacks_pivots = saddle_point and "pc_factor_mat_solver_type" not in defaults
        krylov = {"ksp_type": "gmres"} if len(matrices) > 1 else {}
        options = overridden(defaults, {"ksp_rtol": 1e-10, **krylov, **given})
        method, self._matrix_type = Method(options["pc_type"], options, kind), kind
        self.P: PETSc.Mat | None = None
        for local in matrices[1:]:
            eliminate(local, fixed)
            self.P = distribution.matrix(local, kind)
            method = replace(method, configure=lambda ksp, _: ksp.setOperators(self.A, self.P))
        super().__init__(matrices[0], fixed, distribution, method, prefix)
        self.vectors = self._b, self._x

    def update(self, matrices: list[sparse.bsr_array], fixed: Indices) -> None:
        """Take new values in the same sparsity pattern, and new fixed unknowns."""
        self._fixed = fixed
        self.lifting, *_ = [eliminate(local, fixed) for local in matrices]
        for local, target in zip(matrices, (self.A, self.P), strict=False):
            values = self._distribution.matrix(local, self._matrix_type)
            values.copy(target, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            values.destroy()

    def check_residual(self) -> None:
        """Raise `SolveError` if the last solution does not satisfy the equations.

        For a singular system with no solution, a factorisation returns huge numbers, and a Krylov
        method may report convergence, since it never computes the true residual. That may lag far
        behind the preconditioned one, so it gets the square root of the tolerance.
        """
        rtol, atol, *_ = (0, 0) if self.ksp.getType() == "preonly" else self.ksp.getTolerances()
        residual = self._b.duplicate()
        self.A.mult(self._x, residual)
        residual.axpy(-1, self._b)
        size, load = residual.norm(), self._b.norm()
        residual.destroy()
        if not size <= max(1e-4 * load, math.sqrt(max(rtol * load, atol) * load)):
            raise self._failure(
                f"the result leaves {size / load:.2g} of the load unbalanced, as for a singular "
                "matrix with no nullspace given"
            )

    def _failure(self, cause: str) -> SolveError:
        if self._lacks_pivots:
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


def _defaults(ranks: int, dim: int, saddle_point: bool) -> Options:
    defaults = {**sparse_direct(ranks, False)}
    if dim == 2:
        # Minimum degree fills no more than MUMPS's own choice here, and is found much sooner.
        defaults["mat_mumps_icntl_7"] = 0
    if saddle_point:
        # SuperLU_DIST fixes its pivots beforehand. It must replace a zero one, and then refine.
        defaults |= {"mat_superlu_dist_replacetinypivot": True, "mat_superlu_dist_iterrefine": True}
    else:
        # With its usual threshold, MUMPS would put off so many pivots of a nearly incompressible
        # material that it ran out of workspace.
        defaults["mat_mumps_cntl_1"] = 1e-6
    return defaults
