"""A body of revolution about the y axis, with x as the radius."""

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


class Axisymmetric(Geometry):
    """Every integral is over the whole turn, also those that define ∇w and Qb.

    A third "derivative", v0 / r, gives the hoop strain. The weight cancels its pole, so the
    scheme keeps its order up to the axis.
    """

    weight = Weight(at=lambda x: 2 * math.pi * x[0], degree=1)

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        hoop = self.basis[:, 2, 2, None] * [1, 0]
        self.table = np.concatenate([self.table, hoop[..., None]], axis=2)

    def check_point_vector(self, points: Floats, vector: Expr, reach: float) -> None:
        on_axis = np.abs(points[:, 0]) <= reach
        if on_axis.any() and not is_zero(vector[0]):
            raise InputError("A point on the axis cannot leave it. Give 0 along x.")

    def swelling_centres(self, centres: Floats) -> Floats:
        # A ring swells uniformly only if its radius grows too.
        return centres * [0, 1]

    def weightless(self, skeleton: Skeleton) -> Mask:
        comm, radii = skeleton.mesh.comm, skeleton.mapping.facets.corners()[..., 0]
        slack = 1e-9 * comm.allreduce(np.abs(radii).max(initial=0), MPI.MAX)
        if (least := comm.allreduce(radii.min(initial=0), MPI.MIN)) < -slack:
            raise InputError(
                f"In an axisymmetric model x is the radius, but the mesh reaches x = {least:g}. "
                "Mesh only the half with x >= 0."
            )
        return radii.max(axis=1, initial=0) <= slack

    def rigid(self, motions: Floats) -> Floats:
        return motions[..., 1:2]

    def derivatives(self, space: WeakSpace, v: WeakFunction, q: Expr) -> ufl.Form:
        weight = self.weight.at(ufl.SpatialCoordinate(space.mesh))
        hoop = 2 * math.pi * v[0] * q[2] * space.dx
        return space.weak_gradient(v, weight * ufl.as_vector([q[0], q[1]])) + hoop

    def jumps(self, space: WeakSpace, v: WeakFunction, w: WeakFunction, alpha: Expr) -> ufl.Form:
        # Against a trace, the weighted Qb drops out.
        weight = self.weight.at(ufl.SpatialCoordinate(space.mesh))
        return alpha * weight * (v[1] - v[0]) * w[1] * space.dK
