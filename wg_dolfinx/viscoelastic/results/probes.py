"""The solution at points, which the user gives by name or as an array.

A *probe* is one such point. Its value is a mean over the cells that touch it, which `probe_places`
finds. That mean is linear in a field's values at the nodes, so each rank keeps a sparse matrix from
its nodes to the probes. The sum of the ranks' products is the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.reprs import Brief, brief
from wg_dolfinx.viscoelastic.results.probe_places import Places, locate_probes
from wg_dolfinx.viscoelastic.tensors import von_mises

# Coordinates by name, or an array whose last axis has the coordinates.
type Points = Mapping[str, ArrayLike] | ArrayLike

# The ranks' coordinates of one probe may differ by this fraction of the largest, as round-off.
_SAME_ON_RANKS = 1e-9


@dataclass(frozen=True)
class PointValues(Brief):
    """The solution at a point, or at an array of points, whose axes then come first.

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
    von_mises: float | Floats


class Probes:
    """Some points, located in the mesh. Creation and every method are collective.

    Args:
        body: The body.
        points: The points, which are the same on all ranks.

    Attributes:
        names: Those of the points, or `None` if they came as an array.

    Raises:
        InputError: If a point has the wrong number of coordinates, or is outside the mesh.
    """

    def __init__(self, body: Body, points: Points) -> None:
        model = body.model
        self._body = body
        self._model = model

        self.names = list(points) if isinstance(points, Mapping) else None
        with collective(model.comm):
            positions = _checked_positions(points, model.dim)
        self._shape = positions.shape[:-1]  # The axes that count the points.
        positions = positions.reshape(-1, model.dim)  # (probe, axis)
        _check_same_on_ranks(model.comm, positions)
        places = locate_probes(body, positions, self._label)

        motion_space = model.space.cell
        self._motion_means = _means(places, motion_space, motion_space.dofmap.list)
        # The stress comes by owned simplex and node, so its nodes are counted in that order.
        stress_space = model.space.cell_space(model.degree)
        shape = stress_space.dofmap.list[: len(model.material_of_cell)].shape
        self._stress_means = _means(places, stress_space, np.arange(np.prod(shape)).reshape(shape))

    def _label(self, probe: int) -> str:
        """What messages call a probe: its name, or its index in the user's array."""
        if self.names is not None:
            return repr(self.names[probe])
        index = [int(along_axis) for along_axis in np.unravel_index(probe, self._shape)]
        return f"points{index}" if index else "point"

    def motion(self, motion: Motion) -> Floats:
        """A displacement or a velocity, by point and axis, on every rank."""
        # A motion's `local` vector has each cell's unknowns, those of its facets included. This
        # matrix gives the motion inside the cells from it, at the nodes of `model.space.cell`.
        by_node = (self._body.cells.to_cell_dofs @ motion.local).reshape(-1, self._model.dim)
        return self._sum(self._motion_means @ by_node).reshape(*self._shape, self._model.dim)

    def stress(self, nodal_stress: Floats) -> Floats:
        """The 3 × 3 stress by point, on every rank, from that by owned simplex and node."""
        by_node = nodal_stress.reshape(-1, 3 * 3)
        return self._sum(self._stress_means @ by_node).reshape(*self._shape, 3, 3)

    def _sum(self, shares: Floats) -> Floats:
        total = np.ascontiguousarray(shares)
        self._model.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def values(
        self, displacement: Motion, velocity: Motion, nodal_stress: Floats
    ) -> PointValues | dict[str, PointValues]:
        """All the values: by name, or as arrays if the points came so."""
        u = self.motion(displacement)
        v = self.motion(velocity)
        stress = self.stress(nodal_stress)
        equivalent = von_mises(stress)
        if self.names is None:
            return PointValues(u, v, stress, equivalent)
        return {
            name: PointValues(u[probe], v[probe], stress[probe], float(equivalent[probe]))
            for probe, name in enumerate(self.names)
        }


def _means(places: Places, space: fem.FunctionSpace, nodes: Indices) -> sparse.csr_array:
    """The matrix from a field's values at this rank's nodes to its shares of the probes' means.

    Args:
        places: Where the probes lie.
        space: The field's space, which is discontinuous.
        nodes: The numbers of the nodes, by simplex and node.
    """
    shape = (len(places.num_cells), nodes.size)
    if not len(places.probes):
        return sparse.csr_array(shape)

    # Basix gives (derivative, point, node, component). With no derivatives, a scalar element has
    # one entry on the first axis and on the last.
    basis = space.element.basix_element.tabulate(0, places.reference_points)[0, :, :, 0]
    weights = basis / places.num_cells[places.probes, None]  # (pair, node)
    rows = np.repeat(places.probes, nodes.shape[1])
    columns = nodes[places.simplices].ravel()
    return sparse.csr_array((weights.ravel(), (rows, columns)), shape=shape)


def _checked_positions(points: Points, dim: int) -> Floats:
    """The user's points as an array, whose last axis has `dim` coordinates."""
    if isinstance(points, Mapping):
        rows = [_named_position(name, given, dim) for name, given in points.items()]
        return np.array(rows).reshape(-1, dim)

    positions = _coordinates(points, dim)
    if positions is None:
        raise InputError(
            f"Probes need a row of {dim} finite coordinates for each point, or a dict of such rows "
            f"by name, not {brief(points)}. If each point is a column, transpose the array."
        )
    return positions


def _named_position(name: str, given: ArrayLike, dim: int) -> Floats:
    # A named point of a mesh file comes as a table with one row.
    position = _coordinates(given, dim, squeeze=True)
    if position is None or position.ndim != 1:
        raise InputError(f"The probe {name!r} needs {dim} finite coordinates, not {brief(given)}.")
    return position


def _coordinates(given: ArrayLike, dim: int, squeeze: bool = False) -> Floats | None:
    """Rows of `dim` finite coordinates, or else `None`. In 2D, a third is allowed if it is zero."""
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return None
    if squeeze:
        rows = rows.squeeze()

    has_right_length = rows.ndim > 0 and rows.shape[-1] in (dim, 3)
    if not has_right_length or not np.isfinite(rows).all() or rows[..., dim:].any():
        return None
    return rows[..., :dim]


def _check_same_on_ranks(comm: MPI.Comm, positions: Floats) -> None:
    """Refuse points that each rank has taken from its own part of a mesh. Collective."""
    is_same = len(set(comm.allgather(len(positions)))) == 1
    if is_same:
        lowest, highest = positions.copy(), positions.copy()
        comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        comm.Allreduce(MPI.IN_PLACE, highest, MPI.MAX)
        round_off = _SAME_ON_RANKS * np.abs(highest).max(initial=0)
        is_same = bool((highest - lowest <= round_off).all())
    if not is_same:
        raise InputError(
            "The ranks have given different points to probe, but each must give them all. "
            "Join them first, as by np.vstack(comm.allgather(points))."
        )
