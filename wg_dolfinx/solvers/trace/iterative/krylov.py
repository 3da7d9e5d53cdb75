"""A Krylov solve that goes on until both the displacements and the forces are accurate.

PETSc's own test compares the preconditioned residual, which is about the error of the displacement,
with its first value. It is too lenient in two cases:

- A load that a pressure will carry first moves a soft material far more than the solution does.
  So the error is also compared with the displacement itself.
- The stress of a stiff material that rides on a soft one lies in the last digits of its
  displacement. So the unbalanced forces are also compared with the loads.

If either is too large, the residual is solved for again, just as accurately as is needed.
"""

from __future__ import annotations

import math

from petsc4py import PETSc

from wg_dolfinx.solvers.petsc_system import PetscSystem

# The relative error of the displacement may be this many times the KSP's relative tolerance.
_DISPLACEMENT_SLACK = 10
# And that of the forces this many times.
_FORCE_SLACK = 100
# Round-off hides an error below this share of the first preconditioned residual.
_ROUND_OFF = 1e-15
# The most solves that follow the first.
_MOST_CORRECTIONS = 2
# Once a correction lowers the unbalanced forces by less than this factor, they are let be.
_LEAST_GAIN = 10
# A correction is never solved to a tighter tolerance than this, unless the first solve was.
_TIGHTEST_TOLERANCE = 1e-9


class IterativeSystem(PetscSystem):
    """A system whose solution is corrected if the KSP's own test has stopped too soon.

    A subclass with more unknowns than the displacements overrides the last three methods.
    """

    def _solve_vectors(self) -> None:
        self._iterate(self._b, self._x)

        tolerance = self.ksp.rtol
        residual = self._b.duplicate()
        correction = self._b.duplicate()
        try:
            self._correct(tolerance, residual, correction)
        finally:
            self.ksp.rtol = tolerance
            residual.destroy()
            correction.destroy()

    def _correct(self, tolerance: float, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        """Improve `_x` after the first solve, and count the iterations of all the solves.

        Args:
            tolerance: The relative tolerance of the first solve. The KSP's own is overwritten.
            residual: A work vector.
            correction: Another.
        """
        # The forces between cells add up the loads along a line of cells, of about this length.
        cells_across = self.A.getSize()[0] ** (1 / 3)
        allowed_force = _FORCE_SLACK * tolerance * self._trace_norm(self._b) * cells_across
        # `ksp.norm` is the last preconditioned residual, so about `tolerance` times the first.
        round_off = _ROUND_OFF / max(tolerance, _ROUND_OFF) * self.ksp.norm

        iterations = self.iterations
        previous_force = math.inf
        for _ in range(_MOST_CORRECTIONS):
            self._multiply(self._x, residual)
            residual.aypx(-1, self._b)  # b - A x
            unbalanced_force = self._trace_norm(residual)

            allowed_error = _DISPLACEMENT_SLACK * tolerance * self._trace_norm(self._x)
            reduction = _reduction_needed(self.ksp.norm, max(allowed_error, round_off))
            if allowed_force and unbalanced_force < previous_force / _LEAST_GAIN:
                reduction = min(reduction, _reduction_needed(unbalanced_force, allowed_force))
            if reduction == 1:
                break

            # It aims at half of what is allowed, so that one correction is usually enough.
            self.ksp.rtol = max(reduction / 2, min(tolerance, _TIGHTEST_TOLERANCE))
            self._iterate(residual, correction)
            self._x.axpy(1, correction)
            iterations += self.iterations
            previous_force = unbalanced_force
        self.iterations = iterations

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve A x = b to the KSP's tolerance."""
        self._run(b, x)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = A x."""
        self.A.mult(x, y)

    def _trace_norm(self, vector: PETSc.Vec) -> float:
        """The length of the part of a vector that is for the traces, the unknowns on facets."""
        return vector.norm()


def _reduction_needed(error: float, allowed: float) -> float:
    """The factor that brings an error down to what is allowed. It is 1 if none is needed."""
    return allowed / error if error > allowed else 1
