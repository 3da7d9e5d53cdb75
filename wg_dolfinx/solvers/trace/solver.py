"""The engine's way in to the solvers for the traces, which are the displacements on facets.

Once the unknowns inside the cells are eliminated, each size of step leaves a symmetric matrix for
the traces, perhaps with a pressure in each cell. `TraceSolver.system` then does four things:

1. It chooses a *family* of solvers (a `Choice`), by the mesh's size and the number of solves:
   - `BY_BLOCKS`: fast LU factorisations for 2D, in which a facet's unknowns make one *block*. A
     saddle point, or a matrix that needs pivoting, goes to `SPARSE_DIRECT` instead.
   - `SPARSE_DIRECT`: a general sparse factorisation, through PETSc.
   - `TWO_LEVEL`: iteration, preconditioned by a smoother and a coarse solve.
2. It turns the unknowns of facets on slanted supports from the axes to *frames*, which lie along
   the supports' directions. The supports then fix single entries.
3. It *folds* a moderate pressure into the matrix, which eliminates the pressure. A stiffer one
   stays an unknown, and makes the matrix a saddle point.
4. It factors or preconditions the matrix.

docs/solvers.md describes the solvers to users.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Indices
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.solvers.options import Options, with_database
from wg_dolfinx.solvers.petsc_system import Method, PetscSystem
from wg_dolfinx.solvers.system import LinearSystem
from wg_dolfinx.solvers.trace import methods
from wg_dolfinx.solvers.trace.choice import Choice, choose_solver, fold_limit
from wg_dolfinx.solvers.trace.constraints import Constraints
from wg_dolfinx.solvers.trace.direct import blocks
from wg_dolfinx.solvers.trace.direct.saddle import DirectSaddleSystem
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.footprint import MOST_SOLVES_WITHOUT_GUESS
from wg_dolfinx.solvers.trace.iterative.krylov import IterativeSystem
from wg_dolfinx.solvers.trace.iterative.saddle import KrylovSaddleSystem
from wg_dolfinx.solvers.trace.pressure import Pressure, fold
from wg_dolfinx.solvers.trace.sealed import check_not_sealed
from wg_dolfinx.solvers.trace.system import TraceSystem
from wg_dolfinx.solvers.trace.work import Work
from wg_dolfinx.solvers.unused_options import OptionWatch

__all__ = ["Constraints", "Pressure", "TraceSolver", "TraceSystem"]


class _Selection(NamedTuple):
    """The family of solvers for one matrix, and the sizes and number of solves that led to it."""

    family: Choice
    work: Work

    @property
    def is_direct(self) -> bool:
        return self.family != Choice.TWO_LEVEL


class TraceSolver:
    """Chooses a solver for each matrix on one mesh, and makes its system. Creation is collective.

    Make one for a mesh and its supports. Call `plan` whenever the expected number of solves
    changes, `system` for each matrix, and `destroy` at the end. Give `plan`, `would_factor` and
    `system` the same number of solves on every rank, so that all ranks choose alike.

    Args:
        trace: The vector DG space on the submesh of the facets.
        cell_facets: The facets of the owned cells, in arrays by cell and side.
        constraints: Which traces the supports fix.
        method: "auto", "direct" or "iterative".
        options: PETSc options, without their prefix. Those in PETSc's database win.
        prefix: Their prefix in that database.
        ill_scaled_penalty: Whether the penalty on the jumps between a cell and its facets can be
            out of all proportion to the cell's own stiffness. Such a matrix is slow to iterate on,
            and has ill-conditioned blocks on its diagonal.

    Attributes:
        name: The name of the latest system's solver, for reports.
        is_direct: Whether that solver is a factorisation.
        solves: About how many solves each matrix will serve, as `plan` was last told.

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
        ill_scaled_penalty: bool = False,
    ) -> None:
        self._prefix = prefix or ""
        self._user_options = with_database(self._prefix, options)
        # The user's options may imply "direct" or "iterative". If not, `method` stands.
        self._requested_method = methods.method_with(method, self._user_options)

        # The facets' constraints, and how the facets are shared out among the ranks.
        facets = Facets(trace, cell_facets, constraints)
        self._facets = facets
        # The sizes over all ranks, from which `choose_solver` estimates each family's cost.
        self._work = Work(
            dim=facets.dim,
            block_size=facets.block_size,
            cells=facets.comm.allreduce(facets.num_cells),
            facets=facets.index_map.size_global,
            ranks=facets.comm.size,
            ill_scaled_penalty=ill_scaled_penalty,
            shared=facets.num_shared,  # The facets that lie between ranks.
        )

        alternatives = partial(methods.alternatives, self._user_options, facets, self._work)
        self._watch = OptionWatch(facets.comm, self._prefix, options, alternatives)

        self.solves = self._work.solves  # `Work` assumes 100, until `plan` is called.
        self._may_use_blocks = self._blocks_are_allowed()
        # This gives `name` and `is_direct` their values before the first matrix.
        self._report(self._select(self.solves))

    def _blocks_are_allowed(self) -> bool:
        """Whether the block solvers may be taken where they would be the fastest."""
        if methods.names_factorisation(self._user_options):
            return False  # The user has asked for one of PETSc's own factorisations.

        # On one rank PETSc inverts each facet's block, and does so poorly where a stiff penalty
        # meets a roller, which fixes only some of a facet's unknowns.
        block_size = self._facets.block_size
        facet_of_fixed_entry = self._facets.constraints.fixed // block_size
        fixed_per_facet = np.bincount(facet_of_fixed_entry)
        has_rollers = ((fixed_per_facet > 0) & (fixed_per_facet < block_size)).any()
        # `has_rollers` is this rank's own, but it counts only where there is no other rank.
        inverts_poorly = self._work.ill_scaled_penalty and has_rollers and self._work.ranks == 1
        return not inverts_poorly

    def plan(self, solves: float) -> None:
        """Say about how many solves each matrix from now on will serve."""
        self.solves = solves

    def would_factor(self, solves: float) -> bool:
        """Whether a matrix that serves this many solves would be factored, not iterated on."""
        work = replace(self._work, solves=solves)
        return choose_solver(work, self._requested_method) != Choice.TWO_LEVEL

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
            matrix: This rank's share, with a block for each pair of a cell's facets. Its unknowns
                are along x, y and z, and not yet turned. It is overwritten, and not kept.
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
        selection = self._select(self.solves if solves is None else solves)
        self._report(selection)

        # With Q the frames, the matrix S becomes Qᵀ S Q, in place. `TraceSystem` turns the vectors.
        constraints = self._facets.constraints
        constraints.turn_rows(matrix)
        constraints.turn_columns(matrix)

        if pressure is None:
            plain = self._plain_system(selection, matrix, definite)
            return TraceSystem(plain, constraints, folded=None)

        # The system is now [[S, Bᵀ], [B, -compliance]], where B takes the traces to each cell's
        # change of volume. B is turned too, to B Q.
        pressure = pressure.in_frames(constraints, self._facets.block_size)
        if not may_fold or self._is_too_stiff_to_fold(pressure, selection.family):
            saddle = self._saddle_system(selection, matrix, pressure, definite)
            return TraceSystem(saddle, constraints, folded=None)

        # S becomes S + Bᵀ B / compliance, in place. `TraceSystem` keeps the folded pressure, to
        # find its values again after each solve.
        fold(pressure, matrix)
        plain = self._plain_system(selection, matrix, definite)
        return TraceSystem(plain, constraints, folded=pressure)

    def _select(self, solves: float) -> _Selection:
        """The family of solvers for a matrix that will serve this many solves."""
        work = replace(self._work, solves=solves)
        family = choose_solver(work, self._requested_method)
        if family == Choice.BY_BLOCKS and not self._may_use_blocks:
            family = Choice.SPARSE_DIRECT
        return _Selection(family, work)

    def _report(self, selection: _Selection) -> None:
        """Set `is_direct` and `name`, as for a definite matrix with no pressure.

        If the matrix goes to PETSc, `_settings_for_matrix` then gives the final name.
        """
        self.is_direct = selection.is_direct
        if selection.family == Choice.BY_BLOCKS:
            self.name = blocks.solver_name(selection.work.ranks)
        else:
            self.name = self._settings(selection, definite=True, saddle=False).name

    def _is_too_stiff_to_fold(self, pressure: Pressure, family: Choice) -> bool:
        """Whether a cell's bulk over shear modulus is above this family's limit. Collective.

        Folding such a pressure would cost a factorisation too many digits, or slow an iteration.
        """
        return on_any_rank(self._facets.comm, pressure.exceeds(fold_limit(family)))

    def _saddle_system(
        self, selection: _Selection, matrix: sparse.bsr_array, pressure: Pressure, definite: bool
    ) -> LinearSystem:
        """The solver for traces and pressures together."""
        # In an incompressible region that supports seal in, the pressure would be undetermined.
        check_not_sealed(self._facets, pressure)
        settings = self._settings_for_matrix(selection, matrix, definite, saddle=True)
        system_class = DirectSaddleSystem if selection.is_direct else KrylovSaddleSystem
        return system_class(matrix, pressure, self._facets, settings, self._prefix)

    def _plain_system(
        self, selection: _Selection, matrix: sparse.bsr_array, definite: bool
    ) -> LinearSystem:
        """The solver for the traces alone."""
        facets = self._facets
        if selection.family == Choice.BY_BLOCKS:
            self._watch.judge()  # The block solvers read no options.
            if definite:
                return blocks.factor(matrix, facets)
            system = blocks.factor_if_stable(matrix, facets)
            if system is not None:
                return system
            # The matrix needs pivoting, so the general sparse factorisation takes over.

        settings = self._settings_for_matrix(selection, matrix, definite, saddle=False)
        system_class = PetscSystem if selection.is_direct else IterativeSystem
        return system_class(
            matrix, facets.constraints.fixed, facets.distribution, settings, self._prefix
        )

    def _settings_for_matrix(
        self, selection: _Selection, matrix: sparse.bsr_array, definite: bool, saddle: bool
    ) -> Method:
        """PETSc's settings for one matrix. Their name becomes the one reported. Collective."""
        settings = self._settings(selection, definite, saddle)
        settings = replace(settings, after_first_solve=self._watch.judge)
        self.name = settings.name
        if selection.is_direct:
            return settings
        # An iteration also needs the space of its coarse solve, which is made from the matrix.
        return methods.with_coarse_space(settings, self._facets, matrix)

    def _settings(self, selection: _Selection, definite: bool, saddle: bool) -> Method:
        """PETSc's settings for the chosen family, as far as they need no matrix."""
        if selection.is_direct:
            whole_is_definite = definite and not saddle  # A saddle point is never definite.
            return methods.factorisation(self._user_options, selection.work, whole_is_definite)
        # An iteration can start from a guess made of earlier solutions. That is turned on if this
        # matrix, or each matrix of the plan, will serve enough solves.
        reused = max(selection.work.solves, self.solves) > MOST_SOLVES_WITHOUT_GUESS
        return methods.iteration(
            self._user_options, self._facets, definite=definite, saddle=saddle, reused=reused
        )

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._facets.destroy()
