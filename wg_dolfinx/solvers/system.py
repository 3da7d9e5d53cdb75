"""A distributed linear system with fixed unknowns, solved by PETSc."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.local_matrix import eliminate
from wg_dolfinx.solvers.options import Options, applied

_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}


@dataclass(frozen=True)
class Method:
    """How to solve a system.

    Attributes:
        name: What a run reports.
        configure: Adds what options cannot express. It gets the KSP and the local matrix.
    """

    name: str
    options: Options
    matrix_type: str = "aij"
    symmetric: bool = False
    configure: Callable[[PETSc.KSP, sparse.bsr_array], None] | None = None


class LinearSystem:
    """The sum of the ranks' local matrices, factored or preconditioned once.

    Args:
        local: This rank's part, in the numbering of `distribution`. It is overwritten.
        fixed: The local unknowns whose values are given, the same on ranks that share them.

    Attributes:
        lifting: The columns of the local matrix at the fixed unknowns.
    """

    def __init__(
        self,
        distribution: Distribution,
        local: sparse.bsr_array,
        fixed: Indices,
        method: Method,
        prefix: str,
    ) -> None:
        self._distribution, self._fixed, self._method = distribution, fixed, method
        self.lifting = eliminate(local, fixed)
        self.A = distribution.matrix(local, method.matrix_type)
        if method.symmetric:
            self.A.setOption(PETSc.Mat.Option.SPD, True)
        self.b, self.x = self.A.createVecs()
        self.ksp = PETSc.KSP().create(distribution.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.A)
        try:
            with applied(prefix, method.options):
                if method.configure:
                    method.configure(self.ksp, local)
                self.ksp.setFromOptions()
                self.ksp.setUp()
                self.ksp.getPC().setUpOnBlocks()
        except PETSc.Error as error:
            self.destroy()
            raise self._failure(f"PETSc could not set it up: {_last_line(error)}") from error

    def solve(self, rhs: Floats, fixed_values: Floats | None) -> Floats:
        """The local solution, from this rank's share of the right-hand side. `None` means 0."""
        distribution, local = self._distribution, self._distribution.local
        local[:] = rhs if fixed_values is None else rhs - self.lifting @ fixed_values
        local[self._fixed] = 0
        distribution.reduce(self.b)
        try:
            self.ksp.solve(self.b, self.x)
        except PETSc.Error as error:
            raise self._failure(_last_line(error)) from error
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            raise self._failure(f"{_REASONS[reason]} after {self.ksp.its} iterations")
        if not math.isfinite(self.x.sum()):
            raise self._failure("the solution is not finite")
        distribution.spread(self.x)
        local[self._fixed] = 0 if fixed_values is None else fixed_values
        return local.copy()

    def check_residual(self) -> None:
        """Refuse what a factorisation returns for a singular system with no solution."""
        residual = self.b.duplicate()
        self.A.mult(self.x, residual)
        residual.axpy(-1, self.b)
        size, allowed = residual.norm(), 1e-4 * self.b.norm()
        residual.destroy()
        if self.ksp.getType() == "preonly" and not size <= allowed:
            raise self._failure("the result does not satisfy the equations")

    def _failure(self, cause: str) -> SolveError:
        return SolveError(
            f"The linear solve ({self._method.name}) failed: {cause}. Check that the boundary "
            "conditions determine the solution, or choose another solver in petsc_options."
        )

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for item in (self.ksp, self.A, self.b, self.x):
            item.destroy()


def _last_line(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1].rstrip(".")
