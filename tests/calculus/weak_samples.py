"""Irregular meshes and random functions for the tests of the calculus."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx import mesh as dmesh


def irregular_box(dim, n, comm=MPI.COMM_WORLD, ghost_mode=dmesh.GhostMode.shared_facet):
    """The unit box. Inner vertices are moved, and each cell lists its own in a random order."""
    random = np.random.default_rng(dim)
    if dim == 2:
        grid = dmesh.create_unit_square(MPI.COMM_SELF, n, n)
    else:
        grid = dmesh.create_unit_cube(MPI.COMM_SELF, n, n, n)

    # A point on a side of the box moves only within that side.
    points = grid.geometry.x[:, :dim].copy()
    is_free = np.abs(points - 0.5) < 0.499  # (point, axis)
    moves = random.uniform(-0.15, 0.15, points.shape) / n
    points[is_free] += moves[is_free]
    cells = random.permuted(grid.geometry.dofmaps[0], axis=1).astype(np.int64)

    if comm.rank != 0:  # Rank 0 alone gives DOLFINx the mesh.
        points = points[:0]
        cells = cells[:0]
    element = basix.ufl.element("P", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    partitioner = dmesh.create_cell_partitioner(ghost_mode, 2)
    return dmesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)


def random_function(space, seed):
    """A function with nodal values between -1 and 1."""
    function = fem.Function(space)
    random = np.random.default_rng([seed, space.mesh.comm.rank])
    function.x.array[:] = random.uniform(-1, 1, len(function.x.array))
    function.x.scatter_forward()
    return function


def integral(form, V):
    """The value, over all ranks, of a form with no test function on the weak space V."""
    compiled = fem.form(form, entity_maps=V.entity_maps)
    return V.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def largest_moment(form, V):
    """The largest entry in size of the vector of a linear form on the weak space V."""
    vector = fem.assemble_vector(fem.form(form, entity_maps=V.entity_maps))
    vector.scatter_reverse(la.InsertMode.add)
    # DOLFINx's own maximum norm crashes on a rank that owns no entry.
    owned = vector.array[: vector.index_map.size_local * vector.block_size]
    return V.mesh.comm.allreduce(np.abs(owned).max(initial=0), MPI.MAX)
