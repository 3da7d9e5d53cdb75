"""The values of UFL expressions at points in cells."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import compiled
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.program import Component, Program

# So many points at a time stay in the processor's cache.
CHUNK = 16384


class Points:
    """Points in simplices, which give a program the values of its leaves as (points, simplices).

    Args:
        weights: The barycentric coordinates of the points, the same in every simplex.
        vertices: The simplices, by axis, vertex and simplex.
        cells: For each mesh that functions may live on, the cell that holds each simplex.
        normals: The facets' outward normals, by axis and simplex.
        whole: The mesh, if any, of which the simplices are whole cells.
    """

    def __init__(
        self,
        weights: Floats,
        vertices: Floats,
        cells: Mapping[Mesh, Indices],
        normals: Any = None,
        whole: Mesh | None = None,
    ) -> None:
        # From the first vertex, so that a coordinate that is constant on a facet stays exact.
        edges = np.concatenate([vertices[:, :1], vertices[:, 1:] - vertices[:, :1]], axis=1)
        self.x = np.column_stack([np.ones(len(weights)), weights[:, 1:]]) @ edges
        self._weights, self._cells, self._normals, self._whole = weights, cells, normals, whole
        self._functions: dict[Expr, Any] = {}

    @staticmethod
    def knows(leaf: Expr, meshes: Collection[Mesh], normals: bool = False) -> bool:
        """Whether a leaf can be evaluated, given these meshes and perhaps normals."""
        if isinstance(leaf, ufl.SpatialCoordinate | ufl.FacetNormal):
            return normals or isinstance(leaf, ufl.SpatialCoordinate)
        if not isinstance(leaf, fem.Function) or leaf.function_space.mesh not in meshes:
            return False
        element = leaf.ufl_element()
        plain = not (element.is_mixed or element.is_quadrature or element.is_symmetric)
        return (
            plain
            and element.element_family == basix.ElementFamily.P
            and leaf.function_space.dofmap.bs == np.prod(leaf.ufl_shape)
            and not leaf.function_space.element.needs_dof_transformations
        )

    def __call__(self, leaf: Expr, component: Component) -> Any:
        """The values of one component of a leaf."""
        if isinstance(leaf, ufl.SpatialCoordinate):
            return self.x[component]
        if isinstance(leaf, ufl.FacetNormal):
            return self._normals[component][None]
        if leaf not in self._functions:
            self._functions[leaf] = self._function(leaf)
        return self._functions[leaf][(..., *component)]

    def _function(self, function: fem.Function) -> Floats:
        space = function.function_space
        mesh, element, cells = space.mesh, space.element.basix_element, self._cells[space.mesh]
        dofs = function.x.array.reshape(-1, *function.ufl_shape)[space.dofmap.list[cells]]
        if element.degree == 0:
            return dofs[None, :, 0]
        if mesh is self._whole:
            basis = element.tabulate(0, np.ascontiguousarray(self._weights[:, 1:]))[0, :, :, 0]
            return np.tensordot(basis, dofs, (1, 1))
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : len(self.x)]
        reference = (self.x.T - corners[:, :1]) @ np.linalg.pinv(corners[:, 1:] - corners[:, :1])
        basis = element.tabulate(0, reference.reshape(-1, reference.shape[2]))[0, :, :, 0]
        basis = basis.reshape(*reference.shape[:2], element.dim)
        return np.einsum("cpn,cn...->pc...", basis, dofs)


def evaluate(expression: Any, mesh: Mesh, cells: Indices, reference_points: Floats) -> Floats:
    """The values of an expression at the same reference points in each of some cells.

    The position, constants, Lagrange functions and grids need no compiler. Any other part, such
    as a function's gradient, is compiled as a `fem.Expression`. It does not communicate, so in
    parallel call it within `errors.collective`.

    Args:
        expression: A number, or UFL with no trial or test function.
        mesh: A mesh of straight simplices.
        cells: Local cells.
        reference_points: Points of the reference cell, one a row.

    Returns:
        An array of shape (cells, points, *the expression's shape). Where the expression is
        undefined, it is not finite.

    Raises:
        InputError: If a grid does not cover a point, or the cells are not straight simplices.

    Example:
        >>> from dolfinx.mesh import create_unit_interval
        >>> mesh = create_unit_interval(MPI.COMM_SELF, 1)
        >>> evaluate(ufl.SpatialCoordinate(mesh)[0] ** 2, mesh, [0], [[0.5]])
        array([[0.25]])
    """
    if mesh.geometry.dofmaps[0].shape[1] != mesh.topology.dim + 1:
        raise InputError("Expressions are evaluated on straight simplices only.")
    program, cells = Program(expression), np.asarray(cells, dtype=np.int32)
    reference_points = np.ascontiguousarray(reference_points, dtype=float)
    weights = barycentric(reference_points)
    kernels = {
        leaf: compiled(MPI.COMM_SELF, fem.Expression, leaf, reference_points, MPI.COMM_SELF)
        for leaf in program.leaves
        if len(cells) and not Points.knows(leaf, [mesh])
    }

    def outputs(some: Indices) -> list[Any]:
        vertices = mesh.geometry.x[mesh.geometry.dofmaps[0][some], : mesh.geometry.dim].T
        points = Points(weights, np.ascontiguousarray(vertices), {mesh: some}, whole=mesh)
        others = {
            leaf: kernel.eval(mesh, some).reshape(len(some), len(weights), *leaf.ufl_shape)
            for leaf, kernel in kernels.items()
        }

        def leaves(leaf: Expr, component: Component) -> Any:
            return others[leaf][(..., *component)].T if leaf in others else points(leaf, component)

        return program.results(program.run(leaves))

    values = np.empty((len(cells), len(weights), len(program.outputs)))
    size = max(CHUNK // max(len(weights), 1), 1)
    for start in range(0, len(cells), size):
        for i, output in enumerate(outputs(cells[start : start + size])):
            values[start : start + size, :, i] = np.transpose(output)
    return values.reshape(*values.shape[:2], *program.shape)
