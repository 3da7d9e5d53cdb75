"""The `nullspace` of a user's problem: read its modes, check them, and solve in spite of them.

A *mode* is a solution with no load, such as a constant pressure. The method is that of
`solvers/free_modes.py`: pin one unknown for each mode, cancel the work that the load does on the
modes, and subtract the solution's mean along them. A mode's *momentum* is its L2 product with the
test functions, which is the load of a source in the shape of the mode.

Static condensation eliminates the fields inside the cells. The *shared* unknowns are those of the
other, global fields, and come first in a vector. The *condensed* matrix and load are for them
alone.

A matrix or a load holds only this rank's contribution, and `distribution.summed` adds up those of
all ranks. A mode or a solution has its true value on every rank. So the *work* of a load on a mode,
their dot product, is the sum of the ranks' dot products, ghosts included.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.errors import InputError, SolveError, on_any_rank
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.elimination import Response
from wg_dolfinx.solvers.condensed.unknowns import BoundaryValues, Unknowns
from wg_dolfinx.solvers.free_modes import DependentModeError, FreeModes, choose_pins

# Quadrature unbalances a load a little. Work above this fraction of |mode| · |load| is a mistake.
IMBALANCE = 1e-3
# A mode's entry, or the force that it causes, counts as zero below this fraction of the largest.
_NEGLIGIBLE = 1e-10
# The fraction of |A| |x| by which round-off may unbalance a load.
_ROUND_OFF = 1e-13

# For each mode, an entry for each field.
type Modes = Sequence[Sequence[fem.Function | ArrayLike | None]]


# Solves for a load, and for the values of the unknowns that Dirichlet conditions fix. The
# `Response` holds the whole solution, and the condensed load.
type Respond = Callable[[Floats, Floats], Response]
# Gives all unknowns from the shared ones, with no load on the cells.
type Extend = Callable[[Floats], Floats]


class _Corrections(NamedTuple):
    """The data that turn a pinned solution into the true one. They last as long as the matrix.

    Attributes:
        free_modes: Finds how much of each momentum balances a load, and a solution's means.
        momentum_solutions: The pinned solution with each momentum as the load, by mode and unknown.
    """

    free_modes: FreeModes
    momentum_solutions: Floats


class NullSpace:
    """Modes that the matrix takes to zero. Creation and every method are collective.

    The caller must hold the `pins` at zero in its own solver. It calls `set_matrix` before the
    first `solve`, and again whenever the matrix changes.

    Args:
        modes: For each mode, a `Function`, a constant or `None` for each field.
        system: The fields.
        unknowns: Their places in a vector.

    Attributes:
        pins: The shared unknowns on this rank that must be held at zero, ghosts included.

    Raises:
        InputError: If a mode does not fit the fields, or the modes are not independent.
    """

    def __init__(self, modes: Modes, system: BlockSystem, unknowns: Unknowns) -> None:
        self._comm = system.mesh.comm
        self._unknowns = unknowns

        functions = [_mode_as_functions(mode, system) for mode in modes]
        shared = slice(unknowns.num_shared)
        # `read` packs a function for each field into one vector. This is (mode, shared unknown).
        self._shared_modes = np.array([unknowns.read(mode)[shared] for mode in functions])
        self._momentum_forms = [_momentum_forms(mode) for mode in functions]
        self.pins = self._choose_pins()
        self._matrix: sparse.bsr_array  # The condensed matrix, from `set_matrix`.
        self._corrections: _Corrections | None = None  # Made by a matrix's first `solve`.

    def _choose_pins(self) -> Indices:
        """One shared unknown for each mode, such that holding them all stops every mode."""
        unknowns = self._unknowns
        owned = unknowns.owned[: unknowns.num_shared]
        negligible = _NEGLIGIBLE * np.array([self._largest(mode) for mode in self._shared_modes])
        # `choose_pins` gives a mask by shared unknown. It pins only where `merits` is true, so each
        # pin is marked on its owner alone.
        try:
            pinned = choose_pins(
                self._comm, self._shared_modes, merits=owned, negligible=negligible
            )
        except DependentModeError as error:
            raise InputError(
                f"Mode {error.number} of the nullspace is zero in the global fields, or a sum of "
                "the modes before it. Give independent modes, with their traces."
            ) from None
        # The sum over the ranks tells each pin to the ranks that have it as a ghost.
        return np.flatnonzero(unknowns.distribution.summed(pinned.astype(float)))

    def set_matrix(self, matrix: sparse.bsr_array, fixed: Indices) -> None:
        """Keep a new condensed matrix, and check the modes against it.

        Args:
            matrix: This rank's part of it, with no unknown fixed or pinned yet.
            fixed: The indices of the shared unknowns that Dirichlet conditions fix.

        Raises:
            InputError: If a mode is not in its null space.
        """
        self._matrix = matrix.copy()
        self._corrections = None

        for number, mode in enumerate(self._shared_modes):
            if self._largest(mode[fixed]) > _NEGLIGIBLE * self._largest(mode):
                raise InputError(
                    f"Mode {number} of the nullspace is held by a Dirichlet condition. "
                    "Leave it out."
                )

            # The forces of a true mode cancel, down to the round-off of the terms in their sums.
            forces = self._unknowns.distribution.summed(matrix @ mode)
            # Forces at the fixed unknowns are reactions, which need not vanish.
            largest_force = self._largest(np.delete(forces, fixed))
            largest_term = self._largest(abs(matrix) @ np.abs(mode))
            if largest_force > _NEGLIGIBLE * largest_term:
                raise InputError(
                    f"Mode {number} of the nullspace does not solve the equations with no load. "
                    "Leave it out, or check its fields."
                )

    def solve(
        self,
        respond: Respond,
        extend: Extend,
        load: Floats,
        boundary: BoundaryValues,
        state: Floats | None,
    ) -> Floats:
        """The solution that is orthogonal to the modes, in L2. It has all the unknowns.

        Args:
            respond: Solves the system with its pins.
            extend: Gives all unknowns from the shared ones.
            load: The load on all unknowns.
            boundary: What the Dirichlet conditions fix.
            state: `None` to skip the check that the load is in balance. Otherwise, the vector that
                this solution will be added to: Newton's iterate, or zeros for a linear problem.
                The larger it is, the more round-off the check allows.

        Raises:
            SolveError: If the load does work on a mode, so that there is no solution.
        """
        if self._corrections is None:
            zero_values = boundary.homogeneous().values
            self._corrections = self._find_corrections(respond, extend, zero_values)
        free_modes = self._corrections.free_modes

        response = respond(load, boundary.values)
        works = self._works(response)
        if state is not None:
            _check_balance(works, self._allowed_works(response, boundary.fixed, state))

        # The remaining work is cancelled by adding `amounts @ momenta` to the load. The system is
        # linear, so that adds the same sum of the momenta's solutions, with no further solve.
        amounts = free_modes.balancing_amounts(works)  # (mode,)
        solution = response.solution
        solution += amounts @ self._corrections.momentum_solutions
        # Take out the solution's part along the modes, so that it does not depend on the pins.
        return solution - free_modes.means(solution) @ free_modes.modes

    def _find_corrections(
        self, respond: Respond, extend: Extend, zero_values: Floats
    ) -> _Corrections:
        """Solve once with each momentum as the load, and with the fixed unknowns at zero."""
        # `momenta` and `whole_modes` are (mode, unknown), over all unknowns, not just the shared.
        momenta = np.array([self._unknowns.load(forms) for forms in self._momentum_forms])
        responses = [respond(momentum, zero_values) for momentum in momenta]
        # (momentum, mode). They are measured just as the works that they are to cancel.
        momentum_works = np.array([self._works(response) for response in responses])
        whole_modes = np.array([extend(mode) for mode in self._shared_modes])
        return _Corrections(
            FreeModes(self._comm, whole_modes, momenta, momentum_works),
            momentum_solutions=np.array([response.solution for response in responses]),
        )

    def _works(self, response: Response) -> Floats:
        """For each mode, the work that the residual of a pinned solution does on it.

        That residual is the force that the pins carry. Its works are zero just when the
        equations have a solution, even if the matrix is not symmetric.
        """
        shared = response.solution[: self._unknowns.num_shared]
        residual = response.condensed_load - self._matrix @ shared
        return self._comm.allreduce(self._shared_modes @ residual)

    def _allowed_works(self, response: Response, fixed: Indices, state: Floats) -> Floats:
        """The most work on each mode that quadrature and round-off can explain.

        With the condensed matrix A and load b, the solution x and its fixed part g, it is

            |mode| · (IMBALANCE (|b| + |A g|) + _ROUND_OFF |A| (|x| + |state|)),

        where |...| is taken entry by entry, over the shared unknowns.
        """
        solution, condensed_load = response

        # Quadrature errs by a fraction of the loads, which include the forces of boundary values.
        boundary_values = np.zeros_like(condensed_load)
        boundary_values[fixed] = solution[fixed]
        load_sizes = np.abs(condensed_load) + np.abs(self._matrix @ boundary_values)

        # A load may act on a mode through round-off alone, as the lid of a cavity does. That
        # round-off grows with the terms that are summed in A x, so with |A| |x|.
        solution_sizes = (np.abs(solution) + np.abs(state))[: self._unknowns.num_shared]
        term_sizes = abs(self._matrix) @ solution_sizes

        allowed_forces = IMBALANCE * load_sizes + _ROUND_OFF * term_sizes
        return self._comm.allreduce(np.abs(self._shared_modes) @ allowed_forces)

    def _largest(self, values: Floats) -> float:
        """The largest magnitude on any rank."""
        return self._comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def _check_balance(works: Floats, allowed_works: Floats) -> None:
    """Raise a `SolveError` if the load does more work on some mode than is allowed."""
    for number, (work, allowed) in enumerate(zip(works, allowed_works, strict=True)):
        if not abs(work) <= allowed:  # NaN fails too.
            raise SolveError(
                f"There is no solution: the load does the work {work:.3g} on mode {number} of "
                "the nullspace. Balance the sources and the fluxes through the boundary."
            )


def _mode_as_functions(mode: object, system: BlockSystem) -> list[fem.Function | None]:
    """A user's mode as a function for each field, with `None` for zero."""
    if not isinstance(mode, Sequence) or len(mode) != len(system.spaces):
        raise InputError(
            f"nullspace is a list of modes, and each mode a list of {len(system.spaces)} "
            "entries, one for each field."
        )
    return [
        _entry_as_function(entry, space, name)
        for entry, space, name in zip(mode, system.spaces, system.names, strict=True)
    ]


