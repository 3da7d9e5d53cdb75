"""What Newton's method needs of F(u; v) = 0: the residual, and the Jacobian's product and inverse.

A vector holds this rank's unknowns of all fields, ghosts included. `Unknowns` has its layout: it
can `read` functions into a vector, `write` a vector into functions, and assemble linear forms into
a `load`. A *ghost* is a copy of an unknown that another rank owns. `read` fills in the ghosts of a
vector, `write` ignores them, and a `load` is zero at them. The forms read the user's functions `u`,
so the residual and the Jacobian first overwrite `u` with the state at which they work.

*Global* fields, such as those on facets, come first in a vector. The others are local to each cell,
and the linear solver eliminates them.

An unknown that a Dirichlet condition fixes has the equation `unknown - value = 0`. In the Jacobian,
its row and its column are those of the identity.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import on_any_rank
from wg_dolfinx.solvers.condensed.block_forms import BilinearBlocks, LinearBlocks, linear_blocks
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.inverse import BlockSolver


class NewtonSystem:
    """The equations of one nonlinear problem. Creation and every method are collective.

    Call `start` before each solve. Then, for each Newton step, take the `residual`, set
    `linearised_at`, and use `solve_jacobian` or `times_jacobian`.

    Args:
        blocks: The Jacobian as its `a`, and the residual as its `L`.
        linear: Solves with that Jacobian.
        u: The functions in those forms, one for each field.

    Attributes:
        F: The compiled blocks of the residual.
        linearised_at: The state at which the Jacobian is taken. The caller sets it for each step.
    """

    def __init__(self, blocks: BlockSystem, linear: BlockSolver, u: Sequence[fem.Function]) -> None:
        self._blocks = blocks
        self._linear = linear
        self._unknowns = linear.unknowns
        self._u = u
        self.F = linear.compile(blocks.L)
        # The functions that the Jacobian is applied to.
        self._direction = [fem.Function(space) for space in blocks.spaces]

    def start(self, bcs: Sequence[fem.DirichletBC]) -> Floats:
        """Take the Dirichlet conditions for one solve, and return the state that `u` has now.

        That state is also the first `linearised_at`. Its ghosts are filled in, so they must be
        zeroed before it is passed to `residual`.
        """
        # A pair: `fixed`, the indices of the fixed unknowns in a vector, and their `values`.
        self._boundary = self._linear.boundary_values(bcs)
        self.linearised_at = self._unknowns.read(self._u)
        return self.linearised_at

    def residual(self, state: Floats) -> Floats:
        """The residual at a state. The state must be zero at ghosts.

        The state may miss the boundary values. Let `gap` be state - value at the fixed unknowns,
        and 0 at the free ones. With J the Jacobian at this state, the result is

            F(state) - J gap    at the free unknowns,
            gap                 at the fixed ones, ghosts included.

        As in DOLFINx, -J gap is the linear effect of closing the gap. With it, the first step
        spreads the boundary values through the body.
        """
        fixed, values = self._boundary
        self._unknowns.write(state, self._u)
        residual = self._unknowns.load(self.F)

        # Only the first `num_shared` unknowns, those of the global fields, can be fixed. The state
        # is zero at ghosts, so the sum over the ranks gives each ghost its owner's value.
        global_fields = state[: self._unknowns.num_shared]
        with_ghosts = self._unknowns.distribution.summed(global_fields)
        gap = np.zeros_like(state)
        gap[fixed] = with_ghosts[fixed] - values

        # `_action` is collective, so all ranks take it or none does.
        if on_any_rank(self._blocks.mesh.comm, gap.any()):
            residual -= self._action(gap)
        residual[fixed] = gap[fixed]
        return residual

    def times_jacobian(self, direction: Floats) -> Floats:
        """The Jacobian at `linearised_at` times a vector."""
        fixed = self._boundary.fixed
        self._unknowns.write(self.linearised_at, self._u)

        free_part = direction.copy()
        free_part[fixed] = 0
        product = self._action(free_part)
        product[fixed] = direction[fixed]
        return product

    def solve_jacobian(self, residual: Floats) -> Floats:
        """The inverse of the Jacobian at `linearised_at` times a vector that is zero at ghosts."""
        fixed = self._boundary.fixed
        self._unknowns.write(self.linearised_at, self._u)

        # The solver's forms read `u`, so it now works with the Jacobian at that state.
        # It solves for the free unknowns. `homogeneous` holds the fixed ones at zero.
        # Given a `state`, `solve` would also check that the residual does no work on the null
        # space, such as rigid motions. That need hold only at the solution, so it is skipped here.
        step = self._linear.solve(residual, self._boundary.homogeneous(), state=None)
        step[fixed] = residual[fixed]
        return step

    def check_balance(self, residual: Floats) -> None:
        """Raise `SolveError` if the residual at `u` does work on a mode of the null space.

        An example is a net force on a body with no supports, which no step can remove.
        """
        # Given a state, `solve` makes that check. The state's size tells it how much work may be
        # round-off. The solution itself is not wanted.
        state = self._unknowns.read(self._u)
        self._linear.solve(residual, self._boundary.homogeneous(), state=state)

    def _action(self, direction: Floats) -> Floats:
        """The Jacobian at `u` times a vector, with no regard to Dirichlet conditions."""
        self._unknowns.write(direction, self._direction)
        return self._unknowns.load(self._action_forms)

    @cached_property
    def _action_forms(self) -> list[fem.Form | None]:
        """Each row of the Jacobian as a linear form, with `_direction` for the trial functions."""
        rows = []
        for row in self._blocks.a:
            terms = []
            for block, direction in zip(row, self._direction, strict=True):
                if block is not None:
                    _, trial = block.arguments()
                    terms.append(ufl.replace(block, {trial: direction}))
            rows.append(sum(terms))
        # `linear_blocks` checks that there is a row for each field. Its messages call them "J".
        return self._linear.compile(linear_blocks(rows, "J", len(rows)))


def jacobian_blocks(F: LinearBlocks, u: Sequence[fem.Function]) -> BilinearBlocks:
    """The derivative of each block of a residual by each field's function."""
    table = []
    for form in F:
        table.append([_derivative(form, function, field) for field, function in enumerate(u)])
    return table


def _derivative(form: ufl.Form | None, function: fem.Function, field: int) -> ufl.Form | None:
    """One block of the Jacobian: by `function`, of field number `field`. `None` stands for 0."""
    if form is None or function not in form.coefficients():
        return None
    # On a `ufl.MixedFunctionSpace`, an argument carries the number of its field as its "part".
    test = form.arguments()[0]
    part = None if test.part() is None else field
    trial = ufl.Argument(function.function_space, number=1, part=part)
    return expand_derivatives(ufl.derivative(form, function, trial))
