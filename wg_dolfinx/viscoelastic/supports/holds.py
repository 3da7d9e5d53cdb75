"""Where, and in which directions, supports and springs hold a body.

A rigid motion that nothing stops makes the stiffness matrix singular. To find such motions,
faceted/sliding.py reduces each support and each term of the equations to a *hold*: some points x
and directions d. A rigid motion u is free if d · u(x) = 0 for all of them, whatever the stiffness.

As u is linear in x, d · u vanishes on a whole facet if it does at the vertices. So only those are
listed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.points import vertex_positions
from wg_dolfinx.viscoelastic.supports.rigid import Freedom


@dataclass(frozen=True, eq=False)
class Hold:
    """Some points of some facets, and the directions in which they cannot move freely.

    Attributes:
        facets: The facets, by their numbers on this rank.
        positions: The points that are held, by facet, point and axis.
        directions: The sum of d dᵀ over the held unit directions d, by facet, axis and axis. In 2D,
            a clamp has the identity, and a support along x alone has [[1, 0], [0, 0]].
    """

    facets: Indices
    positions: Floats
    directions: Floats

    def among(self, facets: Mask) -> Hold:
        """The part of the hold that lies on some facets, given as a mask of all local facets."""
        kept = facets[self.facets]
        return Hold(self.facets[kept], self.positions[kept], self.directions[kept])


class Holder(Protocol):
    """A term of the equations that may stop rigid motions, such as a bed of springs."""

    def held(self) -> Floats | None:
        """The directions in which the term holds each of this rank's facets. Collective.

        Returns:
            The sum of d dᵀ over the held unit directions d, by facet, axis and axis. It is zero on
            a facet that is not held. `None` means that the term holds nothing.
        """

    def check_free(self, freedoms: Sequence[Freedom], piece_of_facet: Indices) -> None:
        """Raise `InputError` if a free rigid motion changes the term's force. Collective.

        A term can feel a motion without stopping it, as buoyancy feels a lift or a tilt. Such a
        motion cannot be removed from the solution, as the other free motions are.

        Args:
            freedoms: The rigid motions that no hold stops.
            piece_of_facet: The connected piece of the mesh that each local facet belongs to.
        """


def hold_of_support(model: Model, support: Action) -> Hold:
    """What a support of whole facets holds."""
    facets = np.flatnonzero(support.where)  # `where` is a mask of this rank's facets.
    positions = vertex_positions(model.mapping.facets, facets)
    # `projectors` is the sum of d dᵀ on each facet. It reads normals from `skeleton`, their mesh.
    return Hold(facets, positions, support.projectors(model.skeleton))


def hold_of_term(model: Model, term: Holder) -> Hold | None:
    """What a term holds, if anything. Collective.

    The `weightless` facets hold nothing. They have no area, as on the axis of a body of revolution.
    """
    directions = term.held()
    if directions is None:
        return None
    facets = np.flatnonzero(directions.any(axis=(1, 2)) & ~model.weightless)
    return Hold(facets, vertex_positions(model.mapping.facets, facets), directions[facets])
