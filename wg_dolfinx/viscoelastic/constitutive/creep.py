"""Creep by any `CreepLaw`, in the modes of some patches.

A patch is a cell or a polytope. Its *modes* are the coefficients of its stress, and then the
stresses j of the stabiliser's springs on its facets.

The rate of strain is φ σ', where σ' is the deviatoric stress, and the *fluidity* φ is 3/2 of the
law's rate over the von Mises stress. It is found at the quadrature points and projected on the
modes, which keeps the order in space.

The springs creep with the patch's mean φ: stiffer ones would lock, and softer ones would leak.
Their stress counts in |σ'|² too, as 2 |j|² / |T| for a patch of the volume |T|. That changes φ only
by the square of the error in space, and makes the whole rate the gradient of one convex potential.
So its tangent is symmetric, and Newton's method has a function to descend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.viscoelastic.constitutive.mixing import apply_blocks
from wg_dolfinx.viscoelastic.constitutive.pointwise import Pointwise
from wg_dolfinx.viscoelastic.materials.creep_law import CreepLaw, CreepPoints


@dataclass(frozen=True)
class _Flow:
    """The creep at the quadrature points, for one stress. Scalars are by simplex and point.

    Attributes:
        deviator: σ', by simplex, component and point.
        square: |σ'|², with the springs' share.
        fluidity: φ Δt.
        exponent: The law's d ln rate / d ln stress.
    """

    deviator: Floats
    square: Floats
    fluidity: Floats
    exponent: Floats | float


class Creep:
    """The creep over one step, as a function of the stress at its end.

    Stresses and strains are by patch and mode.

    Args:
        points: The quadrature points of the patches.
        law: The law of their material.
        at: What else the law's rate depends on at those points.
        duration: The step Δt over the material's time shift, by simplex and point.
    """

    def __init__(
        self, points: Pointwise, law: CreepLaw, at: CreepPoints, duration: Floats | float
    ) -> None:
        self._points = points
        self._law = law
        self._at = at
        self._duration = duration
        self._springs = slice(points.num_strain_modes, None)  # Their modes come last.

    def _flow(self, stress: Floats) -> _Flow:
        points = self._points
        deviator = points.stress(stress)
        deviator[:, -1] = 0  # The last component is the pressure.

        springs = stress[:, self._springs]
        springs_square = 2 * np.square(springs).sum(axis=1) / points.volumes
        square = np.square(deviator).sum(axis=1) + springs_square[points.positions, None]

        von_mises = np.sqrt(1.5 * square)
        rate = self._law._rate(von_mises, self._at)
        fluidity = np.broadcast_to(1.5 * self._duration * rate.per_stress, square.shape)
        return _Flow(deviator, square, fluidity, rate.exponent)

    def strain(self, stress: Floats) -> Floats:
        """The creep over the step."""
        points = self._points
        flow = self._flow(stress)
        of_material = points.strain(flow.fluidity[:, None] * flow.deviator)
        of_springs = 2 * points.mean(flow.fluidity)[:, None] * stress[:, self._springs]
        return np.hstack([of_material, of_springs])

    def compliance(self, stress: Floats) -> Floats:
        """The size of `tangent` along the stress, by patch."""
        flow = self._flow(stress)
        return self._points.mean(flow.exponent * flow.fluidity)

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`, by patch and two modes.

        At a point it is φ (I + (n - 1) N Nᵀ), with the exponent n and the direction N of σ'.
        """
        points = self._points
        flow = self._flow(stress)

        directions = self._directions(stress, flow)
        weights = (flow.exponent - 1) * flow.fluidity * points.weights
        tangent = points.summed(transposed(directions * weights[..., None]) @ directions)

        # φ I has one block for each deviatoric component, and a diagonal for the springs.
        mass = points.mass(flow.fluidity)
        num_functions = points.functions.shape[2]
        for first in range(0, points.num_strain_modes - num_functions, num_functions):
            component = slice(first, first + num_functions)
            tangent[:, component, component] += mass
        diagonal = np.einsum("pii->pi", tangent)
        diagonal[:, self._springs] += 2 * points.mean(flow.fluidity)[:, None]

        # Mix the modes on both sides, as the material's are.
        mixed_on_one_side = apply_blocks(points.mixing, tangent)
        return apply_blocks(points.mixing, transposed(mixed_on_one_side))

    def _directions(self, stress: Floats, flow: _Flow) -> Floats:
        """N, the derivative of |σ'| by the modes, by simplex, point and mode."""
        points = self._points
        num_simplices, num_points, _ = points.functions.shape
        slopes = np.empty((num_simplices, num_points, stress.shape[1]))

        # (simplex, point, component, function)
        products = transposed(flow.deviator)[..., None] * points.functions[:, :, None]
        slopes[..., : points.num_strain_modes] = products.reshape(num_simplices, num_points, -1)

        of_springs = 2 * stress[:, self._springs] / points.volumes[:, None]
        slopes[..., self._springs] = of_springs[points.positions, None]

        slopes /= np.sqrt(np.where(flow.square > 0, flow.square, 1))[..., None]
        return slopes
