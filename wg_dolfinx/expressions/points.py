"""The position, the normal and the values of Lagrange functions at points, with NumPy alone.

These are the *leaves* of a UFL expression: the inputs from which the rest of it is computed. The
points lie in simplices, which may be cells, facets, or smaller pieces of either. Positions, normals
and the values of a leaf have the simplex as their last axis, so that NumPy's inner loops are long.

A function is evaluated in the *host* of a simplex: the cell of the function's mesh that holds it.
Nothing here communicates between ranks.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.mapping import Mapping
from wg_dolfinx.expressions.intervals import Values
from wg_dolfinx.expressions.translation import Component


class Hosts(NamedTuple):
    """The cells of one mesh that hold some simplices.

    Attributes:
        mapping: The maps from the reference cell to that mesh's cells. `pull_back` inverts them.
        cells: The cell that holds each simplex.
        are_whole: Whether each simplex is its cell, so that the two share reference coordinates.
    """

    mapping: Mapping
    cells: Indices
    are_whole: bool = False


class Points:
    """The same points in each of some simplices. Call it for the values of a leaf there.

    Ask `knows` first whether it can give that leaf. A function is evaluated only once, at its first
    use, so later changes to the function are not seen.

    Args:
        nodes: The barycentric coordinates of the points, by point and corner of the simplex.
        x: Their positions, by axis, point and simplex.
        hosts: The cells around the simplices, in each mesh that functions may live on.
        normals: On facets, the outward normals by axis, point and simplex. The axis of the points
            may have length 1, if the facets are flat.
    """

    def __init__(
        self, nodes: Floats, x: Floats, hosts: Sequence[Hosts], normals: Floats | None = None
    ) -> None:
        self.nodes = nodes
        self.x = x
        self._hosts = {in_mesh.mapping.mesh: in_mesh for in_mesh in hosts}
        self._normals = normals
        self._function_values: dict[Expr, Floats] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points in a simplex, and the number of simplices."""
        return self.x.shape[1:]

    @staticmethod
    def knows(leaf: Expr, meshes: Collection[Mesh], has_normals: bool = False) -> bool:
        """Whether points with hosts in these meshes can give the values of a leaf."""
        if isinstance(leaf, ufl.SpatialCoordinate):
            return True
        if isinstance(leaf, ufl.FacetNormal):
            return has_normals
        if isinstance(leaf, fem.Function):
            return leaf.function_space.mesh in meshes and _is_plain_lagrange(leaf)
        return False

    def __call__(self, leaf: Expr, component: Component) -> Floats:
        """One component of a leaf, by point and simplex.

        The `component` is an index, such as () for a scalar and (1,) for y. The axis of the points
        may have length 1, if the value is the same at all points of each simplex.
        """
        if isinstance(leaf, ufl.SpatialCoordinate):
            return self.x[component]
        if isinstance(leaf, ufl.FacetNormal):
            assert self._normals is not None
            return self._normals[component]

        if leaf not in self._function_values:
            self._function_values[leaf] = self._evaluate(leaf)
        values: Values = self._function_values[leaf]  # (point, simplex, *value shape)
        return values[..., *component]

    def _evaluate(self, function: fem.Function) -> Floats:
        """The values of a function, by point, simplex and the function's own axes."""
        space = function.function_space
        element = space.element.basix_element
        hosts = self._hosts[space.mesh]
        by_mesh_node = function.x.array.reshape(-1, *function.ufl_shape)  # (node, *value shape)
        host_nodes = space.dofmap.list[hosts.cells]  # (simplex, basis function)
        dofs = by_mesh_node[host_nodes]  # (simplex, basis function, *value shape)

        if element.degree == 0:
            # The only basis function is constant, so one point stands for all. It need not be 1:
            # that of the Legendre variant has a norm of 1 on the reference cell.
            height = _tabulate(element, element.points[:1]).item()
            constants = height * dofs[:, 0]  # (simplex, *value shape)
            return constants[None]  # (1 point, simplex, *value shape)

        if hosts.are_whole:
            # The reference coordinates are the barycentric ones without the first.
            in_every_host = self.nodes[:, 1:]  # (point, reference axis)
            basis = _tabulate(element, in_every_host)  # (point, basis function)
            return np.tensordot(basis, dofs, axes=(1, 1))  # The sum over the basis functions.

        # The points lie differently in each host, so find their reference coordinates there.
        positions = self.x.T  # (simplex, point, axis)
        in_hosts = hosts.mapping.pull_back(positions, hosts.cells)  # (simplex, point, ref. axis)
        basis = _tabulate(element, in_hosts)  # (simplex, point, basis function)
        return np.einsum("spb,sb...->ps...", basis, dofs)


def _is_plain_lagrange(function: fem.Function) -> bool:
    """Whether each of a function's components has a dof at each node of a Lagrange element."""
    element = function.ufl_element()
    if element.is_mixed or element.is_quadrature or element.is_symmetric:
        return False
    space = function.function_space
    # `_evaluate` takes the dofs as they are stored: all components of a node side by side (the
    # block size `bs`), and with no correction for how a cell is oriented.
    return (
        element.element_family == basix.ElementFamily.P
        and space.dofmap.bs == math.prod(function.ufl_shape)
        and not space.element.needs_dof_transformations
    )


def _tabulate(element: basix.finite_element.FiniteElement, reference_points: Floats) -> Floats:
    """The basis at some points, by the points' leading axes and then by basis function."""
    *leading_axes, dim = reference_points.shape
    in_a_row = np.ascontiguousarray(reference_points.reshape(-1, dim))
    # The 0 asks for no derivatives. The table is (1, point, basis function, 1 component).
    return element.tabulate(0, in_a_row).reshape(*leading_axes, element.dim)
