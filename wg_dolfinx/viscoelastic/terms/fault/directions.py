"""Which way the two blocks at a fault move, for each component of its slip.

A fault parts two *blocks* of the body. The user says which block moves, but the sign of a facet's
normal is arbitrary. So `slip.py` asks here for a *frame* on each facet, a matrix such that

    motion of the block that the normal points into, relative to the other = Σ_c slip[c] frame[c]

The user gives the slip either as a vector (`cartesian_frames`) or by the named components of
geology (`geological_frames`).

A *side* is a facet of the fault with one of this rank's cells beside it. Both sides of a facet have
the same normal, and so the same frame. The results have the shape (side, component, axis).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.sides import Sides

# Directions this close, in radians, count as the same. It allows for single precision.
_ALIGNED = 1e-5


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
    is_across = np.abs(along_normal) > _ALIGNED * np.linalg.norm(pointers, axis=1)
    with collective(model.comm):
        if not is_across.all():
            position = sides.first_position(~is_across)
            raise InputError(
                f"Its side lies in the fault at {position}, so it points into neither side. "
                "Give a vector across the fault."
            )
    # The frame is I where the normal points into the block that moves, and -I where it points out.
    return np.sign(along_normal)[:, None, None] * np.eye(dim)  # (side, component, axis)


def geological_frames(sides: Sides, has_reverse: bool, has_left_lateral: bool) -> Floats:
    """The frames of (reverse, left-lateral, opening), or in 2D of (reverse, opening).

    The *dip* is the fault's slope. *Reverse* slip moves the block above the fault (the hanging
    wall) up that slope, relative to the block below (the footwall). *Left-lateral* slip is level:
    seen from either block, the other moves to the left.

    The last coordinate axis is up. With n the unit normal, the rows of a frame are

        reverse = sign(n · up) (up - (n · up) n) / sin(dip)
        left-lateral = up × n / sin(dip)
        opening = n

    All rows are always given: the two flags only choose what is checked. The call does not
    communicate, so an error is raised only on the ranks that have the facet.

    Args:
        sides: The fault's facets.
        has_reverse: Whether the fault has reverse slip.
        has_left_lateral: Whether it has left-lateral slip.

    Raises:
        InputError: If such slip has no direction on some facet, as the facet is flat or vertical.
    """
    normals = sides.normals  # (side, axis)
    dim = normals.shape[1]
    # These are a normal's upward part and the length of its level part. Both are (side, 1).
    cos_dip = normals[:, -1:]  # It is negative where the normal points down.
    sin_dip = np.linalg.norm(normals[:, :-1], axis=1, keepdims=True)

    advice = "Give slip as a vector, with side."
    is_flat = sin_dip[:, 0] < _ALIGNED
    if (has_reverse or has_left_lateral) and is_flat.any():
        component = "reverse" if has_reverse else "left_lateral"
        raise InputError(
            f"It is flat at {sides.first_position(is_flat)}, so it has no dip or strike for "
            f"{component}. {advice}"
        )
    is_vertical = np.abs(cos_dip[:, 0]) < _ALIGNED
    if has_reverse and is_vertical.any():
        raise InputError(
            f"It is vertical at {sides.first_position(is_vertical)}, so it has no hanging wall for "
            f"reverse. {advice}"
        )

    # A flat facet only opens, but the other rows of its frame must still be finite.
    sin_dip = np.maximum(sin_dip, _ALIGNED)

    up = np.eye(dim)[-1]
    up_the_dip = (up - cos_dip * normals) / sin_dip  # `up`, projected on the fault, normalised.
    # A normal that points up points into the hanging wall, which moves up the dip. One that points
    # down points into the footwall, which moves the other way.
    reverse = np.sign(cos_dip) * up_the_dip
    if dim == 2:
        return np.stack([reverse, normals], axis=1)

    # Looking along the normal, the far block is the one it points into, and up × normal is left.
    left_lateral = np.cross(up, normals) / sin_dip
    return np.stack([reverse, left_lateral, normals], axis=1)
