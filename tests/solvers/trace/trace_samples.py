"""Trace systems of elasticity made with plain NumPy, with known solutions."""

import math

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy import sparse

from wg_dolfinx.assembly.arrays import unrolled
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures
from wg_dolfinx.assembly.topology import cell_facets, num_local
from wg_dolfinx.solvers.local_matrix import Pattern, add_patches, block_rows
from wg_dolfinx.solvers.trace.solver import Constraints, Pressure, TraceSolver


class Sample:
    """A unit box with linear traces. A cell's energy is that of its mean strain, plus a
    penalty on what no linear field explains."""

    def __init__(self, dim, divisions, comm=MPI.COMM_WORLD):
        self.dim, self.divisions, self.comm = dim, divisions, comm
        create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
        box = create(self.comm, *[self.divisions] * dim)
        box.topology.create_entities(dim - 1)
        every = np.arange(num_local(box.topology.index_map(dim - 1)), dtype=np.int32)
        submesh, entity_map, *_ = mesh.create_submesh(box, dim - 1, every)
        self.trace = fem.functionspace(submesh, ("DG", 1, (dim,)))
        self.facets = entity_map.sub_topology_to_topology(every, True)[cell_facets(box)]
        self.points, self.block = cell_vertices(submesh), dim * dim
        vertices = cell_vertices(box)[: len(self.facets)]
        self.centres, self.volumes = vertices.mean(axis=1), simplex_measures(vertices)
        self.size = self.points.size

        cells, nodes = len(vertices), dim * (dim + 1)
        offsets = self.points[self.facets].reshape(cells, nodes, dim) - self.centres[:, None]
        self._misfit = np.eye(nodes) - 1 / nodes - offsets @ np.linalg.pinv(offsets)
        hats = np.linalg.inv(np.concatenate([np.ones((cells, dim + 1, 1)), vertices], axis=2))
        self._gradient = np.repeat(-hats[:, 1:], dim, axis=2)

    def matrix(self, mu):
        """S0, for a shear modulus in each cell."""
        dim, G, size = self.dim, self._gradient, self.block * (self.dim + 1)
        scalar = G.swapaxes(1, 2) @ G + 4 * self.divisions**2 * self._misfit / math.factorial(dim)
        cells = np.einsum("cab,ij->caibj", scalar, np.eye(dim))
        cells += np.einsum("cja,cib->caibj", G, G) + np.einsum("cia,cjb->caibj", G, G)
        matrix = Pattern([self.facets], len(self.points), self.block).zeros()
        weights = (mu * self.volumes)[:, None, None]
        add_patches(matrix, self.facets, weights * cells.reshape(-1, size, size))
        return matrix

    def pressure(self, mu, bulk):
        rows = self.volumes[:, None, None] * self._gradient.swapaxes(1, 2)
        columns = unrolled(self.facets, self.block)
        starts = np.arange(len(rows) + 1) * columns.shape[1]
        B = sparse.csr_array((rows.ravel(), columns.ravel(), starts), shape=(len(rows), self.size))
        return Pressure(B, self.volumes / bulk, self.volumes / mu)

    def on(self, axis, value):
        return np.flatnonzero(np.isclose(self.points[:, :, axis], value).all(axis=1))

    def constraints(self, lid=False):
        """A clamped floor, and walls that slide. Frames that mix the nodes hold the walls."""
        dim, last = self.dim, self.dim - 1
        clamped = np.append(self.on(last, 0), self.on(last, 1)) if lid else self.on(last, 0)
        mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
        fixed, turned, frames = [unrolled(clamped, self.block)], [], []
        for axis in range(last):
            wall = np.append(self.on(axis, 1), self.on(axis, 0))
            frame = np.kron(mixing, np.roll(np.eye(dim), -axis, axis=1))
            turned.append(wall)
            frames.append(np.tile(frame, (len(wall), 1, 1)))
            fixed.append((wall[:, None] * self.block + dim * np.arange(dim)).ravel())
        return Constraints(*map(np.concatenate, (fixed, turned, frames)))

    def solver(self, lid=False, **given):
        return TraceSolver(self.trace, [self.facets], self.constraints(lid), **given)

    def whole(self, matrix, pressure):
        """This rank's share of the whole matrix, along the axes."""
        if pressure is None:
            return matrix.tocsr()
        B, corner = (
            pressure.divergence,
            sparse.dia_array((-pressure.compliance, 0), shape=(len(self.facets),) * 2),
        )
        return sparse.block_array([[matrix, B.T], [B, corner]], format="csr")

    def smooth_traces(self):
        """The same on every rank that holds a facet."""
        return np.sin(1 + 3 * self.points + 2 * self.points[..., ::-1] ** 2).ravel()

    def errors(self, solver, mu, bulk, pressures=None, shift=0.0, lid=False):
        """Solve for a known solution, and give the relative errors of its traces, pressures and
        reactions, and the iterations. `bulk=None` means no pressure; `shift` softens each trace."""
        constraints, matrix = self.constraints(lid), self.matrix(mu)
        touches = np.bincount(self.facets.ravel(), minlength=len(self.points))
        on_diagonal = block_rows(matrix) == matrix.indices
        matrix.data[on_diagonal] -= shift * touches[:, None, None] * np.eye(self.block)
        pressure = None if bulk is None else self.pressure(mu, bulk)
        exact = self.smooth_traces()
        if pressure is not None:
            varying = mu * np.cos(5 * self.centres.sum(axis=1))
            exact = np.append(exact, varying if pressures is None else pressures + varying)
        rhs, held = self.whole(matrix, pressure) @ exact, exact.copy()
        # The supports carry a part of the load, which must come back as their reactions.
        reactions = np.where(np.repeat(touches, self.block)[constraints.fixed], 0.1, 0)
        for vector in (rhs, held):
            constraints.to_frames(vector)
        rhs[constraints.fixed] -= reactions
        constraints.to_axes(rhs)
        system = solver.system(matrix, pressure, not shift)
        found, forces = system.solve(rhs, held[constraints.fixed])
        system.destroy()
        solver.destroy()
        seen = np.flatnonzero(np.repeat(touches, self.block))
        pairs = [(found[part], exact[part]) for part in (seen, slice(self.size, None))]
        errors = [
            self._largest(a - b) / (self._largest(b) or 1) for a, b in (*pairs, (forces, reactions))
        ]
        return errors, system.iterations

    def _largest(self, values):
        return self.comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)
