"""What a term of the equation of equilibrium gives."""

from __future__ import annotations

from abc import ABC, abstractmethod

from wg_dolfinx.assembly.arrays import Floats


class Term(ABC):
    """The force -G u - V du/dt, with symmetric matrices. Vectors are local vectors.

    Attributes:
        definite: Whether G is positive semi-definite.
    """

    definite = True

    @abstractmethod
    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G + V / dt to the matrices, in lanes, of some blocks of a batch."""

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats | None:
        """Its force, or `None` for zero. A velocity of `None` is zero."""
        return None

    def flow(self, velocity: Floats) -> Floats | None:
        """A vector, linear in the velocity, whose square is the power that V dissipates."""
        return None

    def rate(self) -> float:
        """How fast V lets the springs beside it relax, on this rank. 0 if there is no V."""
        return 0.0
