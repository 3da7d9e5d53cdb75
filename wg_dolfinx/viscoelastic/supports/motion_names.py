"""Choose plain translations and rotations that span some rigid motions, and name them.

The free motions of a body come from an eigenvalue problem, in arbitrary mixtures.
`connected_pieces.py` calls `name_motions`, so that a message can say "translation along y" and
"rotation about the point (0, 0)".

A rigid motion is given by its *coefficients*: the components of a translation t, and then those of
a rotation ω. With the body's centre and radius, it moves the point x by

    t + ω × (x - centre) / radius.

In 2D there are 3 coefficients, and in 3D there are 6. For example, (0, 1, 0) in 2D is the
translation along y, and (0, 0, 1) is the rotation about the centre.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.supports.rigid import quarter_turn

# A coordinate axis e lies in a span if its projection P e there has |P e|² > 1 - _ROUND_OFF.
_ROUND_OFF = 1e-14
# The `noise` of `vector_text` is only an upper bound on a component's error, so components are
# shown down to this share of it.
_SHOWN_SHARE_OF_NOISE = 0.1


class NamedMotion(NamedTuple):
    """A unit translation, or a unit rotation if it `turns`."""

    name: str
    coefficients: Floats
    turns: bool


def name_motions(motions: Floats, centre: Floats, radius: float, blur: float) -> list[NamedMotion]:
    """Translations and then rotations that span some motions.

    Args:
        motions: Orthonormal motions, by coefficient and motion. There may be none.
        centre: The body's centre.
        radius: The body's radius.
        blur: The size up to which a coefficient counts as 0.
    """
    if not motions.size:
        return []
    dim = len(centre)

    # Rows `[:dim]` are the translations, and rows `[dim:]` the rotations. The SVD of the latter
    # mixes the motions so that the first ones have all the rotation, and the others have none.
    _, amounts_of_rotation, mixtures = np.linalg.svd(motions[dim:])
    num_turning = int((amounts_of_rotation > blur).sum())
    # Each row of `mixtures` has the weights of one new motion, and the rows are orthonormal.
    # So `turning` and `translating` are orthonormal too, and are (coefficient, motion).
    turning = motions @ mixtures[:num_turning].T
    translating = motions @ mixtures[num_turning:].T

    named = []
    for direction in _plain_basis(translating[:dim]):
        name = f"translation along {_direction_text(direction, blur)}"
        no_rotation = np.zeros(len(motions) - dim)
        named.append(NamedMotion(name, np.concatenate([direction, no_rotation]), turns=False))

    # `axis` is a unit ω, which gives only the direction of the line that the body turns about.
    # Adding a free translation can move that line, so it may not be unique. The line that is named
    # is that of the rotation which is orthogonal to all the free translations.
    for axis in _plain_basis(turning[dim:]):
        # Find the mixture of the turning motions whose ω is `axis`. Its t is the centre's shift.
        mixture = np.linalg.lstsq(turning[dim:], axis)[0]
        shift = turning[:dim] @ mixture
        name = _rotation_name(axis, shift, centre, radius, blur)
        named.append(NamedMotion(name, np.concatenate([shift, axis]), turns=True))
    return named


def _rotation_name(axis: Floats, shift: Floats, centre: Floats, radius: float, blur: float) -> str:
    """Name a unit rotation that moves the centre by `shift`. In 2D, `axis` is [1] or [-1]."""
    # The motion at the offset r = (x - centre) / radius is shift + axis × r. At r = axis × shift
    # it is (axis · shift) axis, which is parallel to `axis`. So the body turns about a line through
    # that point. The name leaves out any such sliding along the line.
    # In 2D that offset is the shift turned anticlockwise by a right angle, times the sign axis[0].
    if len(centre) == 2:
        pivot = centre + radius * quarter_turn(shift) / axis[0]
        return f"rotation about the point {vector_text(pivot, radius * blur)}"

    on_axis = centre + radius * np.cross(axis, shift)
    through = vector_text(on_axis, radius * blur)
    return f"rotation about {_direction_text(axis, blur)} through {through}"


def _plain_basis(columns: Floats) -> list[Floats]:
    """Unit vectors with the span of `columns`, along the coordinate axes where that is possible."""
    if not columns.size:
        return []
    orthonormal, _ = np.linalg.qr(columns)
    projector = orthonormal @ orthonormal.T
    # First come the coordinate axes that lie in the span. Projecting leaves their length at 1.
    axes = [axis for axis in np.eye(len(projector)) if axis @ projector @ axis > 1 - _ROUND_OFF]

    # The rest of the span has the eigenvalue 1 in this projector, and all else has 0.
    onto_rest = projector - sum(np.outer(axis, axis) for axis in axes)
    eigenvalues, eigenvectors = np.linalg.eigh(onto_rest)
    slanted = eigenvectors.T[eigenvalues > 0.5]
    return axes + [_with_largest_entry_positive(vector) for vector in slanted]


def _with_largest_entry_positive(vector: Floats) -> Floats:
    """Settle the sign of an eigenvector, which is arbitrary."""
    return vector * np.sign(vector[np.abs(vector).argmax()])


def _direction_text(direction: Floats, blur: float) -> str:
    """A unit vector as x, y or z if within the angle `blur` of that line, or else as numbers."""
    nearest_axis = np.abs(direction).argmax()
    least_cosine = 1 - blur**2 / 2  # The cosine of a small angle.
    if abs(direction[nearest_axis]) > least_cosine:
        return "xyz"[nearest_axis]
    return vector_text(direction, blur)


def vector_text(vector: Floats, noise: float) -> str:
    """A vector as in "(0, 1.5)". Components that are well below the noise are shown as 0."""
    least_shown = _SHOWN_SHARE_OF_NOISE * noise
    components = [f"{x:.4g}" if abs(x) > least_shown else "0" for x in vector]
    return "(" + ", ".join(components) + ")"
