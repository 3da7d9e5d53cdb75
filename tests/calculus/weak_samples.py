"""Irregular meshes and random functions for the tests of the calculus."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx import mesh as dmesh


def irregular_box(dim, n, comm=MPI.COMM_WORLD, ghost_mode=dmesh.GhostMode.shared_facet):
    """The unit box. Inner vertices are moved, and each cell lists its own in a random order."""
    rng = np.random.default_rng(dim)
    make = dmesh.create_unit_square if dim == 2 else dmesh.create_unit_cube
    grid = make(MPI.COMM_SELF, *[n] * dim).geometry
    x = grid.x[:, :dim].copy()
    x += (np.abs(x - 0.5) < 0.499) * rng.uniform(-0.15, 0.15, x.shape) / n
    cells = rng.permuted(grid.dofmaps[0], axis=1).astype(np.int64)
    element = basix.ufl.element("P", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    mine = slice(None if comm.rank == 0 else 0)
    partitioner = dmesh.create_cell_partitioner(ghost_mode, 2)
    return dmesh.create_mesh(comm, cells[mine], ufl.Mesh(element), x[mine], partitioner)


def random_function(space, seed):
    function = fem.Function(space)
    rng = np.random.default_rng([seed, space.mesh.comm.rank])
    function.x.array[:] = rng.uniform(-1, 1, len(function.x.array))
    function.x.scatter_forward()
    return function


def value(form, V):
    return V.mesh.comm.allreduce(fem.assemble_scalar(fem.form(form, entity_maps=V.entity_maps)))


def largest_moment(form, V):
    vector = fem.assemble_vector(fem.form(form, entity_maps=V.entity_maps))
    vector.scatter_reverse(la.InsertMode.add)
    return la.norm(vector, la.Norm.linf)
