"""Systems of elasticity for the traces, made with plain NumPy, whose solutions are known.

The traces are the displacements on the facets. A solution is chosen first, and its right-hand side
is made by multiplying with the matrix. So the solvers are tested apart from the engine.
"""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy import sparse

from wg_dolfinx.assembly.arrays import transposed, unrolled
from wg_dolfinx.assembly.mapping import AffineMapping
from wg_dolfinx.assembly.topology import cell_facets, num_local
from wg_dolfinx.solvers.local_matrix import Pattern, add_patches, block_rows
from wg_dolfinx.solvers.trace.solver import Constraints, Pressure, TraceSolver

# The force with which the supports act on each fixed unknown, on each rank that has a cell there.
REACTION = 0.1


@dataclass(frozen=True)
class Outcome:
    """The relative errors of a solve, and its iterations."""

    trace_error: float
    pressure_error: float
    reaction_error: float
    iterations: int

    @property
    def solution_error(self):
        return max(self.trace_error, self.pressure_error)

    @property
    def worst_error(self):
        return max(self.solution_error, self.reaction_error)


class Sample:
    """A unit box of simplices, with linear traces, whose nodes are the facets' corners.

    A cell's energy is that of its mean strain, plus a penalty on what no linear field explains.

    Attributes:
        facets: By owned cell and side.
        nodes: Their positions, by facet, node and axis.
        centres: By owned cell and axis.
        block_size: The unknowns of a facet.
    """

    def __init__(self, dim, divisions, comm=MPI.COMM_WORLD):
        self.dim = dim
        self.divisions = divisions
        self.comm = comm
        self.block_size = dim * dim

        create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
        box = create(comm, *[divisions] * dim)
        box.topology.create_entities(dim - 1)
        all_facets = np.arange(num_local(box.topology.index_map(dim - 1)), dtype=np.int32)
        submesh, entity_map, *_ = mesh.create_submesh(box, dim - 1, all_facets)
        self.trace = fem.functionspace(submesh, ("DG", 1, (dim,)))
        self.facets = entity_map.sub_topology_to_topology(all_facets, True)[cell_facets(box)]
        self.nodes = AffineMapping(submesh).corners()
        self._num_traces = self.nodes.size
        self._cells_at_facet = np.bincount(self.facets.ravel(), minlength=len(self.nodes))

        num_cells = len(self.facets)
        cell_mapping = AffineMapping(box)
        vertices = cell_mapping.corners()[:num_cells]
        self.centres = vertices.mean(axis=1)
        self._volumes = cell_mapping.sizes()[:num_cells]

        # The projection of values at a cell's nodes onto what is neither constant nor linear.
        cell_nodes = dim * (dim + 1)
        offsets = self.nodes[self.facets].reshape(num_cells, cell_nodes, dim)
        offsets -= self.centres[:, None]
        self._misfit = np.eye(cell_nodes) - 1 / cell_nodes - offsets @ np.linalg.pinv(offsets)

        # The mean gradient is ∮ u n / |T|. For a node, that is minus the slope of the hat function
        # of the vertex opposite its facet.
        hats = np.linalg.inv(np.concatenate([np.ones((num_cells, dim + 1, 1)), vertices], axis=2))
        self._gradient = np.repeat(-hats[:, 1:], dim, axis=2)  # (cell, axis, node)

    def matrix(self, mu):
        """This rank's share of the traces' matrix, for a shear modulus in each cell."""
        dim = self.dim
        G = self._gradient
        penalty = 4 * self.divisions**2 * self._misfit / math.factorial(dim)

        # By cell, node, axis, node and axis: ∇u : ∇v and the penalty, then ∇uᵀ : ∇v + div u div v.
        energies = np.einsum("cab,ij->caibj", transposed(G) @ G + penalty, np.eye(dim))
        energies += np.einsum("cja,cib->caibj", G, G) + np.einsum("cia,cjb->caibj", G, G)

        size = self.block_size * (dim + 1)
        cell_matrices = (mu * self._volumes)[:, None, None] * energies.reshape(-1, size, size)
        matrix = Pattern([self.facets], len(self.nodes), self.block_size).zeros()
        add_patches(matrix, self.facets, cell_matrices)
        return matrix

    def solver(self, lid=False, **given):
        """A solver for this box. With a `lid`, the supports enclose it."""
        return TraceSolver(self.trace, [self.facets], self._constraints(lid), **given)

    def solve(self, solver, mu, bulk, mean_pressure=0.0, shift=0.0, lid=False):
        """Solve for a known solution, and destroy the solver.

        Args:
            solver: From `solver`.
            mu: The shear modulus of each cell.
            bulk: The bulk modulus that a pressure carries, or `None` for no pressure.
            mean_pressure: Added to a pressure that varies by about `mu`.
            shift: Taken off the diagonal of each cell's matrix, which may make it indefinite.
            lid: As the solver was given it.
        """
        constraints = self._constraints(lid)
        matrix = self._shifted(self.matrix(mu), shift)
        pressure = None if bulk is None else self._pressure(mu, bulk)

        # A function of the position is the same on every rank that holds a facet.
        exact = np.sin(1 + 3 * self.nodes + 2 * self.nodes[..., ::-1] ** 2).ravel()
        if pressure is not None:
            exact = np.append(exact, mean_pressure + mu * np.cos(5 * self.centres.sum(axis=1)))
        exact_in_frames = exact.copy()
        constraints.to_frames(exact_in_frames)

        # The supports carry a part of the load, which must come back as their reactions.
        has_cell = np.repeat(self._cells_at_facet > 0, self.block_size)
        exact_reactions = np.where(has_cell[constraints.fixed], REACTION, 0)
        rhs = _whole_matrix(matrix, pressure) @ exact
        constraints.to_frames(rhs)
        rhs[constraints.fixed] -= exact_reactions
        constraints.to_axes(rhs)

        system = solver.system(matrix, pressure, definite=not shift)
        solution, reactions = system.solve(rhs, exact_in_frames[constraints.fixed])
        system.destroy()
        solver.destroy()

        traces = np.flatnonzero(has_cell)
        pressures = slice(self._num_traces, None)
        return Outcome(
            trace_error=self._relative_error(solution[traces], exact[traces]),
            pressure_error=self._relative_error(solution[pressures], exact[pressures]),
            reaction_error=self._relative_error(reactions, exact_reactions),
            iterations=system.iterations,
        )

    def _shifted(self, matrix, shift):
        on_diagonal = block_rows(matrix) == matrix.indices
        shifts = shift * self._cells_at_facet
        matrix.data[on_diagonal] -= shifts[:, None, None] * np.eye(self.block_size)
        return matrix

    def _pressure(self, mu, bulk):
        rows = self._volumes[:, None, None] * transposed(self._gradient)  # (cell, node, axis)
        columns = unrolled(self.facets, self.block_size)
        row_starts = np.arange(len(rows) + 1) * columns.shape[1]
        divergence = sparse.csr_array(
            (rows.ravel(), columns.ravel(), row_starts), shape=(len(rows), self._num_traces)
        )
        return Pressure(divergence, compliance=self._volumes / bulk, softness=self._volumes / mu)

    def _constraints(self, lid):
        """A clamped floor, perhaps a clamped lid, and walls that slide."""
        dim = self.dim
        vertical = dim - 1
        clamped = self._facets_at(vertical, 0)
        if lid:
            clamped = np.append(clamped, self._facets_at(vertical, 1))
        fixed = [unrolled(clamped, self.block_size)]

        # A wall's frame puts the normal first among the axes, and mixes the nodes at random.
        mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim))).Q
        normal_unknowns = dim * np.arange(dim)
        turned = []
        frames = []
        for axis in range(vertical):
            walls = np.append(self._facets_at(axis, 1), self._facets_at(axis, 0))
            frame = np.kron(mixing, np.roll(np.eye(dim), -axis, axis=1))
            turned.append(walls)
            frames.append(np.tile(frame, (len(walls), 1, 1)))
            fixed.append((walls[:, None] * self.block_size + normal_unknowns).ravel())
        return Constraints(np.concatenate(fixed), np.concatenate(turned), np.concatenate(frames))

    def _facets_at(self, axis, coordinate):
        return np.flatnonzero(np.isclose(self.nodes[:, :, axis], coordinate).all(axis=1))

    def _relative_error(self, values, exact):
        return self._largest(values - exact) / (self._largest(exact) or 1)

    def _largest(self, values):
        return self.comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def _whole_matrix(matrix, pressure):
    """A rank's share of the matrix for the traces and, if there is one, the pressure."""
    if pressure is None:
        return matrix.tocsr()
    B = pressure.divergence
    corner = sparse.dia_array((-pressure.compliance, 0), shape=(B.shape[0], B.shape[0]))
    return sparse.block_array([[matrix, B.T], [B, corner]], format="csr")
