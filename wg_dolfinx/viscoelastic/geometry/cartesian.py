"""The base class of all geometries, and the Cartesian ones: a solid, plane strain and plane stress.

A *geometry* says what the mesh stands for, and so how a displacement makes a strain. That takes two
steps. `derivatives` gives the derivatives of one scalar, and serves each axis of the displacement.
`table` then combines them into the *components* of the strain:

    ε[c] = Σ table[c, i, j] (derivative j of u[i]),   summed over i and j.

The components are not the entries εxx, εxy and so on, but coordinates in an orthonormal `basis` of
symmetric tensors. In plane strain it has these four, each divided by its norm:

    diag(1, -1, 0),   diag(1, 1, -2),   the xy shear,   the identity.

So ε[0] = (∂ux/∂x - ∂uy/∂y) / √2, and table[0] = diag(1, -1) / √2. A solid has the xz and yz shears
too. The identity, which is the change of volume, always comes last.

A *weak* function is a pair: its values inside the cells, and separate values on the facets. The
*stabiliser* is the penalty on the jumps between the two.

To add a geometry, subclass `Geometry`, override what differs, and list the class in `PLANES` in
`discretisation/model.py`. `PlaneStress` is the shortest example, and `axisymmetry.py` the fullest.
"""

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
    """The base of every geometry. As it stands, it is a solid in 3D and plane strain in 2D.

    Args:
        dim: The dimension of the mesh.
        size: The number of rows of the stress. It is 2 only in a purely 2D model, with no σzz.

    Attributes:
        basis: Orthonormal tensors, by component, row and column. The components of a stress or a
            strain are its coordinates in this basis.
        table: By component, axis and derivative: the factor with which that derivative of the
            displacement along that axis enters that component of the strain.
        thickness: In plane stress, the components of a unit εzz. No displacement gives that strain,
            so it is an unknown of each cell. In any other geometry this is empty.
        weight: The factor in every integral, such as 2π r in a body of revolution. Here it is 1.
    """

    weight = UNWEIGHTED

    def __init__(self, dim: int, size: int = 3) -> None:
        self.basis = tensor_basis(size, dim)  # (component, row, column)
        # A component is basis[c] : ∇u, and ∇u has entries only along the axes of the mesh.
        self.table: Floats = self.basis[:, :dim, :dim]  # (component, axis, derivative)
        self.thickness: Floats = np.zeros(0)

    def derivatives(self, space: WeakSpace, v: WeakFunction, q: Expr) -> ufl.Form:
        """The form that gives the weak derivatives of a scalar.

        Here it is (∇w v, q) = -(v0, div q) + <vb, q·n>, summed over the cells. v0 is the value in
        a cell, vb is that on its boundary, and n is the outward normal.

        Args:
            space: The scalar weak space.
            v: The scalar, as the pair of its values in the cells and on the facets.
            q: A test function, with an entry for each derivative in `table`.
        """
        return space.weak_gradient(v, q)

    def jumps(self, space: WeakSpace, v: WeakFunction, w: WeakFunction, alpha: Expr) -> ufl.Form:
        """The stabiliser s(v, w) of weight `alpha`, for weak scalars.

        It is <alpha (Qb v0 - vb), Qb w0 - wb>, summed over the cells' boundaries. Qb projects the
        value v0 in a cell onto the polynomials of the value vb on a facet.

        Callers pass w0 = 0, and a subclass may rely on that. Nothing is lost by it: wb alone can
        make any jump Qb w0 - wb on a cell's boundary.
        """
        return space.stabiliser(v, w, alpha)

    def divergence(self, stress: Floats, gradients: Floats, positions: Floats) -> Floats:
        """The divergence of a stress at some points, by point and axis.

        Args:
            stress: By point and component.
            gradients: Its derivatives, by point, component and axis.
            positions: By point and axis.
        """
        dim = positions.shape[1]
        return np.einsum("cij,pcj->pi", self.basis[:, :dim, :dim], gradients)

    def weightless(self, skeleton: Skeleton) -> Mask:
        """Which facets have no area, because the weight vanishes on them. Collective.

        Here there are none. In a body of revolution, they are the facets on the axis. A subclass
        raises `InputError` for a mesh that does not suit it.

        Args:
            skeleton: The facets of the cells on this rank.
        """
        return np.zeros(len(skeleton.facet_measures), dtype=bool)

    def rigid(self, motions: Floats) -> Floats:
        """Of the rigid motions of the mesh, keep those that cause no strain in this geometry.

        Here all are kept. A body of revolution keeps only the translation along its axis.

        Args:
            motions: Its last axis has the translations along each axis, and then the rotations.
        """
        return motions

    def swelling_centres(self, centres: Floats) -> Floats:
        """For each cell, a point c for which the displacement x - c is a uniform expansion.

        Here any point would do, so it is the cell's own centre.

        Args:
            centres: The centres of the cells. The last axis has the coordinates.
        """
        return centres

    def check_point_vector(self, points: Floats, vector: Expr, reach: float) -> None:
        """Raise `InputError` for a motion or a force that some points cannot take.

        Here any vector will do. In a body of revolution, a point on the axis cannot move radially.

        Args:
            points: Their coordinates, by point and axis.
            vector: The motion or the force.
            reach: The distance within which two points are one.
        """


class PlaneStress(Geometry):
    """A thin plate. εzz is one more unknown of each cell, whose equation is σzz = 0."""

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        # Component c of a unit εzz is basis[c] : (ez ⊗ ez), which is the zz entry of basis[c].
        z = 2
        self.thickness = self.basis[:, z, z].copy()  # (component,)
