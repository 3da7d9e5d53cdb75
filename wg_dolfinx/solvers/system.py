"""The base of all linear solvers: a system that the ranks share, with some unknowns given.

The given, or *fixed*, unknowns are dealt with here, as Dirichlet conditions usually are. Their rows
and columns are cleared, and their values move to the right-hand side. A subclass solves the rest.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.local_matrix import eliminate

# Causes of failure that several solvers report.
SINGULAR_MATRIX = "the matrix is singular to working precision"
NOT_FINITE = "the solution is not finite"


class LinearSystem(ABC):
    """The sum of the ranks' local matrices, factored or preconditioned once.

    Args:
        local: This rank's matrix, with nothing cleared yet. The constructor changes it in place:
            it sets the fixed rows and columns to zero, but for a positive diagonal.
        fixed: The local unknowns whose values are given, the same on ranks that share them.
        name: What an error calls the solver.

    Attributes:
        lifting: The columns that the local matrix had at the fixed unknowns, before they were
            cleared. They take the fixed values to the right-hand side.
        iterations: The number of iterations in the last solve. It stays 1 unless a subclass
            overwrites it.
        is_direct: Whether the matrix is factored. It stays true unless a subclass overwrites it.
        factor_entries: Roughly how many entries of a triangular factor this rank holds. It stays
            0 unless a subclass has such a factor, and overwrites it.
    """

    def __init__(self, local: sparse.bsr_array, fixed: Indices, name: str) -> None:
        self._fixed = fixed
        self._name = name
        self.lifting = eliminate(local, fixed)

        # These are defaults, for subclasses to overwrite.
        self.iterations = 1
        self.is_direct = True
        self.factor_entries = 0.0

    def solve(self, rhs: Floats, fixed_values: Floats | None) -> Floats:
        """Solve for one right-hand side. Collective.

        Args:
            rhs: This rank's share of it. The ranks' shares are summed.
            fixed_values: The values of the fixed unknowns. `None` means 0.

        Returns:
            The solution at this rank's unknowns, ghosts included.
        """
        lifted = rhs.copy() if fixed_values is None else rhs - self.lifting @ fixed_values
        lifted[self._fixed] = 0

        solution = self._solve(lifted)
        solution[self._fixed] = 0 if fixed_values is None else fixed_values
        return solution

    @abstractmethod
    def _solve(self, rhs: Floats) -> Floats:
        """Solve with the cleared matrix. Collective. On failure, raise `self._failure(cause)`.

        Args:
            rhs: This rank's share, not yet summed over the ranks. It is 0 at the fixed unknowns.

        Returns:
            The solution at this rank's unknowns, ghosts included. `solve` overwrites its fixed
            entries in place, and hands the same array to its caller.
        """

    @abstractmethod
    def destroy(self) -> None:
        """Free the PETSc objects."""

    def _failure(self, cause: str) -> SolveError:
        return SolveError(
            f"The linear solve ({self._name}) failed: {cause}. Check that the boundary "
            "conditions determine the solution, or choose another solver in petsc_options."
        )
