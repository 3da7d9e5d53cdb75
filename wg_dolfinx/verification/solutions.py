"""The paper's two exact solutions, on the unit square or cube, with μ = 1.

The body is a Maxwell material, with σ + σ_t = C ε(v) for the stress σ and the velocity v. Take any
vector field U that vanishes on the boundary, the *profile*. Then v = exp(-t) U and
σ = t exp(-t) C ε(U) satisfy that law, with σ(0) = 0 and the displacement u = -v. The body force is
chosen to be -div σ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.calculus.norms import l2_norm

# The errors are integrated with a rule of this many degrees more than the stress's square needs,
# because the exact fields are not of low degree.
_EXTRA_QUADRATURE_DEGREE = 10


def _polynomial(x: Expr) -> Expr:
    """Example 5.1. With the bump p(s) = s²(1 - s)², U = (p(x) p'(y), p'(x) p(y)) in 2D."""
    bumps = [s**2 * (1 - s) ** 2 for s in x]
    slopes = [2 * s * (1 - s) * (1 - 2 * s) for s in x]
    components = []
    for axis in range(len(x)):
        factors = list(slopes)
        factors[axis] = bumps[axis]
        components.append(math.prod(factors))
    return ufl.as_vector(components)


def _sine(x: Expr) -> Expr:
    """Example 5.2: every component is the same product of sines."""
    component = math.prod(ufl.sin(ufl.pi * s) for s in x)
    return ufl.as_vector([component] * len(x))


PROFILES = {"polynomial": _polynomial, "sine": _sine}


class Errors(NamedTuple):
    """The relative L2 errors of σ, of v, and of ε(v)."""

    stress: float
    velocity: float
    strain: float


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
        lam_constant = fem.Constant(mesh, np.float64(lam))
        identity = ufl.Identity(len(self.profile))
        volumetric_stress = lam_constant * ufl.div(self.profile) * identity
        self.stress_profile = 2 * self.strain_profile + volumetric_stress

    def body_force(self, x: Expr, t: Expr) -> Expr:
        """The force on a unit volume at time t, as a function that `MaxwellProblem` can take.

        `x` is not used, because the profiles already hold the mesh's coordinate.
        """
        return -t * ufl.exp(-t) * ufl.div(self.stress_profile)

    def errors(
        self, time: float, stress: fem.Function, velocity: fem.Function, degree: int
    ) -> Errors:
        """Measure a computed solution. Every rank must call this.

        Args:
            time: The time of the solution.
            stress: The computed stress.
            velocity: The computed velocity inside the cells.
            degree: The degree of the stress, which sets the quadrature.
        """
        decay = math.exp(-time)
        strain = ufl.sym(ufl.grad(velocity))
        quadrature = 2 * degree + _EXTRA_QUADRATURE_DEGREE
        return Errors(
            stress=self._relative_error(stress, time * decay, self.stress_profile, quadrature),
            velocity=self._relative_error(velocity, decay, self.profile, quadrature),
            strain=self._relative_error(strain, decay, self.strain_profile, quadrature),
        )

    def _relative_error(
        self, computed: Expr, amplitude: float, profile: Expr, quadrature_degree: int
    ) -> float:
        """The relative error of a field whose exact value is `amplitude` times `profile`."""
        # Both fields are divided by the amplitude, which leaves the relative error as it is.
        weight = fem.Constant(self.mesh, np.float64(1 / amplitude))
        difference = weight * computed - profile
        error = l2_norm(difference, self.mesh, quadrature_degree)

        # With the weight at 0, the same compiled form gives the norm of the profile.
        weight.value = 0.0
        return error / l2_norm(difference, self.mesh, quadrature_degree)
