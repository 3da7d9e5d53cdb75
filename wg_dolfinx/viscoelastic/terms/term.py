"""What a term of the equation of equilibrium gives, and how a condition becomes one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.supports.rigid import Freedom


class Term(ABC):
    """The force -G u - V du/dt, with symmetric matrices. Vectors are local vectors.

    Attributes:
        definite: Whether G is positive semi-definite.
        rubs: Whether the flat facets of a curve, where it holds them, stop a turn along the curve.
        data: The expressions that it reads once, and that must not change afterwards.
    """

    definite = rubs = True
    data: Sequence[Expr] = ()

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

    def held(self) -> Floats | None:
        """The directions in which G holds each facet, and so stops rigid motions. Collective.

        Returns:
            For each facet of the skeleton, the sum of d dᵀ over those unit directions d, or
            `None` if there are none. Only the facets that this rank owns are read.
        """
        return None

    def check_free(self, freedoms: Sequence[Freedom], pieces: Indices) -> None:
        """Raise `InputError` if G acts on a rigid motion that it does not stop. Collective.

        Args:
            freedoms: The rigid motions that nothing stops.
            pieces: The piece of the mesh that each facet belongs to.
        """
        return

    def check_duration(self, end: float) -> None:
        """Warn if it spoils a run that goes on to the time `end`. Collective."""
        return

    def reaction(self, trace: Floats, facets: Mask) -> Floats | None:
        """This rank's share of its force as a support on some facets, or `None` if it is none."""
        return None


class GivenStrain(ABC):
    """A strain g that causes no stress. It changes only the right-hand side.

    Attributes:
        actions: Its data, which are sampled in time as loads are.
    """

    actions: Sequence[Action]

    @abstractmethod
    def strain(self, sample: Floats) -> Floats:
        """g as a vector of the arms' modes. It is linear in the sample of the loads."""


@singledispatch
def discretise(condition: Any, body: Any, name: str) -> Term | GivenStrain | None:
    """What a condition adds to a `Body`, or `None` for a plain support or load.

    A file of this folder registers the kind of condition that it serves. It checks the input at
    once, with the body's `model`, `cells`, `stabiliser` and `time`, and assembles at first use.
    """
    return None
