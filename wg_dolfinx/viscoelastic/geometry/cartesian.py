"""What a mesh stands for: a solid, or a section of one."""

from __future__ import annotations

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.mapping import UNWEIGHTED
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.space import WeakFunction, WeakSpace
from wg_dolfinx.viscoelastic.tensors import tensor_basis


class Geometry:
    """A solid in 3D, or plane strain in 2D. Other geometries override what differs.

    Args:
        dim: The dimension of the mesh.
        size: The number of rows of the stress. The paper's 2D model has no z, and so only 2.

    Attributes:
        basis: The tensors whose coefficients are the components of stress and strain.
        table: By component, axis and derivative, how the derivatives of the displacement's
            parts make up the strain.
        thickness: The components of a strain that is free in each cell, if there is one.
        weight: The factor in every integral.
    """

    weight = UNWEIGHTED

    def __init__(self, dim: int, size: int = 3) -> None:
        self.basis = tensor_basis(size, dim)
        self.table: Floats = self.basis[:, :dim, :dim]
        self.thickness: Floats = np.zeros(0)

    def check_point_vector(self, points: Floats, vector: Expr, reach: float) -> None:
        """Raise `InputError` for a motion or a force that some points cannot take.

        Args:
            points: Their coordinates, by point and axis.
            vector: The motion or the force.
            reach: The distance within which two points are one.
        """

    def swelling_centres(self, centres: Floats) -> Floats:
        """The points about which cells with these centres (last axis) can swell uniformly."""
        return centres

    def weightless(self, skeleton: Skeleton) -> Mask:
        """The facets on which the weight vanishes. It also checks the mesh. Collective."""
        return np.zeros(len(skeleton.facet_measures), dtype=bool)

    def rigid(self, motions: Floats) -> Floats:
        """Those of a plane's or a solid's rigid motions (last axis) that cause no strain here."""
        return motions

    def derivatives(self, space: WeakSpace, v: WeakFunction, q: Expr) -> ufl.Form:
        """The weak derivatives of a scalar v, tested with the entries of q."""
        return space.weak_gradient(v, q)

    def jumps(self, space: WeakSpace, v: WeakFunction, w: WeakFunction, alpha: Expr) -> ufl.Form:
        """The stabiliser s(v, w) for scalars, where w has a trace alone."""
        return space.stabiliser(v, w, alpha)


class PlaneStress(Geometry):
    """A thin plate. εzz is one more unknown of each cell, whose equation is σzz = 0."""

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.thickness = self.basis[:, 2, 2].copy()
