"""Values at points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.errors import InputError
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.tensors import von_mises

# How far outside a cell a point may lie, as a fraction of the cell.
_SLACK = 1e-8


@dataclass(frozen=True)
class PointValues:
    """The solution at a point.

    Between cells it is their mean, within the first material that touches the point.

    Attributes:
        displacement: A vector of the mesh's dimension.
        velocity: Likewise. It belongs to the last step.
        stress: A 3 × 3 tensor.
        von_mises: Its von Mises stress.
    """

    displacement: Floats
    velocity: Floats
    stress: Floats
    von_mises: float


class Probes:
    """Points, and the cells that touch them.

    Between cells, a point gets the mean over those of the first material that it touches.
    """

    def __init__(self, model: Model, points: Mapping[str, Any]) -> None:
        self._model, self._names = model, list(points)
        self._stress_space = model.space.cell_space(model.degree)
        vertices = cell_vertices(model.mesh)[: len(model.material_of_cell)]
        low, high = vertices.min(axis=1), vertices.max(axis=1)
        margin = _SLACK * (high - low).max(axis=1, keepdims=True)
        self._places = []
        for name, given in points.items():
            point = _point(name, given, model.dim)
            cells = np.flatnonzero(((low - margin <= point) & (point <= high + margin)).all(axis=1))
            edges = transposed(vertices[cells, 1:] - vertices[cells, :1])
            reference = np.linalg.solve(edges, (point - vertices[cells, 0])[..., None])[..., 0]
            inside = barycentric(reference).min(axis=1) >= -_SLACK
            materials = np.where(inside, model.material_of_cell[cells], len(model.parts))
            first = model.comm.allreduce(int(materials.min(initial=len(model.parts))), MPI.MIN)
            if first == len(model.parts):
                raise InputError(
                    f"The probe {name!r} at {point.tolist()} is outside the mesh. Move it inside."
                )
            rows = np.flatnonzero(materials == first)
            rows = rows[np.unique(model.patches.of_cell[cells[rows]], return_index=True)[1]]
            self._places.append((cells[rows], reference[rows], model.comm.allreduce(len(rows))))

    def values(
        self, displacement: Floats, velocity: Floats, stress: Floats
    ) -> dict[str, PointValues]:
        """The values on every rank, from the dofs of u0 and v0 and the stress at the nodes."""
        model = self._model
        nodes = model.space.cell.dofmap.list
        sums = []
        for cells, points, count in self._places:
            motions = [
                dofs.reshape(-1, model.dim)[nodes[cells]] for dofs in (displacement, velocity)
            ]
            fields = [(model.space.cell, np.concatenate(motions, axis=2))]
            fields.append(
                (self._stress_space, stress[cells].reshape(len(cells), stress.shape[1], 9))
            )
            sums.append(
                np.concatenate([_summed(V, points, values) for V, values in fields]) / count
            )
        found = {}
        for name, row in zip(self._names, model.comm.allreduce(np.array(sums)), strict=True):
            u, v, tensor = np.split(row, [model.dim, 2 * model.dim])
            found[name] = PointValues(
                u, v, tensor.reshape(3, 3), float(von_mises(tensor.reshape(3, 3)))
            )
        return found


def _summed(space: fem.FunctionSpace, points: Floats, values: Floats) -> Floats:
    if not len(points):
        return np.zeros(values.shape[2])
    basis = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    return np.einsum("cn,cnv->v", basis, values)


def _point(name: str, given: Any, dim: int) -> Floats:
    try:
        point = np.array(given, dtype=float).squeeze()  # A mesh's group has a row a point.
    except (TypeError, ValueError):
        point = np.zeros(0)
    if point.shape not in ((dim,), (3,)) or not np.isfinite(point).all() or point[dim:].any():
        raise InputError(f"The probe {name!r} needs {dim} finite coordinates, not {given!r}.")
    return point[:dim]