def _entry_as_function(entry: object, space: fem.FunctionSpace, name: str) -> fem.Function | None:
    """One field of a user's mode, or `None` if it is zero. Errors call the field `name`."""
    if entry is None:
        return None

    if isinstance(entry, fem.Function) and entry.function_space == space:
        function = entry.copy()
    else:
        components = _constant_components(entry, space.value_shape)
        if components is None:
            raise InputError(
                f"A mode's entry for {name} must be a Function in its space, numbers of shape "
                f"{space.value_shape}, or None."
            )
        if not components.any():
            return None
        function = fem.Function(space)
        function.interpolate(lambda x: np.repeat(components[:, None], x.shape[1], axis=1))

    return function if on_any_rank(space.mesh.comm, function.x.array.any()) else None


def _constant_components(entry: object, shape: Sequence[int]) -> Floats | None:
    """A constant's components as a flat array, or `None` unless it is finite and fits the shape."""
    if isinstance(entry, ufl.core.expr.Expr):
        return None  # NumPy would iterate over UFL, and try to evaluate it.
    try:
        components = np.broadcast_to(np.asarray(entry, dtype=float), shape).ravel()
    except (TypeError, ValueError):
        return None
    return components if np.isfinite(components).all() else None


def _momentum_forms(mode: list[fem.Function | None]) -> list[fem.Form | None]:
    """For each field, the linear form of the L2 product with a mode, or `None` for zero.

    Only the mode's fields on the meshes of the highest dimension get a form. So the momentum is a
    source in the cells, unless the mode is zero there, and then it is a source on the facets.
    """
    dims = [function.function_space.mesh.topology.dim for function in mode if function is not None]
    highest_dim = max(dims, default=0)

    forms: list[fem.Form | None] = []
    for function in mode:
        if function is None or function.function_space.mesh.topology.dim < highest_dim:
            forms.append(None)
            continue
        space = function.function_space
        product = ufl.inner(function, ufl.TestFunction(space)) * ufl.dx(domain=space.mesh)
        forms.append(compile_form(product))
    return forms
