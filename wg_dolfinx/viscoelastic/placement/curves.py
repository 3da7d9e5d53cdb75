"""What the engine must know of a boundary whose facets miss its true shape.

A mesh of a disc has flat facets, which cut inside the circle and whose normals are not the
circle's. Checks of the user's input must allow for that, and they ask a `Curves` how much. The
answers for flat facets are in `supports/faceted/`.

A *locator* is a user's function that says which positions lie in the place of a condition. It is
sampled on each facet, to find out where that place ends.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.expressions.lookup import Indicator

# Where the boundary turns by more than this angle between two facets, it has a true corner.
CORNER_ANGLE = np.radians(40)


class Straying(NamedTuple):
    """Where samples of a locator mislead, because the facets stray from their curve.

    Attributes:
        strayed: The facets whose samples are to be ignored. Their vertices decide for them.
        undecided: The facets within which the place ends, at a point that cannot be found.
    """

    strayed: Mask
    undecided: Mask


class Curves(Protocol):
    """How far the facets miss the true boundary. Every member is collective.

    The arrays have an entry for each local facet that carries a trace.
    """

    @property
    def approximate(self) -> Mask:
        """The facets that stand for a curve, but do not have its shape."""

    @property
    def normal_errors(self) -> Floats:
        """About the largest angle between each facet's normal and that of the true boundary."""

    def imbalance(self) -> float:
        """The share of its size by which a balanced load may be out of balance on the facets."""

    def straying(self, inside: Indicator, chosen: Mask, doubtful: Mask) -> Straying:
        """Judge a locator that may have been written for the true boundary.

        Args:
            inside: The locator.
            chosen: The facets at all of whose vertices it holds.
            doubtful: The facets on which some sample of the locator contradicts `chosen`.
        """
