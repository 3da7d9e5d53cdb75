"""What the engine gets from the trace solver for one matrix: a system that is ready to solve.

The *traces* are the displacements on facets. The engine's vectors hold them along the axes, and
then perhaps a pressure for each cell. The solver underneath may see something else:

- At a slanted support, a facet's unknowns are turned to a *frame*: orthogonal directions in which
  the support fixes single entries. `Constraints` turns vectors `to_frames`, and back `to_axes`.
- The pressures may be *folded*, that is eliminated from the matrix. The solver then sees the traces
  alone, and `_FoldedPressure` has the formulas. Pressures that are not folded pass through as they
  are, as unknowns of the solver.

This module translates between the two. The *engine* is the code that takes the time steps.

A vector has this rank's unknowns, ghosts included. The matrix, the right-hand side and the
reactions are each a sum over the ranks, and a rank's *share* is its summand.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.system import LinearSystem
from wg_dolfinx.solvers.trace.constraints import Constraints
from wg_dolfinx.solvers.trace.pressure import Pressure


class TraceSystem:
    """One matrix, factored or preconditioned. `TraceSolver.system` makes it.

    Args:
        system: The solver underneath.
        constraints: The fixed unknowns, and the frames.
        folded: The pressure that was folded into its matrix, with its B in the frames. It is `None`
            if there are no pressures, or if the solver has them as unknowns.

    Attributes:
        iterations: The number of iterations in the last solve.
        is_direct: Whether it is a factorisation.
        folded: Whether a pressure was folded, which costs digits.
        factor_entries: Roughly how many entries of a triangular factor this rank holds, or 0.
    """

    def __init__(
        self, system: LinearSystem, constraints: Constraints, folded: Pressure | None
    ) -> None:
        self._system = system
        self._constraints = constraints
        # The reactions need the matrix's rows at the fixed unknowns. `lifting` has its columns
        # there, from before the supports were applied, and the matrix is symmetric.
        self._fixed_rows = system.lifting.T  # (fixed unknown, unknown of the solver)
        self._folded_pressure = None if folded is None else _FoldedPressure(folded)

        self.iterations = 0
        self.is_direct = system.is_direct
        self.folded = folded is not None
        self.factor_entries = system.factor_entries

    def solve(self, rhs: Floats, fixed_values: Floats | None) -> tuple[Floats, Floats]:
        """Solve for one right-hand side. Collective.

        Args:
            rhs: This rank's share: traces along the axes, and then the pressures if there are any.
            fixed_values: A value for each index in `constraints.fixed`, in the frames. `None`
                means 0.

        Returns:
            The solution, and the reactions. The solution is along the axes and in the layout of
            `rhs`. It has true values, not shares, but may be 0 at a facet that no cell of this rank
            touches. The reactions are this rank's share, in the order and frames of `fixed_values`.

        Raises:
            SolveError: If the iteration fails, or the solution is not finite.
        """
        constraints = self._constraints
        if len(constraints.turned):  # Some facets have frames.
            rhs = rhs.copy()  # `to_frames` works in place, as `to_axes` does below.
            constraints.to_frames(rhs)

        pressure = self._folded_pressure
        load = rhs if pressure is None else pressure.load_on_traces(rhs)
        solution = self._system.solve(load, fixed_values)
        self.iterations = self._system.iterations
        # A reaction is the residual of the equation that a support has replaced, in its frame.
        reactions = self._fixed_rows @ solution - load[constraints.fixed]

        if pressure is not None:
            solution = np.concatenate([solution, pressure.recovered(solution, rhs)])
        constraints.to_axes(solution)
        return solution, reactions

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._system.destroy()


class _FoldedPressure:
    """The elimination of p from S0 ub + Bᵀ p = f and B ub - compliance p = g, for vectors.

    Here ub is the traces, p the pressures, S0 the stiffness without the pressures, and B ub the
    growth of each cell's volume. The second equation gives p = (B ub - g) / compliance. The first
    then becomes

        (S0 + Bᵀ B / compliance) ub = f + Bᵀ g / compliance.

    The solver underneath has that matrix already. `load_on_traces` gives the right-hand side, and
    `recovered` gives p after the solve. Both take `rhs`, which is f followed by g.
    """

    def __init__(self, pressure: Pressure) -> None:
        self._B = pressure.divergence  # (owned cell, trace unknown)
        self._B_transposed = pressure.divergence.T
        self._moduli = 1 / pressure.compliance  # (owned cell,)
        self._num_traces = pressure.divergence.shape[1]

    def load_on_traces(self, rhs: Floats) -> Floats:
        """f + Bᵀ g / compliance."""
        f = rhs[: self._num_traces]
        g = rhs[self._num_traces :]
        if not g.any():
            return f
        return f + self._B_transposed @ (self._moduli * g)

    def recovered(self, traces: Floats, rhs: Floats) -> Floats:
        """p = (B ub - g) / compliance, for the solved traces ub."""
        g = rhs[self._num_traces :]
        return self._moduli * (self._B @ traces) - self._moduli * g
