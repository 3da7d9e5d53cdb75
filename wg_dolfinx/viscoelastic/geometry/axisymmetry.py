"""A body of revolution about the y axis. The mesh is its section, with x as the radius r.

The z of stress and strain is the direction around the axis. A *weak* function is a pair: its values
inside the cells, and separate values on the facets. Its weak gradient is defined by integration by
parts in each cell, with the facets' values on the cell's boundary.

Each method overrides one of `Geometry`, and the solver calls each by itself. `derivatives` serves
each axis of the displacement in turn, and `table` combines the results into the strain.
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


class Axisymmetric(Geometry):
    """Every integral is over the whole turn, so it has the weight 2π r.

    Beside ∂v/∂x and ∂v/∂y, a scalar v has the third "derivative" v / r, which gives the hoop
    strain. The weight cancels the 1 / r, so the scheme keeps its order up to the axis.
    """

    # The `degree` is that of the weight as a polynomial in x, which quadrature must allow for.
    weight = Weight(at=lambda x: 2 * math.pi * x[0], degree=1)

    def __init__(self, dim: int) -> None:
        super().__init__(dim)

        # The base class sets `basis` and `table`. The strain is the sum of e[c] * basis[c], where
        # each basis[c] is a 3 × 3 tensor, and e[c] = Σ table[c, i, j] * (derivative j of u[i]).
        # The table gets one more derivative, for the hoop strain εzz = u[0] / r.
        hoop = np.zeros((len(self.basis), dim, 1))  # (component, axis, derivative)
        hoop[:, 0, 0] = self.basis[:, 2, 2]
        self.table = np.concatenate([self.table, hoop], axis=2)

    def derivatives(self, space: WeakSpace, v: WeakFunction, q: Expr) -> ufl.Form:
        """The weak ∂v/∂x, ∂v/∂y and v / r of a scalar, tested with the three entries of `q`."""
        weight = self.weight.at(ufl.SpatialCoordinate(space.mesh))
        in_plane = space.weak_gradient(v, weight * ufl.as_vector([q[0], q[1]]))

        in_cell, _ = v
        hoop = 2 * math.pi * in_cell * q[2] * space.dx  # v / r, times the weight.
        return in_plane + hoop

    def jumps(self, space: WeakSpace, v: WeakFunction, w: WeakFunction, alpha: Expr) -> ufl.Form:
        """The stabiliser, which is `alpha` times the product of the jumps of two scalars.

        A jump is the value on a facet less the value in the cell. w is zero inside the cells, and
        `dK` integrates over the boundary of each cell.
        """
        weight = self.weight.at(ufl.SpatialCoordinate(space.mesh))
        v_in_cell, v_on_facet = v
        _, w_on_facet = w
        # The stabiliser projects v_in_cell on the facet's polynomials. Since w_on_facet is one of
        # those, the integral is the same without the projection.
        return alpha * weight * (v_on_facet - v_in_cell) * w_on_facet * space.dK

    def weightless(self, skeleton: Skeleton) -> Mask:
        """Which facets lie on the axis, and so have no area. All ranks must call this."""
        comm = skeleton.mesh.comm
        lower_corners, upper_corners = skeleton.mapping.facets.bounding_boxes()
        inner_radii = lower_corners[:, 0]
        outer_radii = upper_corners[:, 0]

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
        # Only the translation along the axis keeps every radius.
        return motions[..., 1:2]

    def swelling_centres(self, centres: Floats) -> Floats:
        """For each cell, a point c for which the displacement x - c is a uniform expansion.

        `centres` has the cells' centres, with the coordinates on the last axis.
        """
        # A ring swells uniformly only if its radius grows too, so it swells from the axis.
        on_axis = centres.copy()
        on_axis[..., 0] = 0
        return on_axis

    def check_point_vector(self, points: Floats, vector: Expr, reach: float) -> None:
        """Refuse a radial motion or force at a point that is within `reach` of the axis."""
        on_axis = np.abs(points[:, 0]) <= reach
        if on_axis.any() and not is_zero(vector[0]):
            raise InputError("A point on the axis cannot leave it. Give 0 along x.")
