"""Find the *walls*: the facets whose motion along their normal is prescribed by the supports.

`interfaces.py` needs them, since gravity's stiffness has a form of its own on a wall.

A facet is a wall if its normal lies in the span of the directions that its supports hold. So the
base of a box is one if a support holds its y component. In 2D, so is a slanted facet on which one
support holds x and another holds y.

Each support is an `Action`. It prescribes the motion `value` on the facets of the mask `where`. Its
*projector* on a facet is the matrix that projects on the directions that it holds there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Mask
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.sides import Sides

# A direction is not held if its eigenvalue in the summed projectors is below this share of the
# largest. A held one has about 1, and the others have only round-off.
_RANK_TOLERANCE = 1e-10
# A unit normal n is held if |P n|² > 1 - this, where P projects on the held directions.
_ROUND_OFF = 1e-9


class Walls(NamedTuple):
    """What the supports do at each of some sides. A *side* is a facet as one cell sees it.

    Attributes:
        is_wall: Whether they prescribe the motion along its normal.
        moves: Whether any of them prescribes a motion that is not zero.
    """

    is_wall: Mask
    moves: Mask


def find_walls(model: Model, supports: Sequence[Action], sides: Sides) -> Walls:
    """Tell which of some sides are walls, and which are moved by a support."""
    num_facets = len(model.trace_dofs)
    summed_projectors = np.zeros((num_facets, model.dim, model.dim))
    moves = np.zeros(num_facets, dtype=bool)
    for support in supports:
        summed_projectors[support.where] += support.projectors(model.skeleton)
        if not is_zero(support.value):
            moves |= support.where

    # For a sum S of projectors, S⁺ S projects on the span of all their directions.
    sums = summed_projectors[sides.facets]  # (side, axis, axis)
    onto_held = np.linalg.pinv(sums, _RANK_TOLERANCE, hermitian=True) @ sums
    # With that projector P and the unit normal n, nᵀ P n = |P n|² is 1 just if n is in the span.
    held_part_of_normal = np.einsum("sa,sab,sb->s", sides.normals, onto_held, sides.normals)
    return Walls(is_wall=held_part_of_normal > 1 - _ROUND_OFF, moves=moves[sides.facets])
