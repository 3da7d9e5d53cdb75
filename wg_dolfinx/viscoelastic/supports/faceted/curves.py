"""How far flat facets miss the curves that they stand for.

The vertices lie on the true boundary, and each facet is a chord between them. The *bend* θ of a
facet on a curve is the largest angle to its neighbours, and all the estimates here follow from it.
Masks have an entry for each local facet of the *skeleton*, the mesh of the facets.
"""

from __future__ import annotations

from functools import cached_property

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.reference import lattice
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.errors import collective, on_any_rank
from wg_dolfinx.expressions.lookup import Indicator
from wg_dolfinx.viscoelastic.placement.curves import Straying
from wg_dolfinx.viscoelastic.placement.locators import is_inside, sample_points
from wg_dolfinx.viscoelastic.supports.faceted.bends import Bends, find_bends
from wg_dolfinx.viscoelastic.supports.faceted.bulges import Bulges

# Facets miss their curve at second order in θ. So a load that is balanced on the true curve is
# allowed a relative imbalance of θ² over this number. With 12 facets to a circle, that is about 1%.
_IMBALANCE_DIVISOR = 30
# Shrinking a facet by this factor moves its vertices just inside it, and hardly off the curve.
_NEAR_VERTICES = 0.9995


class FacetedCurves:
    """The `Curves` of a mesh with flat facets. Every member is collective.

    `Curves` is the interface through which supports and loads learn how well the mesh follows a
    curved boundary. The members answer separate questions, and may be used in any order.

    The boundary is examined at first use, since many problems never ask.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        self._skeleton = skeleton
        self._comm = skeleton.mesh.comm
        self._mapping = skeleton.mapping.facets

    @cached_property
    def bends(self) -> Bends:
        """The shape of the boundary. Its `angles` are θ by facet, and are 0 off the curves."""
        return find_bends(self._skeleton)

    @property
    def approximate(self) -> Mask:
        """The facets that stand for a curve."""
        return self.bends.angles > 0

    @property
    def normal_errors(self) -> Floats:
        """By facet, the angle between a chord and its arc at their ends: half the bend."""
        return self.bends.angles / 2

    def imbalance(self) -> float:
        """The share of its size by which a balanced load may be out of balance on the facets."""
        largest_bend = self._comm.allreduce(float(self.bends.angles.max(initial=0)), MPI.MAX)
        return largest_bend**2 / _IMBALANCE_DIVISOR

    def cut_off(self, facets: Indices, points: Floats, directions: Floats) -> Floats:
        """The height of the bulge over a point of each of some facets. It is 0 off the curves."""
        bulges = self._bulges  # Ranks with no facets must take part in making it.
        heights = [bulges.height(*each) for each in zip(facets, points, directions, strict=True)]
        return np.where(self.approximate[facets], heights, 0.0)

    @cached_property
    def _bulges(self) -> Bulges:
        return Bulges(self._skeleton)

    def straying(self, inside: Indicator, chosen: Mask, doubtful: Mask) -> Straying:
        """Find the facets on which a locator's samples mislead.

        A *locator* is a user's function that says which positions lie in the *place* where a
        condition applies. It was written for the true curve, but its *samples* are taken at a fixed
        lattice of points on each flat facet. For a circle of radius R, that goes wrong in two ways:

        - A *tight* locator such as `isclose(r, R)` holds at a facet's vertices, but not between.
        - A *grazing* one such as `r < 0.99 R` holds along a chord, but nowhere on the curve.

        Args:
            inside: The locator.
            chosen: The facets at all of whose vertices it holds.
            doubtful: The facets on which some sample of the locator contradicts `chosen`. So a
                chosen one has a sample outside the place, and any other has one inside.

        Returns:
            Two masks of facets on curves. `strayed` has the doubtful facets whose samples are to be
            ignored, so that `chosen` stands:

            - Tight: all that are chosen.
            - Grazing: those not chosen, unless the locator can be shown to hold on their curve.

            `undecided` has the facets in which the place ends at a point that cannot be found. They
            are not chosen, but a tight locator holds on them very near a vertex.
        """
        # A chosen facet on a curve that has a sample outside the place shows a tight locator.
        # `rounded` is `approximate`, plus the facets of curves so coarse that they seem cornered.
        strayed = chosen & doubtful & self.bends.rounded
        # One such facet, on any rank, marks the locator as tight everywhere.
        is_tight = on_any_rank(self._comm, strayed.any())

        # The remaining tests keep to `approximate`, where θ > 0 tells how far off the curve lies.
        left_out = self.approximate & ~chosen  # On a curve, with some vertex outside the place.
        undecided = np.zeros_like(chosen)
        with collective(self._comm):  # The user's function may fail on some ranks only.
            if is_tight:
                # The place goes on into these facets, but the locator cannot say how far.
                undecided[left_out] = self._holds_near_a_vertex(inside, left_out)

            # These have a sample inside the place. It misleads if the locator only grazes them.
            touched = left_out & doubtful
            strayed[touched] = ~self._holds_on_curve(inside, touched)
        return Straying(strayed, undecided)

    def _holds_near_a_vertex(self, inside: Indicator, facets: Mask) -> Mask:
        """For each of some facets, whether a locator holds on it very near a vertex."""
        # A lattice of degree 1 is the vertices, by point and barycentric coordinate.
        near_vertices = lattice(self._mapping.dim, degree=1, scale=_NEAR_VERTICES)
        reference_points = near_vertices[:, 1:]  # Reference coordinates omit barycentric 0.
        positions = self._mapping.positions(reference_points, facets)  # (facet, point, axis)
        return is_inside(inside, positions).any(axis=1)

    def _holds_on_curve(self, inside: Indicator, facets: Mask) -> Mask:
        """For each of some facets, whether a locator is seen to hold somewhere on its true curve.

        It does if it holds at a vertex, since those lie on the curve. It is also taken to if it
        holds at two points, one above and one below a sample, that have the curve between them.
        """
        corners = self._mapping.corners(facets)  # (facet, vertex, axis)
        at_a_vertex = is_inside(inside, corners).any(axis=1)

        # An arc rises by θ h / 8 above a chord of length h. The samples are shifted by twice that,
        # and to both sides, since θ has no sign. h is the diagonal of the facet's bounding box.
        box_sides = np.ptp(corners, axis=1)  # (facet, axis)
        lengths = np.linalg.norm(box_sides, axis=1)
        heights = self.bends.angles[facets] * lengths / 4  # (facet,)
        normals = self._mapping.central_normals(facets)  # (facet, axis), of unit length.
        shifts = (heights[:, None] * normals)[:, None, :]  # (facet, 1, axis)

        reference_points = sample_points(self._mapping.dim)
        samples = self._mapping.positions(reference_points, facets)  # (facet, point, axis)
        above = is_inside(inside, samples + shifts)  # (facet, point)
        below = is_inside(inside, samples - shifts)
        return at_a_vertex | (above & below).any(axis=1)
