"""A Krylov solve that goes on until both the displacements and the forces are accurate."""

from __future__ import annotations

from petsc4py import PETSc

from wg_dolfinx.solvers.petsc_system import PetscSystem

# The errors of displacements and of forces may be this many times the KSP's relative tolerance.
_SLACK, _FORCE_SLACK = 10, 100
# Round-off hides what is smaller than this, beside the first residual.
_FLOOR = 1e-15
_MOST_CORRECTIONS = 2


class IterativeSystem(PetscSystem):
    """A system whose solution is corrected if the KSP's own test has stopped too soon.

    That test compares the preconditioned residual, which is about the error of the displacement,
    with its first value. It is too lenient in two cases. A load that a pressure will carry first
    moves a soft material far more than the solution does. And the stress of a stiff material that
    rides on a soft one lies in the last digits of its displacement.
    """

    def _solve_vectors(self) -> None:
        self._iterate(self._b, self._x)
        total, tolerance = self.iterations, self.ksp.rtol
        residual, correction = self._b.duplicate(), self._b.duplicate()
        # The forces between cells add up the loads along a line of cells.
        forces = (
            _FORCE_SLACK * tolerance * self._trace_norm(self._b) * self.A.getSize()[0] ** (1 / 3)
        )
        unbalanced, floor = float("inf"), _FLOOR / max(tolerance, _FLOOR) * self.ksp.norm
        try:
            for _ in range(_MOST_CORRECTIONS):
                self._multiply(self._x, residual)
                residual.aypx(-1, self._b)
                before, unbalanced = unbalanced, self._trace_norm(residual)
                allowed = max(_SLACK * tolerance * self._trace_norm(self._x), floor)
                needed = _share(allowed, self.ksp.norm)
                if forces and unbalanced < before / 10:
                    needed = min(needed, _share(forces, unbalanced))
                if needed == 1:
                    break
                self.ksp.rtol = max(needed / 2, min(tolerance, 1e-9))
                self._iterate(residual, correction)
                self._x.axpy(1, correction)
                total += self.iterations
        finally:
            self.ksp.rtol = tolerance
            residual.destroy()
            correction.destroy()
        self.iterations = total

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._run(b, x)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.A.mult(x, y)

    def _trace_norm(self, vector: PETSc.Vec) -> float:
        return vector.norm()


def _share(allowed: float, found: float) -> float:
    return allowed / found if found > allowed else 1
