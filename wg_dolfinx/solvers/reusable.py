"""A linear system whose matrix can change while its KSP stays."""

from __future__ import annotations

from dataclasses import replace

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.krylov import KrylovSystem, Method
from wg_dolfinx.solvers.local_matrix import eliminate


class ReusableSystem(KrylovSystem):
    """An update keeps the KSP's settings and its symbolic factorisation.

    Args:
        matrices: This rank's part of `A`, and optionally of the preconditioner's matrix `P`.
    """

    def __init__(
        self,
        matrices: list[sparse.bsr_array],
        fixed: Indices,
        distribution: Distribution,
        method: Method,
        prefix: str,
    ) -> None:
        self._matrix_type = method.matrix_type
        self.P: PETSc.Mat | None = None
        for local in matrices[1:]:
            eliminate(local, fixed)
            self.P = distribution.matrix(local, method.matrix_type)
            method = replace(method, configure=lambda ksp, _: ksp.setOperators(self.A, self.P))
        super().__init__(matrices[0], fixed, distribution, method, prefix)
        self.vectors = self._b, self._x

    def update(self, matrices: list[sparse.bsr_array], fixed: Indices) -> None:
        """Take new values in the same sparsity pattern."""
        self._fixed = fixed
        self.lifting, *_ = [eliminate(local, fixed) for local in matrices]
        for local, target in zip(matrices, (self.A, self.P), strict=False):
            values = self._distribution.matrix(local, self._matrix_type)
            values.copy(target, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            values.destroy()

    def destroy(self) -> None:
        super().destroy()
        if self.P is not None:
            self.P.destroy()
