"""An exact solution on a mesh: the data that it needs, and the errors of a computed solution.

The body is the paper's Maxwell material, with μ = 1 and σ + σ_t = C ε(v) for the stress σ and the
velocity v. A `Solution` states the displacement u, and perhaps σ. Then v = u_t is also the velocity
of the boundary, and the body force is -div σ. Where σ is not stated, `relaxation` derives it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives, strip_variables
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from wg_dolfinx.calculus.norms import l2_norm
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError
from wg_dolfinx.verification.relaxation import elastic_part
from wg_dolfinx.verification.run import Solution
from wg_dolfinx.verification.sampling import ROUND_OFF, largest_values
from wg_dolfinx.verification.series import NoSeriesError

# The errors are integrated with a rule of this many degrees more than the stress's square needs,
# because the exact fields are not of low degree.
_EXTRA_QUADRATURE_DEGREE = 10
# Up to this λ, its product with the round-off of a divergence is harmless.
_MODERATE_LAM = 100.0
# A mean over time takes this many Gauss points. It only sets a scale, the same on every mesh.
_POINTS_IN_TIME = 12


class Scale(Enum):
    """What an error is divided by. Each value completes the words "its error is"."""

    END = "relative to its norm at the end"
    HISTORY = "relative to the root mean square of its norm over time"
    NONE = "absolute"


class Errors(NamedTuple):
    """The relative L2 errors of σ, of v, and of ε(v)."""

    stress: float
    velocity: float
    strain: float


class ExactSolution:
    """A solution's fields as UFL on a mesh of simplices. Every rank must make it.

    Args:
        mesh: The mesh.
        solution: The displacement, and perhaps the stress.
        lam: Lamé's first parameter.

    Attributes:
        time: The constant that stands for the time in the fields.
        velocity: v.
        stress: σ.
        force: -div σ.

    Raises:
        InputError: If a field has the wrong shape, or the stress is missing and cannot be derived.
    """

    def __init__(self, mesh: Mesh, solution: Solution, lam: float = 1.0) -> None:
        self.mesh = mesh
        self.time = fem.Constant(mesh, np.float64(0))
        # A Constant, so that another λ compiles no new form.
        self.lam = fem.Constant(mesh, np.float64(lam))
        self.has_stated_stress = solution.stress is not None

        dim = mesh.geometry.dim
        displacement = self._stated(solution.displacement, (dim,), "The exact displacement")
        self.velocity = self.rate(displacement)
        if self.has_stated_stress:
            self.stress = self._stated(solution.stress, (dim, dim), "The exact stress")
            self.force = -self._divergence(self.stress)
        else:
            self._derive_stress(displacement)

    def _stated(self, field: object, shape: tuple[int, ...], name: str) -> Expr:
        dim = self.mesh.geometry.dim
        try:
            return as_expression(self.mesh, field, [shape], f"{name} in {dim}D", self.time)
        except ValueError as error:
            if "out of bounds" not in str(error):  # These are UFL's words for x[2] in 2D.
                raise
            raise InputError(
                f"{name} uses an axis that a {dim}D mesh lacks. For 3D, give dim=3 or 3D meshes."
            ) from error

    def _derive_stress(self, displacement: Expr) -> None:
        """Set the stress and the force as sums of products g(t) F(x), which are cheap as loads."""
        try:
            terms = elastic_part(displacement, self.time)
        except NoSeriesError:
            raise InputError(
                "The stress of this displacement cannot be derived exactly. Give the stress too, "
                "or let the time enter only by whole powers, and by exp, sin, cos, sinh and cosh "
                "of multiples of t."
            ) from None

        dim = self.mesh.geometry.dim
        self.stress = ufl.zero(dim, dim)
        self.force = ufl.zero(dim)
        for factor, field in terms:
            stress_field = self._stress_of(field)
            self.stress += factor * stress_field
            self.force -= factor * self._divergence(stress_field)

    def _stress_of(self, field: Expr) -> Expr:
        """C ε of a vector field, without a divergence that is only noise for λ to magnify."""
        gradient = self.gradient(field)
        if self.lam.value > _MODERATE_LAM:
            divergence, size = largest_values(self.mesh, [ufl.tr(gradient), gradient])
            if divergence <= ROUND_OFF * size:
                return 2 * ufl.sym(gradient)
        return self.stiffness(gradient)

    def rate(self, field: Expr) -> Expr:
        """The derivative of a field by the time."""
        variable = ufl.variable(self.time)
        derivative = ufl.diff(ufl.replace(field, {self.time: variable}), variable)
        return strip_variables(expand_derivatives(derivative))

    def gradient(self, field: Expr) -> Expr:
        """The gradient of a field. Unlike UFL's, it also takes one that does not name the mesh."""
        if not extract_domains(field):
            return ufl.zero(*field.ufl_shape, self.mesh.geometry.dim)
        return ufl.grad(field)

    def _divergence(self, tensor: Expr) -> Expr:
        if not extract_domains(tensor):
            return ufl.zero(self.mesh.geometry.dim)
        return ufl.div(tensor)

    def stiffness(self, gradient: Expr) -> Expr:
        """C ε, for the strain ε that is the symmetric part of a gradient."""
        identity = ufl.Identity(self.mesh.geometry.dim)
        return 2 * ufl.sym(gradient) + self.lam * ufl.tr(gradient) * identity

    def at(self, field: Expr, time: Expr | float) -> Expr:
        """One of the fields, with another symbol or a number for the time."""
        return ufl.replace(field, {self.time: ufl.as_ufl(time)})

    def errors(
        self,
        time: float,
        stress: fem.Function,
        velocity: fem.Function,
        degree: int,
        scales: Mapping[str, Scale],
    ) -> Errors:
        """Measure a computed solution. Every rank must call this.

        Args:
            time: The time of the solution.
            stress: The computed stress.
            velocity: The computed velocity inside the cells.
            degree: The degree of the stress, which sets the quadrature.
            scales: The scale of each error for which it is not `Scale.END`.
        """
        computed_and_exact = {
            "stress": (stress, self.stress),
            "velocity": (velocity, self.velocity),
            "strain": (ufl.sym(ufl.grad(velocity)), ufl.sym(self.gradient(self.velocity))),
        }
        quadrature = 2 * degree + _EXTRA_QUADRATURE_DEGREE
        errors = {}
        for name, (computed, exact) in computed_and_exact.items():
            scale = scales.get(name, Scale.END)
            errors[name] = self._error(computed, exact, time, scale, quadrature)
        return Errors(**errors)

    def _error(
        self, computed: Expr, exact: Expr, end: float, scale: Scale, quadrature_degree: int
    ) -> float:
        weight = fem.Constant(self.mesh, np.float64(1))
        difference = weight * computed - exact

        def norm_at(time: float) -> float:
            self.time.value = time
            return l2_norm(difference, self.mesh, quadrature_degree)

        error = norm_at(end)
        if scale is Scale.NONE:
            return error

        # With the weight at 0, the same compiled form gives the norm of the exact field.
        weight.value = 0.0
        if scale is Scale.END:
            return error / norm_at(end)

        points, weights = np.polynomial.legendre.leggauss(_POINTS_IN_TIME)  # from -1 to 1
        squares = [norm_at(time) ** 2 for time in end * (1 + points) / 2]
        return error / math.sqrt(np.average(squares, weights=weights))
