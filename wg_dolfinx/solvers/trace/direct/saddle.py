"""The direct solver for the traces (the unknowns on facets) and the cells' pressures together.

Their matrix is the saddle point [[S0, Bᵀ], [B, -compliance]]. S0 is the traces' stiffness with only
a moderate bulk modulus, B takes the traces to the growth of each cell's volume, and the diagonal
`compliance` is the material's own give under pressure, which is 0 if it is incompressible. A cell's
*softness*, its volume over its shear modulus, is about what B S0⁻¹ Bᵀ adds to that give.

This solver is for the cases in which eliminating the pressure would lose digits, so it factors the
matrix whole. Its rows and columns are scaled first, so that stiff and soft materials weigh alike.
With the diagonal matrix D of the scales, it solves (D K D) y = D f for the saddle point K, and
returns D y.

The factors still lose digits for a soft, enclosed body: the pivot of its mean pressure is a small
difference of large numbers. The residual is not, so iterative refinement restores those digits. One
trial finds the *solve error*, the relative error of a solve, which tells how many corrections each
later solve needs. Refinement also takes out the `_SHIFT` that packages other than MUMPS need.

A vector has a rank's traces and then its pressures, in one of two forms. A *local* vector, like
`_scales` or the argument of `_solve`, includes the traces of facets that other ranks own. A PETSc
vector, like `_b` or `_x`, has only the unknowns that this rank owns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers import round_off
from wg_dolfinx.solvers.petsc_system import Method, PetscSystem
from wg_dolfinx.solvers.system import SINGULAR_MATRIX
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.pressure import Pressure

# Solves are refined until their relative error is about this.
_TOLERANCE = 1e-10
# The matrix counts as singular from this solve error on. Each correction multiplies the error by
# the solve error, so near 1 refinement gains next to nothing.
_SINGULAR_SOLVE_ERROR = 0.3
# Only MUMPS pivots well enough for zeros on the diagonal. For other packages, this share of the
# softness is added to the compliance as a *shift*. Refinement then solves the unshifted equations.
_SHIFT = 1e-8


class DirectSaddleSystem(PetscSystem):
    """A factorisation of the scaled saddle point, with as much refinement as it needs.

    The base class holds D K D as `A`, and its factors. Its `_run` is one solve with them.
    Its `_solve` puts the right-hand side into the PETSc vector `_b`, calls `_solve_vectors`, and
    reads the solution from `_x`. Creation and solving are collective.

    The method decides how a solve goes:

    - With the factors of MUMPS, it is refined as far as the solve error asks.
    - With other factors it is refined too, but those are of the matrix with the `_SHIFT`.
    - With a user's Krylov method, there is neither a shift nor a refinement.

    Args:
        trace_matrix: This rank's share of S0, the matrix of the traces.
        pressure: B, which it calls `divergence`, and each owned cell's compliance and softness.
        facets: How the traces lie on the ranks, and which of them are fixed.
        method: The settings of the factorisation.
        prefix: The prefix of its options in PETSc's database.
    """

    def __init__(
        self,
        trace_matrix: sparse.bsr_array,
        pressure: Pressure,
        facets: Facets,
        method: Method,
        prefix: str,
    ) -> None:
        num_traces = trace_matrix.shape[0]
        self._scales = _scales(trace_matrix, pressure, facets)

        # Decide on the shift. PETSc's "preonly" applies the factors once, with no iteration.
        self._has_pivoting = method.options.get("pc_factor_mat_solver_type") == "mumps"
        # A user's Krylov method gets no shift, as it would converge to the shifted solution.
        is_plain_solve = method.options["ksp_type"] == "preonly"
        relative_shift = _SHIFT if is_plain_solve and not self._has_pivoting else 0
        extra_compliance = relative_shift * pressure.softness
        # The shift of each owned cell in D K D. `_correction` takes it out again.
        pressure_scales = self._scales[num_traces:]
        self._scaled_shifts = extra_compliance * pressure_scales**2
        shifted = replace(pressure, compliance=pressure.compliance + extra_compliance)

        matrix = _scaled_saddle_point(trace_matrix, shifted, self._scales)
        # `with_pressures` says where the traces and the pressures lie in PETSc's vectors.
        super().__init__(matrix, facets.constraints.fixed, facets.with_pressures, method, prefix)
        self._unscale_lifting()

        self._residual = self._b.duplicate()
        # Only a plain solve with the factors, which `is_direct` tells, is tried out and refined.
        # For a Krylov method the solve error stays 0, which asks for no corrections.
        self._solve_error = 0.0
        if self.is_direct:
            try:
                self._solve_error = self._try_out(num_traces)
            except SolveError:
                self.destroy()
                raise

    def _unscale_lifting(self) -> None:
        """Take the scales out of `lifting`, the matrix's columns at the fixed unknowns.

        The base class moves the fixed values to the right-hand side with it, before any scaling.
        """
        # It is stored by columns (CSC), and column j belongs to the unknown `_fixed[j]`. Both
        # arrays of scales have an item for each stored entry.
        lifting = self.lifting
        row_scales = self._scales[lifting.indices]
        column_scales = np.repeat(self._scales[self._fixed], np.diff(lifting.indptr))
        lifting.data /= row_scales * column_scales

    def _try_out(self, num_traces: int) -> float:
        """Find the solve error by a trial, and raise a `SolveError` if the matrix is singular."""
        # The load is random. It gets a mean of 1 in the cells, so that it also inflates any
        # enclosed body as a whole, which is where the factors are worst.
        load = self._distribution.local  # A local vector, which is the buffer that `reduce` reads.
        load[:] = np.random.default_rng(0).uniform(-1, 1, len(load))
        load[num_traces:] += 1
        self._distribution.reduce(self._b)  # Sums the shares into `_b`.
        self._run(self._b, self._x)

        # The error is the share of this solution that one correction changes, over all ranks.
        error = round_off.solve_error_by_trial(self._corrector(), self._x.array_r.copy())
        if not error < _SINGULAR_SOLVE_ERROR:  # NaN fails too.
            advice = "" if self._has_pivoting else ", or needs MUMPS"
            raise self._failure(SINGULAR_MATRIX + advice)
        return error

    def _solve(self, rhs: Floats) -> Floats:
        """Solve the unscaled equations, by way of the scaled ones."""
        return self._scales * super()._solve(self._scales * rhs)

    def _solve_vectors(self) -> None:
        """Solve the scaled equations for `_b` into `_x`, and refine that if need be."""
        self._run(self._b, self._x)

        num_corrections = round_off.corrections_needed(self._solve_error, _TOLERANCE)
        if num_corrections:
            refined = round_off.refine(
                self._corrector(),
                solution=self._x.array_r.copy(),
                solve_error=self._solve_error,
                tolerance=_TOLERANCE,
                most_corrections=num_corrections,
            )
            self._x.array[:] = refined.solution

    def _corrector(self) -> round_off.VectorCorrector:
        """`_correction`, in the form that the functions of `round_off` take."""
        return round_off.VectorCorrector(self._distribution.comm, self._correction)

    def _correction(self, solution: Floats) -> Floats:
        """Solve for the residual b - A₀ x, where A₀ is A without the shift. It overwrites `_x`.

        Here b is `_b`, and x is `solution`. Like the result, x is scaled and has owned unknowns.
        """
        residual = self._residual
        self._x.array[:] = solution
        self.A.mult(self._x, residual)
        # A has -shift on the pressures' diagonal, so in their rows A₀ x = A x + shift × x.
        num_owned_traces = len(solution) - len(self._scaled_shifts)
        pressures = slice(num_owned_traces, None)
        residual.array[pressures] += self._scaled_shifts * solution[pressures]
        residual.aypx(-1, self._b)  # residual = b - residual

        self._run(residual, self._x)
        return self._x.array_r.copy()

    def destroy(self) -> None:
        super().destroy()
        # A set-up that fails calls this before the vector exists.
        if hasattr(self, "_residual"):
            self._residual.destroy()


def _scales(trace_matrix: sparse.bsr_array, pressure: Pressure, facets: Facets) -> Floats:
    """For each trace and then each pressure, the scale that brings its pivot near 1."""
    # All the unknowns of a facet take the mean size of its diagonal entries in S0, which is summed
    # over the ranks first. So this is collective, and all copies of a facet get the same scale.
    pivot_by_facet = facets.stiffness(trace_matrix)
    trace_pivots = facets.at_unknowns(pivot_by_facet)
    # Once the traces are eliminated, a pressure's pivot has the size B S0⁻¹ Bᵀ + compliance.
    pressure_pivots = pressure.softness + pressure.compliance
    pivots = np.concatenate([trace_pivots, pressure_pivots])

    # This is 1 / √pivot, rounded to a power of two. Such a scale adds no round-off, so the equal
    # and opposite entries of B for the two cells at a facet still cancel exactly.
    return 2 ** -np.round(np.log2(pivots) / 2)


def _scaled_saddle_point(
    trace_matrix: sparse.bsr_array, pressure: Pressure, scales: Floats
) -> sparse.bsr_array:
    """The whole matrix, times `scales` on both sides, in blocks of one entry."""
    # The corner is built from its indices, so that zeros on the diagonal are stored.
    num_cells = len(pressure.compliance)
    corner = sparse.csr_array(
        (-pressure.compliance, np.arange(num_cells), np.arange(num_cells + 1)),
        shape=(num_cells, num_cells),
    )
    B = pressure.divergence
    whole = sparse.block_array([[trace_matrix.tocsr(), B.T.tocsr()], [B, corner]], format="csr")

    whole.data *= np.repeat(scales, np.diff(whole.indptr))  # by row
    whole.data *= scales[whole.indices]  # by column
    blocks = whole.data[:, None, None]  # (entry, 1, 1), as the base class takes a block matrix.
    return sparse.bsr_array((blocks, whole.indices, whole.indptr), whole.shape)
