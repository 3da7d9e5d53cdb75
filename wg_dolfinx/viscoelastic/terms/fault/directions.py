"""Which way the two blocks at a fault move, for each component of its slip.

A fault parts two *blocks* of the body. The user says which block moves, but the sign of a facet's
normal is arbitrary. So `slip.py` asks here for a *frame* on each facet, a matrix such that

    motion of the block that the normal points into, relative to the other = Σ_c slip[c] frame[c]

The user gives the slip either as a vector (`cartesian_frames`) or by the named components of
geology (`geological_frames`, or `map_frames` for a 2D mesh that is seen from above).

A *side* is a facet of the fault with one of this rank's cells beside it. Both sides of a facet have
the same normal, and so the same frame. The results have the shape (side, component, axis).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.discretisation.surface import Surface
from wg_dolfinx.viscoelastic.terms.fault.dips import facing_directions, hanging_sides
from wg_dolfinx.viscoelastic.terms.fault.sheets import ALIGNED, Sheets


def cartesian_frames(model: Model, sides: Sides, pointer: Value) -> Floats:
    """The frames of a slip that is given as a vector. Each is plus or minus I. Collective.

    Args:
        model: The mesh.
        sides: The fault's facets.
        pointer: A vector that points into the block that moves by the slip. The user's argument
            for it is named `side`, so the error messages call it that.

    Raises:
        InputError: If the pointer lies in the fault somewhere.
    """
    dim = model.dim
    expression = as_expression(model.mesh, pointer, [(dim,)], "Its side")
    field = partial(evaluate, expression, model.mesh)
    facet_middle = np.full((1, dim - 1), 1 / dim)  # One point, on the reference facet.
    # `collective` raises on all ranks what its block raises on any.
    with collective(model.comm), np.errstate(all="ignore"):
        at_points = sides.values(field, facet_middle, shape=(dim,))  # (side, 1 point, axis)
    pointers = at_points[:, 0]  # (side, axis)

    # The two cells at a facet must agree, even if the pointer jumps between them. So each side
    # gets the sum over its facet's sides, on all ranks.
    by_facet = sides.summed(pointers)  # (facet of this rank, axis)
    pointers = by_facet[sides.facets]  # (side, axis), as `facets` has the facet of each side.

    along_normal = np.vecdot(pointers, sides.normals)  # (side,). The normals have the length 1.
    is_across = np.abs(along_normal) > ALIGNED * np.linalg.norm(pointers, axis=1)
    with collective(model.comm):
        if not is_across.all():
            position = sides.first_position(~is_across)
            raise InputError(
                f"Its side lies in the fault at {position}, so it points into neither side. "
                "Give a vector across the fault."
            )
    # The frame is I where the normal points into the block that moves, and -I where it points out.
    return np.sign(along_normal)[:, None, None] * np.eye(dim)  # (side, component, axis)


def map_frames(sides: Sides) -> Floats:
    """The frames of (left-lateral, opening) in a 2D mesh that is seen from above."""
    # Looking along the normal, the far block is the one it points into. Left is anticlockwise.
    to_the_left = sides.normals[:, ::-1] * [-1, 1]
    return np.stack([to_the_left, sides.normals], axis=1)


def geological_frames(
    model: Model, on_fault: Mask, sides: Sides, has_reverse: bool, has_left_lateral: bool
) -> Floats:
    """The frames of (reverse, left-lateral, opening), or in 2D of (reverse, opening). Collective.

    The *dip* is the fault's slope. *Reverse* slip moves the block above the fault (the hanging
    wall) up that slope, relative to the block below (the footwall). *Left-lateral* slip is level:
    seen from either block, the other moves to the left.

    The last coordinate axis is up. Let n be the unit normal, and f the level direction in which it
    faces. `dips.py` gives f and the hanging wall, so that each has one sense along the fault. Then

        up the dip = (n · f) up - (n · up) f, normalised
        reverse = up the dip if n points into the hanging wall, and else its opposite
        left-lateral = up the dip × n
        opening = n

    Args:
        model: The mesh.
        on_fault: The fault, as a mask of this rank's facets.
        sides: The sides of those facets.
        has_reverse: Whether the fault has reverse slip. If not, that row is 0.
        has_left_lateral: Whether it has left-lateral slip, likewise.

    Raises:
        InputError: If such slip has no direction somewhere, or would turn round along the fault.
    """
    frames = np.zeros((len(sides.facets), model.dim, model.dim))
    frames[:, -1] = sides.normals
    if not (has_reverse or has_left_lateral):
        return frames

    # Every rank gathers the whole fault. These arrays are by its facets, and axis.
    surface = Surface(model.skeleton, on_fault)
    sheets = Sheets(surface, model.skeleton.mapping.facets)
    normals = sheets.normals
    facing = facing_directions(sheets, "reverse" if has_reverse else "left_lateral")
    up = np.eye(model.dim)[-1]
    up_the_dip = np.vecdot(normals, facing)[:, None] * up - normals[:, -1:] * facing
    up_the_dip /= np.linalg.norm(up_the_dip, axis=1, keepdims=True)

    def by_side(motions: Floats) -> Floats:
        """The motions for the sides' own normals, which may be opposite to those of the sheets."""
        return surface.to_local(sheets.signs[:, None] * motions)[sides.facets]

    if has_reverse:
        frames[:, 0] = by_side(hanging_sides(sheets)[:, None] * up_the_dip)
    if has_left_lateral:
        frames[:, 1] = by_side(np.cross(up_the_dip, normals))
    return frames
