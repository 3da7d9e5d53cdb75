"""What the engine must know of a boundary whose facets miss its true shape.

A mesh of a disc has flat facets, which cut inside the circle and whose normals are not the
circle's. Checks of the user's input must allow for that, and they ask a `Curves` how much. It is
implemented by `FacetedCurves`, in `supports/faceted/curves.py`.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.expressions.lookup import Indicator

# Where the boundary turns by more than this angle between two facets, it has a true corner.
CORNER_ANGLE = np.radians(40)


class Straying(NamedTuple):
    """The result of `Curves.straying`, which describes tight and grazing locators.

    Attributes:
        strayed: The doubtful facets whose samples mislead. Such a facet is wholly in the place if
            the locator holds at all its vertices, and otherwise wholly out.
        undecided: The facets that a tight locator's place enters, without holding all their
            vertices. Samples cannot tell where it ends, so `coverage.py` may warn of them.
    """

    strayed: Mask
    undecided: Mask


class Curves(Protocol):
    """How far the facets miss the true boundary. Every member is collective.

    The arrays have an entry for each local facet that carries a trace (a facet's own unknowns).
    """

    @property
    def approximate(self) -> Mask:
        """The facets that stand for a curve, but do not have its shape."""

    @property
    def normal_errors(self) -> Floats:
        """About the largest angle between each facet's normal and that of the true boundary.

        It is in radians, and 0 where the facet is not `approximate`.
        """

    def imbalance(self) -> float:
        """The share of its size by which a balanced load may be out of balance on the facets.

        `supports/balance.py` adds it to its tolerance. It is 0 if no facet is `approximate`.
        """

    def cut_off(self, facets: Indices, points: Floats, directions: Floats) -> Floats:
        """The most by which the true body reaches beyond one point of each of some facets.

        Args:
            facets: Facets of the boundary that this rank owns.
            points: The reference coordinates of the points, by facet and reference axis.
            directions: The way in which to look from each, by facet and axis.
        """

    def straying(self, inside: Indicator, chosen: Mask, doubtful: Mask) -> Straying:
        """Find the facets on which a locator misleads, since it was written for the true boundary.

        A *locator* is a user's function that says which positions lie in the *place* where a
        condition applies. `locators.py` samples it on the facets, to find where the place ends.
        The samples lie off the curve, so on a circle of radius R they mislead in two ways:

        - A *tight* locator such as `isclose(r, R)` holds at a facet's vertices, but not between.
        - A *grazing* one such as `r < 0.99 R` holds along a chord, but nowhere on the circle.

        Args:
            inside: The locator.
            chosen: The facets at all of whose vertices it holds.
            doubtful: The facets on which some sample of the locator contradicts `chosen`.
        """
