"""The paper's two exact solutions, on the unit square or cube, with μ = 1.

For any profile U that vanishes on the boundary, v = exp(-t) U and σ = t exp(-t) C ε(U)
satisfy σ + σ_t = C ε(v), with σ(0) = 0 and u = -v. The body force is then -div σ.
"""

from __future__ import annotations

import math

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.calculus.norms import l2_norm


def _polynomial(x: Expr) -> Expr:
    """Example 5.1: U_i is p = s²(1 - s)² in direction i, times p' in each other direction."""
    p = [s**2 * (1 - s) ** 2 for s in x]
    slope = [2 * s * (1 - s) * (1 - 2 * s) for s in x]
    axes = range(len(x))
    return ufl.as_vector([math.prod(p[j] if j == i else slope[j] for j in axes) for i in axes])


def _sine(x: Expr) -> Expr:
    """Example 5.2: every component is the same product of sines."""
    return ufl.as_vector(len(x) * [math.prod(ufl.sin(ufl.pi * s) for s in x)])


PROFILES = {"polynomial": _polynomial, "sine": _sine}


class ExactSolution:
    """One of `PROFILES` on a simplex mesh.

    Args:
        mesh: The unit square or cube.
        example: The profile's name.
        lam: Lamé's first parameter.
    """

    def __init__(self, mesh: Mesh, example: str, lam: float = 1.0) -> None:
        self.mesh = mesh
        self.profile = PROFILES[example](ufl.SpatialCoordinate(mesh))
        self.strain_profile = ufl.sym(ufl.grad(self.profile))
        # A Constant, so that another λ compiles no new form.
        pressure = fem.Constant(mesh, np.float64(lam)) * ufl.div(self.profile)
        self.stress_profile = 2 * self.strain_profile + pressure * ufl.Identity(len(self.profile))

    def body_force(self, x: Expr, t: Expr) -> Expr:
        """Give the load, in the form that `MaxwellProblem` takes.

        Args:
            x: The position. The mesh's own is used.
            t: The time.

        Returns:
            The force on a unit volume.
        """
        return -t * ufl.exp(-t) * ufl.div(self.stress_profile)

    def errors(
        self, time: float, stress: fem.Function, velocity: fem.Function, degree: int
    ) -> dict[str, float]:
        """Measure a computed solution. Collective.

        Args:
            time: Its time.
            stress: Its σ.
            velocity: Its v0.
            degree: The degree of the stress, which sets the quadrature.

        Returns:
            The relative L2 errors "stress", "velocity" and "strain", the last of ε(v0).
        """
        decay = math.exp(-time)
        fields = {
            "stress": (stress, time * decay, self.stress_profile),
            "velocity": (velocity, decay, self.profile),
            "strain": (ufl.sym(ufl.grad(velocity)), decay, self.strain_profile),
        }
        return {name: self._error(*field, 2 * degree + 10) for name, field in fields.items()}

    def _error(self, found: Expr, amplitude: float, profile: Expr, quadrature: int) -> float:
        # With the weight at 0, the same compiled form gives the exact field's norm.
        weight = fem.Constant(self.mesh, np.float64(1 / amplitude))
        difference = weight * found - profile
        error = l2_norm(difference, self.mesh, quadrature)
        weight.value = 0.0
        return error / l2_norm(difference, self.mesh, quadrature)
