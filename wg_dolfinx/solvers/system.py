"""A distributed linear system with fixed unknowns."""

from __future__ import annotations

from abc import ABC, abstractmethod

from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.local_matrix import eliminate

SINGULAR_MATRIX = "the matrix is singular to working precision"


class LinearSystem(ABC):
    """The sum of the ranks' local matrices, factored or preconditioned once.

    Args:
        local: This rank's matrix. Its fixed rows and columns are cleared.
        fixed: The local unknowns whose values are given, the same on ranks that share them.

    Attributes:
        lifting: The columns of the local matrix at the fixed unknowns.
        iterations: How many the last solve took.
        factor_entries: About this rank's share of the entries of a triangular factor, if any.
    """

    factor_entries, is_direct = 0.0, True

    def __init__(self, local: sparse.bsr_array, fixed: Indices, name: str) -> None:
        self._fixed, self._name = fixed, name
        self.lifting = eliminate(local, fixed)
        self.iterations = 1

    def solve(self, rhs: Floats, fixed_values: Floats | None) -> Floats:
        """The local solution, from this rank's share of the right-hand side. `None` means 0."""
        lifted = rhs.copy() if fixed_values is None else rhs - self.lifting @ fixed_values
        lifted[self._fixed] = 0
        solution = self._solve(lifted)
        solution[self._fixed] = 0 if fixed_values is None else fixed_values
        return solution

    @abstractmethod
    def _solve(self, rhs: Floats) -> Floats: ...

    @abstractmethod
    def destroy(self) -> None:
        """Free the PETSc objects."""

    def _failure(self, cause: str) -> SolveError:
        return SolveError(
            f"The linear solve ({self._name}) failed: {cause}. Check that the boundary "
            "conditions determine the solution, or choose another solver in petsc_options."
        )
