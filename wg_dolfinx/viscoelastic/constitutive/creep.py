"""Nonlinear creep over one time step: its strain and its tangent, for any `CreepLaw`.

The rate of strain is φ σ', where σ' is the deviatoric stress. The *fluidity* φ is 3/2 of the law's
rate over the von Mises stress. The rate of strain is found at the quadrature points and projected
on the stress's basis, which keeps the order of convergence in space.

A *patch* is one simplex, or the simplices of one polytope. Its stress is a vector of *modes*. The
first `num_strain_modes` give the stress field. The rest are the stresses j of the *springs*: the
stabiliser, which ties the displacement in the patch to the one on its facets.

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
        deviator: σ', by simplex, component and point. The components are those in an orthonormal
            basis of tensors: the deviators, and last the spherical tensor, whose share of σ' is 0.
        norm_squared: |σ'|², including the springs' 2 |j|² / V.
        step_fluidity: φ Δt.
        exponent: The law's d ln rate / d ln stress.
    """

    deviator: Floats
    norm_squared: Floats
    step_fluidity: Floats
    exponent: Floats | float


class Creep:
    """The creep over one step, as a function of the stress at its end.

    Stresses and strains are by patch and mode. `strain` is the creep itself, `tangent` is its
    derivative, and `compliance` sums that up in one number. Nothing here communicates.

    A field has *coefficients*, by tensor component and orthonormal function. Those of a stress are
    Mᵀ times its modes, and the modes of a strain are M times its coefficients. The matrix M is the
    identity, unless the material is anisotropic or varies within patches. It leaves the springs
    alone.

    Args:
        points: The quadrature points of the patches (`pointwise.py`). Its `stress` takes modes to
            values at the points, and its `strain` projects values on the modes. Only those two
            apply M, so `tangent`, which integrates by itself, must apply it too.
        law: The law of their material.
        at: The law's parameters, the time and the temperature at those points.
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
        self._spring_modes = slice(points.num_strain_modes, None)

    def _flow(self, stress: Floats) -> _Flow:
        """Evaluate the law at the quadrature points."""
        points = self._points
        deviator = points.stress(stress)  # (simplex, component, point)
        deviator[:, -1] = 0  # The last component is the pressure.

        spring_stresses = stress[:, self._spring_modes]  # (patch, spring)
        springs_square = 2 * np.square(spring_stresses).sum(axis=1) / points.volumes  # (patch,)
        # Every point of a patch gets the same share from the springs: (simplex, point).
        norm_squared = (
            np.square(deviator).sum(axis=1) + springs_square[points.patch_of_simplex, None]
        )

        von_mises = np.sqrt(1.5 * norm_squared)
        rate = self._law._rate(von_mises, self._at)  # `per_stress` is the rate over `von_mises`.
        step_fluidity = np.broadcast_to(1.5 * self._duration * rate.per_stress, norm_squared.shape)
        return _Flow(deviator, norm_squared, step_fluidity, rate.exponent)

    def strain(self, stress: Floats) -> Floats:
        """The strain by which the material and the springs creep over the step."""
        points = self._points
        flow = self._flow(stress)
        at_points = flow.step_fluidity[:, None] * flow.deviator  # (simplex, component, point)
        of_material = points.strain(at_points)
        of_springs = self._spring_compliance(flow) * stress[:, self._spring_modes]
        return np.hstack([of_material, of_springs])

    def _spring_compliance(self, flow: _Flow) -> Floats:
        """2 φ Δt with the patch's mean φ. It is (patch, 1), as a patch's springs share it."""
        return 2 * self._points.mean(flow.step_fluidity)[:, None]

    def compliance(self, stress: Floats) -> Floats:
        """The size of `tangent` along the stress, as one number for each patch.

        It is the mean of n φ Δt, where n is the law's exponent.
        """
        flow = self._flow(stress)
        return self._points.mean(flow.exponent * flow.step_fluidity)

    def tangent(self, stress: Floats) -> Floats:
        """The derivative of `strain`, by patch and two modes.

        At a point it is φ Δt (I + (n - 1) σ' σ'ᵀ / |σ'|²), with the law's exponent n. With N for
        the derivative of |σ'| by the coefficients and by j, its integral over a patch is

            T = ∫ (n - 1) φ Δt N Nᵀ + ∫ φ Δt f fᵀ in each deviatoric component + 2 mean(φ Δt) I,

        where f are the orthonormal functions, and I covers the springs alone. The result is M T Mᵀ.
        """
        points = self._points
        flow = self._flow(stress)

        # The term with N Nᵀ, integrated over each patch.
        directions = self._directions(stress, flow)  # (simplex, point, mode)
        weights = (flow.exponent - 1) * flow.step_fluidity * points.weights  # (simplex, point)
        tangent = points.summed(transposed(directions * weights[..., None]) @ directions)

        # The term with f fᵀ is the same block on the diagonal for each deviatoric component.
        mass = points.mass(flow.step_fluidity)  # ∫ φ Δt f fᵀ: (patch, function, function)
        num_functions = mass.shape[-1]
        num_deviatoric_modes = points.num_strain_modes - num_functions  # The pressure comes last.
        for first in range(0, num_deviatoric_modes, num_functions):
            component = slice(first, first + num_functions)
            tangent[:, component, component] += mass

        # The term of the springs.
        diagonal = np.einsum("pii->pi", tangent)  # A view, which can be written to.
        diagonal[:, self._spring_modes] += self._spring_compliance(flow)

        # `points.mixing` is M, and `apply_blocks` multiplies along the last axis. The first call
        # gives T Mᵀ. T is symmetric, so its transpose is M T. The second call gives M T Mᵀ.
        mixed_on_one_side = apply_blocks(points.mixing, tangent)
        return apply_blocks(points.mixing, transposed(mixed_on_one_side))

    def _directions(self, stress: Floats, flow: _Flow) -> Floats:
        """N, the derivative of |σ'| by the coefficients and by j. It is (simplex, point, mode)."""
        points = self._points
        num_simplices, num_points, _ = points.functions.shape
        slopes = np.empty((num_simplices, num_points, stress.shape[1]))

        # First the derivative of |σ'|² / 2. For a coefficient, that is its component of σ'
        # times the value of its orthonormal function.
        components = transposed(flow.deviator)[..., None]  # (simplex, point, component, 1)
        functions = points.functions[:, :, None]  # (simplex, point, 1, function)
        products = components * functions
        slopes[..., : points.num_strain_modes] = products.reshape(num_simplices, num_points, -1)

        # For a spring it is 2 j / V, at every point of the patch.
        of_springs = 2 * stress[:, self._spring_modes] / points.volumes[:, None]  # (patch, spring)
        slopes[..., self._spring_modes] = of_springs[points.patch_of_simplex, None]

        # Then divide by |σ'|. Where there is no stress, N stays 0.
        slopes /= np.sqrt(np.where(flow.norm_squared > 0, flow.norm_squared, 1))[..., None]
        return slopes
