"""The solver of the symmetric systems that condensation leaves on the facets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import SolveError, on_any_rank
from wg_dolfinx.solvers.options import Options, with_database
from wg_dolfinx.solvers.petsc_system import Method, PetscSystem
from wg_dolfinx.solvers.system import LinearSystem
from wg_dolfinx.solvers.trace import methods
from wg_dolfinx.solvers.trace.choice import Choice, Work, choose_solver, fold_limit
from wg_dolfinx.solvers.trace.constraints import Constraints
from wg_dolfinx.solvers.trace.direct import serial_lu as block_lu
from wg_dolfinx.solvers.trace.direct import substructuring
from wg_dolfinx.solvers.trace.direct.saddle import DirectSaddleSystem
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative.krylov import IterativeSystem
from wg_dolfinx.solvers.trace.iterative.pockets import PocketFinder
from wg_dolfinx.solvers.trace.iterative.saddle import KrylovSaddleSystem
from wg_dolfinx.solvers.trace.pressure import Pressure, fold

__all__ = ["Constraints", "Pressure", "TraceSolver", "TraceSystem"]

# A factorisation without pivoting is kept if its backward error is below this.
_STABLE = 1e-14


class TraceSystem:
    """One matrix, factored or preconditioned. `TraceSolver.system` makes it.

    Attributes:
        iterations: How many the last solve took.
        is_direct: Whether it is a factorisation.
        folded: Whether a pressure was eliminated, which costs digits.
        factor_entries: About this rank's share of the entries of a triangular factor, if any.
    """

    def __init__(
        self, system: LinearSystem, constraints: Constraints, folded: Pressure | None
    ) -> None:
        self._system, self._constraints = system, constraints
        self._reactions = system.lifting.T
        self._folded = folded and (folded.divergence, folded.divergence.T, 1 / folded.compliance)
        self.is_direct, self.factor_entries = system.is_direct, system.factor_entries
        self.iterations, self.folded = 0, folded is not None

    def solve(self, rhs: Floats, fixed_values: Floats | None) -> tuple[Floats, Floats]:
        """Solve for one right-hand side. Collective.

        Args:
            rhs: This rank's share: traces along the axes, and then the pressures if there are any.
            fixed_values: The values of the fixed unknowns, in the frames. `None` means 0.

        Returns:
            The solution in the layout of `rhs`, and this rank's share of the reactions at the
            fixed unknowns. The solution may be 0 at a facet that no cell of this rank touches.

        Raises:
            SolveError: If the iteration fails, or the solution is not finite.
        """
        constraints = self._constraints
        if len(constraints.turned):
            rhs = rhs.copy()
            constraints.to_frames(rhs)
        if self._folded:
            B, gradient, moduli = self._folded
            rhs, offsets = rhs[: B.shape[1]], moduli * rhs[B.shape[1] :]
            if offsets.any():
                rhs = rhs + gradient @ offsets
        solution = self._system.solve(rhs, fixed_values)
        self.iterations = self._system.iterations
        reactions = self._reactions @ solution - rhs[constraints.fixed]
        if self._folded:
            solution = np.concatenate([solution, moduli * (B @ solution) - offsets])
        constraints.to_axes(solution)
        return solution, reactions

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._system.destroy()


class TraceSolver:
    """Chooses a method for each matrix, and makes its system. See docs/solvers.md.

    Args:
        trace: The vector DG space on the submesh of the facets.
        cell_facets: The facets of the owned cells, in arrays of shape (cells, sides).
        constraints: What holds the traces.
        method: "auto", "direct" or "iterative".
        options: PETSc options, without their prefix. Those in PETSc's database win.
        prefix: Their prefix in that database.
        dashpots: Whether the matrices have the paper's stabiliser, which is slow to iterate on.

    Attributes:
        name: What a run reports: the solver of the latest system.
        is_direct: Whether that one is factored.
        solves: About how many solves each matrix will serve, by the plan.

    Raises:
        InputError: If the method is unknown, or the options contradict it.
    """

    def __init__(
        self,
        trace: fem.FunctionSpace,
        cell_facets: list[Indices],
        constraints: Constraints,
        *,
        method: str = "auto",
        options: Options | None = None,
        prefix: str = "wg_",
        dashpots: bool = False,
    ) -> None:
        self._prefix, self._given = prefix, with_database(prefix, options)
        self._method = methods.method_with(method, self._given)
        self._facets = facets = Facets(trace, cell_facets, constraints)
        comm = facets.comm
        self._work = Work(
            facets.dim,
            facets.block_size,
            comm.allreduce(facets.num_cells),
            facets.index_map.size_global,
            comm.size,
            dashpots=dashpots,
            shared=facets.num_shared,
        )
        # Stiff dashpots beside rollers give pivot blocks that PETSc inverts poorly.
        rollers = (np.bincount(constraints.fixed // facets.block_size) % facets.block_size).any()
        poor_blocks = dashpots and rollers and comm.size == 1
        self._by_blocks = not poor_blocks and not methods.names_factorisation(self._given)
        self.solves = self._work.solves
        self._choose(self.solves)

    def plan(self, solves: float) -> None:
        """Say about how many solves each matrix from now on will serve."""
        self.solves = solves

    def factors(self, solves: float) -> bool:
        """Whether a matrix that serves this many solves is factored."""
        return choose_solver(replace(self._work, solves=solves), self._method) != Choice.TWO_LEVEL

    def _choose(self, solves: float) -> None:
        self._work = replace(self._work, solves=solves)
        self._choice = choose_solver(self._work, self._method)
        if self._choice == Choice.BY_BLOCKS and not self._by_blocks:
            self._choice = Choice.SPARSE_DIRECT
        self.is_direct = self._choice != Choice.TWO_LEVEL
        if self._choice == Choice.BY_BLOCKS:
            self.name = block_lu.NAME if self._work.ranks == 1 else substructuring.NAME
        else:
            self._settings(None, definite=True, saddle=False)

    def system(
        self,
        matrix: sparse.bsr_array,
        pressure: Pressure | None,
        definite: bool,
        *,
        solves: float | None = None,
        may_fold: bool = True,
    ) -> TraceSystem:
        """Factor or precondition a matrix. Collective.

        Args:
            matrix: This rank's share, along the axes, with a block for each pair of a cell's
                facets. It is overwritten, and not kept.
            pressure: The cells' pressure, on every rank or on none.
            definite: Whether `matrix`, once constrained, is known to be positive definite.
            solves: About how many solves it will serve. By default, those of the plan.
            may_fold: Whether a moderate pressure is eliminated, which makes solves faster.

        Returns:
            The system. Its owner must destroy it.

        Raises:
            InputError: If an incompressible region is sealed in.
            SolveError: If the matrix is singular, or PETSc refuses the options.
        """
        self._choose(self.solves if solves is None else solves)
        facets = self._facets
        constraints = facets.constraints
        constraints.turn_rows(matrix)
        constraints.turn_columns(matrix)
        if pressure is not None:
            pressure = pressure.in_frames(constraints, facets.block_size)
            limit = fold_limit(self._choice)
            if not may_fold or on_any_rank(facets.comm, pressure.exceeds(limit)):
                return TraceSystem(self._saddle(matrix, pressure, definite), constraints, None)
            fold(pressure, matrix)
        return TraceSystem(self._plain(matrix, definite), constraints, pressure)

    def _settings(self, matrix: sparse.bsr_array | None, definite: bool, saddle: bool) -> Method:
        if self.is_direct:
            method = methods.factorisation(self._given, self._work, definite and not saddle)
        else:
            reused = max(self._work.solves, self.solves) > 2
            method = methods.iteration(self._given, self._facets, definite, saddle, reused)
            if matrix is not None:
                method = methods.with_coarse_space(method, self._facets, matrix)
        self.name = method.name
        return method

    def _saddle(self, matrix: sparse.bsr_array, pressure: Pressure, definite: bool) -> LinearSystem:
        PocketFinder(self._facets, pressure).check_sealed()
        kind = DirectSaddleSystem if self.is_direct else KrylovSaddleSystem
        return kind(
            matrix, pressure, self._facets, self._settings(matrix, definite, True), self._prefix
        )

    def _plain(self, matrix: sparse.bsr_array, definite: bool) -> LinearSystem:
        by_blocks = self._blocks if definite else self._blocks_if_stable
        if self._choice == Choice.BY_BLOCKS and (system := by_blocks(matrix)):
            return system
        facets, method = self._facets, self._settings(matrix, definite, False)
        kind = PetscSystem if self.is_direct else IterativeSystem
        return kind(matrix, facets.constraints.fixed, facets.distribution, method, self._prefix)

    def _blocks(self, matrix: sparse.bsr_array) -> LinearSystem:
        fixed = self._facets.constraints.fixed
        if self._work.ranks == 1:
            self.name = block_lu.NAME
            return block_lu.BlockLUSystem(matrix, fixed)
        self.name = substructuring.NAME
        return substructuring.SubstructuredSystem(matrix, fixed, self._facets.distribution)

    def _blocks_if_stable(self, matrix: sparse.bsr_array) -> LinearSystem | None:
        """The block factors of a matrix that may be indefinite, unless it needs pivoting."""
        facets = self._facets
        scale = np.sqrt(facets.stiffness(matrix))
        rhs = scale * np.random.default_rng(0).normal(size=len(scale))
        rhs *= np.repeat(np.diff(matrix.indptr) > 1, facets.block_size)
        try:
            system = self._blocks(matrix.copy())
        except SolveError:
            return None
        solution = system.solve(rhs, None)
        residual = facets.distribution.summed(matrix @ solution - rhs) * facets.free / scale
        error, size = facets.comm.allreduce(np.square([residual, solution * scale]).sum(axis=1))
        if error <= _STABLE**2 * size:
            return system
        system.destroy()
        return None

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._facets.destroy()
