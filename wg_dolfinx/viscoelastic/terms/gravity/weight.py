"""The density and the gravity of a body, checked and seen in its cells."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import basix
import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.materials.parameters import material_degree

# A change of the density below this fraction of it is round-off.
SAME_DENSITY = 1e-11


class Weight:
    """Gravity, and the density projected on each cell's polynomials of degree k.

    The projection gives any density a gradient, also a table or one that jumps within a cell.
    What the gradient then lacks is in the jumps between cells. Creation is collective.

    The fields `gravity`, `density`, `density_gradient` and `per_volume` take simplices and points
    of the reference cell, and give values by simplex and point.

    Args:
        cells: This rank's cells.
        gravity: The user's value.

    Attributes:
        graded: For each batch, whether the density varies within its cells.

    Raises:
        InputError: If a density is missing or negative, or gravity is not finite.
    """

    def __init__(self, cells: Cells, gravity: Any) -> None:
        self._cells, model, basis = cells, cells.model, cells.stress_basis
        self._gravity = as_expression(model.mesh, gravity, [(model.dim,)], "Gravity")
        self._element = basis.space.element.basix_element
        self._nodal = np.zeros((len(model.material_of_cell), basis.size))
        for part in model.parts:
            if part.material.density is None:
                raise InputError(f"{part.name} has no density. Give every material one.")
            with named(part.name):
                density = part.sample.parameter(part.material.density, "density", -np.inf)
                part.sample.check(density, _check_density)
            part.sample.check(self._gravity, _check_gravity)
            self._project(part.sample.cells, part.sample(density))
        varies = np.ptp(self._nodal, axis=1) > SAME_DENSITY * np.abs(self._nodal).max(axis=1)
        self.graded = [varies[model.patches.cells(b.patches)[0]].any() for b in cells.batches]

    def _project(self, simplices: Indices, values: Floats) -> None:
        if values.shape[1] == 1:
            self._nodal[simplices] = values
            return
        basis, patches = self._cells.stress_basis, self._cells.model.patches
        moments = np.zeros_like(self._nodal)
        by_node = (basis.weights[simplices] * values) @ basis.at_points
        moments[simplices] = np.einsum("cn,cns->cs", by_node, basis.nodal[simplices])
        self._nodal[simplices] = basis.to_nodes(patches.sum(moments)[:, None])[simplices, :, 0]

    def gravity(self, simplices: Indices, points: Floats) -> Floats:
        """g."""
        return evaluate(self._gravity, self._cells.model.mesh, simplices, points)

    def density(self, simplices: Indices, points: Floats) -> Floats:
        """ρ."""
        return self._nodal[simplices] @ self._element.tabulate(0, points)[0, :, :, 0].T

    def density_gradient(self, simplices: Indices, points: Floats) -> Floats:
        """∇ρ."""
        table = self._element.tabulate(1, points)[1:, :, :, 0]
        mesh = self._cells.model.mesh
        vertices = cell_vertices(mesh)[simplices]
        along_edges = np.tensordot(self._nodal[simplices], table, (1, 2))
        return transposed(np.linalg.solve(vertices[:, 1:] - vertices[:, :1], along_edges))

    def per_volume(self, simplices: Indices, points: Floats) -> Floats:
        """ρ g."""
        return self.density(simplices, points)[..., None] * self.gravity(simplices, points)

    def moments(self, batch: int, field: Callable[[Indices, Floats], Floats]) -> Floats:
        """The matrices from u0 to the coefficients of field·u0 in the stress basis.

        Args:
            batch: The number of a batch.
            field: One of the vector fields.

        Returns:
            An array in lanes, by stress function and unknown of u0.
        """
        model, basis = self._cells.model, self._cells.stress_basis
        points, _ = basix.make_quadrature(model.mesh.basix_cell(), material_degree(model.degree))
        space, patches = model.space.cell, self._cells.batches[batch].patches
        shapes = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
        products = basis.at_points[:, :, None] * shapes[:, None]
        result = lanes.zeros(len(patches), basis.size, shapes.shape[1] * model.dim)
        entries = model.patches.sizes[patches].max() * max(result[0].size // 4, points.size)
        for rows, blocks in lanes.chunks(len(patches), entries):
            simplices, positions = model.patches.cells(patches[rows])
            weighted = basis.weights[simplices, :, None] * field(simplices, points)
            by_axis = transposed(basis.nodal[simplices, None]) @ np.tensordot(
                weighted, products, (1, 0)
            )
            if isinstance(space, PatchSpace):
                by_axis = by_axis @ space.embedding[simplices, None]
            sums = np.add.reduceat(by_axis, np.flatnonzero(np.diff(positions, prepend=-1)))
            result[blocks] = lanes.pack(np.moveaxis(sums, 1, -1).reshape(len(sums), basis.size, -1))
        return result


def _check_density(values: Floats) -> None:
    if (values < 0).any():
        raise InputError(f"density must not be negative, but is {values.min():.6g}.")


def _check_gravity(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError("Gravity is not finite everywhere. Check its expression.")
