"""Single loads on the unit square or cube, for the tests of their integration in space.

A load has a *role*. One whose role is "body" acts on all cells, and any other on the top.
"""

from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from bodies import side, unstructured
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.geometry.axisymmetry import Axisymmetric
from wg_dolfinx.viscoelastic.loads.loading import Loading

COMM = MPI.COMM_WORLD
DIMS_AND_ROLES = [(2, "traction"), (3, "traction"), (2, "body"), (3, "body")]


def loaded_dim(dim, role):
    """The dimension of what a load covers, in a body of dimension `dim`."""
    return dim if role == "body" else dim - 1


@cache
def space_in(dim, polytopes=False):
    """A weak space of vectors on a coarse mesh."""
    if polytopes:
        mesh = wg.box_mesh(COMM, [[0] * dim, [1] * dim], [2] * dim)
    else:
        mesh = unstructured(dim, 3)
    return wg.WeakSpace(mesh, 2, shape=(dim,))


class Loaded(NamedTuple):
    """One load, and the `Loading` that has it alone."""

    action: Action
    loading: Loading

    def total(self, time):
        """The integral of each of the load's components."""
        return self.loading.resultant(self.action, time).total


def loaded(space, role, value, where=None, radial=False, mapping=None):
    """Put a load on a space.

    Args:
        space: The weak space.
        role: The load's role.
        value: A function of x and t that returns UFL.
        where: A mask of its cells or facets, if they are not the usual ones for the role.
        radial: Whether the body is one of revolution.
        mapping: The shape of the mesh, if it is not the mesh's own.
    """
    skeleton = space._skeleton
    on_cells = role == "body"
    if where is None:
        top = side(space.mesh.geometry.dim - 1, 1)
        where = skeleton.cells_in(None) if on_cells else skeleton.facets_in(top)
    mapping = mapping or skeleton.mapping
    if radial:
        mapping = mapping.weighted(Axisymmetric.weight)

    t = fem.Constant(space.mesh, 0.0)
    field = value(ufl.SpatialCoordinate(space.mesh), t)
    action = Action("It", role, where, field, amplitude=None, axes=None, on_cells=on_cells)
    return Loaded(action, Loading(space, mapping, [action], t))


class Force(NamedTuple):
    """A load's total, and the position at which it acts."""

    total: float
    centre: np.ndarray


def force_of(space, role, scalar, time=0.0):
    """The force of a load along x, whose size is a function `scalar` of x and t."""
    dim = space.shape[0]
    _, loading = loaded(space, role, lambda x, t: scalar(x, t) * ufl.unit_vector(0, dim))
    if role == "body":
        nodes = space.cell.tabulate_dof_coordinates()
    else:
        nodes = space.trace.tabulate_dof_coordinates()[space.trace.dofmap.list.ravel()]

    # The basis functions add up to 1, and to x if each is multiplied by its node's position.
    along_x = loading.vector(role, loading.sample(time), dim * len(nodes))[::dim]
    total = COMM.allreduce(along_x.sum())
    first_moment = COMM.allreduce(along_x @ nodes)
    return Force(total, first_moment[: loaded_dim(dim, role)] / total)
