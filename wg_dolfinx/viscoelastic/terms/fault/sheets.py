"""The connected sheets of a fault, each with normals that all point to one side of it.

Two facets meet at a *ridge*: a vertex in 2D, an edge in 3D. One *continues* the other if the fault
turns there by no more than a right angle. Where a fault branches or crosses itself, a facet is
continued only by the one that is most nearly in line with it. A *sheet* is a set of facets that
continue each other. So the limbs of a steep V, and a branch and its trunk, are separate sheets.

Every rank has the whole fault, as a `Surface`, and finds the same sheets. Arrays have a row for
each facet of that surface.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.polytopes.arrays import component_labels, sum_by_group
from wg_dolfinx.polytopes.keys import matching_indices
from wg_dolfinx.viscoelastic.discretisation.surface import Surface, inward_vectors

# Directions this close, in radians, count as the same. It allows for single precision.
ALIGNED = 1e-5


class Sheets:
    """The sheets of one fault. Creation is collective, and nothing else is.

    Args:
        surface: The fault.
        mapping: The shape of this rank's facets, with no weight.

    Attributes:
        of_facet: The sheet of each facet.
        normals: Unit normals that point to one side of each sheet, by facet and axis.
        signs: 1 where that is the mapping's normal, and -1 where it is the opposite.
    """

    def __init__(self, surface: Surface, mapping: Mapping) -> None:
        self._surface = surface
        self._sizes = surface.gathered(mapping.sizes(surface.owned))
        normals = surface.gathered(mapping.central_normals(surface.owned))

        # A graph has a node for each side of each facet: node f is the side that the normal of
        # facet f points to, and node f + count is the other. Sides that continue each other are
        # linked. So a sheet gives two components, and its normals will point to the lower one.
        count = len(normals)
        one, other, normals_agree = _continuations(surface, normals)
        side = component_labels(
            2 * count,
            np.concatenate([one, one + count]),
            np.concatenate([other + count * ~normals_agree, other + count * normals_agree]),
        )
        front, back = side.reshape(2, count)
        _, self.of_facet = np.unique(np.minimum(front, back), return_inverse=True)
        self.signs: Floats = np.where(front < back, 1.0, -1.0)
        self.normals: Floats = self.signs[:, None] * normals

    def mean(self, values: Floats) -> Floats:
        """For each facet, the mean by area over its sheet. Both arrays are by facet and column."""
        count = int(self.of_facet.max()) + 1
        sums = sum_by_group(self.of_facet, self._sizes[:, None] * values, count)
        areas = np.bincount(self.of_facet, self._sizes)
        return (sums / areas[:, None])[self.of_facet]

    def anywhere(self, holds: Mask) -> Mask:
        """For each facet, whether a condition holds on some facet of its sheet."""
        return np.isin(self.of_facet, self.of_facet[holds])

    def least(self, values: Floats) -> Indices:
        """For each facet, the facet of its sheet that has the least value."""
        rising = np.argsort(values, kind="stable")
        _, first_of_sheet = np.unique(self.of_facet[rising], return_index=True)
        return rising[first_of_sheet][self.of_facet]

    def neighbours(self) -> tuple[Indices, Indices]:
        """The pairs of facets of one sheet that share a vertex, and are within a right angle."""
        vertices = self._surface.vertex_numbers  # (facet, vertex)
        corners, other_corners = matching_indices(vertices.ravel(), vertices.ravel())
        one = corners // vertices.shape[1]
        other = other_corners // vertices.shape[1]

        in_one_sheet = self.of_facet[one] == self.of_facet[other]
        face_one_way = np.vecdot(self.normals[one], self.normals[other]) > -ALIGNED
        return one[in_one_sheet & face_one_way], other[in_one_sheet & face_one_way]

    def position(self, facet: int | np.integer) -> str:
        """The centre of a facet, as text."""
        centre = self._surface.vertices[facet].mean(axis=0)
        return f"({', '.join(f'{x:.8g}' for x in centre)})"


def _continuations(surface: Surface, normals: Floats) -> tuple[Indices, Indices, Mask]:
    """The pairs of facets that continue each other, and whether their normals point to one side."""
    # Each facet has its own copy of a ridge. Ridge i of facet f is the copy f * dim + i.
    dim = normals.shape[1]
    ends = np.sort(surface.ridge_vertices(), axis=2).reshape(-1, dim - 1)  # (copy, its vertex)
    _, ridge_of_copy = np.unique(ends, axis=0, return_inverse=True)
    inwards = inward_vectors(surface.vertices).reshape(-1, dim)  # (copy, axis)

    # Among all pairs of copies of one ridge, find each copy's straightest partner. A copy is also
    # paired with itself, as a turn of 180°, so that each has one.
    copies, partners = matching_indices(ridge_of_copy, ridge_of_copy)
    cos_turns = -np.vecdot(inwards[copies], inwards[partners])
    straightest_first = np.argsort(-cos_turns, kind="stable")
    every_copy, first_pair = np.unique(copies[straightest_first], return_index=True)
    best = straightest_first[first_pair]  # A pair for each copy.
    partner = partners[best]

    continues = (partner[partner] == every_copy) & (cos_turns[best] > -ALIGNED)
    copies = every_copy[continues]
    partners = partner[continues]

    # Across the ridge, the direction of travel turns from `before` to `after`. The same turn takes
    # the first normal to the second, or to its opposite. This is their product after that turn.
    before = -inwards[copies]
    after = inwards[partners]
    normal_before = normals[copies // dim]
    normal_after = normals[partners // dim]
    cosines = np.vecdot(before, after) * np.vecdot(normal_before, normal_after)
    sines = np.vecdot(normal_before, after) * np.vecdot(normal_after, before)
    return copies // dim, partners // dim, cosines - sines > 0
