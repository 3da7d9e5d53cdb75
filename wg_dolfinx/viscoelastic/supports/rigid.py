"""Rigid motions, and the record of one that nothing stops.

Where the supports leave a body free to move, the displacement is not unique. Each such motion is
recorded as a `Freedom`. With these, `free_body.py` pins the motions and removes their means from
the displacement.

A rigid motion is given by its *coefficients*: the translations along the axes, and then the
rotations about them. There are three in 2D and six in 3D. A *piece* is a part of the mesh that
hangs together through facets. Each piece has rigid motions of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats


@dataclass(frozen=True, eq=False)
class Freedom:
    """One rigid motion that nothing stops.

    Attributes:
        piece: The number of the piece that moves.
        body: What messages call that piece.
        name: What messages call the motion.
        coefficients: The motion, for positions that are taken from `centre` in units of `radius`.
        centre: The middle of the piece.
        radius: About the size of the piece.
        turns: Whether it is a rotation, by the angle 1 / `radius`. Else it is a translation by 1.
        exact: Whether the discrete equations leave it free too, as the true body does. They do not
            for the turn of a disc that slides along its rim, where the mesh's flat facets brake it.
            Its mean is then removed with no pin.
    """

    piece: int
    body: str
    name: str
    coefficients: Floats
    centre: Floats
    radius: float
    turns: bool
    exact: bool

    def at(self, points: Floats) -> Floats:
        """The displacement at some positions in the piece. The last axis is the coordinate's."""
        return rigid_motions((points - self.centre) / self.radius) @ self.coefficients


def rigid_motions(positions: Floats) -> Floats:
    """The displacement of each unit translation, and of each unit rotation about the origin.

    Args:
        positions: An array of any shape, whose last axis is the coordinate's.

    Returns:
        An array of that shape, with one more axis at the end for the coefficient.
    """
    dim = positions.shape[-1]
    translations = np.broadcast_to(np.eye(dim), (*positions.shape, dim))
    if dim == 2:
        rotations = quarter_turn(positions)[..., None]
    else:
        rotations = np.stack([np.cross(axis, positions) for axis in np.eye(3)], axis=-1)
    return np.concatenate([translations, rotations], axis=-1)


def quarter_turn(vectors: Floats) -> Floats:
    """Turn plane vectors anticlockwise, from (x, y) to (-y, x)."""
    return vectors[..., ::-1] * [-1, 1]
