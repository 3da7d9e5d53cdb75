"""The solver of the systems that condensation leaves on the facets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.solvers import block_lu, substructuring, two_level
from wg_dolfinx.solvers.choice import Choice, Work, choose_solver
from wg_dolfinx.solvers.constraints import Constraints
from wg_dolfinx.solvers.facets import Facets
from wg_dolfinx.solvers.krylov import KrylovSystem, Method
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct, with_database
from wg_dolfinx.solvers.pressure import Pressure, fold
from wg_dolfinx.solvers.system import LinearSystem

__all__ = ["Constraints", "Pressure", "TraceSolver", "TraceSystem"]


class TraceSystem:
    """One matrix, ready to solve with."""

    def __init__(
        self, system: LinearSystem, constraints: Constraints, folded: Pressure | None
    ) -> None:
        self._system, self._constraints, self._folded = system, constraints, folded
        self._reactions = system.lifting.T
        self._gradient = None if folded is None else folded.divergence.T
        self.is_direct, self.factor_entries = system.is_direct, system.factor_entries
        self.iterations = 0

    def solve(self, rhs: Floats, fixed_values: Floats | None) -> tuple[Floats, Floats]:
        """The solution, and this rank's share of the reactions."""
        constraints, folded = self._constraints, self._folded
        if len(constraints.turned):
            rhs = rhs.copy()
            constraints.to_frames(rhs)
        if folded is not None:
            rhs, swelling = np.split(rhs, [folded.divergence.shape[1]])
            rhs = rhs + self._gradient @ (swelling / folded.compliance)
        solution = self._system.solve(rhs, fixed_values)
        self.iterations = self._system.iterations
        reactions = self._reactions @ solution - rhs[constraints.fixed]
        if folded is not None:
            pressures = (folded.divergence @ solution - swelling) / folded.compliance
            solution = np.concatenate([solution, pressures])
        constraints.to_axes(solution)
        return solution, reactions

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._system.destroy()


class TraceSolver:
    """Chooses the method once, and makes a system for each matrix."""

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
        self._facets = facets = Facets(trace, constraints)
        self._method, self._prefix, self._given = method, prefix, with_database(prefix, options)
        self._work = Work(
            facets.dim,
            facets.block_size,
            facets.comm.allreduce(sum(map(len, cell_facets))),
            facets.index_map.size_global,
            facets.comm.size,
            dashpots=dashpots,
            shared=facets.count_shared(cell_facets),
        )
        self._started = False
        self.plan(self._work.solves)

    def plan(self, solves: float) -> None:
        """Say about how many solves each matrix will serve."""
        if not self._started:
            self._choice = choose_solver(replace(self._work, solves=solves), self._method)
            krylov = self._krylov_method(True)
            one_rank = self._facets.comm.size == 1
            self.name = krylov.name if krylov else (block_lu if one_rank else substructuring).NAME

    def _krylov_method(self, definite: bool) -> Method | None:
        choice, given = self._choice, self._given
        if choice == Choice.BY_BLOCKS and not given and definite and not self._work.dashpots:
            return None
        iterate = choice == Choice.TWO_LEVEL or given.get("ksp_type", "preonly") != "preonly"
        if given.get("pc_type", "mg" if iterate else None) == "mg":
            options = overridden(two_level.OPTIONS, given)
            return Method(two_level.NAME, options, "baij", True, self._add_levels)
        options = overridden(sparse_direct(self._work.ranks, symmetric=definite), given)
        if options["pc_type"] in ("lu", "cholesky", "redundant"):
            package = options.get("pc_factor_mat_solver_type", "petsc")
            return Method(f"sparse {options['pc_type']} ({package})", options, symmetric=definite)
        options = {"ksp_type": "cg", **options}
        name = f"{options['ksp_type']} with {options['pc_type']}"
        return Method(name, options, "aij", True, self._add_rigid_motions)

    def _add_levels(self, ksp: PETSc.KSP, local: sparse.bsr_array) -> None:
        self._facets.coarse.configure(ksp, local)

    def _add_rigid_motions(self, ksp: PETSc.KSP, _: sparse.bsr_array) -> None:
        coarse = self._facets.coarse
        motions = coarse.interpolation @ coarse.low_energy
        two_level.set_near_null_space(ksp.getOperators()[0], coarse.fine, motions)

    def system(
        self, matrix: sparse.bsr_array, pressure: Pressure | None, definite: bool
    ) -> TraceSystem:
        """The system with this rank's share of a matrix."""
        self._started, facets = True, self._facets
        constraints, fixed = facets.constraints, facets.constraints.fixed
        constraints.turn_rows(matrix)
        constraints.turn_columns(matrix)
        if pressure is not None:
            divergence = pressure.divergence.tobsr((1, facets.block_size), copy=True)
            constraints.turn_columns(divergence)
            compliance = np.maximum(pressure.compliance, 1e-9 * pressure.softness)
            pressure = Pressure(divergence.tocsr(), compliance, pressure.softness)
            fold(pressure, matrix)
        system: LinearSystem
        if method := self._krylov_method(definite):
            system = KrylovSystem(matrix, fixed, facets.distribution, method, self._prefix)
        elif facets.comm.size == 1:
            system = block_lu.BlockLUSystem(matrix, fixed)
        else:
            system = substructuring.SubstructuredSystem(matrix, fixed, facets.distribution)
        return TraceSystem(system, constraints, pressure)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._facets.destroy()
