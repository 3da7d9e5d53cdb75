"""A Krylov solve that goes on until both the displacements and the forces are accurate.

PETSc's own test compares the preconditioned residual, which is about the error of the displacement,
with its first value. It is too lenient in two cases:

- A load that a pressure will carry first moves a soft material far more than the solution does.
  So the error is also compared with the displacement itself.
- The stress of a stiff material that rides on a soft one lies in the last digits of its
  displacement. So the unbalanced forces are also compared with the loads.

With the KSP's relative tolerance `tol`, a solution x of A x = b is accepted if

    |preconditioned residual| ≤ max(_DISPLACEMENT_SLACK × tol × |x|, round-off),
    |b - A x|                 ≤ _FORCE_SLACK × tol × |b| × (cells across the mesh).

Otherwise a *correction* c is solved from A c = b - A x, just as accurately as is needed, and added
to x. After `_MOST_CORRECTIONS`, x is kept even if it still misses a bound.
"""

from __future__ import annotations

import math

from petsc4py import PETSc

from wg_dolfinx.solvers.petsc_system import PetscSystem

# The relative error of the displacement may be this many times the KSP's relative tolerance. The
# slack spares a correction wherever PETSc's own test was about right.
_DISPLACEMENT_SLACK = 10
# The unbalanced forces, relative to the loads, may be this many times that tolerance.
_FORCE_SLACK = 100
# Round-off hides an error below this share of the first preconditioned residual.
_ROUND_OFF = 1e-15
# The most solves that follow the first.
_MOST_CORRECTIONS = 2
# If a correction lowers the unbalanced forces by less than this factor, they are taken to be
# round-off, and no further correction is made for their sake.
_LEAST_GAIN = 10
# A correction aims this factor below what is allowed, so that one is usually enough.
_SAFETY_FACTOR = 2
# A correction is never solved to a tighter tolerance than this, unless the first solve was.
_TIGHTEST_TOLERANCE = 1e-9


class IterativeSystem(PetscSystem):
    """A system whose solution is corrected if the KSP's own test has stopped too soon.

    The base class holds the matrix `A` and the `ksp`. It puts the right-hand side into the vector
    `_b`, calls `_solve_vectors`, and reads the solution from `_x`. Its `_run` runs the KSP once,
    and sets `iterations`. The solve is collective. All norms are over all ranks, so the ranks agree
    on whether to correct.

    A subclass with more unknowns than the displacements overrides `_iterate`, `_multiply` and
    `_facet_norm`. The displacements are those on the mesh's facets, and only they count in a norm.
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
        # The forces between cells add up the loads along a line of cells, so they exceed the loads
        # by about its length. The cube root of the system's size stands for that, also in 2D.
        cells_across = self.A.getSize()[0] ** (1 / 3)
        allowed_force = _FORCE_SLACK * tolerance * self._facet_norm(self._b) * cells_across

        # `ksp.norm` is the last preconditioned residual, so the first was about norm / tolerance.
        # Round-off hides an error below `_ROUND_OFF` times that. The `max` guards against a
        # tolerance of 0, and keeps the result from exceeding `ksp.norm` itself.
        least_visible_error = _ROUND_OFF / max(tolerance, _ROUND_OFF) * self.ksp.norm
        tightest_tolerance = min(tolerance, _TIGHTEST_TOLERANCE)

        total_iterations = self.iterations  # Each solve overwrites `self.iterations`.
        previous_force = math.inf
        for _ in range(_MOST_CORRECTIONS):
            self._multiply(self._x, residual)
            residual.aypx(-1, self._b)  # b - A x
            unbalanced_force = self._facet_norm(residual)

            # `reduction` is what the residual must be multiplied by, so 1 means no correction.
            # First find it for the displacement, and then lower it if the forces need more.
            # A correction's residual is that of the corrected x, so the latest solve's norm serves.
            displacement_error = self.ksp.norm
            wanted_error = _DISPLACEMENT_SLACK * tolerance * self._facet_norm(self._x)
            allowed_error = max(wanted_error, least_visible_error)
            reduction = _reduction_needed(displacement_error, allowed_error)

            # With no load, the bound on the forces is 0, and no correction could aim for it.
            has_load = allowed_force != 0
            # Forces that the last correction hardly lowered are round-off. At first this is true.
            forces_still_fall = unbalanced_force < previous_force / _LEAST_GAIN
            if has_load and forces_still_fall:
                reduction = min(reduction, _reduction_needed(unbalanced_force, allowed_force))
            if reduction == 1:  # Nothing more is needed, or can be gained.
                break

            self.ksp.rtol = max(reduction / _SAFETY_FACTOR, tightest_tolerance)
            self._iterate(residual, correction)
            self._x.axpy(1, correction)
            total_iterations += self.iterations
            previous_force = unbalanced_force
        self.iterations = total_iterations

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve A x = b to the KSP's tolerance."""
        self._run(b, x)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = A x."""
        self.A.mult(x, y)

    def _facet_norm(self, vector: PETSc.Vec) -> float:
        """The length of a vector's entries on facets, which are displacements or forces."""
        return vector.norm()


def _reduction_needed(error: float, allowed: float) -> float:
    """The factor that brings an error down to what is allowed. It is 1 if none is needed."""
    return allowed / error if error > allowed else 1
