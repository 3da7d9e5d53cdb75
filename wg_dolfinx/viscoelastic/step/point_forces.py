"""Meet the supports at points by the force method, around any solver of the traces.

The supports say C u = g, and exert the forces Cᵀ λ. The solver knows nothing of them, and holds
the body by *anchors* instead. `supports/anchors.py` defines those, and the *redundants*. A solve
has three stages:

1. Statics gives a λ that balances the loads, and the anchored body is solved for both.
2. Redundants are added, until a rigid motion can close the gap g - C u, and no anchor carries
   anything. That is a small dense system, made from one solve for each redundant.
3. That rigid motion is added.

C reads the unknowns inside the cells, which have been eliminated. But a cell's matrix is L D Lᵀ. So
with ĉ and f̂ for a row of C and the forces, both after the forward substitution,

    c · u = Σ ĉ f̂ / D over the inner unknowns + ĉ · u over the outer ones.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.viscoelastic.supports.anchors import Statics

# The responses to at most so many redundants are kept. With more, solving a second time costs about
# as much as adding them up, and takes no memory.
_MOST_KEPT = 32

# Takes the right-hand side of the outer unknowns, which it may overwrite, and the increments of the
# fixed ones. Gives the outer unknowns, and this rank's share of the fixed ones' reactions.
type AnchoredSolve = Callable[[Floats, Floats | None], tuple[Floats, Floats]]


class CondensedRows(NamedTuple):
    """This rank's share of the rows ĉ. Each matrix has a row for each constraint.

    Attributes:
        reduced: They, as reduced vectors.
        inner: Their inner entries over the pivots D, as reduced vectors.
        outer: Their outer entries, as right-hand sides.
    """

    reduced: sparse.csr_array
    inner: sparse.csr_array
    outer: sparse.csr_array


class _Solution(NamedTuple):
    """The outer unknowns, the reactions of the fixed ones, and λ."""

    unknowns: Floats
    reaction: Floats
    multipliers: Floats


class PointForces:
    """The force method for one matrix. Creation and `solve` are collective.

    Args:
        comm: The ranks.
        statics: The anchors and the redundants.
        rows: The constraints.
        solve_anchored: The solver.

    Raises:
        SolveError: If a solve fails, or the supports leave the body with no unique solution.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        statics: Statics,
        rows: CondensedRows,
        solve_anchored: AnchoredSolve,
    ) -> None:
        self._comm = comm
        self._statics = statics
        self._rows = rows
        self._solve_anchored = solve_anchored

        count = statics.num_redundants
        self._kept: list[_Solution] = []
        self._flexibility = np.zeros((count, count))  # (misfit, redundant)
        for number, amounts in enumerate(np.eye(count)):
            response = self._response(amounts)
            self._flexibility[:, number] = self._misfits(response, self._motion(response))
            if count <= _MOST_KEPT:
                self._kept.append(response)

    def solve(self, reduced: Floats, rhs: Floats, moved: Floats | None) -> tuple[Floats, Floats]:
        """The outer unknowns, and the reactions: those of the fixed unknowns, and then λ.

        Args:
            reduced: The loads on the cells. The forces at the points are added to it.
            rhs: All the loads, as the right-hand side of the outer unknowns.
            moved: The increments of the fixed unknowns, and then this rank's share of g.
        """
        statics = self._statics
        traces = slice(statics.motions.shape[1])
        num_fixed = statics.redundant_moves.shape[1]
        # What the outer unknowns and λ must add to the motion of the points.
        wanted = -(self._rows.inner @ reduced)
        if moved is not None:
            wanted += moved[num_fixed:]
            moved = moved[:num_fixed]

        works = self._comm.allreduce(statics.motions @ rhs[traces])
        solution = self._solved(rhs, moved, multipliers=-works @ statics.fit)
        if statics.num_redundants:
            misfits = self._misfits(solution, self._motion(solution) - wanted)
            self._add_redundants(solution, self._amounts(misfits))

        gaps = self._comm.allreduce(wanted - self._motion(solution))
        solution.unknowns[traces] += (statics.fit @ gaps) @ statics.motions
        self._add_forces(reduced, solution.multipliers)
        return solution.unknowns, np.concatenate([solution.reaction, solution.multipliers])

    def _solved(self, rhs: Floats | float, moved: Floats | None, multipliers: Floats) -> _Solution:
        """The anchored body under some loads and λ."""
        unknowns, reaction = self._solve_anchored(rhs + multipliers @ self._rows.outer, moved)
        return _Solution(unknowns.copy(), reaction, multipliers)

    def _response(self, amounts: Floats) -> _Solution:
        """The anchored body under an amount of each redundant, and no loads."""
        statics = self._statics
        of_forces, of_moves = np.split(amounts, [len(statics.redundant_forces)])
        moved = of_moves @ statics.redundant_moves
        return self._solved(0.0, moved, of_forces @ statics.redundant_forces)

    def _motion(self, solution: _Solution) -> Floats:
        """This rank's share of C u, without what the loads do within the cells."""
        return self._rows.outer @ solution.unknowns + self._within_cells @ solution.multipliers

    @cached_property
    def _within_cells(self) -> sparse.csr_array:
        """This rank's share of the matrix from λ to C u, if the outer unknowns stay."""
        return self._rows.inner @ self._rows.reduced.T

    def _misfits(self, solution: _Solution, overshoots: Floats) -> Floats:
        """For each redundant, the work that must vanish. `overshoots` is a share of C u - g."""
        of_points = self._statics.redundant_forces @ overshoots
        of_anchors = self._statics.redundant_moves @ solution.reaction
        return self._comm.allreduce(np.concatenate([of_points, of_anchors]))

    def _amounts(self, misfits: Floats) -> Floats:
        """How much of each redundant removes some misfits."""
        try:
            return np.linalg.solve(self._flexibility, -misfits)
        except np.linalg.LinAlgError:
            raise SolveError("The forces at the held points are not unique. Hold fewer.") from None

    def _add_redundants(self, solution: _Solution, amounts: Floats) -> None:
        """Add an amount of each redundant to a solution, in place."""
        if self._kept:
            summands = list(zip(amounts, self._kept, strict=True))
        else:
            summands = [(1.0, self._response(amounts))]
        for amount, response in summands:
            for total, part in zip(solution, response, strict=True):
                total += amount * part

    def _add_forces(self, reduced: Floats, multipliers: Floats) -> None:
        """Add Cᵀ λ to a reduced vector. Few of its entries change, so only those are visited."""
        rows = self._rows.reduced
        by_entry = np.repeat(multipliers, np.diff(rows.indptr))
        np.add.at(reduced, rows.indices, by_entry * rows.data)
