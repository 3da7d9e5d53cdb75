"""How the trace unknowns lie on the ranks, and their coarse space."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from dolfinx import fem
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.geometry import num_local, sum_over_ranks
from wg_dolfinx.assembly.patches import barycentric
from wg_dolfinx.solvers.constraints import Constraints
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.two_level import CoarseSpace


class Facets:
    """The facets that carry a trace space. Each is one block of unknowns.

    Args:
        trace: A vector DG space on the submesh of the facets.
        constraints: What holds it.
    """

    def __init__(self, trace: fem.FunctionSpace, constraints: Constraints) -> None:
        self.mesh, self.comm, self.constraints = trace.mesh, trace.mesh.comm, constraints
        self.dim = self.mesh.geometry.dim
        self.index_map = self.mesh.topology.index_map(self.mesh.topology.dim)
        self._weights = barycentric(trace.element.basix_element.points)
        self.block_size = len(self._weights) * self.dim

    def count_shared(self, cell_facets: list[Indices]) -> int:
        """How many facets lie between cells of different ranks. Collective."""
        if self.comm.size == 1:
            return 0
        touched = np.zeros(num_local(self.index_map))
        for facets in cell_facets:
            touched[facets] = 1
        ranks = sum_over_ranks(self.index_map, touched)[: self.index_map.size_local]
        return self.comm.allreduce(int((ranks > 1).sum()))

    @cached_property
    def distribution(self) -> Distribution:
        """The traces' place in PETSc's vectors."""
        return Distribution(self.comm, [(self.index_map, 1)], self.block_size)

    @cached_property
    def coarse(self) -> CoarseSpace:
        """Continuous, piecewise linear displacements."""
        dim, geometry = self.dim, self.mesh.geometry
        index_map, corners = geometry.index_map(), geometry.dofmaps[0]
        blocks = np.einsum("nv,ij->vnij", self._weights, np.eye(dim))
        blocks = np.tile(blocks.reshape(dim, self.block_size, dim), (len(corners), 1, 1))
        interpolation = sparse.bsr_array(
            (blocks, corners.ravel().copy(), np.arange(len(corners) + 1) * dim),
            shape=(len(corners) * self.block_size, num_local(index_map) * dim),
        )
        self.constraints.turn_rows(interpolation)
        points = geometry.x[:, :dim]
        centre = self.comm.allreduce(points.sum(axis=0)) / self.comm.allreduce(len(points))
        coarse = Distribution(self.comm, [(index_map, 1)], dim)
        return CoarseSpace(self.distribution, coarse, interpolation, _motions(points - centre))

    def destroy(self) -> None:
        """Free the PETSc objects."""
        if "coarse" in vars(self):
            vars(self).pop("coarse").coarse.destroy()
        if "distribution" in vars(self):
            vars(self).pop("distribution").destroy()


def _motions(points: Floats) -> Floats:
    """The rigid motions at these points, as columns."""
    count, dim = points.shape
    columns = [np.tile(axis, count) for axis in np.eye(dim)]
    for first, second in zip(*np.triu_indices(dim, 1), strict=True):
        rotation = np.zeros((count, dim))
        rotation[:, first], rotation[:, second] = -points[:, second], points[:, first]
        columns.append(rotation.ravel())
    return np.column_stack(columns)
