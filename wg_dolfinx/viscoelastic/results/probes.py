"""The solution at points that the user names.

The fields jump between cells. So a point on a facet or at a vertex gets the mean over the cells
that touch it. Where materials meet, only the cells of the one that is listed first count. A cell
may be a polytope of several simplices, and then it still counts once. A point that is meant to be
on the boundary, but lies just outside the mesh, takes the nearest point of the mesh.

A *probe* is one such point. Each rank adds up the values of its own cells at a probe, and divides
by the number of cells on all ranks. The sum of these *shares* is the mean.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.cells import ROUND_OFF
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.placement.nearest import Boundary, barycentric_round_off
from wg_dolfinx.viscoelastic.placement.points import reach
from wg_dolfinx.viscoelastic.tensors import von_mises

# How far outside a simplex a point may lie, as a fraction of the simplex. The round-off in its
# coordinates is added, which is far more in small cells that are far from the origin.
_SLACK = 1e-8


@dataclass(frozen=True)
class PointValues:
    """The solution at a point.

    Between cells it is their mean, within the first material that touches the point.

    Attributes:
        displacement: A vector of the mesh's dimension.
        velocity: A vector of the mesh's dimension. It is the velocity of the last step.
        stress: A 3 × 3 tensor.
        von_mises: Its von Mises stress.
    """

    displacement: Floats
    velocity: Floats
    stress: Floats
    von_mises: float


@dataclass(frozen=True, eq=False)
class _Location:
    """Where one probe lies.

    Attributes:
        simplices: The simplices of this rank that its mean is taken over.
        reference_points: The probe's reference coordinates in each, by simplex and axis.
        num_cells: The number of such simplices on all ranks, which is one for each cell.
    """

    simplices: Indices
    reference_points: Floats
    num_cells: int


class Probes:
    """Some points, located in the mesh. Creation and `values` are collective.

    Args:
        body: The body.
        points: The coordinates of each point, by name.

    Raises:
        InputError: If a point has the wrong number of coordinates, or is outside the mesh.
    """

    def __init__(self, body: Body, points: Mapping[str, ArrayLike]) -> None:
        self._body = body
        self._model = body.model
        self._stress_space = body.model.space.cell_space(body.model.degree)

        locator = _Locator(body)
        self._locations = {
            name: locator.locate(name, _checked_position(name, given, body.model.dim))
            for name, given in points.items()
        }

    def values(
        self, displacement: Motion, velocity: Motion, stress: Floats
    ) -> dict[str, PointValues]:
        """The values at each point, by name and on every rank.

        Args:
            displacement: The body's displacement.
            velocity: Its velocity.
            stress: Its stress, with the axes (owned simplex, node, 3, 3). The nodes are those of
                the discontinuous polynomials of the model's degree.
        """
        dim = self._model.dim
        # A motion's `local` vector has each cell's unknowns, those of its facets included. This
        # matrix gives the motion inside the cells from it, at the nodes of `model.space.cell`.
        to_cell_dofs = self._body.cells.to_cell_dofs
        displacement_by_node = (to_cell_dofs @ displacement.local).reshape(-1, dim)
        velocity_by_node = (to_cell_dofs @ velocity.local).reshape(-1, dim)

        shares = [
            self._share(location, displacement_by_node, velocity_by_node, stress)
            for location in self._locations.values()
        ]
        rows = self._model.comm.allreduce(np.array(shares))  # (probe, entry of a share)

        values = {}
        for name, row in zip(self._locations, rows, strict=True):
            u, v, stress_entries = np.split(row, [dim, 2 * dim])
            tensor = stress_entries.reshape(3, 3)
            values[name] = PointValues(u, v, tensor, float(von_mises(tensor)))
        return values

    def _share(
        self, location: _Location, displacement: Floats, velocity: Floats, stress: Floats
    ) -> Floats:
        """This rank's share of one probe's displacement, velocity and stress, in one flat array.

        The result has `dim` entries of displacement, `dim` of velocity, and 9 of stress by rows.
        The two motions are given by node and axis. The stress is given as for `values`.
        """
        motion_space = self._model.space.cell
        nodes = motion_space.dofmap.list[location.simplices]  # (simplex, node)
        # Both arrays are (simplex, node, component), each with the nodes of its own space.
        motions = np.concatenate([displacement[nodes], velocity[nodes]], axis=2)
        num_stress_nodes = stress.shape[1]
        stresses = stress[location.simplices].reshape(len(nodes), num_stress_nodes, 3 * 3)

        motion_sum = _sum_of_values(motion_space, location.reference_points, motions)
        stress_sum = _sum_of_values(self._stress_space, location.reference_points, stresses)
        return np.concatenate([motion_sum, stress_sum]) / location.num_cells


class _Locator:
    """Finds the simplices of this rank that touch a position."""

    def __init__(self, body: Body) -> None:
        model = body.model
        self._model = model
        self._curves = body.site.curves
        # The model uses DOLFINx's word "cell" for a simplex, and "patch" for a whole cell.
        # So `material_of_cell` has an entry for each owned simplex. Ghosts would count twice.
        owned = slice(len(model.material_of_cell))
        lower, upper = model.mapping.cells.bounding_boxes(owned)  # (simplex, axis)
        margins = _SLACK * (upper - lower).max(axis=1, keepdims=True)
        margins += ROUND_OFF * np.abs(upper).max(axis=1, keepdims=True)
        self._lower = lower - margins
        self._upper = upper + margins

    def locate(self, name: str, position: Floats) -> _Location:
        """Where the probe of this name lies. Collective."""
        location = self._find(position)
        if location is not None:
            return location

        nearest = self._boundary.nearest(position)
        location = self._find(nearest.position) if nearest.stands_in else None
        if location is None:
            raise InputError(f"The probe {name!r} at {position.tolist()} {nearest.objection()}.")
        return location

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(self._model, self._curves, reach(self._model))

    def _find(self, position: Floats) -> _Location | None:
        """Where a position lies, or `None` on all ranks if it is outside the mesh. Collective."""
        model = self._model
        is_in_box = ((self._lower <= position) & (position <= self._upper)).all(axis=1)
        nearby = np.flatnonzero(is_in_box)

        # The position in the reference coordinates of each nearby simplex, as its only point.
        # `pull_back` takes and gives the axes (simplex, point, axis).
        in_each = np.broadcast_to(position, (len(nearby), 1, model.dim))
        reference_points = model.mapping.cells.pull_back(in_each, nearby)[:, 0]  # (simplex, axis)
        # A point is in a simplex if none of its barycentric coordinates is negative.
        round_off = barycentric_round_off(model.mapping.cells, nearby, reference_points, position)
        touches = barycentric(reference_points).min(axis=1) >= -(_SLACK + round_off)

        # The model has a part for each material, so this is larger than any material's number.
        no_material = len(model.parts)
        materials = np.where(touches, model.material_of_cell[nearby], no_material)
        first_material = model.comm.allreduce(int(materials.min(initial=no_material)), MPI.MIN)
        if first_material == no_material:
            return None

        # Of the simplices in that material, keep one for each cell, so that a polytope counts once.
        of_first_material = np.flatnonzero(materials == first_material)
        cell_of_simplex = model.patches.of_cell  # The model's "patch" of each "cell".
        cell_of_each = cell_of_simplex[nearby[of_first_material]]
        _, one_for_each_cell = np.unique(cell_of_each, return_index=True)
        chosen = of_first_material[one_for_each_cell]  # Indices into `nearby`.
        num_cells = model.comm.allreduce(len(chosen))
        return _Location(nearby[chosen], reference_points[chosen], num_cells)


def _sum_of_values(space: fem.FunctionSpace, reference_points: Floats, at_nodes: Floats) -> Floats:
    """The sum over some simplices of a field's value at one point in each.

    Args:
        space: The field's space.
        reference_points: By simplex and axis.
        at_nodes: The field, by simplex, node and component.
    """
    if not len(reference_points):
        return np.zeros(at_nodes.shape[2])
    # Basix gives (derivative, point, node, component). With no derivatives, a scalar element has
    # one entry on the first axis and on the last. Point s belongs to simplex s.
    table = space.element.basix_element.tabulate(0, reference_points)
    basis = table[0, :, :, 0]  # (simplex, node)
    return np.einsum("sn,snc->c", basis, at_nodes)


def _checked_position(name: str, given: ArrayLike, dim: int) -> Floats:
    """A probe's `dim` coordinates. In 2D, a third one is allowed if it is zero."""
    refusal = f"The probe {name!r} needs {dim} finite coordinates, not {given!r}."
    try:
        # A named point of a mesh file comes as a table with one row.
        position = np.array(given, dtype=float).squeeze()
    except (TypeError, ValueError):
        raise InputError(refusal) from None

    has_right_length = position.shape in ((dim,), (3,))
    if not has_right_length or not np.isfinite(position).all() or position[dim:].any():
        raise InputError(refusal)
    return position[:dim]
