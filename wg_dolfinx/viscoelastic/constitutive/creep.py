"""Nonlinear creep over one time step: its strain and its tangent, for any `CreepLaw`.

A *patch* is one simplex, or the simplices of one polytope. Its stress is a vector of *modes*. First
come the `num_strain_modes` coefficients of the stress field, by tensor component and orthonormal
function. Then come the stresses j of the *springs*: the stabiliser, which ties the displacement in
the patch to the one on its facets.

The rate of strain is φ σ', where σ' is the deviatoric stress. The *fluidity* φ is 3/2 of the law's
rate over the von Mises stress. The rate of strain is found at the quadrature points and projected
on the modes, which keeps the order of convergence in space.

The springs creep too, at the rate 2 φ j with the patch's mean φ. If they stayed stiffer than the
material, the mesh would lock, and if they got softer, the patches would come apart. (The 2 is there
because a spring's modulus is μ, where the material's is 2 μ.)

The springs' stress also counts in |σ'|², as 2 |j|² / V for a patch of the volume V. That changes φ
only by the square of the error in space, and makes the whole rate the gradient of one convex
potential. So the tangent is symmetric, and Newton's method has a function to descend.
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
        step_fluidity: φ Δt.
        exponent: The law's d ln rate / d ln stress.
    """

    deviator: Floats
    square: Floats
    step_fluidity: Floats
    exponent: Floats | float


class Creep:
    """The creep over one step, as a function of the stress at its end.

    Stresses and strains are by patch and mode.

    Args:
        points: The quadrature points of the patches. Its `stress` takes modes to values at the
            points, its `strain` projects values on the modes, and its `mean` is by patch. Its
            `summed` adds up the simplices of each patch. Its `functions` are the values of the
            orthonormal functions, by simplex, point and function.
        law: The law of their material.
        at: What else the law's rate depends on at those points.
        duration: The step Δt, divided by any factor by which a temperature slows the material. It
            is by simplex and point.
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
        square = np.square(deviator).sum(axis=1) + springs_square[points.patch_of_simplex, None]

        von_mises = np.sqrt(1.5 * square)
        rate = self._law._rate(von_mises, self._at)  # `per_stress` is the rate over `von_mises`.
        step_fluidity = np.broadcast_to(1.5 * self._duration * rate.per_stress, square.shape)
        return _Flow(deviator, square, step_fluidity, rate.exponent)

    def strain(self, stress: Floats) -> Floats:
        """The strain by which the material and the springs creep over the step."""
        points = self._points
        flow = self._flow(stress)
        of_material = points.strain(flow.step_fluidity[:, None] * flow.deviator)
        of_springs = 2 * points.mean(flow.step_fluidity)[:, None] * stress[:, self._springs]
        return np.hstack([of_material, of_springs])

    def compliance(self, stress: Floats) -> Floats:
        """The size of `tangent` along the stress, as one number for each patch.

        It is the mean of n φ Δt, where n is the law's exponent.
        """
        flow = self._flow(stress)
        return self._points.mean(flow.exponent * flow.step_fluidity)

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`, by patch and two modes.

        At a point it is φ Δt (I + (n - 1) N Nᵀ), with the exponent n and the direction N of σ'.
        """
        points = self._points
        flow = self._flow(stress)

        # The term with N Nᵀ, integrated over each patch.
        directions = self._directions(stress, flow)
        weights = (flow.exponent - 1) * flow.step_fluidity * points.weights
        tangent = points.summed(transposed(directions * weights[..., None]) @ directions)

        # The term with I is a weighted mass matrix for each deviatoric component...
        mass = points.mass(flow.step_fluidity)
        num_functions = points.functions.shape[2]
        num_deviatoric_modes = points.num_strain_modes - num_functions  # The pressure comes last.
        for first in range(0, num_deviatoric_modes, num_functions):
            component = slice(first, first + num_functions)
            tangent[:, component, component] += mass

        # ...and a diagonal for the springs.
        diagonal = np.einsum("pii->pi", tangent)  # A view, which can be written to.
        diagonal[:, self._springs] += 2 * points.mean(flow.step_fluidity)[:, None]

        # A material that is anisotropic or varies within patches keeps its modes in another basis.
        # With the matrix M of that change, the tangent T becomes M T Mᵀ.
        mixed_on_one_side = apply_blocks(points.mixing, tangent)
        return apply_blocks(points.mixing, transposed(mixed_on_one_side))

    def _directions(self, stress: Floats, flow: _Flow) -> Floats:
        """N, the derivative of |σ'| by the modes, by simplex, point and mode."""
        points = self._points
        num_simplices, num_points, _ = points.functions.shape
        slopes = np.empty((num_simplices, num_points, stress.shape[1]))

        # First the derivative of |σ'|² / 2, by simplex, point, component and function.
        products = transposed(flow.deviator)[..., None] * points.functions[:, :, None]
        slopes[..., : points.num_strain_modes] = products.reshape(num_simplices, num_points, -1)

        of_springs = 2 * stress[:, self._springs] / points.volumes[:, None]
        slopes[..., self._springs] = of_springs[points.patch_of_simplex, None]

        # Then divide by |σ'|. Where there is no stress, N stays 0.
        slopes /= np.sqrt(np.where(flow.square > 0, flow.square, 1))[..., None]
        return slopes
