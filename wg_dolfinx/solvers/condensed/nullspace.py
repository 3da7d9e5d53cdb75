"""Solve a condensed system whose solution is known only up to a few given modes.

One unknown is held at zero for each mode, so that any direct or iterative solver sees a regular
matrix. Two corrections then give the solution of the method of Lagrange multipliers, without its
dense rows: the modes' share of the load is spread over the body, where it would otherwise act at
the held unknowns, and the modes' share of the solution is removed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.errors import InputError, SolveError, on_any_rank
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.unknowns import Unknowns

# Quadrature unbalances a load a little. A larger share than this is a mistake.
IMBALANCE = 1e-3
_ROUND_OFF = 1e-10

type Modes = Sequence[Sequence[Any]]
# From a load and the values of the fixed unknowns: the solution, and the condensed load.
type Respond = Callable[[Floats, Floats], tuple[Floats, Floats]]


class NullSpace:
    """Modes that the matrix takes to zero. Creation and every method are collective.

    Args:
        modes: For each mode, a `Function`, a constant or `None` for each field.
        system: The fields.
        unknowns: Their places in a vector.

    Attributes:
        held: The global unknowns of this rank that are held at zero.

    Raises:
        InputError: If a mode does not fit the fields, or the modes are not independent.
    """

    def __init__(self, modes: Modes, system: BlockSystem, unknowns: Unknowns) -> None:
        self._comm, self._unknowns = system.mesh.comm, unknowns
        functions = [_functions(mode, system) for mode in modes]
        self._modes = np.array([unknowns.read(mode)[: unknowns.num_shared] for mode in functions])
        self._mass_forms = [_mass_forms(mode, system) for mode in functions]
        self.held = self._choose_held()
        self._corrections: list[Floats] | None = None

    def _choose_held(self) -> Indices:
        """Gaussian elimination of the modes, with the largest entry of each as its pivot."""
        comm, modes = self._comm, self._modes.copy()
        owned, marks = self._unknowns.owned[: modes.shape[1]], np.zeros(modes.shape[1])
        for j, mode in enumerate(modes):
            sizes = np.abs(mode) * owned
            largest, rank = max(comm.allgather((sizes.max(initial=0), comm.rank)))
            if not largest > _ROUND_OFF * self._largest(self._modes[j]):
                raise InputError(
                    f"Mode {j} of the nullspace is zero in the global fields, or a sum of the "
                    "modes before it. Give independent modes, with their traces."
                )
            pivot = int(sizes.argmax()) if rank == comm.rank else None
            column = comm.bcast(None if pivot is None else modes[:, pivot], rank)
            modes[j + 1 :] -= np.outer(column[j + 1 :] / column[j], mode)
            if pivot is not None:
                marks[pivot] = 1
        return np.flatnonzero(self._unknowns.distribution.summed(marks))

    def take(self, matrix: sparse.bsr_array, fixed: Indices) -> None:
        """Keep this rank's part of a new condensed matrix, whose unknowns `fixed` are given.

        Raises:
            InputError: If a mode is not in its null space.
        """
        self._matrix, self._corrections = matrix.copy(), None
        summed = self._unknowns.distribution.summed
        for j, mode in enumerate(self._modes):
            if self._largest(mode[fixed]) > _ROUND_OFF * self._largest(mode):
                raise InputError(
                    f"Mode {j} of the nullspace is held by a Dirichlet condition. Leave it out."
                )
            forces = np.delete(summed(matrix @ mode), fixed)
            if self._largest(forces) > _ROUND_OFF * self._largest(abs(matrix) @ np.abs(mode)):
                raise InputError(
                    f"Mode {j} of the nullspace does not solve the equations with no load. "
                    "Leave it out, or check its fields."
                )

    def solve(
        self,
        respond: Respond,
        extend: Callable[[Floats], Floats],
        load: Floats,
        given: tuple[Indices, Floats],
        state: Floats | None,
    ) -> Floats:
        """The solution that is orthogonal to the modes, in L2.

        Args:
            respond: Solves the regular system.
            extend: Adds to global unknowns the local ones that follow with no load.
            load: The load on all unknowns.
            given: The fixed unknowns, and their values.
            state: What this solution will be added to. `None` accepts any imbalance of the load.

        Raises:
            SolveError: If the load acts on a mode, so that there is no solution.
        """
        fixed, values = given
        if self._corrections is None:
            weights = np.array([self._unknowns.load(forms) for forms in self._mass_forms])
            responses = [respond(weight, 0 * values) for weight in weights]
            self._corrections = [
                weights,
                np.array([solution for solution, _ in responses]),
                np.array([self._imbalance(*response) for response in responses]),
                np.array([extend(mode) for mode in self._modes]),
            ]
        weights, spread, imbalances, whole_modes = self._corrections
        solution, rhs = respond(load, values)
        imbalance = self._imbalance(solution, rhs)
        if state is not None:
            self._check_balance(imbalance, rhs, fixed, solution, state)
        solution -= np.linalg.solve(imbalances.T, imbalance) @ spread
        gram, shares = (self._comm.allreduce(weights @ v) for v in (whole_modes.T, solution))
        return solution - np.linalg.solve(gram, shares) @ whole_modes

    def _imbalance(self, solution: Floats, rhs: Floats) -> Floats:
        """The work that the residual does on each mode."""
        return self._comm.allreduce(self._modes @ (rhs - self._matrix @ solution[: len(rhs)]))

    def _check_balance(
        self, imbalance: Floats, rhs: Floats, fixed: Indices, solution: Floats, state: Floats
    ) -> None:
        boundary = np.zeros_like(rhs)
        boundary[fixed] = solution[fixed]
        sizes = IMBALANCE * (np.abs(rhs) + np.abs(self._matrix @ boundary))
        # A load may act on a mode through round-off alone, as the lid of a cavity does.
        reached = (np.abs(solution) + np.abs(state))[: len(rhs)]
        sizes += 1e-13 * (abs(self._matrix) @ reached)
        allowed = self._comm.allreduce(np.abs(self._modes) @ sizes)
        for j in np.flatnonzero(~(np.abs(imbalance) <= allowed)):
            raise SolveError(
                f"There is no solution: the load does the work {imbalance[j]:.3g} on mode {j} of "
                "the nullspace. Balance the sources and the fluxes through the boundary."
            )

    def _largest(self, values: Floats) -> float:
        return self._comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def _functions(mode: Any, system: BlockSystem) -> list[fem.Function | None]:
    if not isinstance(mode, Sequence) or len(mode) != len(system.spaces):
        raise InputError(
            f"nullspace is a list of modes, and each mode a list of {len(system.spaces)} "
            "entries, one for each field."
        )
    return [_function(*entry) for entry in zip(mode, system.spaces, system.names, strict=True)]


def _function(value: Any, space: fem.FunctionSpace, name: str) -> fem.Function | None:
    if value is None:
        return None
    if isinstance(value, fem.Function) and value.function_space == space:
        function = value.copy()
    else:
        try:
            numbers = np.asarray(value, dtype=float) if _is_plain(value) else np.full(1, np.nan)
            column = np.broadcast_to(numbers, space.value_shape).reshape(-1, 1)
        except (TypeError, ValueError):
            column = np.full((1, 1), np.nan)
        if not np.isfinite(column).all():
            raise InputError(
                f"A mode's entry for {name} must be a Function in its space, numbers of shape "
                f"{space.value_shape}, or None."
            )
        if not column.any():
            return None
        function = fem.Function(space)
        function.interpolate(lambda x: np.repeat(column, x.shape[1], axis=1))
    return function if on_any_rank(space.mesh.comm, function.x.array.any()) else None


def _is_plain(value: Any) -> bool:
    """NumPy would iterate over UFL, and try to evaluate it."""
    return not isinstance(value, ufl.core.expr.Expr)


def _mass_forms(mode: list[fem.Function | None], system: BlockSystem) -> list[fem.Form | None]:
    """The L2 product with a mode. Traces count only if it has no field on cells."""
    dims = [0 if f is None else f.function_space.mesh.topology.dim for f in mode]
    return [
        compile_form(ufl.inner(f, ufl.TestFunction(V)) * ufl.dx(domain=V.mesh))
        if f is not None and dim == max(dims)
        else None
        for f, V, dim in zip(mode, system.spaces, dims, strict=True)
    ]
