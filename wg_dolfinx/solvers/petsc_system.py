"""A linear system that is assembled into one PETSc matrix and solved by a KSP."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.options import Options, applied
from wg_dolfinx.solvers.system import LinearSystem

_REASONS = {
    code: name
    for name, code in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED")
}


@dataclass(frozen=True)
class Method:
    """How to set up a KSP.

    Attributes:
        name: What a run reports.
        symmetric: Whether the matrix is symmetric positive definite.
        configure: Adds what options cannot express. It gets the KSP and the local matrix.
        overrides: Whether the options win over PETSc's database, having been merged with it.
    """

    name: str
    options: Options
    matrix_type: str = "aij"
    symmetric: bool = False
    configure: Callable[[PETSc.KSP, sparse.bsr_array], None] | None = None
    overrides: bool = False


class PetscSystem(LinearSystem):
    """A system with the matrix `A`, solved by `ksp`. A solve that fails raises `SolveError`."""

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
        self.A = distribution.matrix(local, method.matrix_type)
        if method.symmetric:
            self.A.setOption(PETSc.Mat.Option.SPD, True)
        self._x, self._b = self.A.createVecs()
        self.ksp = PETSc.KSP().create(distribution.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.A)
        try:
            with applied(prefix, method.options, method.overrides):
                if method.configure:
                    method.configure(self.ksp, local)
                self._set_up()
        except PETSc.Error as error:
            self.destroy()
            raise self._failure(f"PETSc could not set it up: {_last_line(error)}") from error
        self.is_direct = self.ksp.getType() == "preonly"
        if (pc := self.ksp.getPC()).getType() == "cholesky" and not pc.getFailedReason():
            self.factor_entries = pc.getFactorMatrix().getInfo()["nz_used"] / distribution.comm.size

    def _set_up(self) -> None:
        self.ksp.setFromOptions()
        self.ksp.setUp()
        self.ksp.getPC().setUpOnBlocks()

    def _solve(self, rhs: Floats) -> Floats:
        distribution = self._distribution
        distribution.local[:] = rhs
        distribution.reduce(self._b)
        self._solve_vectors()
        distribution.spread(self._x)
        return distribution.local.copy()

    def _solve_vectors(self) -> None:
        self._run(self._b, self._x)

    def _run(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        try:
            self.ksp.solve(b, x)
        except PETSc.Error as error:
            raise self._failure(_last_line(error)) from error
        reason, self.iterations = self.ksp.getConvergedReason(), self.ksp.getIterationNumber()
        if reason < 0:
            raise self._failure(
                f"{_REASONS.get(reason, reason)} after {self.iterations} iterations"
            )
        if not math.isfinite(x.sum()):
            raise self._failure("the solution is not finite")

    def check_residual(self) -> None:
        """Refuse what a factorisation returns for a singular system with no solution."""
        if self.ksp.getType() != "preonly":
            return
        residual = self._b.duplicate()
        self.A.mult(self._x, residual)
        residual.axpy(-1, self._b)
        size = residual.norm()
        residual.destroy()
        if not size <= 1e-4 * self._b.norm():
            raise self._failure("the result does not satisfy the equations")

    def destroy(self) -> None:
        for item in (self.ksp, self.A, self._b, self._x):
            item.destroy()


def _last_line(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1].rstrip(".")
