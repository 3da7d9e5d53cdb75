"""The count of the work that a problem's solves have taken."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass


@dataclass
class Effort:
    """Counts since time 0. Only the methods here change them.

    Attributes:
        solves: How many times a trace system has been solved.
        factorisations: How many trace systems have been factored or preconditioned.
        iterations: How many iterations the solves have taken. A direct solve counts as one.
    """

    solves: int = 0
    factorisations: int = 0
    iterations: int = 0

    def count_solve(self, iterations: int) -> None:
        """Add one solve, which took so many iterations."""
        self.solves += 1
        self.iterations += iterations

    def count_factorisation(self) -> None:
        """Add one factorisation."""
        self.factorisations += 1

    def saved(self) -> dict[str, float]:
        """The counts by name, as a saved state holds them."""
        return {name: float(count) for name, count in asdict(self).items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        """Go on from the counts of a saved state."""
        self.solves = int(saved.get("solves", 0))
        self.factorisations = int(saved.get("factorisations", 0))
        self.iterations = int(saved.get("iterations", 0))
