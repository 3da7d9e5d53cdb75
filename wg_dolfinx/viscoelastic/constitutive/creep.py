"""Power-law creep in the modes of some patches.

The rate of strain is φ σ', where σ' is the deviatoric stress and φ is proportional to |σ'|^(n-1).
It is found at the quadrature points and projected, which keeps the order in space.

The stabiliser's springs creep with the cell's mean φ: stiffer ones would lock, and softer ones
would leak. Their stress j counts in |σ'|² too, as 2 |j|² / |T|. That changes φ only by the square
of the error in space, and makes the whole rate the gradient of one convex potential. So its
tangent is symmetric, and Newton's method has a function to descend.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.viscoelastic.constitutive.pointwise import Pointwise, turned


class Creep:
    """The creep over one step, as a function of the stress at its end.

    Args:
        points: The patches.
        strain: The axial strain over the step at the stress `test`, by simplex and point.
        test: That stress, likewise.
        exponent: n.
    """

    def __init__(self, points: Pointwise, strain: Floats, test: Floats, exponent: float) -> None:
        self._points, self._test, self._exponent = points, test, exponent
        self._factor = 1.5 * strain / test

    def _flow(self, stress: Floats) -> tuple[Floats, Floats, Floats]:
        """At the points: σ', |σ'|², and φ Δt."""
        points = self._points
        deviator = points.stress(stress)
        deviator[:, -1] = 0
        jumps = 2 * np.square(stress[:, points.size :]).sum(axis=1) / points.volumes
        square = np.square(deviator).sum(axis=1) + jumps[points.positions, None]
        power = (1.5 * square / self._test**2) ** ((self._exponent - 1) / 2)
        return deviator, square, self._factor * power

    def strain(self, stress: Floats) -> Floats:
        """The creep. Both it and the stress are by patch and mode."""
        points, (deviator, _, fluidity) = self._points, self._flow(stress)
        jumps = 2 * points.mean(fluidity)[:, None] * stress[:, points.size :]
        return np.hstack([points.strain(fluidity[:, None] * deviator), jumps])

    def compliance(self, stress: Floats) -> Floats:
        """The size of `tangent` along the stress, by patch."""
        return self._exponent * self._points.mean(self._flow(stress)[2])

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`, by patch and two modes."""
        points, (deviator, square, fluidity) = self._points, self._flow(stress)
        (count, nodes, functions), size = points.functions.shape, points.size
        # Half the derivative of |σ'|² at each point.
        slopes = np.empty((count, nodes, stress.shape[1]))
        products = transposed(deviator)[..., None] * points.functions[:, :, None]
        slopes[..., :size] = products.reshape(count, nodes, size)
        slopes[..., size:] = (2 * stress[:, size:] / points.volumes[:, None])[
            points.positions, None
        ]
        slopes /= np.sqrt(np.where(square > 0, square, 1))[..., None]
        weights = (self._exponent - 1) * fluidity * points.weights
        tangent = points.summed(transposed(slopes * weights[..., None]) @ slopes)
        mass = points.mass(fluidity)
        for first in range(0, size - functions, functions):
            tangent[:, first : first + functions, first : first + functions] += mass
        np.einsum("pii->pi", tangent)[:, size:] += 2 * points.mean(fluidity)[:, None]
        return turned(transposed(turned(tangent, points.mixing)), points.mixing)
