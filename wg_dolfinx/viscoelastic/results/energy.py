"""The balance of energy."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Energy:
    """Energies since time 0 (in 2D, per unit thickness). They include the stabiliser's share.

    Attributes:
        initial: Stored by the initial stress.
        stored: Elastic energy now.
        dissipated: Lost to viscous flow.
        numerical: Lost to the damping of backward Euler, of first order in the step.
        work: Done by loads and supports.
    """

    initial: float
    stored: float
    dissipated: float
    numerical: float
    work: float

    @property
    def imbalance(self) -> float:
        """initial + work - stored - dissipated - numerical."""
        return self.initial + self.work - self.stored - self.dissipated - self.numerical
