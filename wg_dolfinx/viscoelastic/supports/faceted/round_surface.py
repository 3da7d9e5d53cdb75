"""Fit a cylinder or a sphere to the vertices of some triangles.

`lens_areas.py` calls it to recover the curved surface that a mesh's flat facets stand for.

Both shapes are the points x with |P (x - centre)| = r. The projection P is the identity for a
sphere, and I - a aᵀ for a cylinder with the unit axis a.

For a given P, the centre is a linear least-squares fit. That is all that a sphere needs. A cylinder
also needs a small nonlinear search for its axis. The radius r is not kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.flat import unit_normals

# How far a vertex may lie off its cylinder or sphere, as a share of the surface's size. It allows
# for coordinates that were written with six digits.
_ALLOWED_MISFIT = 1e-5
# Singular values below this share of the largest are zeros: a cylinder's centre is free to move
# along the axis.
_SINGULAR = 1e-10
# The search for a cylinder's axis stops at a gradient that is round-off, ...
_LEAST_GRADIENT = 1e-15
# ... or after this many trials, which bounds the cost for a surface that is no cylinder.
_MOST_TRIALS = 8


class RoundSurface(NamedTuple):
    """A cylinder or a sphere.

    Attributes:
        centre: The centre of the sphere, or a point on the axis of the cylinder.
        onto_radii: P, the 3 × 3 projection across the cylinder's axis, or a sphere's identity.
        is_cylinder: Which of the two it is.
    """

    centre: Floats
    onto_radii: Floats
    is_cylinder: bool

    def axis(self) -> Floats:
        """The unit vector along a cylinder, which the projection takes to zero."""
        _, eigenvectors = np.linalg.eigh(self.onto_radii)  # The eigenvalues rise: 0, 1, 1.
        return eigenvectors[:, 0]


class _Fit(NamedTuple):
    """The best centre, and by how much each point's distance from it exceeds the mean."""

    centre: Floats
    misfits: Floats


def fit_round_surface(triangles: Floats) -> RoundSurface | None:
    """The cylinder or sphere that has all the vertices on it, or `None` if there is none.

    Args:
        triangles: Their positions, by triangle, vertex and coordinate.
    """
    vertices = np.unique(triangles.reshape(-1, 3), axis=0)
    origin = vertices.mean(axis=0)
    size = np.ptp(vertices, axis=0).max()
    points = (vertices - origin) / size  # Of size 1, so that the tolerances are relative.

    # The cylinder is tried first. One with vertices only on its two end circles would also pass as
    # a sphere.
    across_axis = _across(_best_axis(points, unit_normals(triangles)))
    for onto_radii, is_cylinder in ((across_axis, True), (np.eye(3), False)):
        # `points` is (vertex, coordinate). A cylinder's projection flattens them onto one circle.
        fit = _fit_centre(points @ onto_radii)
        if np.abs(fit.misfits).max() < _ALLOWED_MISFIT:
            return RoundSurface(origin + size * fit.centre, onto_radii, is_cylinder)
    return None


def _best_axis(points: Floats, normals: Floats) -> Floats:
    """A vector along the cylinder that fits some points best, given their triangles' normals."""
    # A cylinder's normals are perpendicular to its axis. So the first guess is the unit vector a
    # with the least Σ (n · a)², which is the eigenvector of Σ n nᵀ with the least eigenvalue.
    _, directions = np.linalg.eigh(normals.T @ normals)  # In columns, by rising eigenvalue.
    guess = directions[:, 0]
    sideways = directions[:, 1:]  # (coordinate, 2): the two directions across the guess.

    # A triangle's normal is only near the cylinder's, so the guess is refined on the vertices.
    def misfits(tilt: Floats) -> Floats:
        """How far each point lies off the best cylinder, once two numbers have tilted the axis."""
        axis = guess + sideways @ tilt
        return _fit_centre(points @ _across(axis)).misfits

    no_tilt = [0, 0]
    best_tilt = least_squares(misfits, no_tilt, gtol=_LEAST_GRADIENT, max_nfev=_MOST_TRIALS).x
    return guess + sideways @ best_tilt


def _across(axis: Floats) -> Floats:
    """The projection on the plane that is normal to a vector."""
    return np.eye(3) - np.outer(axis, axis) / (axis @ axis)


def _fit_centre(points: Floats) -> _Fit:
    """Fit |p - c|² = r². As 2 p · c + d = |p|², it is linear in c and d = r² - |c|².

    If the points lie in a plane through the origin, as a cylinder's do once projected, they leave c
    free across that plane. `lstsq` takes the shortest solution, which puts c in the plane.
    """
    # There is a row for each point, and the columns are for the unknowns (c_x, c_y, c_z, d).
    matrix = np.column_stack([2 * points, np.ones(len(points))])
    solution = np.linalg.lstsq(matrix, np.square(points).sum(axis=1), rcond=_SINGULAR)[0]
    centre = solution[:3]
    distances = np.linalg.norm(points - centre, axis=1)
    return _Fit(centre, misfits=distances - distances.mean())
