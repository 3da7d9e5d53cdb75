"""A body of revolution about the y axis. The mesh is its section, with x as the radius r.

The z of stress and strain is the direction around the axis. A *weak* function is a pair: its values
inside the cells, and separate values on the facets. Its weak gradient is defined by integration by
parts in each cell, with the facets' values on the cell's boundary.

The strain is made in two steps. `derivatives` takes one component v = u[i] of the displacement,
and gives its three "derivatives" ∂v/∂x, ∂v/∂y and v / r. Then `table` combines them:

    ε = Σ e[c] basis[c],   e[c] = Σ table[c, i, j] (derivative j of u[i]).

The basis[c] are orthonormal 3 × 3 tensors, so e[c] = basis[c] : ε. The other methods override
separate hooks of `Geometry`, and may be called in any order.
"""

from __future__ import annotations

import math

from mpi4py import MPI

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.mapping import Weight
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.space import WeakFunction, WeakSpace
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.geometry.cartesian import Geometry

# A radius below this fraction of the mesh's largest is on the axis, but for round-off.
_ON_AXIS = 1e-9
# The index of x, the radius, in a point or a vector.
_RADIAL = 0


class Axisymmetric(Geometry):
    """Every integral is over the whole turn, so it has the weight 2π r.

    Beside ∂v/∂x and ∂v/∂y, a scalar v has the third "derivative" v / r, which gives the hoop
    strain. The weight cancels the 1 / r, so the scheme keeps its order up to the axis.
    """

    # The `degree` is that of the weight as a polynomial in x, which quadrature must allow for.
    weight = Weight(at=lambda x: 2 * math.pi * x[_RADIAL], degree=1)

    def __init__(self, dim: int) -> None:
        super().__init__(dim)

        # The base class has set `basis` (component, row, column), and `table` (component, axis,
        # derivative) for ∂/∂x and ∂/∂y. Append the factors of the third derivative. Only that of
        # the radial displacement counts: it is the hoop strain εzz = u[0] / r.
        unit_zz = self.basis[:, 2, 2]  # The components e[c] of the strain with only εzz = 1.
        hoop = np.zeros((len(self.basis), dim, 1))  # (component, axis, the new derivative)
        hoop[:, _RADIAL, 0] = unit_zz
        self.table = np.concatenate([self.table, hoop], axis=2)

    def derivatives(self, space: WeakSpace, v: WeakFunction, q: Expr) -> ufl.Form:
        """The weak ∂v/∂x, ∂v/∂y and v / r of a scalar, tested with the three entries of `q`.

        For a smooth v, the form is ∫ (q[0] ∂v/∂x + q[1] ∂v/∂y + q[2] v / r) 2π r over the section.
        """
        weight = self.weight.at(ufl.SpatialCoordinate(space.mesh))
        # `weak_gradient(v, p)` is -∫ v div p in each cell, plus ∫ v p·n on its boundary. It has no
        # weight of its own, so the weight goes into p.
        in_plane = space.weak_gradient(v, weight * ufl.as_vector([q[0], q[1]]))

        in_cell, _ = v
        hoop = 2 * math.pi * in_cell * q[2] * space.dx  # v / r, times the weight.
        return in_plane + hoop

    def jumps(self, space: WeakSpace, v: WeakFunction, w: WeakFunction, alpha: Expr) -> ufl.Form:
        """The stabiliser, which is `alpha` times the product of the jumps of two scalars.

        A jump is the value on a facet less the value in the cell. Callers must pass a w that is
        zero inside the cells, so that its jump is its value on the facet. `dK` integrates over the
        boundary of each cell.
        """
        weight = self.weight.at(ufl.SpatialCoordinate(space.mesh))
        v_in_cell, v_on_facet = v
        _, w_on_facet = w
        # By its definition, the stabiliser first projects v_in_cell on the facet's polynomials.
        # That is left out here: w_on_facet is such a polynomial, so the integral is the same.
        return alpha * weight * (v_on_facet - v_in_cell) * w_on_facet * space.dK

    def divergence(self, stress: Floats, gradients: Floats, positions: Floats) -> Floats:
        """That of the plane, plus (σrr - σθθ, σrz) / r. The points must be off the axis."""
        tensors = np.tensordot(stress, self.basis, 1)  # (point, row, column), with the hoop last.
        of_curvature = tensors[:, :-1, _RADIAL].copy()  # (point, axis)
        of_curvature[:, _RADIAL] -= tensors[:, -1, -1]
        radii = positions[:, _RADIAL, None]
        return super().divergence(stress, gradients, positions) + of_curvature / radii

    def weightless(self, skeleton: Skeleton) -> Mask:
        """Which of this rank's facets lie on the axis, and so have no area. Collective.

        Raises:
            InputError: On all ranks, if the mesh reaches across the axis.
        """
        comm = skeleton.mesh.comm
        # The least and the largest coordinates in each facet, both (facet, axis).
        lower_corners, upper_corners = skeleton.mapping.facets.bounding_boxes()
        inner_radii = lower_corners[:, _RADIAL]
        outer_radii = upper_corners[:, _RADIAL]

        # The initial 0 serves a rank with no facets. Only a least radius below 0 matters.
        least_radius = comm.allreduce(inner_radii.min(initial=0), MPI.MIN)
        largest_radius = comm.allreduce(outer_radii.max(initial=0), MPI.MAX)
        slack = _ON_AXIS * largest_radius
        if least_radius < -slack:
            raise InputError(
                "In an axisymmetric model x is the radius, but the mesh reaches "
                f"x = {least_radius:g}. Mesh only the half with x >= 0."
            )
        return outer_radii <= slack

    def rigid(self, motions: Floats) -> Floats:
        """Of the mesh's rigid motions, those that strain nothing.

        The last axis of `motions` has three entries: along x, along y, and the rotation.
        """
        # Only the translation along the axis keeps every radius. The slice keeps the last axis.
        return motions[..., 1:2]

    def swelling_centres(self, centres: Floats) -> Floats:
        """For each cell, a point c for which the displacement x - c is a uniform expansion.

        `centres` has the cells' centres, with the coordinates on the last axis.
        """
        # A ring swells uniformly only if its radius grows too, so it swells from the axis.
        on_axis = centres.copy()
        on_axis[..., _RADIAL] = 0
        return on_axis

    def check_point_vector(self, points: Floats, vector: Expr, reach: float) -> None:
        """Refuse a radial motion or force at a point that is within `reach` of the axis.

        `points` is by point and axis. `vector` is the one motion or force that they all get.
        """
        on_axis = np.abs(points[:, _RADIAL]) <= reach
        if on_axis.any() and not is_zero(vector[_RADIAL]):
            raise InputError("A point on the axis cannot leave it. Give 0 along x.")
